"""The primer of a course, found from its impulses alone and not from any optimiser's multipliers.

On each coast the primer is a combination of six solutions of p'' = (∂g/∂r) p. Lawden's equalities are linear in
the combinations, and are solved by least squares. What they leave open, as a half turn or a single impulse
does, is chosen to make the greatest |p| least: the conditions ask only that some primer meets them.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phaseopt.space.impulses import conic
from phaseopt.space.impulses.course import ON_BOUND, Coast, Course
from phaseopt.space.values import Array, length

# A combination that moves the equalities by less than this is left open.
OPEN = 1e-6
# Equalities that miss by more than this cannot hold together. The primer is then fitted between each two impulses.
CONSISTENT = 1e-5
# An apsis this near an impulse, in the local scale of time, is at the impulse.
SAME_PLACE = 1e-3
# Rounds in which the true peaks join the samples at which |p| is held down.
EXCHANGES = 8
ROUNDING = 1e-10


class Equality(NamedTuple):
    """`matrix` @ unknowns = `value`, for one of Lawden's conditions at one time. If `one_sided`, it is <=."""

    kind: str
    time: float
    matrix: Array
    value: Array
    one_sided: bool = False


class Piece:
    """A coast, or part of one, with six solutions that are orthonormal along it. `bases` has them at `times`."""

    def __init__(self, coast: Coast, longest: float) -> None:
        self.coast, self.times, self._longest = coast, coast.samples(), longest
        self.states = coast.at(self.times)
        matrices = conic.transition(coast.state, self.times - coast.epoch)
        weights = np.repeat(np.column_stack([np.ones(len(self.times)), self.paces]), 3, axis=1)
        self.change = np.linalg.inv(np.linalg.qr((weights[..., None] * matrices).reshape(-1, 6), mode="r"))
        self.change *= np.sqrt(len(self.times))
        self.bases = matrices @ self.change

    @cached_property
    def paces(self) -> Array:
        """The local scale of time, which makes p' comparable with p."""
        return np.minimum(conic.pace(self.states), self._longest)

    def at(self, times: Array) -> Array:
        """The six solutions, over their rates, at any times."""
        return conic.transition(self.coast.state, times - self.coast.epoch) @ self.change

    def peaks(self, own: Array) -> tuple[Array, Array]:
        """The times of both ends and of the maxima of |p| between them, and p there."""

        def growth(values: Array) -> Array:
            return np.asarray((values[:, :3] * values[:, 3:]).sum(1))

        inside = conic.descents(lambda t: growth(self.at(t) @ own), self.times, growth(self.bases @ own))
        # The greatest sample stands in for a peak that is too slight to bracket.
        best = self.times[np.argmax(length(self.bases[:, :3] @ own))]
        times = np.append(inside, [self.times[0], best, self.times[-1]])
        return times, self.at(times)[:, :3] @ own


