"""Trajectories with multipliers that a ready-made problem offers as starts."""

from collections.abc import Callable, Iterable
from typing import Any

from phaseopt.model.numeric import Array


class Seeds:
    """`make` takes the parameters by name and the seconds left.

    It yields candidates, at those values or at easier ones, each with the iterations of any solve that made it.
    """

    def __init__(self, make: Callable[[dict[str, Array], float], Iterable[tuple[Any, int]]]) -> None:
        self.make = make

    def __reduce__(self) -> tuple[Any, ...]:
        # Like a guess function, it stays in the process that stated the problem.
        return type(None), ()
