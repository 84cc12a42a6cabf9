"""Sparse linear systems that may repeat equations, and may leave unknowns undetermined."""

from typing import Any

import numpy as np

from phaseopt.model.numeric import Array, Mask

# Directions with a smaller singular value stay still: symmetries, and multipliers that are not unique.
DAMPING = 1e-9
# Times and integrals reach every segment. As pivots their rows would fill the factors, so a row with more entries
# than this comes last, and is scaled down by this factor so that it is chosen only when no other will do.
CROWDED, RELUCTANCE = 200, 1e-6


class Inverse:
    """The pseudo-inverse of some columns of a sparse matrix J, by factorising [[δ I, J], [Jᵀ, -δ I]]."""

    def __init__(self, matrix: Any, free: Mask) -> None:
        from scipy.sparse import block_array, diags_array, eye_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee
        from scipy.sparse.linalg import splu

        self._free, part = free, matrix[:, np.flatnonzero(free)]
        self._rows, self._columns = part.shape
        blocks = [[DAMPING * eye_array(self._rows), part], [part.T, -DAMPING * eye_array(self._columns)]]
        system = block_array(blocks, format="csr")
        crowded = np.diff(system.indptr) > CROWDED
        sparse = np.flatnonzero(~crowded)
        banded = sparse[reverse_cuthill_mckee(system[sparse][:, sparse], symmetric_mode=True)]
        self._order = np.append(banded, np.flatnonzero(crowded))
        self._weights = np.where(crowded, RELUCTANCE, 1.0)
        self._factors = splu((diags_array(self._weights) @ system)[self._order][:, self._order].tocsc(), "NATURAL")

    def __call__(self, right: Array) -> Array:
        """The shortest x that brings J x nearest to `right`. It is zero where it is not free."""
        solution = np.zeros(len(self._free))
        solution[self._free] = self._solve(right, np.zeros(self._columns))[self._rows :]
        return solution

    def transposed(self, left: Array) -> Array:
        """The transpose of the pseudo-inverse, applied to a vector."""
        return self._solve(np.zeros(self._rows), left[self._free])[: self._rows]

    def _solve(self, upper: Array, lower: Array) -> Array:
        right, solution = self._weights * np.append(upper, lower), np.zeros(len(self._order))
        solution[self._order] = self._factors.solve(right[self._order])
        return solution
