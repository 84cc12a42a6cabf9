"""`minimum_principle`: no admissible control gives a lower H (Weierstrass's condition).

At times between the nodes, H is sampled over the whole control set, and the most promising samples are
improved by descent. An unbounded control is sampled over many orders of magnitude.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from phaseopt.certificate.check import Check, judge
from phaseopt.model.frozen import Dynamics, Stage
from phaseopt.model.numeric import TINY, Array, pick
from phaseopt.pontryagin.hamiltonian import Point, PointFunction, hamiltonian_of
from phaseopt.solution.polynomials import gauss
from phaseopt.solution.record import FLOOR, Record, Yardsticks
from phaseopt.solution.residuals import unpinned
from phaseopt.solution.trajectory import Trajectory

# Samples along each control alone, over all at once, and at corners of the bounds.
ALONG, SCATTERED, CORNERS = 48, 64, 16
# An unbounded control is sampled up to this many times its size away.
FARTHEST = 1e4
# Descent runs from twice this many samples, for this many steps, and tries these multiples of its last stride.
STARTS, STEPS, STRIDES = 2, 8, np.array([3.0, 1.0, 0.3, 0.05])
PROJECTIONS = 6
# A sample may break a limit by this share of tol, which buys far less than tol in H.
ADMITTED = 1e-2
# Times are searched in batches of about this many numbers, to bound the memory.
BATCH = 2_000_000


def minimum_checks(record: Record, tol: float) -> Iterator[Check]:
    """The check for every phase that has a control to choose."""
    for stage, trajectory, yardsticks in record.phases:
        allowance = _cost_of_opening(record, stage) if yardsticks.collapsed else 0.0
        if unpinned(trajectory).any() and np.isfinite(allowance):
            yield _minimum(trajectory, yardsticks, allowance, tol)


def _cost_of_opening(record: Record, stage: Stage) -> float:
    """The multiplier that holds a phase at zero length. A better control must gain more than this in H."""
    model = record.model
    times = {j for other in model.stages for j in (other.start, other.end)}
    _, slopes, rows, columns = model.conditions.linearize(record.z, model.p)
    shut = model.imposed & ~model.conditions.equality & [times.issuperset(uses) for uses in model.conditions.uses]
    own = shut & [uses == [stage.start, stage.end] for uses in model.conditions.uses]
    if not own.any():
        return np.inf
    pulls = np.bincount(columns, np.abs(slopes * record.multipliers[rows]) * shut[rows], len(record.z))
    return float(pulls[[stage.start, stage.end]].max())


def _minimum(trajectory: Trajectory, yardsticks: Yardsticks, allowance: float, tol: float) -> Check:
    d, counts = trajectory.dynamics, np.maximum(trajectory.degrees // 2, 2)
    intervals = np.repeat(np.arange(len(counts)), counts)
    tau = np.concatenate([gauss(int(count))[0] for count in counts])
    search, found = Search(trajectory, yardsticks, allowance, tol), []
    batches = 1 + len(tau) * len(search.offers) * (2 * d.nx + d.nu + len(d.limits)) // BATCH
    for part in np.array_split(np.arange(len(tau)), min(batches, len(tau))):
        found.append(search.best(trajectory.at(intervals[part, None], tau[part, None])))
    residuals, gains, controls = map(np.concatenate, zip(*found, strict=True))
    point, k = trajectory.at(intervals, tau), int(np.argmax(np.nan_to_num(residuals)))

    def advice(_: int) -> str:
        moves = np.abs(controls[k] - point.u[k]) / yardsticks.controls
        changed = [j for j in np.argsort(-moves)[:4] if moves[j] >= 0.01 * moves.max()]
        listed = ", ".join(
            f"{d.labels[d.nx + j]} = {controls[k, j]:.5g} (now {point.u[k, j]:.5g})" for j in sorted(changed)
        )
        remedy = "Try a guess with that value here, or bound the controls if it is not meant to be allowed."
        if yardsticks.collapsed:
            remedy = "This phase has zero length, and with that value it would pay to give it some."
        return f"H is lower by {gains[k]:.3g} with {listed}. {remedy}"

    return judge("minimum_principle", residuals[:, None], point.t, d.name, tol, advice)


class Search:
    """Looks for better controls. Points have leading axes (time, trial)."""

    def __init__(self, trajectory: Trajectory, yardsticks: Yardsticks, allowance: float, tol: float) -> None:
        d = self.dynamics = trajectory.dynamics
        self.trajectory, self.yardsticks, self.allowance, self.tol = trajectory, yardsticks, allowance, tol
        general = ~d.state_limits & (d.limits.affine(trajectory.p).column < 0)
        self.rows = np.flatnonzero(general & np.array([row.origin != "unit" for row in d.limits.rows], dtype=bool))
        self.limits = d.derive(_limit_function, *self.rows.tolist()) if len(self.rows) else None
        self.offers = _offers(np.flatnonzero(unpinned(trajectory)), d.nu)

    def best(self, point: Point) -> tuple[Array, Array, Array]:
        """At each time: the greatest relative gain in H, the gain itself, and the control that brings it."""
        u, values = self._tried(point, self._samples(point.u))
        excess = values - self.trajectory.hamiltonian.values(point).hamiltonian
        distances = (((u - point.u) / self.yardsticks.controls) ** 2).sum(axis=-1)
        # The lowest samples crowd round the present control. Those that are low for their distance do not.
        ranks = [np.where(distances > self.tol, score, np.inf) for score in (excess, excess / distances)]
        starts = np.hstack([np.argsort(rank, axis=1)[:, :STARTS] for rank in ranks])
        reached = self._descended(
            point, np.take_along_axis(u, starts[..., None], 1), np.take_along_axis(values, starts, 1)
        )
        here, there = (self.trajectory.hamiltonian.values(point._replace(u=w)) for w in (point.u, reached[0]))
        gains = here.hamiltonian - reached[1] - self.allowance
        # A gain is measured by the error in the costates, or in meeting the limits, that would explain it.
        sizes = np.abs(there.rates - here.rates) @ self.yardsticks.costates
        sizes += np.abs(there.integrands - here.integrands) @ np.abs(point.weights)
        sizes += np.abs(point.multipliers) @ (self.yardsticks.limits * ~self.dynamics.state_limits)
        relative = np.where(gains > 0, gains / (sizes + FLOOR * self.yardsticks.hamiltonian), 0.0)
        relative[~np.isfinite(here.hamiltonian[:, 0])] = np.nan
        chosen = np.arange(len(u)), np.argmax(relative, axis=1)
        return relative[chosen], gains[chosen], reached[0][chosen]

    def _samples(self, present: Array) -> Array:
        """The offers, each in [-1, 1] or NaN for no change, as controls."""
        lower, upper = (bound.copy() for bound in self.trajectory.control_bounds)
        for direction in self.dynamics.directions:
            lower[direction], upper[direction] = np.maximum(lower[direction], -1), np.minimum(upper[direction], 1)
        sizes, reach = self.yardsticks.controls, np.abs(self.offers)
        # Evenly spaced near the present value, and ever wider beyond.
        spread = present + sizes * np.sign(self.offers) * (3 * reach + FARTHEST ** (reach**3) - 1)
        # Bounds far wider than the control is large are as good as none, but for the bounds themselves.
        wide = (upper - lower > 10 * sizes) & (np.arange(len(reach)) % 2 == 0)[:, None] & (reach < 1)
        u = np.where(np.isinf(upper - lower) | wide, spread, lower + (upper - lower) * (self.offers + 1) / 2)
        return np.where(np.isnan(self.offers), present, u)

    def _tried(self, point: Point, u: Array) -> tuple[Array, Array]:
        """The controls moved into the admissible set, and H there, which is infinite where that failed."""
        d, sizes = self.dynamics, self.yardsticks.controls * unpinned(self.trajectory)
        u, admitted = self.trajectory.admissible(u), np.full(u.shape[:-1], True)
        for step in range(PROJECTIONS + 1 if self.limits else 0):
            assert self.limits is not None
            limits, slopes = self.limits(point._replace(u=u))
            broken = np.where(d.limits.equality[self.rows], limits, np.maximum(limits, 0))
            admitted[...] = (np.abs(broken) <= ADMITTED * self.tol * self.yardsticks.limits[self.rows]).all(axis=-1)
            if step == PROJECTIONS or admitted.all():
                break
            lower, upper = self.trajectory.control_bounds
            pushes = broken[..., None] * slopes
            blocked = ((u <= lower)[..., None, :] & (pushes > 0)) | ((u >= upper)[..., None, :] & (pushes < 0))
            slopes = np.where(blocked, 0.0, slopes * sizes)
            moves = broken[..., None] * slopes / ((slopes**2).sum(axis=-1, keepdims=True) + TINY)
            u = self.trajectory.admissible(u - sizes * moves.sum(axis=-2))
        for direction in d.directions:
            admitted &= np.abs((u[..., direction] ** 2).sum(axis=-1) - 1) <= ADMITTED * self.tol
        values = self.trajectory.hamiltonian.values(point._replace(u=u)).hamiltonian
        return u, np.where(admitted & np.isfinite(values), values, np.inf)

    def _descended(self, point: Point, u: Array, values: Array) -> tuple[Array, Array]:
        """Projected steepest descent, which keeps the best of a few strides at each step."""
        (lower, upper), sizes = self.trajectory.control_bounds, self.yardsticks.controls
        plain, strides = point._replace(multipliers=0 * point.multipliers), np.full(values.shape, 0.1)
        times, starts = np.indices(values.shape)
        for _ in range(STEPS):
            slope = np.nan_to_num(self.trajectory.hamiltonian.gradient(plain._replace(u=u)).u) * sizes
            slope[((u <= lower) & (slope > 0)) | ((u >= upper) & (slope < 0))] = 0.0
            for part in self.dynamics.directions:
                slope[..., part] -= u[..., part] * (slope * u)[..., part].sum(axis=-1, keepdims=True)
            heading = -sizes * slope / (np.linalg.norm(slope, axis=-1, keepdims=True) + TINY)
            trials = u[:, :, None] + (strides[..., None] * STRIDES)[..., None] * heading[:, :, None]
            moved, found = self._tried(point, trials.reshape(len(u), -1, u.shape[-1]))
            best = np.argmin(found.reshape(trials.shape[:-1]), axis=-1)
            chosen = times, starts * len(STRIDES) + best
            better = found[chosen] < values
            u, values = np.where(better[..., None], moved[chosen], u), np.minimum(found[chosen], values)
            strides *= np.where(better, STRIDES[best], STRIDES[-1])
        return u, values


def _offers(free: Array, count: int) -> Array:
    """Rows of positions in [-1, 1] for the free controls, with NaN where a control keeps its value."""
    # An additive recurrence on square roots of distinct primes fills a cube evenly.
    primes = [n for n in range(2, 12 * len(free) + 3) if all(n % k for k in range(2, int(n**0.5) + 1))][: len(free)]
    scattered = 2 * (np.outer(np.arange(1, SCATTERED + 1), np.sqrt(primes)) % 1) - 1
    along = np.full((len(free), ALONG, len(free)), np.nan)
    along[np.arange(len(free)), :, np.arange(len(free))] = np.linspace(-1, 1, ALONG)
    rows = np.vstack([along.reshape(-1, len(free)), scattered, np.unique(np.sign(scattered), axis=0)[:CORNERS]])
    offers = np.full((len(rows), count), np.nan)
    offers[:, free] = rows
    return offers


def _limit_function(d: Dynamics, *rows: int) -> PointFunction:
    values = pick(d.limits.values, rows)
    return hamiltonian_of(d).compile([values], [ca.jacobian(values, d.u)])
