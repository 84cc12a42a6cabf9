"""What a sweep returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.studies.folder import Folder


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A result for each point, in the order of the values. Made by `sweep`.

    Attributes:
        parameters: For each swept parameter, its value at each point.
        shape: The grid, so that `objectives.reshape(shape)` has an axis for each parameter.
        objectives: NaN where a point failed.
        solutions: None where a point failed. With a folder, each is read from its file when asked for.
        errors: None, or the `SolveError` or `ModelError` of a point that failed.
    """

    parameters: dict[str, Array]
    shape: tuple[int, ...]
    objectives: Array
    solutions: Sequence[Solution | None]
    errors: list[SolveError | ModelError | None]

    def __len__(self) -> int:
        """The number of points."""
        return len(self.errors)

    def __repr__(self) -> str:
        solved = self.objectives[~np.isnan(self.objectives)]
        span = f", objective from {solved.min():.8g} to {solved.max():.8g}" if len(solved) else ""
        return f"<Sweep over {', '.join(map(repr, self.parameters))}: {len(solved)} of {len(self)} points solved{span}>"


@dataclass(frozen=True, eq=False, repr=False)
class SavedSolutions(Sequence[Solution | None]):
    """A sweep's solutions, left on disk."""

    folder: Folder
    errors: list[SolveError | ModelError | None]

    def __len__(self) -> int:
        return len(self.errors)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return self.folder.load(index) if self.errors[index] is None else None

    def __repr__(self) -> str:
        return f"<{len(self)} points in {self.folder.file(0).parent}>"
