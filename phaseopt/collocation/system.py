"""Rows that are a linear part plus the outputs of kernels, each run at many nodes.

Row 0 is the cost. NumPy gathers the inputs and scatters the outputs, and CasADi only runs the kernels.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from phaseopt.collocation.kernels import Kernel
from phaseopt.model.numeric import Array, Index, slices, succeeds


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

    `terms`, `slopes` and the result of `bends` give the kernels' values, first derivatives and second derivatives
    at given values, as flat arrays which the next call overwrites. Each has a pattern that says where its entries
    belong and by what they are multiplied. In those patterns, the row `count` takes the outputs that are not wanted.
    """

    def __init__(self, count: int, linear: Entries, blocks: list[Block]) -> None:
        self.count, self.linear, self.blocks = count, linear, blocks
        self._positions = _flat(block.inputs for block in blocks)
        self.term_rows = _flat(block.rows for block in blocks) % (count + 1)
        self.term_factors = _flat(block.factors for block in blocks)
        self._inputs = np.empty(len(self._positions))
        self.terms = self._mapped([block.kernel.values for block in blocks])
        self.slopes = self._mapped([block.kernel.jacobian for block in blocks])
        self.slope_pattern = Entries(
            _flat(block.rows[:, block.kernel.jacobian_rows] for block in blocks) % (count + 1),
            _flat(block.inputs[:, block.kernel.jacobian_columns] for block in blocks),
            _flat(block.factors[:, block.kernel.jacobian_rows] for block in blocks),
        )

    def bends(self, weights: Array, steer: bool) -> Callable[[Array], Array]:
        """Reads each term's weight from this array at every call. For `steer`, see `Kernel.steered`."""
        return self._mapped([k.steered if steer else k.hessian for k, _, _, _ in self.blocks], weights)

    def bend_pattern(self) -> Entries:
        """The two values that each of the `bends` goes with, and its factor in one triangle of the Hessian."""
        left = _flat(block.inputs[:, block.kernel.hessian_rows] for block in self.blocks)
        right = _flat(block.inputs[:, block.kernel.hessian_columns] for block in self.blocks)
        mixed = _flat(np.tile(k.hessian_rows != k.hessian_columns, len(inputs)) for k, inputs, _, _ in self.blocks)
        # Two inputs of a kernel may be one unknown, whose diagonal then takes both cross terms.
        return Entries(left, right, 1.0 + (left == right) * mixed)

    def residuals(self, values: Array) -> Array:
        """Every row."""
        linear = np.bincount(self.linear.rows, self.linear.values * values[self.linear.columns], self.count)
        return linear + np.bincount(self.term_rows, self.terms(values) * self.term_factors, self.count + 1)[:-1]

    def _mapped(self, kernels: list[ca.Function], *others: Array) -> Callable[[Array], Array]:
        """The kernels read, and write, one stretch after another of the same arrays. Nothing is copied."""
        functions = [kernel.map(len(block.inputs)) for kernel, block in zip(kernels, self.blocks, strict=True)]
        buffers, sizes = [function.buffer() for function in functions], [function.nnz_out(0) for function in functions]
        positions, inputs, output = self._positions, [self._inputs, *others], np.zeros(sum(sizes))
        parts = slices(sizes)
        for (buffer, _), own in zip(buffers, parts, strict=True):
            buffer.set_res(0, output[own].data)
        for i, array in enumerate(inputs):
            for (buffer, _), own in zip(buffers, slices([function.nnz_in(i) for function in functions]), strict=True):
                buffer.set_arg(i, array[own].data)

        # A trigger holds bare pointers, so its buffer and the arrays must live in this closure.
        def evaluate(values: Array) -> Array:
            values.take(positions, out=inputs[0], mode="clip")
            for (_, trigger), own in zip(buffers, parts, strict=True):
                if not succeeds(trigger):
                    output[own] = np.nan
            return output

        return evaluate


def _flat(arrays: Iterable[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])
