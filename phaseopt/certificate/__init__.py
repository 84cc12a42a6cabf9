"""Evidence that a solution is optimal, gathered without the solver that produced it."""
