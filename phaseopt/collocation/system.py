"""Rows that are a linear part plus the outputs of kernels, each run at many nodes.

Row 0 is the cost. NumPy gathers the inputs and scatters the outputs, and CasADi only runs the kernels.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from phaseopt.collocation.kernels import Kernel
from phaseopt.model.numeric import Array, Index, slices


class Entries(NamedTuple):
    """A sparse matrix as triplets. Repeated positions add up."""

    rows: Index
    columns: Index
    values: Array


def joined(parts: Sequence[Entries]) -> Entries:
    """All the entries of several lists, each broadcast and flattened."""
    forms = [np.broadcast(*part) for part in parts]
    size = sum(form.size for form in forms)
    whole = Entries(np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64), np.empty(size))
    for part, form, own in zip(parts, forms, slices([form.size for form in forms]), strict=True):
        for target, source in zip(whole, part, strict=True):
            target[own].reshape(form.shape)[...] = source
    return whole


class Block(NamedTuple):
    """A kernel run once for each row of `inputs`, which are positions in the vector of all values.

    Output k of run i, times `factors[i, k]`, is added to row `rows[i, k]`, or to none if that is -1.
    """

    kernel: Kernel
    inputs: Index
    rows: Index
    factors: Array


class System:
    """`count` rows as functions of the vector of all values.

    `terms`, `slopes` and `bends` give the kernels' values, first derivatives and second derivatives as flat
    arrays, which the next call overwrites. Each has a pattern that says where its entries belong and by what they
    are multiplied. In those patterns, the row `count` takes the outputs that are not wanted.
    """

    def __init__(self, count: int, linear: Entries, blocks: list[Block]) -> None:
        self.count, self.linear, self.blocks = count, linear, blocks
        self._positions = _flat(block.inputs for block in blocks)
        self.term_rows = _flat(block.rows for block in blocks) % (count + 1)
        self.term_factors = _flat(block.factors for block in blocks)
        self._inputs, self._weights = np.empty(len(self._positions)), np.empty(len(self.term_rows))
        self._mapped: dict[str, _Mapped] = {}

    @cached_property
    def slope_pattern(self) -> Entries:
        """The row, the column and the factor of each of the `slopes`."""
        return Entries(
            _flat(block.rows[:, block.kernel.jacobian_rows] for block in self.blocks) % (self.count + 1),
            _flat(block.inputs[:, block.kernel.jacobian_columns] for block in self.blocks),
            _flat(block.factors[:, block.kernel.jacobian_rows] for block in self.blocks),
        )

    def bend_pattern(self) -> Entries:
        """The two values that each of the `bends` goes with, and its factor in one triangle of the Hessian."""
        left = _flat(block.inputs[:, block.kernel.hessian_rows] for block in self.blocks)
        right = _flat(block.inputs[:, block.kernel.hessian_columns] for block in self.blocks)
        mixed = _flat(np.tile(k.hessian_rows != k.hessian_columns, len(inputs)) for k, inputs, _, _ in self.blocks)
        # Two inputs of a kernel may be one unknown, whose diagonal then takes both cross terms.
        return Entries(left, right, 1.0 + (left == right) * mixed)

    def terms(self, values: Array) -> Array:
        """The kernels' outputs."""
        return self._evaluate("values", values)

    def slopes(self, values: Array) -> Array:
        """The entries of the kernels' Jacobians."""
        return self._evaluate("jacobian", values)

    def bends(self, values: Array, weights: Array, steer: bool) -> Array:
        """The entries of the kernels' Hessians, with a weight for each term. For `steer`, see `Kernel.steered`."""
        self._weights[:] = weights
        return self._evaluate("steered" if steer else "hessian", values)

    def residuals(self, values: Array) -> Array:
        """Every row."""
        linear = np.bincount(self.linear.rows, self.linear.values * values[self.linear.columns], self.count)
        return linear + np.bincount(self.term_rows, self.terms(values) * self.term_factors, self.count + 1)[:-1]

    def _evaluate(self, name: str, values: Array) -> Array:
        if name not in self._mapped:
            functions = [getattr(block.kernel, name).map(len(block.inputs)) for block in self.blocks]
            self._mapped[name] = _Mapped(functions, [self._inputs, self._weights])
        values.take(self._positions, out=self._inputs, mode="clip")
        return self._mapped[name]()


def _flat(arrays: Iterable[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])


class _Mapped:
    """Functions that read, and write, one stretch after another of the same arrays. Nothing is copied."""

    def __init__(self, functions: Sequence[ca.Function], inputs: Sequence[Array]) -> None:
        sizes = [function.nnz_out(0) for function in functions]
        self._output = np.zeros(sum(sizes))
        # A trigger holds a bare pointer to its buffer.
        self._buffers: list[tuple[ca.FunctionBuffer, Callable[[], None]]] = [f.buffer() for f in functions]
        for (buffer, _), own in zip(self._buffers, slices(sizes), strict=True):
            buffer.set_res(0, self._output[own].data)
        for i in range(functions[0].n_in()):
            for (buffer, _), own in zip(self._buffers, slices([f.nnz_in(i) for f in functions]), strict=True):
                buffer.set_arg(i, inputs[i][own].data)

    def __call__(self) -> Array:
        for _, trigger in self._buffers:
            trigger()
        return self._output
