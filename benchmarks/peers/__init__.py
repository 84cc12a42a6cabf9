"""The six problems of compare.py, and their statement in each package."""
