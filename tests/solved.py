"""The problems of `phases/`, each solved once for all the tests of a process."""

from functools import cache

import phaseopt as po
from references import load


@cache
def solved(name):
    """The default solution of `phases/NAME.py`."""
    return po.solve(load(name).build())
