"""Families of solves: sweeps and multistart, in this process or on workers."""