class Primer:
    """`unknowns` has six numbers for each of the `pieces`, then a multiplier for each of the `touches` of a bound."""

    def __init__(self, course: Course) -> None:
        self.course, self.touches = course, _touches(course)
        self.pieces: list[Piece] = []
        # The impulse, if any, at which each piece after the first begins.
        self._kicks: list[int | None] = []
        for k, coast in enumerate(course.coasts):
            edges = [coast.first, *(t for t in self.touches if coast.first < t < coast.last), coast.last]
            self.pieces += [
                Piece(coast._replace(first=a, last=b), course.task.duration or np.inf) for a, b in pairwise(edges)
            ]
            self._kicks += [None] * (len(edges) - 2) + [k]
        self._identity = np.eye(6 * len(self.pieces) + len(self.touches))
        self.equalities = [*self._corners(), *self._ends()] if len(course.times) else []
        self.unknowns = self._fit() if self.equalities else np.zeros(len(self._identity))

    @property
    def pushes(self) -> Array:
        """The multiplier of each touch, which must not be negative."""
        return self.unknowns[6 * len(self.pieces) :]

    @cached_property
    def peaks(self) -> tuple[Array, Array]:
        """The times at which |p| may be greatest, and p there, the greatest first."""
        found = [piece.peaks(self.unknowns[6 * j : 6 * j + 6]) for j, piece in enumerate(self.pieces)]
        times, values = (np.concatenate(part) for part in zip(*found, strict=True))
        order = np.argsort(-length(values), kind="stable")
        return times[order], values[order]

    @property
    def peak(self) -> float:
        """The greatest |p|."""
        return float(length(self.peaks[1][0]))

    def at(self, times: Array, carry: Callable[[Array, Array], Array] = conic.transition) -> Array:
        """(p, p') at each time. `carry` gives the matrices that take them along a conic."""
        found = np.zeros((len(times), 6))
        which = np.searchsorted([piece.coast.last for piece in self.pieces[:-1]], times, side="right")
        for j in np.unique(which):
            coast, own = self.pieces[j].coast, self.pieces[j].change @ self.unknowns[6 * j : 6 * j + 6]
            found[which == j] = carry(coast.state, times[which == j] - coast.epoch) @ own
        return found

    def residual(self, equality: Equality) -> float:
        """By how much an equality misses."""
        miss = equality.matrix @ self.unknowns - equality.value
        return float(length(np.maximum(miss, 0) if equality.one_sided else miss))

    def _rows(self, j: int, matrix: Array) -> Array:
        """A matrix on one piece's unknowns as a matrix on them all."""
        return np.asarray(matrix @ self._identity[6 * j : 6 * j + 6])

    def _corners(self) -> Iterator[Equality]:
        course, zero = self.course, np.zeros(1)
        for j, (left, right) in enumerate(pairwise(self.pieces)):
            t, k, pace = right.coast.first, self._kicks[j], min(left.paces[-1], right.paces[0])
            before, after = self._rows(j, left.bases[-1]), self._rows(j + 1, right.bases[0])
            jump = (after - before) * np.repeat([1, pace], 3)[:, None]
            r, v = right.states[0].reshape(2, 3)
            push = np.zeros((3, len(self._identity)))
            if t in self.touches:
                # A bound on the radius pushes p' away from itself.
                own = self._identity[6 * len(self.pieces) + list(self.touches).index(t)]
                push = self.touches[t] * np.outer(r / length(r), own)
            yield Equality("continuity", t, jump - np.vstack([0 * push, push]), np.zeros(6))
            if k is None:
                continue
            heading = course.kicks[k] / course.sizes[k]
            yield Equality("direction", t, np.vstack([before[:3], after[:3]]), np.tile(heading, 2))
            if t == 0 and course.task.duration is not None:
                yield Equality("first", t, pace * heading[None] @ after[3:], zero, one_sided=True)
            elif t == course.task.duration:
                yield Equality("last", t, -pace * heading[None] @ before[3:], zero, one_sided=True)
            else:
                # H = p'·v - p·g is continuous, which without a push is p'·p = 0.
                slope = pace * course.kicks[k] @ before[3:] + v @ push
                yield Equality("level", t, slope[None] / max(course.sizes[k], length(v @ push)), zero)

    def _ends(self) -> Iterator[Equality]:
        if self.course.task.duration is not None:
            return
        last = len(self.pieces) - 1
        for j, side in ((0, -1), (last, 0)):
            piece = self.pieces[j]
            (r, v), pace, rows = piece.states[side].reshape(2, 3), piece.paces[side], self._rows(j, piece.bases[side])
            rows, g = rows * np.repeat([1, pace], 3)[:, None], -pace * r / length(r) ** 3
            if j == last and self.course.task.goal is None:
                along = np.append(v, g) / length(np.append(v, g))
                yield Equality("energy", piece.times[side], rows - np.outer(along, along @ rows), np.zeros(6))
            else:
                across = np.append(-g, v) / length(np.append(v, g))
                yield Equality("free", piece.times[side], across[None] @ rows, np.zeros(1))

    def _fit(self) -> Array:
        exact = [equality for equality in self.equalities if not equality.one_sided]
        start, span = np.zeros(len(self._identity)), self._identity
        found, free, miss = _least_squares(exact, start, span)
        if miss > CONSISTENT:
            found, free = start, span
            for kinds in (["direction"], ["continuity"], ["level", "free", "energy"]):
                if level := [equality for equality in exact if equality.kind in kinds]:
                    found, free, _ = _least_squares(level, found, free)
        return self._lowest(found, free) if free.size else found

    def _lowest(self, start: Array, free: Array) -> Array:
        """The unknowns, among start + free @ y, with the least peak and no negative multiplier."""
        count, found = 6 * len(self.pieces), start
        rows = np.concatenate([self._rows(j, piece.bases[:, :3]) for j, piece in enumerate(self.pieces)])
        limits = [e.matrix for e in self.equalities if e.one_sided] + [-self._identity[count:]]
        limits = [row for row in np.vstack(limits) if length(row @ free) > OPEN]
        for _ in range(EXCHANGES):
            peaks = [(j, piece, piece.peaks(found[6 * j : 6 * j + 6])[0]) for j, piece in enumerate(self.pieces)]
            added = np.concatenate([self._rows(j, piece.at(times)[:, :3]) for j, piece, times in peaks])
            held = 1.0 if found is start else max(1.0, length(rows @ found).max())
            if length(added @ found).max() <= held + ROUNDING and all(row @ found <= ROUNDING for row in limits):
                break
            rows = np.concatenate([rows, added])
            moving = np.abs(rows @ free).max(axis=(1, 2)) > 10 * OPEN
            if not moving.any():
                break
            found = start + free @ _minimax(rows[moving], np.reshape(limits, (-1, len(start))), start, free)
        return found


