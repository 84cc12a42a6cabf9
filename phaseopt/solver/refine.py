"""A better grid from the errors on this one: raise degrees, split intervals, and merge them again.

On a smooth interval the error falls like a ρ^-degree, where a is how much the solution varies there.
That gives ρ, and with it the degree that would meet the target. Cutting the interval in m multiplies
ρ by about m. Where the errors grow from one interval to the next, the cuts crowd toward that side.
"""

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.numeric import TINY, Array
from phaseopt.solution.polynomials import basis, gauss
from phaseopt.solution.record import Yardsticks
from phaseopt.solution.trajectory import Trajectory

LOWEST_DEGREE, SPLIT_DEGREE, HIGHEST_DEGREE = 4, 8, 11
MOST_PIECES = 5
# Where each order gains less than this in log(error), there is a kink: the error falls with this power of the width.
SMOOTH, KINK_ORDER = 0.9, 2.0
# Intervals with an error over SAFE times the tolerance aim at AIM times it:
# one more solve costs more than a few more nodes.
AIM, SAFE = 0.05, 0.4
# While the worst error is large, it pollutes the whole phase: go no further than this below it.
REACH = 1e-5
# Merge two intervals when one polynomial matches both to this fraction of the tolerance.
MERGE = 0.01
# An end interval with a larger error holds a boundary layer. Its pieces shrink by this ratio, to this depth.
LAYER, GRADING, DEPTH = 1.0, 2.5, 300.0
# Narrower intervals, as a fraction of the stage, drown in rounding.
NARROWEST = 1e-9
# The pieces of an interval shrink toward its harder end, by this much at most in the log of their widths.
STEEPEST = 4.0


def features(trajectory: Trajectory, yardsticks: Yardsticks) -> Array:
    """The coefficients of the states, controls and costates, each relative to its yardstick."""
    parts = trajectory.states / yardsticks.states, trajectory.controls / yardsticks.controls
    return np.concatenate([*parts, trajectory.costates / yardsticks.costates], axis=-1)


def refined(grid: Grid, errors: Array, coefficients: Array, tol: float, worst: float, lowest: int, merge: bool) -> Grid:
    """The next grid. `coefficients` are the `features` of this grid's intervals."""
    target = max(AIM * tol, REACH * min(worst, 1.0) if worst > 1e-2 else 0.0)
    sizes = np.maximum.accumulate(np.abs(coefficients).max(axis=2, initial=TINY)[:, ::-1], axis=1)[:, ::-1]
    breaks, degrees, k, leans = [0.0], [], 0, _leans(grid, errors, target)
    while k < len(errors):
        left, right, degree = grid.breaks[k], grid.breaks[k + 1], int(grid.degrees[k])
        pieces, cuts = 1, None
        if errors[k] > target * SAFE / AIM:
            pieces, degree = _raised_or_split(degree, errors[k], sizes[k], target, lowest)
            pieces = min(pieces, max(int((right - left) / NARROWEST), 1))
            if pieces > 1 and leans[k]:
                cuts = np.log1p(np.expm1(leans[k]) * np.arange(pieces + 1) / pieces) / leans[k]
            if errors[k] > LAYER and k in (0, len(errors) - 1) and len(errors) > 1:
                # The error in an unresolved layer is about the interval's width over the layer's.
                pieces = int(np.clip(np.log(DEPTH * errors[k]) / np.log(GRADING), pieces, 20)) + 1
                cuts = np.append(0.0, GRADING ** np.arange(1.0 - pieces, 1))
                cuts, degree = cuts if k == 0 else 1 - cuts[::-1], SPLIT_DEGREE
        elif merge:
            last = k
            while last + 1 < len(errors) and errors[last + 1] < target:
                joint = _joint_degree(grid, coefficients, k, last + 1, MERGE * tol, lowest)
                if joint is None:
                    break
                last, degree = last + 1, joint
            k, right = last, grid.breaks[last + 1]
        breaks += [*(left + (right - left) * (np.linspace(0, 1, pieces + 1) if cuts is None else cuts)[1:-1]), right]
        degrees += [degree] * pieces
        k += 1
    return Grid(np.array(breaks), np.array(degrees))


def _leans(grid: Grid, errors: Array, target: float) -> Array:
    """For each interval, the log of how much denser the nodes should be at its right end than at its left."""
    if len(errors) < 2:
        return np.zeros(len(errors))
    needs = np.log(np.maximum(errors / target, 1e-3)) / (grid.degrees + 1) - np.log(np.diff(grid.breaks))
    return np.clip(np.gradient(needs), -STEEPEST, STEEPEST)


def _raised_or_split(degree: int, error: float, sizes: Array, target: float, lowest: int) -> tuple[int, int]:
    """How many pieces, and of what degree. `sizes` holds the greatest coefficient of each order and above."""
    excess = np.log(error / target)
    # A kink shows in the last orders first, so the slower of the two rates counts.
    overall = np.log(max(sizes[1], error) / error) / degree
    rate = (
        min(overall, np.log(sizes[degree // 2] / sizes[degree - 1]) / max(degree - 1 - degree // 2, 1))
        if degree > 5
        else overall
    )
    raised = degree + excess / max(rate, TINY)
    if raised <= HIGHEST_DEGREE and rate > SMOOTH:
        return 1, max(int(np.ceil(raised)), degree + 1)
    if degree > 5 and rate < SMOOTH:
        return int(np.clip(np.ceil(np.exp(excess / KINK_ORDER)), 2, MOST_PIECES)), lowest + 2

    def needed(pieces: int) -> float:
        return float((excess + degree * rate) / (rate + np.log(pieces)))

    pieces = next((m for m in range(2, MOST_PIECES) if needed(m) <= SPLIT_DEGREE), MOST_PIECES)
    if needed(pieces) > HIGHEST_DEGREE:
        return pieces, lowest + 1
    return pieces, int(np.clip(np.ceil(needed(pieces)), lowest, SPLIT_DEGREE))


def _joint_degree(grid: Grid, coefficients: Array, first: int, last: int, target: float, lowest: int) -> int | None:
    """The degree of one interval that does the work of several, if it saves nodes."""
    tau = gauss(HIGHEST_DEGREE + 1)[0]
    edges = grid.breaks[first : last + 2]
    where = edges[:-1, None] + np.outer(np.diff(edges), (tau + 1) / 2)
    values = (basis(tau, coefficients.shape[1]) @ coefficients[first : last + 1]).reshape(where.size, -1)
    frame = np.linalg.qr(basis(2 * (where.ravel() - edges[0]) / (edges[-1] - edges[0]) - 1, HIGHEST_DEGREE))[0]
    for degree in range(lowest, min(HIGHEST_DEGREE + 1, grid.degrees[first : last + 1].sum())):
        if np.abs(values - frame[:, :degree] @ (frame[:, :degree].T @ values)).max(initial=0) < target:
            return degree
    return None
