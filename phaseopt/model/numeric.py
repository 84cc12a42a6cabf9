"""CasADi expressions evaluated on NumPy arrays, many points at a time."""

import math
from collections.abc import Callable, Collection, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

# Floats, integers and booleans. NumPy's stubs lose the element type too often for it to be checked.
Array: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[Any]]
Index: TypeAlias = Array
Mask: TypeAlias = Array

# Guards a division without changing any quotient that means something.
TINY = 1e-300
# Making a map takes time in proportion to its size, so any number of points goes through one of a few, in batches.
BATCHES = (256, 32, 1)


def stack(parts: Sequence[Any]) -> ca.SX:
    """A dense column of SX, also when `parts` is empty. A lone part that is one already comes back uncopied."""
    if not parts:
        return ca.SX(0, 1)
    if all(isinstance(part, float) for part in parts):
        return ca.SX(parts[0] if len(parts) == 1 else list(parts))
    column = parts[0] if len(parts) == 1 and isinstance(parts[0], ca.SX) else ca.vertcat(*parts)
    if not isinstance(column, ca.SX):
        column = ca.SX(column)
    if column.size2() != 1:
        column = ca.vec(column)
    return column if column.is_dense() else ca.densify(column)


def copied(column: ca.SX) -> ca.SX:
    """A copy to hand to the user, since assigning to an element of an SX changes it in place."""
    return ca.SX(column.sparsity(), column)


def minus(left: Any, right: Any) -> ca.SX:
    """`left - right`, for scalars or columns. The operator takes four times as long to find out their types."""
    return ca.SX.binary(ca.OP_SUB, left, right)


def scalars(column: ca.SX) -> list[ca.SX]:
    """The entries of a column."""
    return [column[i] for i in range(column.numel())]


def keys_of(symbols: ca.SX) -> list[int]:
    """The hash that identifies each symbol of a column."""
    return [symbol.element_hash() for symbol in symbols.nonzeros()]


def used_keys(expression: ca.SX) -> frozenset[int]:
    """The hashes of the symbols in an expression. Unlike a Jacobian's pattern, this sees through `if_else` tests."""
    return frozenset(symbol.element_hash() for symbol in ca.symvar(expression))


def pick(column: ca.SX, indices: Sequence[int] | Index) -> ca.SX:
    """The given entries of a column, as a column."""
    chosen = np.asarray(indices, dtype=int).tolist()
    return stack([column[chosen]]) if chosen else ca.SX(0, 1)


def nonzeros(matrix: ca.SX) -> tuple[ca.SX, Index, Index]:
    """A sparse matrix's stored entries, with their rows and columns."""
    rows, columns = matrix.sparsity().get_triplet()
    values = ca.sparsity_cast(matrix, ca.Sparsity.dense(len(rows), 1)) if rows else ca.SX(0, 1)
    return values, np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


def generic(shape: int | tuple[int, ...]) -> Array:
    """Repeatable numbers in (-1, 1) that no model is likely to treat specially."""
    golden = (np.sqrt(5) - 1) / 2
    counts = np.arange(1, (shape if isinstance(shape, int) else math.prod(shape)) + 1)
    return (2 * ((counts**2 * golden) % 1) - 1).reshape(shape)


def distinct(values: Array) -> Array:
    """The sorted distinct values. `np.unique` and `np.median` import `numpy.ma`, which takes as long as a solve."""
    return np.array(sorted(set(values.tolist())), dtype=values.dtype)


def marked(size: int, chosen: Collection[int] | Index) -> Mask:
    """A mask that is true at the chosen positions. `np.isin` imports `numpy.ma` too."""
    mask = np.zeros(size, dtype=bool)
    mask[chosen if isinstance(chosen, np.ndarray) else list(chosen)] = True
    return mask


def middle(values: Array) -> float:
    """The lower median."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def largest(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """The greatest finite magnitude along an axis, or zero."""
    return np.maximum.reduce(np.abs(values), axis=axis, initial=0.0, where=np.isfinite(values))


def run(function: ca.Function, *arguments: Array) -> list[Array]:
    """Call a function on flat arrays. CasADi's own conversions cost 100 times more than this."""
    buffer, trigger = function.buffer()
    held = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
    for i, argument in enumerate(held):
        buffer.set_arg(i, argument.data)
    for i, result in enumerate(results):
        buffer.set_res(i, result.data)
    if not succeeds(trigger):
        for result in results:
            result[:] = np.nan
    return results


def succeeds(trigger: Callable[[], None]) -> bool:
    """Run a function's buffer. A CasADi function of the user's may raise outside its domain, which counts as NaN."""
    try:
        trigger()
    except RuntimeError:
        return False
    return True


class Inputs:
    """Columns of symbols as one, for several evaluators to share."""

    def __init__(self, columns: Sequence[ca.SX]) -> None:
        self.symbols, self.parts = stack(columns), slices([column.numel() for column in columns])


class Evaluator:
    """Columns and matrices of SX as a function of arrays.

    The last axis of each argument runs over its symbols. The other axes are broadcast together and
    lead every result. Outputs come back as vectors, except that `matrices` keep their two axes.
    """

    def __init__(
        self, inputs: Sequence[ca.SX] | Inputs, outputs: Sequence[ca.SX], matrices: Sequence[ca.SX] = ()
    ) -> None:
        inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        self._shapes = [(output.numel(),) for output in outputs] + [matrix.shape[::-1] for matrix in matrices]
        self._taken = inputs.parts
        self._given, self._vectors = slices(list(map(math.prod, self._shapes))), len(outputs)
        flat = stack([ca.veccat(*outputs, *matrices)]) if len(self._shapes) > 1 else stack([*outputs, *matrices])
        self._maps = {1: ca.Function("evaluate", [inputs.symbols], [flat])}

    def __call__(self, *arguments: Any) -> list[Array]:
        """The outputs, then the matrices."""
        arrays = [np.asarray(argument) for argument in arguments]
        leads = {array.shape[:-1] for array in arrays} - {()}
        lead = np.broadcast_shapes(*leads) if len(leads) > 1 else next(iter(leads), ())
        count, width = math.prod(lead), self._taken[-1].stop
        batch = next(size for size in BATCHES if size == 1 or size**2 <= 128 * count)
        packed = np.empty((-(-count // batch) * batch, width))
        points = packed[:count].reshape(*lead, width)
        for array, taken in zip(arrays, self._taken, strict=True):
            points[..., taken] = array
        packed[count:] = packed[:1]
        flat = self._run(packed, batch)[:count]
        results = [flat[:, given].reshape(lead + shape) for shape, given in zip(self._shapes, self._given, strict=True)]
        # CasADi stores a matrix by columns.
        return results[: self._vectors] + [matrix.swapaxes(-1, -2) for matrix in results[self._vectors :]]

    def _run(self, packed: Array, batch: int) -> Array:
        flat = np.zeros((len(packed), self._given[-1].stop if self._given else 0))
        if flat.size:
            if batch not in self._maps:
                self._maps[batch] = self._maps[1].map(batch)
            buffer, trigger = self._maps[batch].buffer()
            for first in range(0, len(packed), batch):
                buffer.set_arg(0, packed[first : first + batch].data)
                buffer.set_res(0, flat[first : first + batch].data)
                if not succeeds(trigger):
                    flat[first : first + batch] = self._run(packed[first : first + batch], 1) if batch > 1 else np.nan
        return flat


def slices(sizes: Sequence[int]) -> list[slice]:
    """Slices of these sizes, one after another."""
    return [slice(first, last) for first, last in pairwise(accumulate(sizes, initial=0))]
