"""Trajectories with multipliers that a ready-made problem offers as starts."""

from collections.abc import Callable, Iterable
from typing import Any

from phaseopt.model.numeric import Array


class Seeds:
    """`make` takes the parameters by name and yields candidates, at those values or at easier ones."""

    def __init__(self, make: Callable[[dict[str, Array]], Iterable[Any]]) -> None:
        self.make = make

    def __reduce__(self) -> tuple[Any, ...]:
        # Like a guess function, it stays in the process that stated the problem.
        return type(None), ()
