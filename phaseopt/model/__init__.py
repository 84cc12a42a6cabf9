"""What the user states, checked and frozen into CasADi expressions."""
