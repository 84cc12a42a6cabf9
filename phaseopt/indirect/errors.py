"""Why the boundary-value problem could not be posed or solved."""


class Unsolved(Exception):
    """The text is a clause in the user's names. The public functions turn it into a `SolveError`."""
