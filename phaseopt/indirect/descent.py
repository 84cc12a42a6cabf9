"""One stride of the gradient method, taken by SciPy's SLSQP.

The control values are scaled so that its first step is the classical one: down ∂H/∂u, projected onto the end
conditions, and bounded. Later steps use the metric that it learns from the same first derivatives.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.indirect.bvp import BoundaryFunctions
from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.rollout import FROM_AFAR, POINTS, Flight, Rollout, admissible
from phaseopt.model.numeric import TINY, Array, largest, run
from phaseopt.pontryagin.angles import unwrap
from phaseopt.solution.polynomials import gauss, gauss_fit, padded
from phaseopt.solution.record import Record
from phaseopt.solution.trajectory import Trajectory

# In one stride, controls and times move by at most this fraction of their sizes.
STRIDE = 0.5
# A stride ends after this many steps if it has reached its full length, and otherwise after this many.
STEPS_AT_FULL_STRIDE, MOST_ITERATIONS = 8, 300
# SLSQP is dense: its steps take the cube of this in time.
MOST_UNKNOWNS = 800
# The cost is flat at its minimum, so SLSQP's own test on it is put out of the way of the one on the gradient.
COST_TOLERANCE = 1e-15
# A bound or an end condition with less relative slack than this is met.
MET = 1e-7


class Descent:
    """The cost and the end conditions as functions of one scaled vector: z, then each phase's control values."""

    def __init__(self, record: Record, held: list[frozenset[int]], meshes: list[Array]) -> None:
        self.record, self.model, self.nz = record, record.model, len(record.z)
        self.rollouts, values, sizes, bounds = [], [record.z], [record.z_yardsticks], []
        bounds.append(np.tile([-np.inf, np.inf], (self.nz, 1)))
        for (stage, trajectory, yardsticks), rows, mesh in zip(record.phases, held, meshes, strict=True):
            d = stage.dynamics
            fixed = np.flatnonzero(stage.equality & stage.imposed & ~d.state_limits).tolist()
            rollout = Rollout(stage, (*fixed, *sorted(rows)), mesh, self.model.p)
            self.rollouts.append(rollout)
            values.append(unwrap(trajectory.at_fractions(rollout.points.ravel()).u, trajectory.periods).ravel())
            sizes.append((yardsticks.controls / np.sqrt(rollout.shares[..., None])).ravel())
            unbounded = (trajectory.periods > 0) | d.limit_controls[list(rollout.rows)].any(axis=0)
            ranges = np.where(unbounded[:, None], [-np.inf, np.inf], np.transpose(trajectory.control_bounds))
            bounds.append(np.tile(ranges, (rollout.points.size, 1)))
        self.origin, self.sizes = np.concatenate(values), np.concatenate(sizes)
        self.edges = np.cumsum([len(part) for part in values])
        self.bounds = (np.vstack(bounds) - self.origin[:, None]) / self.sizes[:, None]
        shares = [np.repeat(rollout.shares, rollout.stage.dynamics.nu) for rollout in self.rollouts]
        self.stride = STRIDE * np.sqrt(np.concatenate([np.full(self.nz, np.inf), *shares]))
        self.stride[[time for stage in self.model.stages for time in (stage.start, stage.end)]] = STRIDE
        if len(self.origin) > MOST_UNKNOWNS:
            raise Unsolved(f"it needs {len(self.origin)} unknowns, over its limit of {MOST_UNKNOWNS}. Use solve()")
        self.rows = np.flatnonzero(self.model.imposed)
        flown = sum(len(stage.final) + len(stage.integrals) for stage in self.model.stages)
        self.equality = np.append(self.model.conditions.equality[self.rows], np.ones(flown, dtype=bool))
        self._point, self._slopes = np.full(len(self.origin), np.nan), None
        self.gains: Array = np.ones(1)
        self.gains = 1 / np.maximum(largest(self.slopes(np.zeros(len(self.origin))), axis=1), TINY)
        self._point[:] = np.nan

    def run(self, goal: float) -> tuple[Array, int]:
        """The point where the projected gradient falls under `goal` or the stride ends, and the number of steps."""
        from scipy.optimize import minimize

        kinds = (("eq", 1 + np.flatnonzero(self.equality)), ("ineq", 1 + np.flatnonzero(~self.equality)))
        constraints = [
            {"type": kind, "fun": lambda x, i=rows: -self.values(x)[i], "jac": lambda x, i=rows: -self.slopes(x)[i]}
            for kind, rows in kinds
            if len(rows)
        ]
        path = [np.zeros(len(self.origin))]

        def watch(point: Array) -> None:
            path.append(point.copy())
            arrived = self.miss(point) < goal / 10 and np.linalg.norm(self._projection(point)[1]) < goal
            if arrived or (len(path) > STEPS_AT_FULL_STRIDE and self.stretched(point)):
                raise StopIteration

        # Some versions of SciPy pass this exception on, and others take it as the request to stop that it is.
        with suppress(StopIteration):
            minimize(
                lambda x: self.values(x)[0], path[0], jac=lambda x: self.slopes(x)[0], method="SLSQP",
                bounds=np.clip(self.bounds, -self.stride[:, None], self.stride[:, None]),
                constraints=constraints, callback=watch,
                options={"ftol": COST_TOLERANCE, "maxiter": MOST_ITERATIONS},
            )  # fmt: skip
        return path[-1], len(path) - 1

    def stretched(self, point: Array) -> bool:
        """Whether a control or a time has moved by a whole stride."""
        return bool((np.abs(point) > 0.99 * self.stride).any())

    def bounded_phase(self, point: Array) -> str | None:
        """The name of a phase in which a control is at a bound of its own, if there is one."""
        pressed = np.flatnonzero((point <= self.bounds[:, 0] + MET) | (point >= self.bounds[:, 1] - MET))
        return self.model.stages[np.searchsorted(self.edges, pressed[0], "right") - 1].name if len(pressed) else None

    def miss(self, point: Array) -> float:
        """The largest relative miss of an end condition."""
        misses = self.values(point)[1:]
        return float(np.where(self.equality, np.abs(misses), misses).max(initial=0))

    def _projection(self, point: Array) -> tuple[Array, Array]:
        """The multipliers that leave the least gradient, and that gradient."""
        met, duals = self.equality | (self.values(point)[1:] > -MET), np.zeros(len(self.equality))
        slopes = np.nan_to_num(self.slopes(point), posinf=0, neginf=0)
        duals[met] = np.linalg.lstsq(slopes[1:][met].T, -slopes[0], rcond=None)[0]
        return duals, slopes[0] + duals @ slopes[1:]

    def values(self, point: Array) -> Array:
        """The cost, the imposed conditions, and by how much each flight misses its final values in z."""
        if not np.array_equal(point, self._point):
            self._point, self._slopes = point.copy(), None
            self.z, *self.controls = np.split(self.origin + point * self.sizes, self.edges[:-1])
            self.flights = [rollout.fly(self.z, u) for rollout, u in zip(self.rollouts, self.controls, strict=True)]
            functions = self.model.boundary.derive(BoundaryFunctions)
            self.ends = functions.evaluate(self.z, self.model.p, np.zeros(len(self.model.conditions)))
        pairs = zip(self.model.stages, self.flights, strict=True)
        misses = [flight.states[-1] - self.z[np.append(stage.final, stage.integrals)] for stage, flight in pairs]
        return np.asarray(
            np.concatenate([self.ends[0] - self.record.cost, self.ends[2][self.rows], *misses]) * self.gains
        )

    def slopes(self, point: Array) -> Array:
        """The Jacobian of `values`."""
        self.values(point)
        if self._slopes is None:
            conditions = np.zeros((len(self.model.conditions), len(self.ends[1])))
            conditions[*self.model.boundary.derive(BoundaryFunctions).slope_pattern] = np.nan_to_num(self.ends[3])
            top = np.vstack([self.ends[1], conditions[self.rows]])[:, : self.nz]
            blocks, self.influences = [np.pad(top, ((0, 0), (0, len(point) - self.nz)))], []
            for k, (rollout, flight) in enumerate(zip(self.rollouts, self.flights, strict=True)):
                influence, by_z, by_controls = rollout.adjoint(flight, len(point))
                by_z[:, self.edges[k] : self.edges[k + 1]] = by_controls
                by_z[np.arange(len(by_z)), np.append(rollout.stage.final, rollout.stage.integrals)] -= 1
                blocks.append(by_z)
                self.influences.append(influence)
            self._slopes = np.vstack(blocks) * self.sizes * self.gains[:, None]
        return self._slopes

    def record_at(self, point: Array) -> Record:
        """The flights with their costates, and the multipliers of the projection."""
        duals, _ = self._projection(point)
        widths = [len(self.rows), *(flight.states.shape[1] for flight in self.flights)]
        imposed, *finals = np.split(duals * self.gains[1:] / self.gains[0], np.cumsum(widths)[:-1])
        multipliers = np.zeros(len(self.model.conditions))
        multipliers[self.rows] = imposed
        trajectories = tuple(self._trajectory(k, final @ self.influences[k]) for k, final in enumerate(finals))
        cost = float(self.ends[0][0])
        return replace(self.record, z=self.z, multipliers=multipliers, trajectories=trajectories, cost=cost)

    def _trajectory(self, k: int, costates: Array) -> Trajectory:
        """States and costates are straight between the breaks, where alone the boundary-value problem reads them."""
        rollout, flight, old = self.rollouts[k], self.flights[k], self.record.trajectories[k]
        stage, d, grid = rollout.stage, old.dynamics, Grid(rollout.fractions, np.full(rollout.count, POINTS - 1))
        return replace(
            old,
            start=float(self.z[stage.start]),
            end=float(self.z[stage.end]),
            fractions=grid.breaks,
            degrees=grid.degrees,
            nodes=grid.points,
            states=_straight(flight.states[:, : d.nx]),
            controls=gauss_fit(POINTS) @ _flown_controls(rollout, flight, self.z, old.p),
            costates=_straight(costates[:, : d.nx]),
            multipliers=np.zeros((rollout.count, POINTS, len(d.limits))),
            masses=np.zeros((rollout.count + 1, len(d.limits))),
            held=np.zeros((rollout.count, len(d.limits)), dtype=bool),
            statics=self.z[stage.statics],
            weights=costates[-1, d.nx :],
        )


def _straight(values: Array) -> Array:
    return padded(np.stack([values[1:] + values[:-1], values[1:] - values[:-1]], axis=1) / 2, POINTS)


def _flown_controls(rollout: Rollout, flight: Flight, z: Array, p: Array) -> Array:
    """The control values after their projection onto the held limits."""
    stage, d, count = rollout.stage, rollout.stage.dynamics, rollout.points.size
    later = (gauss(POINTS)[0][:, None] + 1) / 2
    x = flight.states[:-1, None, : d.nx] * (1 - later) + flight.states[1:, None, : d.nx] * later
    t, u = z[stage.start] + rollout.points * (z[stage.end] - z[stage.start]), flight.inputs[:, 2 + len(stage.statics) :]
    project = d.derive(admissible, rollout.rows, FROM_AFAR).map(count)
    return run(project, t, x, u, np.tile(z[stage.statics], count), np.tile(p, count))[0].reshape(*t.shape, d.nu)
