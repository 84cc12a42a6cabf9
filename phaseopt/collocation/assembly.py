"""A sparse nonlinear program from blocks of identical nodes: gather, map, scatter.

Row 0 is the objective. All index arithmetic is done here in NumPy, and CasADi only runs the kernels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from phaseopt.collocation.kernels import Kernel
from phaseopt.model.numeric import Array, Index, run


class Entries(NamedTuple):
    """A sparse matrix as triplets. Repeated positions add up."""

    rows: Index
    columns: Index
    values: Array


def joined(parts: list[Entries]) -> Entries:
    """All the entries of several lists, flattened."""
    flat = [[np.ravel(array) for array in np.broadcast_arrays(*part)] for part in parts]
    empty = np.zeros(0, dtype=np.int64)
    return Entries(*(np.concatenate([empty, *(part[k] for part in flat)]) for k in range(3)))


@dataclass(frozen=True)
class Block:
    """A kernel run once for each row of `inputs`, which are positions in the vector of all values.

    Output k of run i, times `factors[i, k]`, is added to row `rows[i, k]`, or to none if that is -1.
    """

    kernel: Kernel
    inputs: Index
    rows: Index
    factors: Array

    def jacobian_pattern(self) -> Entries:
        """Where each Jacobian entry of each run goes, and its factor."""
        k = self.kernel
        return Entries(
            self.rows[:, k.jacobian_rows], self.inputs[:, k.jacobian_columns], self.factors[:, k.jacobian_rows]
        )

    def evaluate(self, function: ca.Function, values: Array) -> Array:
        """One of the kernel's functions at every run."""
        count = len(self.inputs)
        return run(function.map(count), values[self.inputs])[0].reshape(count, function.nnz_out(0))


@dataclass(frozen=True)
class System:
    """`count` rows, each a linear part plus outputs of blocks, as functions of the vector of all values."""

    count: int
    linear: Entries
    blocks: list[Block]

    def residuals(self, values: Array) -> Array:
        """Every row."""
        total = np.bincount(self.linear.rows, self.linear.values * values[self.linear.columns], self.count).astype(
            float
        )
        for block in self.blocks:
            outputs, kept = block.evaluate(block.kernel.values, values), block.rows >= 0
            total += np.bincount(block.rows[kept], outputs[kept] * block.factors[kept], self.count)
        return total

    def jacobian(self, values: Array) -> Entries:
        """The derivative of every row with respect to every value that a kernel differentiates."""
        parts = [self.linear]
        for block in self.blocks:
            rows, columns, factors = block.jacobian_pattern()
            slopes, kept = block.evaluate(block.kernel.jacobian, values), rows >= 0
            with np.errstate(invalid="ignore"):
                parts.append(Entries(rows[kept], columns[kept], slopes[kept] * factors[kept]))
        return joined(parts)


@dataclass(frozen=True)
class Scaling:
    """The solver sees w, where values[free] = origin[free] + sizes[free] w, and each row times `gains`."""

    origin: Array
    sizes: Array
    free: Index
    gains: Array


class Functions(NamedTuple):
    """What `nlpsol` needs."""

    nlp: ca.Function
    grad_f: ca.Function
    jac_g: ca.Function
    hess_lag: ca.Function


def assemble(system: System, scaling: Scaling, steer: bool = False) -> Functions:
    """The scaled program and its exact first and second derivatives. For `steer`, see `Kernel.steered`."""
    return _Assembler(system, scaling, steer).functions()


