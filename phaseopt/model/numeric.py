"""CasADi expressions evaluated on NumPy arrays, many points at a time."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

# Floats, integers and booleans. NumPy's stubs lose the element type too often for it to be checked.
Array: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]

# Guards a division without changing any quotient that means something.
TINY = 1e-300
# Mapping a function takes time in proportion to the points, so many points go through one map in batches.
BATCH = 1024


def stack(parts: Sequence[Any]) -> ca.SX:
    """A dense column of SX, also when `parts` is empty."""
    if not parts:
        return ca.SX(0, 1)
    column = ca.vertcat(*parts)
    if not isinstance(column, ca.SX):
        column = ca.SX(column)
    if column.size2() != 1:
        column = ca.vec(column)
    return column if column.is_dense() else ca.densify(column)


def pick(column: ca.SX, indices: ArrayLike) -> ca.SX:
    """The given entries of a column, as a column."""
    chosen = np.asarray(indices, dtype=int).tolist()
    return ca.vec(column[chosen]) if chosen else ca.SX(0, 1)


def nonzeros(matrix: ca.SX) -> tuple[ca.SX, Index, Index]:
    """A sparse matrix's stored entries, with their rows and columns."""
    rows, columns = matrix.sparsity().get_triplet()
    values = ca.sparsity_cast(matrix, ca.Sparsity.dense(len(rows), 1)) if rows else ca.SX(0, 1)
    return values, np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


def generic(shape: int | tuple[int, ...]) -> Array:
    """Repeatable numbers in (-1, 1) that no model is likely to treat specially."""
    golden = (np.sqrt(5) - 1) / 2
    counts = np.arange(1, np.prod(shape, dtype=int) + 1)
    return (2 * ((counts**2 * golden) % 1) - 1).reshape(shape)


def distinct(values: Array) -> Array:
    """The sorted distinct values. `np.unique` and `np.median` import `numpy.ma`, which takes as long as a solve."""
    return np.array(sorted(set(values.tolist())), dtype=values.dtype)


def middle(values: Array) -> float:
    """The lower median."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def largest(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """The greatest finite magnitude along an axis, or zero."""
    return np.max(np.abs(values), axis=axis, initial=0.0, where=np.isfinite(values))


def run(function: ca.Function, *arguments: Array) -> list[Array]:
    """Call a function on flat arrays. CasADi's own conversions cost 100 times more than this."""
    buffer, trigger = function.buffer()
    held = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
    for i, argument in enumerate(held):
        buffer.set_arg(i, argument.data)
    for i, result in enumerate(results):
        buffer.set_res(i, result.data)
    trigger()
    return results


class Evaluator:
    """Columns and matrices of SX as a function of arrays.

    The last axis of each argument runs over its symbols. The other axes are broadcast together and
    lead every result. Outputs come back as vectors, except that `matrices` keep their two axes.
    """

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX], matrices: Sequence[ca.SX] = ()) -> None:
        self._edges = np.cumsum([0] + [symbols.numel() for symbols in inputs])
        self._shapes = [(output.numel(),) for output in outputs] + [matrix.shape for matrix in matrices]
        flat = [ca.vec(output) for output in outputs] + [ca.vec(matrix.T) for matrix in matrices]
        self._ends = np.cumsum([0] + [part.numel() for part in flat])
        self._function = ca.Function("evaluate", [stack(inputs)], [stack(flat)])
        self._mapped = (1, self._function)

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """The outputs, then the matrices."""
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        lead = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        count = int(np.prod(lead))
        packed = np.empty((*lead, self._edges[-1]))
        for array, first, last in zip(arrays, self._edges[:-1], self._edges[1:], strict=True):
            packed[..., first:last] = array
        flat = np.empty((count, self._ends[-1]))
        packed = packed.reshape(count, self._edges[-1])
        for first in range(0, count if flat.size else 0, BATCH):
            size = min(count - first, BATCH)
            if self._mapped[0] != size:
                self._mapped = size, self._function.map(size)
            flat[first : first + size] = run(self._mapped[1], packed[first : first + size])[0].reshape(size, -1)
        return [
            flat[:, first:last].reshape(*lead, *shape)
            for shape, first, last in zip(self._shapes, self._ends[:-1], self._ends[1:], strict=True)
        ]
