"""The scaled sparse program that IPOPT sees, with its exact first and second derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phaseopt.collocation.system import System
from phaseopt.model.numeric import Array, Index


class Scaling(NamedTuple):
    """The solver sees w, where values[free] = origin[free] + sizes[free] w, and each row times `gains`."""

    origin: Array
    sizes: Array
    free: Index
    gains: Array


class Pattern(NamedTuple):
    """A sparse matrix's shape by columns: column j has entries in `rows[starts[j]:starts[j + 1]]`."""

    height: int
    starts: Index
    rows: Index


class Program(NamedTuple):
    """Functions of the scaled unknowns w.

    `values(w)` gives the cost and then the rows. `slopes(w)` gives the cost's gradient and then the entries of
    the rows' Jacobian. `bends(w, duals)` gives those of the upper triangle of the Lagrangian's Hessian, with its
    whole diagonal among them; the first dual is the cost's.
    """

    values: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    bends: Callable[[Array, Array], Array]
    jacobian: Pattern
    hessian: Pattern


def assemble(system: System, scaling: Scaling, steer: bool = False) -> Program:
    """The system as a program. For `steer`, see `Kernel.steered`."""
    origin, sizes, free = scaling.origin, scaling.sizes, scaling.free
    n, count, gains = len(free), system.count, np.append(scaling.gains, 0.0)
    column = np.full(len(origin), -1)
    column[free] = np.arange(n)
    current, free_origin, free_sizes = origin.copy(), origin[free], sizes[free]

    def unscaled(w: Array) -> Array:
        current[free] = free_origin + free_sizes * w
        return current

    # The linear part is taken about the origin, where its large terms have already cancelled.
    rows, columns, factors = system.linear
    offset = np.bincount(rows, factors * gains[rows] * origin[columns], count)
    kept = column[columns] >= 0
    linear_rows, linear_columns = rows[kept], column[columns[kept]]
    linear = (factors * gains[rows] * sizes[columns])[kept]
    term_factors = system.term_factors * gains[system.term_rows]

    def values(w: Array) -> Array:
        total = _scattered(system.terms(unscaled(w)), term_factors, system.term_rows, count)
        total += _scattered(w.take(linear_columns), linear, linear_rows, count)
        total += offset
        return total

    rows, columns, factors = system.slope_pattern
    slope_factors = factors * gains[rows] * sizes[columns]
    rows, columns = np.append(linear_rows, rows), np.append(linear_columns, column[columns])
    # Leaving out the fixed unknowns also leaves out any NaN that their derivatives have.
    jacobian, places = _pattern(count - 1, n, rows - 1, columns, (rows > 0) & (rows < count) & (columns >= 0))
    places = np.where((rows == 0) & (columns >= 0), columns, places + n)
    slope_places, stored = places[len(linear) :], n + len(jacobian.rows)
    constant = np.bincount(places[: len(linear)], linear, stored)

    def slopes(w: Array) -> Array:
        total = _scattered(system.slopes(unscaled(w)), slope_factors, slope_places, stored)
        total += constant
        return total

    rows, columns, factors = system.bend_pattern()
    bend_factors, diagonal = factors * sizes[rows] * sizes[columns], np.arange(n)
    left, right = np.append(column[rows], diagonal), np.append(column[columns], diagonal)
    rows, columns = np.minimum(left, right), np.maximum(left, right)
    hessian, places = _pattern(n, n, rows, columns, rows >= 0)
    bend_places, weights = places[: len(bend_factors)], np.empty(len(term_factors))
    second = system.bends(weights, steer)

    def bends(w: Array, duals: Array) -> Array:
        # A term that is not wanted has the factor zero, whichever dual it is given.
        np.multiply(duals.take(system.term_rows, mode="clip"), term_factors, out=weights)
        return _scattered(second(unscaled(w)), bend_factors, bend_places, len(hessian.rows))

    return Program(values, slopes, bends, jacobian, hessian)


def softened(program: Program, weight: float, anchors: Array, softness: Array) -> Program:
    """The program with the cost `weight` f + Σ anchors w²/2, and with rows that give way.

    Each row of nonzero softness gains a slack, appended to the unknowns: g = softness * s at a cost of s²/2.
    """
    n, soft = len(anchors), np.flatnonzero(softness)
    pull, give = np.append(anchors, np.ones(len(soft))), -softness[soft]
    jacobian = _widened(program.jacobian, len(softness), soft)
    hessian = _widened(program.hessian, len(pull), n + np.arange(len(soft)))
    diagonal = hessian.starts[1:] - 1

    def values(both: Array) -> Array:
        found = program.values(both[:n])
        found[0] = weight * found[0] + (pull * both) @ both / 2
        found[1 + soft] += give * both[n:]
        return found

    def slopes(both: Array) -> Array:
        found, gradient = program.slopes(both[:n]), pull * both
        gradient[:n] += weight * found[:n]
        return np.concatenate([gradient, found[n:], give])

    def bends(both: Array, duals: Array) -> Array:
        found = np.append(program.bends(both[:n], np.append(weight * duals[0], duals[1:])), np.zeros(len(soft)))
        found[diagonal] += duals[0] * pull
        return found

    return Program(values, slopes, bends, jacobian, hessian)


def _scattered(entries: Array, factors: Array, places: Index, size: int) -> Array:
    """The sums of the entries, which are overwritten, times their factors. The place `size` is for those not wanted."""
    entries *= factors
    return np.bincount(places, entries, size + 1)[:-1] if len(places) else np.zeros(size)


def _pattern(height: int, width: int, rows: Index, columns: Index, kept: Array) -> tuple[Pattern, Index]:
    """The pattern of the kept positions, and the place of each among its entries. The others go one past the end."""
    keys = (columns * height + rows)[kept]
    order = np.argsort(keys)
    keys, fresh = keys[order], np.ones(len(keys), dtype=bool)
    fresh[1:] = keys[1:] != keys[:-1]
    keys, places = keys[fresh], np.full(len(kept), np.count_nonzero(fresh))
    places[np.flatnonzero(kept)[order]] = np.cumsum(fresh) - 1
    return Pattern(height, np.searchsorted(keys, np.arange(width + 1) * height), keys % max(height, 1)), places


def _widened(pattern: Pattern, height: int, rows: Index) -> Pattern:
    """The pattern with a further column for each of these rows."""
    starts = np.append(pattern.starts, pattern.starts[-1] + 1 + np.arange(len(rows)))
    return Pattern(height, starts, np.append(pattern.rows, rows))