def softened(functions: Functions, weight: float, anchors: Array, softness: Array) -> Functions:
    """The program with the cost `weight` f + Σ anchors w²/2, and with rows that give way.

    Each row of nonzero softness gains a slack, appended to the unknowns: g = softness * s at a cost of s²/2.
    """
    soft = np.flatnonzero(softness)
    n, count = len(anchors), len(soft)
    both, p, sigma = ca.MX.sym("both", n + count), ca.MX.sym("p", 0), ca.MX.sym("sigma")
    w, duals = both[:n], ca.MX.sym("duals", len(softness))
    give = ca.DM(ca.Sparsity(len(softness), count, list(range(count + 1)), soft.tolist()), _dense(-softness[soft]))
    pull = _dense(np.append(anchors, np.ones(count)))
    f, g = functions.nlp(w, p)
    gradient = ca.vertcat(weight * functions.grad_f(w, p)[1], ca.MX.zeros(count, 1)) + pull * both
    hessian = ca.diagcat(functions.hess_lag(w, p, weight * sigma, duals), ca.MX(count, count)) + sigma * ca.diag(pull)
    outputs = [
        weight * f + ca.dot(pull * both, both) / 2,
        g + ca.mtimes(ca.horzcat(ca.DM(len(softness), n), give), both),
    ]
    return Functions(
        ca.Function("nlp", [both, p], outputs, ["x", "p"], ["f", "g"]),
        ca.Function("grad_f", [both, p], [ca.MX(1, 1), gradient]),
        ca.Function("jac_g", [both, p], [ca.MX(len(softness), 1), ca.horzcat(functions.jac_g(w, p)[1], give)]),
        ca.Function("hess_lag", [both, p, sigma, duals], [hessian]),
    )


class _Assembler:
    def __init__(self, system: System, scaling: Scaling, steer: bool) -> None:
        self.system, self.scaling, self.steer = system, scaling, steer
        self.n, self.m = len(scaling.free), system.count - 1
        self.column = np.full(len(scaling.origin), -1)
        self.column[scaling.free] = np.arange(self.n)
        self.w = ca.MX.sym("w", self.n)
        fixed = np.flatnonzero(self.column < 0)
        unscaled = _dense(scaling.origin[scaling.free]) + _dense(scaling.sizes[scaling.free]) * self.w
        values, order = ca.vertcat(unscaled, _dense(scaling.origin[fixed])), self.column.copy()
        order[fixed] = self.n + np.arange(len(fixed))
        self.inputs = [_gather(values, order[block.inputs]) for block in system.blocks]
        rows, columns, slopes = system.linear
        slopes = slopes * scaling.gains[rows]
        self.offset = np.bincount(rows, slopes * scaling.origin[columns], system.count)
        kept = self.column[columns] >= 0
        rows, columns, slopes = rows[kept], self.column[columns[kept]], (slopes * scaling.sizes[columns])[kept]
        self.linear_cost = np.bincount(columns[rows == 0], slopes[rows == 0], self.n)
        self.linear = Entries(rows[rows > 0] - 1, columns[rows > 0], slopes[rows > 0])

    def functions(self) -> Functions:
        w, p = self.w, ca.MX.sym("p", 0)
        sigma, duals = ca.MX.sym("sigma"), ca.MX.sym("duals", self.m)
        pattern, places = _pattern(self.m, self.n, self.linear.rows, self.linear.columns)
        linear = ca.DM(pattern, _dense(np.bincount(places, self.linear.values, pattern.nnz())))
        gradient = _dense(self.linear_cost)
        f = ca.dot(gradient, w) + self.offset[0]
        if any((block.rows == 0).any() for block in self.system.blocks):
            f += self._rows(0, 1)
            gradient += ca.densify(self._jacobian(0, 1, joined([])).T)
        g = ca.mac(linear, w, self._rows(1, self.system.count) + _dense(self.offset[1:]))
        jacobian = self._jacobian(1, self.system.count, self.linear)
        # IPOPT never asks these two functions for their first output, so it is left empty.
        return Functions(
            ca.Function("nlp", [w, p], [f, g], ["x", "p"], ["f", "g"]),
            ca.Function("grad_f", [w, p], [ca.MX(1, 1), gradient]),
            ca.Function("jac_g", [w, p], [ca.MX(self.m, 1), jacobian]),
            ca.Function("hess_lag", [w, p, sigma, duals], [self._hessian(ca.vertcat(sigma, duals, 0))]),
        )

    def _rows(self, first: int, last: int) -> ca.MX:
        parts = []
        for block, inputs in zip(self.system.blocks, self.inputs, strict=True):
            kept = (block.rows >= first) & (block.rows < last)
            if kept.any():
                outputs = block.kernel.values.map(len(block.inputs))(inputs)
                parts.append((outputs, kept, (block.factors * self.scaling.gains[block.rows])[kept], block.rows[kept]))
        places = np.concatenate([np.zeros(0, dtype=int), *(part[3] for part in parts)]) - first
        return _scatter([part[:3] for part in parts], places, last - first)

    def _jacobian(self, first: int, last: int, linear: Entries) -> ca.MX:
        parts, positions = [], [linear]
        for block, inputs in zip(self.system.blocks, self.inputs, strict=True):
            rows, columns, factors = block.jacobian_pattern()
            # Leaving out the fixed unknowns also leaves out any NaN that their derivatives have.
            kept = (rows >= first) & (rows < last) & (self.column[columns] >= 0)
            if kept.any():
                rows, columns = rows[kept], columns[kept]
                factors = factors[kept] * self.scaling.gains[rows] * self.scaling.sizes[columns]
                parts.append((block.kernel.jacobian.map(len(block.inputs))(inputs), kept, factors))
                positions.append(Entries(rows - first, self.column[columns], factors))
        entries = joined(positions)
        pattern, places = _pattern(last - first, self.n, entries.rows, entries.columns)
        constant, varying = np.split(places, [len(linear.rows)])
        total = _scatter(parts, varying, pattern.nnz()) + _dense(np.bincount(constant, linear.values, pattern.nnz()))
        return _shaped(total, pattern)

    def _hessian(self, duals: ca.MX) -> ca.MX:
        parts, positions, sizes = [], [], self.scaling.sizes
        for block, inputs in zip(self.system.blocks, self.inputs, strict=True):
            k = block.kernel
            left, right = block.inputs[:, k.hessian_rows], block.inputs[:, k.hessian_columns]
            kept = (self.column[left] >= 0) & (self.column[right] >= 0)
            if kept.any():
                # Two inputs of a kernel may be one unknown, whose diagonal then takes both cross terms.
                factors = (
                    sizes[left] * sizes[right] * (1 + ((left == right) & (k.hessian_rows != k.hessian_columns)))
                )[kept]
                gains = _dense((block.factors * self.scaling.gains[block.rows]).ravel())
                weights = _gather(duals, block.rows % (self.system.count + 1))
                weights = weights * ca.reshape(gains, weights.shape)
                parts.append(
                    ((k.steered if self.steer else k.hessian).map(len(block.inputs))(inputs, weights), kept, factors)
                )
                a, b = self.column[left[kept]], self.column[right[kept]]
                positions.append(Entries(np.minimum(a, b), np.maximum(a, b), factors))
        entries = joined(positions)
        pattern, places = _pattern(self.n, self.n, entries.rows, entries.columns)
        return _shaped(_scatter(parts, places, pattern.nnz()), pattern)


