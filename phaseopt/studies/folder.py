"""A folder with a saved solution for each finished point of a sweep."""

import hashlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.frozen import Model
from phaseopt.output.disk import check_writable, path_of, refusal, replacing
from phaseopt.output.files.store import BrokenFileError, read
from phaseopt.solution.solution import Solution
from phaseopt.solver.settings import Settings
from phaseopt.studies.arguments import Points, label


class Folder:
    """Each file is named by a hash of its parameters and of the settings that shape a solution.

    So a sweep finds its points whatever the order, and never takes a coarser solve for its own.
    """

    def __init__(self, path: Any, model: Model, points: Points, settings: Settings) -> None:
        self._path, self._model = path_of(path, "folder").absolute(), model
        grids = [grid and (len(grid.degrees), grid.size) for grid in settings.grids]
        how = settings.tol, settings.refine, settings.max_nodes, grids, sorted(settings.ipopt.items())
        self._names, seen = [], Counter[str]()
        for index in range(len(points)):
            p = points.at(index, model)
            key = repr((sorted((name, p[rows].tolist()) for name, rows in model.parameters.items()), how))
            # A value that comes twice, as on the way out and back, may have two solutions.
            seen[key] += 1
            self._names.append(f"point-{hashlib.sha256(f'{key}{seen[key]}'.encode()).hexdigest()[:20]}.zip")
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise refusal("make the folder", self._path, error) from None
        self._check_owner(points)

    def file(self, index: int) -> Path:
        """Where a point is saved."""
        return self._path / self._names[index]

    def load(self, index: int) -> Solution:
        """A saved point, bound to the problem."""
        return read(self.file(index), self._model)

    def store(self, index: int, data: bytes) -> None:
        """Save a point."""
        with replacing(self.file(index)) as file:
            file.write(data)

    def _check_owner(self, points: Points) -> None:
        """Any one point speaks for the folder, since each sweep that wrote there passed this test."""
        model = self._model
        for file in self._path.glob("point-*.zip"):
            try:
                p = read(file, model)._record.model.p
            except BrokenFileError:
                continue
            except ModelError as error:
                raise ModelError(f"Cannot resume in {self._path}. {error} Choose another folder.") from None
            for name, rows in model.parameters.items():
                if name not in points.values and not np.array_equal(p[rows], model.p[rows]):
                    raise ModelError(
                        f"Cannot resume in {self._path}. It belongs to another problem, with {label({name: p[rows]})} "
                        f"where this one has {label({name: model.p[rows]})}. Choose another folder."
                    )
            return
        check_writable(self.file(0))
