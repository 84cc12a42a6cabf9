"""Sparse matrices assembled from stacks of dense blocks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phaseopt.model.numeric import Array, Index


class Counter:
    """Hands out consecutive positions for rows or columns."""

    def __init__(self, first: int = 0) -> None:
        self.size = first

    def take(self, *shape: int) -> Index:
        """The next positions, in this shape."""
        first, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(first, self.size).reshape(shape)

    def take_where(self, wanted: Array) -> Index:
        """The next positions where `wanted`, and -1 elsewhere."""
        positions = np.full(wanted.shape, -1)
        positions[wanted] = self.take(int(wanted.sum()))
        return positions


class Blocks:
    """A sum of entries. Those in a row or a column numbered -1 are left out."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, Index, Index]] = []

    def entries(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add entries. The three arrays are broadcast together."""
        i, j, found = np.broadcast_arrays(rows, columns, values)
        kept = (i >= 0) & (j >= 0) & (found != 0)
        self._parts.append((found[kept], i[kept], j[kept]))

    def add(self, rows: Index, columns: Index, blocks: Array) -> None:
        """Add a stack of matrices, at a stack of rows and a stack of columns."""
        self.entries(rows[..., :, None], columns[..., None, :], blocks)

    def matrix(self, rows: int, columns: int) -> Any:
        """The sum, in compressed rows."""
        from scipy import sparse

        values, i, j = map(np.concatenate, zip(*self._parts, strict=True))
        return sparse.csr_matrix((values, (i, j)), shape=(rows, columns), dtype=float)


def row_lengths(matrix: Any) -> Array:
    """The Euclidean length of each row of a sparse matrix."""
    return np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=1))).ravel()