def _dense(values: Array) -> ca.DM:
    # CasADi reads lists faster than arrays, and integer arrays 20 times slower.
    return ca.DM(values.astype(float).tolist()) if len(values) else ca.DM(0, 1)


def _gather(vector: ca.MX, positions: Index) -> ca.MX:
    """A matrix with a column for each row of `positions`."""
    return ca.reshape(vector[positions.ravel().tolist()], positions.shape[::-1])


def _pattern(height: int, width: int, rows: Index, columns: Index) -> tuple[ca.Sparsity, Index]:
    """The sparsity of a list of positions, and the place of each among its stored entries."""
    keys, places = np.unique(columns * height + rows, return_inverse=True)
    starts = np.searchsorted(keys, np.arange(width + 1) * height)
    return ca.Sparsity(height, width, starts.tolist(), (keys % max(height, 1)).tolist()), places


def _scatter(parts: list[tuple[ca.MX, np.ndarray, Array]], places: Index, size: int) -> ca.MX:
    """Add the kept outputs of each part, times their factors, into the given places of a vector."""
    if not parts:
        return ca.MX.zeros(size, 1)
    starts = np.append(0, np.cumsum(np.concatenate([kept.ravel() for _, kept, _ in parts])))
    pattern = ca.Sparsity(size, len(starts) - 1, starts.tolist(), places.tolist())
    matrix = ca.DM(pattern, _dense(np.concatenate([factors for _, _, factors in parts])))
    return ca.mac(matrix, ca.vertcat(*(ca.vec(outputs) for outputs, _, _ in parts)), ca.MX.zeros(size, 1))


def _shaped(entries: ca.MX, pattern: ca.Sparsity) -> ca.MX:
    return ca.sparsity_cast(entries, pattern) if pattern.nnz() else ca.MX(*pattern.shape)
