"""One mesh, one nonlinear program: Radau collocation, sparse assembly and IPOPT."""
