"""The loop around the nonlinear program: guesses, error estimates, refinement, arcs and diagnosis."""
