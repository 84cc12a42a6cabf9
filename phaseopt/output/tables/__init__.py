"""Trajectories as CSV tables, for and from other tools."""