def _touches(course: Course) -> dict[float, float]:
    """The times at which the course meets a bound, with +1 for the lower and -1 for the upper."""
    task, found = course.task, {}
    if not task.bounded or not len(course.times):
        return {}
    first, last = (0, task.duration) if task.duration else (course.times[0] - ROUNDING, course.times[-1] + ROUNDING)
    for t, radius, trespass in zip(*course.extremes, course.trespasses, strict=True):
        nearest = course.times[np.argmin(np.abs(course.times - t))]
        x = course.at(np.array([t]))[0]
        t = nearest if abs(nearest - t) < SAME_PLACE * conic.pace(x) else t
        # Rounding gives a circle apsides anywhere.
        circling = t != nearest and length(conic.elements(x)[1]) < ON_BOUND
        if trespass > -ON_BOUND and first < t < last and not circling:
            found[float(t)] = 1.0 if task.lowest / radius > radius / task.highest else -1.0
    return dict(sorted(found.items()))


def _least_squares(equalities: list[Equality], start: Array, span: Array) -> tuple[Array, Array, float]:
    """The best of start + span @ y, the directions that are left open, and the greatest miss."""
    matrix, value = np.vstack([e.matrix for e in equalities]), np.concatenate([e.value for e in equalities])
    left, sizes, right = np.linalg.svd(matrix @ span)
    rank = int((sizes > OPEN).sum())
    found = start + span @ right[:rank].T @ (left[:, :rank].T @ (value - matrix @ start) / sizes[:rank])
    return found, span @ right[rank:].T, float(np.abs(matrix @ found - value).max())


def _minimax(rows: Array, limits: Array, start: Array, free: Array) -> Array:
    """The y for which the longest of rows @ (start + free @ y) is shortest, with no limit positive. It is convex."""
    from scipy.optimize import minimize

    base, slopes, top = rows @ start, rows @ free, np.eye(free.shape[1] + 1)[-1]

    def room(z: Array) -> Array:
        return np.append(z[-1] - length(base + slopes @ z[:-1]), -limits @ (start + free @ z[:-1]))

    def jacobian(z: Array) -> Array:
        p = base + slopes @ z[:-1]
        growth = np.einsum("ji,jik->jk", p / (length(p)[:, None] + ROUNDING), slopes)
        return np.block([[-growth, np.ones((len(p), 1))], [-limits @ free, np.zeros((len(limits), 1))]])

    constraints = {"type": "ineq", "fun": room, "jac": jacobian}
    first, options = top * length(base).max(), {"ftol": 1e-13, "maxiter": 100}
    result = minimize(
        lambda z: z[-1], first, jac=lambda z: top, constraints=constraints, method="SLSQP", options=options
    )
    return np.nan_to_num(result.x[:-1])
