"""Piecewise polynomials through samples, with an estimate of their error.

The samples are cut into smooth runs at repeated times, and at jumps and kinks that lie between two samples.
A run is halved until one polynomial fits each part, or until what is left is noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phaseopt.model.numeric import TINY, Array
from phaseopt.solution.polynomials import basis, gauss, gauss_fit

# Coefficients per polynomial. More would ring on evenly spaced samples.
ORDERS = 8
# A relative error this small is not worth another cut.
CLOSE_ENOUGH = 1e-8
# Past this error, the estimate of it means little, and the truth may be anything.
UNRESOLVED = 1e-2
# An error under this level that halving does not halve is noise, given this many samples to judge by.
NOISE, ENOUGH = 1e-4, 40
# A kink shows in differences of this order, as this many times those beside it, and this relative size.
DIFFERENCES, STANDS_OUT, VISIBLE = 4, 30.0, 1e-5


@dataclass(frozen=True)
class Piece:
    """A polynomial between two times, as Legendre coefficients (order, column), and its relative error."""

    start: float
    end: float
    coefficients: Array
    error: float

    def at(self, times: Array) -> Array:
        """Its values, also a little outside its own times."""
        return basis(2 * (times - self.start) / (self.end - self.start) - 1, ORDERS) @ self.coefficients


@dataclass(frozen=True)
class Run:
    """Samples at distinct times. `weights` make an error in each value relative."""

    t: Array
    values: Array
    weights: Array

    def __getitem__(self, part: slice) -> "Run":
        return Run(self.t[part], self.values[part], self.weights[part])


def fitted(samples: Run) -> list[Piece]:
    """Pieces from the first time to the last. Times may repeat here, but not all of them."""
    edges = [0, *(np.flatnonzero(np.diff(samples.t) == 0) + 1), len(samples.t)]
    pieces: list[Piece] = []
    for run in (samples[first:last] for first, last in pairwise(edges) if last - first > 1):
        parts = [run[first:last] for first, last in pairwise([0, *_kinks(run), len(run.t)])]
        times = [run.t[0], *(_crossing(*pair) for pair in pairwise(parts)), run.t[-1]]
        for part, (start, end) in zip(parts, pairwise(times), strict=True):
            pieces += _halved(part, 0, len(part.t) - 1, _piece(part, 0, len(part.t) - 1, start, end))
    return pieces


def _halved(run: Run, first: int, last: int, whole: Piece) -> Iterator[Piece]:
    if whole.error <= CLOSE_ENOUGH or last - first <= ORDERS // 2:
        yield whole
        return
    middle = (first + last) // 2
    left, right = (
        _piece(run, first, middle, whole.start, run.t[middle]),
        _piece(run, middle, last, run.t[middle], whole.end),
    )
    if last - first > ENOUGH and whole.error < min(NOISE, 2 * left.error, 2 * right.error):
        yield whole
    else:
        yield from _halved(run, first, middle, left)
        yield from _halved(run, middle, last, right)


def _piece(run: Run, first: int, last: int, start: float, end: float) -> Piece:
    """The fit to these samples and, if they are few, their neighbours. A fit of one order less gauges it."""
    own, probes = run[first : last + 1], start + (end - start) * (gauss(ORDERS)[0] + 1) / 2
    weights, highest = own.weights.max(axis=0), min(ORDERS, len(run.t))
    offers = []
    # Unevenly spaced neighbours can do more harm than good, so each number of them is tried.
    for orders in range(min(len(own.t), highest), highest + 1):
        count = max(orders, len(own.t))
        begin = int(np.clip(first - (count - len(own.t)) // 2, 0, len(run.t) - count))
        used = run[begin : begin + count]
        at_samples, at_probes = (basis(2 * (t - used.t[0]) / np.ptp(used.t) - 1, orders) for t in (used.t, probes))
        full, lesser = (np.linalg.lstsq(at_samples[:, :n], used.values, rcond=None)[0] for n in (orders, orders - 1))
        change = np.abs(at_probes @ full - at_probes[:, :-1] @ lesser) * weights
        misses = np.abs(at_samples @ full - used.values) * used.weights
        error = max(change.max(initial=0.0), misses.max(initial=0.0))
        offers.append(Piece(start, end, gauss_fit(ORDERS) @ at_probes @ full, error))
    return min(offers, key=lambda piece: piece.error)


def _kinks(run: Run) -> list[int]:
    """The first sample after each gap across which the samples are not smooth."""
    n, count = DIFFERENCES, len(run.t)
    if count < 2 * n + 2:
        return []
    t, differences = (run.t - run.t[0]) / np.ptp(run.t), run.values
    for order in range(1, n + 1):
        differences = np.diff(differences, axis=0) / (t[order:] - t[:-order])[:, None]
    sizes, after = np.abs(differences), np.arange(n + 1, count - n)
    # How badly each side predicts the first sample of the other.
    forward = np.prod([t[after] - t[after - k] for k in range(1, n + 1)], axis=0)[:, None] * sizes[after - n]
    backward = np.prod([t[after + k] - t[after - 1] for k in range(n)], axis=0)[:, None] * sizes[after - 1]
    misses = np.maximum(forward, backward) * np.maximum(run.weights[after - 1], run.weights[after])
    # Two windows on each side, since one that holds a kink can have a zero difference by chance.
    beside = sizes[np.clip([after - n - 2, after - n - 1, after, after + 1], 0, len(sizes) - 1)].max(axis=0)
    ratios = np.maximum(sizes[after - n], sizes[after - 1]) / (beside + TINY)
    strengths = np.where(ratios > STANDS_OUT, misses, 0.0).max(axis=1, initial=0.0)
    taken = np.zeros(count, dtype=bool)
    for k in after[np.argsort(-strengths)[: (strengths > VISIBLE).sum()]]:
        taken[k] = not taken[k - n : k + n + 1].any()
    return np.flatnonzero(taken).tolist()


def _crossing(before: Run, after: Run) -> float:
    """Where two runs meet in the gap between them: at a jump their states cross, and at a kink their controls."""
    start, end, last = before.t[-1], after.t[0], len(before.t) - 1
    left, right = _piece(before, last - 2, last, before.t[-3], end), _piece(after, 0, 2, start, after.t[2])
    # A little past the gap, so that a crossing on a sample is not lost to rounding.
    times = start + (end - start) * np.linspace(-0.05, 1.05, 1101)
    gaps = (left.at(times) - right.at(times)) * np.minimum(before.weights[-1], after.weights[0])
    steepness = np.where(gaps[0] * gaps[-1] < 0, np.abs(gaps[-1] - gaps[0]), 0.0)
    if not steepness.any():
        return float(start + end) / 2
    gap = gaps[:, np.argmax(steepness)]
    k = int(np.argmax(gap * gap[0] <= 0))
    return float(np.clip(times[k] - gap[k] * (times[k] - times[k - 1]) / (gap[k] - gap[k - 1]), start, end))
