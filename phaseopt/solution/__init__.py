"""Trajectories and their multipliers as piecewise polynomials. Knows no solver."""
