"""Impulsive transfers about one centre. Inside, μ = 1 and the first position is (1, 0, 0)."""
