"""What follows from the model alone: the Hamiltonian, and the structure of controls and constraints."""
