"""The boundary-value problem of the necessary conditions, the methods that solve it, and its linearisation."""
