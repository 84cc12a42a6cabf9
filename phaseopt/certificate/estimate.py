"""Multipliers for a given trajectory, by sparse least squares on the first-order conditions.

Time, the statics and the integrals count as states: Y = (x, t, s, q), with rates F = (f, 1, 0, L) and
costates Λ = (λ, -H, λ_s, ω). The conditions are then the same for all, and linear in the multipliers:

    Λ' = -F_Yᵀ Λ - c_Yᵀ μ      F_uᵀ Λ + c_uᵀ μ = 0      F·Λ = 0      Λ(start) = -∂G/∂Y      Λ(end) = ∂G/∂Y

The first is solved on each interval. Where the rest leave a choice, inequalities get positive multipliers.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from phaseopt.certificate.accessory import transposed
from phaseopt.certificate.ends import boundary_slacks
from phaseopt.certificate.least_squares import LeastSquares
from phaseopt.certificate.pieces import collocated, counts_for, cut, divided, halved_at
from phaseopt.certificate.units import variation_sizes
from phaseopt.model.frozen import Boundary, Stage
from phaseopt.model.numeric import TINY, Array, Evaluator, Mask, generic, largest
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import basis, gauss, gauss_fit, padded
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import balance, jumps
from phaseopt.solution.trajectory import Trajectory

# Gauss points per interval. A state constraint's density has fewer coefficients, or it would ring.
POINTS, DENSITY_ORDERS = 8, 6
# The costates' continuity outweighs the other conditions, so that a fault shows under its own name.
CONTINUITY = 300.0
# Costates can need more intervals than the states do: this many at least, and this many more at most.
FEWEST, MOST = 24, 2000
# Intervals are halved, up to this often, until polynomials follow ∂f/∂x this closely.
HALVINGS, RESOLVED = 4, 1e-6
# The places in each interval at which a touch point is looked for, before a parabola locates it.
SCAN = np.linspace(-1, 1, 201)


def with_estimated_multipliers(
    record: Record, contact: float, keep_costates: bool = False, offset: float = 0.0
) -> Record:
    """The record with all its multipliers replaced, or all but its costates.

    An inequality may have a multiplier where its relative slack is at most `contact`. Multipliers that are
    not unique are the least, or with an `offset` an arbitrary choice of that relative size.
    """
    sizes = variation_sizes(record)
    trajectories = []
    for stage, trajectory, yardsticks in record.phases:
        path = _resolved(stage, trajectory, yardsticks, sizes, contact)
        typical = np.ones(path.costates.shape) * np.eye(path.orders, 1) * record.scales.cost / sizes[stage.initial]
        trajectories.append(path if keep_costates else replace(path, costates=typical))
    record = replace(record, trajectories=tuple(trajectories))
    # The equations are weighted as the certificate judges them, which takes a first idea of the multipliers.
    return _estimated(_estimated(record, contact, keep_costates, 0.0), contact, keep_costates, offset)


def _estimated(record: Record, contact: float, keep_costates: bool, offset: float) -> Record:
    model, sizes, cost = record.model, variation_sizes(record), record.cost_yardstick
    conditions = model.conditions
    # The first rows balance the entries of z, and the first unknowns are the conditions' multipliers.
    system = LeastSquares(len(sizes), len(conditions))
    _, slopes, rows, columns = conditions.linearize(record.z, model.p)
    slopes, lengths = slopes * sizes[columns], np.full(len(conditions), TINY)
    np.fmax.at(lengths, rows, np.abs(slopes))
    met = model.imposed & (conditions.equality | (boundary_slacks(record) <= contact))
    system.equations.entries(columns, np.where(met[rows], rows, -1), slopes / lengths[rows])
    gradient = adjoined_cost(record, 0 * lengths)[1]
    system.targets.entries(np.arange(len(sizes)), 0, -gradient * sizes / cost)
    signed = np.flatnonzero(met & ~conditions.equality)
    system.signs.entries(system.signed.take(len(signed)), signed, 1.0)
    phases = [_Adjoint(system, *phase, sizes, contact) for phase in record.phases]
    for phase in phases:
        phase.add_conditions(cost, keep_costates)
    # All other equations are met by zero multipliers, so those that hold the cost must not give way.
    weights = np.where(gradient == 0, 1.0, CONTINUITY) * cost / (balance(record).sizes * sizes)
    # An offset in the conditions' multipliers is shared out among the intervals that must follow it.
    reach = offset * max(record.scales.cost / cost, 1.0) * sum(len(phase.own) for phase in phases)
    found = np.append(system.solve(weights, reach * generic(len(conditions))) * cost, 0.0)
    multipliers = np.where(met, found[: len(conditions)] / lengths, 0.0)
    trajectories = tuple(phase.read(found, keep_costates) for phase in phases)
    sensitivities = adjoined_cost(record, multipliers)[2] + sum(map(_parameter_pull, trajectories))
    return replace(record, multipliers=multipliers, trajectories=trajectories, sensitivities=sensitivities)


def _resolved(stage: Stage, trajectory: Trajectory, yardsticks: Yardsticks, sizes: Array, contact: float) -> Trajectory:
    """A phase on intervals that are short enough for its adjoint equations, with a break at each touch point."""
    if yardsticks.collapsed:
        return trajectory
    gains = sizes[stage.initial] / sizes[np.append(stage.initial, stage.integrals), None]
    trajectory = divided(trajectory, cut(counts_for(trajectory, FEWEST, MOST)))
    for _ in range(HALVINGS):
        jacobians = trajectory.hamiltonian.jacobians(trajectory.across(gauss(POINTS)[0]))
        slopes = np.concatenate([jacobians.rates, jacobians.integrands], axis=-2)[..., : len(stage.initial)] * gains
        tails = largest(np.einsum("oj,kjab->koab", gauss_fit(POINTS)[-2:], slopes), (1, 2, 3))
        rough = tails * trajectory.widths > RESOLVED
        if not 0 < rough.sum() <= MOST // HALVINGS:
            break
        trajectory = divided(trajectory, cut(1 + rough))
    if stage.dynamics.state_limits.any():
        trajectory = divided(trajectory, halved_at(_touch_points(trajectory, yardsticks, contact)))
    return trajectory


def _touch_points(trajectory: Trajectory, yardsticks: Yardsticks, contact: float) -> Array:
    """The τ in each interval at which a state constraint is touched, or NaN."""
    limits = trajectory.hamiltonian.values(trajectory.across(SCAN)).limits / yardsticks.limits
    slacks = -limits[..., trajectory.dynamics.state_limits]
    before, here, after = slacks[:, :-2], slacks[:, 1:-1], slacks[:, 2:]
    # Rounding makes a boundary arc ripple. A touch point bends away enough to leave the constraint.
    bends = before - 2 * here + after
    leaves = bends / 2 * (len(SCAN) * np.maximum(yardsticks.time / trajectory.widths / FEWEST, 1)[:, None, None]) ** 2
    lowest = (here <= contact) & (here < before) & (here <= after) & (leaves > 10 * contact)
    places = np.where(lowest, SCAN[1:-1, None] + (SCAN[1] - SCAN[0]) * (before - after) / (2 * bends), np.nan)
    return np.asarray(np.fmax.reduce(places, axis=(1, 2)))


class _Adjoint:
    """One phase's part of the system, in scaled unknowns.

    Those of an interval are Λ at its start, then the numbers that describe each limit's density on it.
    """

    def __init__(
        self, system: LeastSquares, stage: Stage, path: Trajectory, yardsticks: Yardsticks, sizes: Array, contact: float
    ) -> None:
        self.system, self.stage, self.path, self.yardsticks = system, stage, path, yardsticks
        d, ns, count = stage.dynamics, len(stage.statics), len(path.degrees)
        # The entries of z that Y meets at each end.
        self.first = np.r_[stage.initial, stage.start, stage.statics, np.full(len(stage.integrals), -1)]
        self.last = np.r_[stage.final, stage.end, np.full(ns, -1), stage.integrals]
        self.sizes, ne = sizes[np.maximum(self.first, self.last)], len(self.first)
        self.point = path.across(gauss(POINTS)[0])
        values, jacobians = path.hamiltonian.values(self.point), path.hamiltonian.jacobians(self.point)
        self.active, self.touching = _active(path, -values.limits / yardsticks.limits, yardsticks.limits, contact)
        self.rows = np.flatnonzero(self.active.any(axis=(0, 1)) | self.touching.any(axis=0))

        clock = np.broadcast_to(np.eye(1 + ns)[0], (count, POINTS, 1 + ns))
        still = np.zeros((*clock.shape, jacobians.rates.shape[-1]))
        per_unit = yardsticks.time / self.sizes
        self.rates = np.concatenate([values.rates, clock, values.integrands], axis=-1) * per_unit
        self.slopes = self._scaled(
            np.concatenate([jacobians.rates, still, jacobians.integrands], -2) * per_unit[:, None]
        )
        normals = self._scaled(jacobians.limits[..., self.rows, :])
        self.lengths = largest(normals, (0, 1, 3)) + TINY

        pure, size = d.state_limits[self.rows], len(self.rows) * POINTS
        shapes = np.where(pure[:, None, None], basis(gauss(POINTS)[0], POINTS), np.eye(POINTS))
        densities = np.einsum("rjm,rs->jrsm", shapes, np.eye(len(pure))).reshape(POINTS, len(pure), size)
        self.densities = np.concatenate([np.zeros((POINTS, len(pure), ne)), densities], axis=-1)
        self.pulls = transposed(normals / self.lengths[:, None]) @ self.densities
        live = transposed(self.active[..., self.rows]) & ~(pure[:, None] & (np.arange(POINTS) >= DENSITY_ORDERS))
        self.own = system.unknowns.take_where(np.hstack([np.full((count, ne), True), live.reshape(count, size)]))
        self.masses = system.unknowns.take_where(self.touching[:, self.rows])

        halves, start = path.widths[:, None, None, None] / (2 * yardsticks.time), np.eye(ne, ne + size)
        adjoint = -halves * transposed(self.slopes[..., :ne])
        # Λ at the Gauss points and at the end of each interval, as matrices in its unknowns.
        self.costates = start + collocated(adjoint, adjoint @ start - halves * self.pulls[..., :ne, :])

    def _scaled(self, slopes: Array) -> Array:
        """Slopes in (x, u, t, s), as slopes in scaled (Y, u)."""
        d = self.stage.dynamics
        x, u, rest = np.split(slopes, [d.nx, d.nx + d.nu], axis=-1)
        spread = np.concatenate([x, rest, np.zeros((*x.shape[:-1], len(self.stage.integrals))), u], axis=-1)
        return np.nan_to_num(spread * np.append(self.sizes, self.yardsticks.controls), posinf=0, neginf=0)

    def add_conditions(self, cost: float, keep_costates: bool) -> None:
        """Add the equations and signs, for multipliers in units of `cost`."""
        system, d, ne, own, yardsticks = self.system, self.stage.dynamics, len(self.sizes), self.own, self.yardsticks
        inner, end, share = self.costates[:, :-1], self.costates[:, -1], 1 / np.sqrt(POINTS * len(own))
        sizes = np.ones(ne)
        sizes[: d.nx + 1] = np.append(yardsticks.costates, yardsticks.hamiltonian) * self.sizes[: d.nx + 1] / cost
        if not yardsticks.collapsed:
            slopes = transposed(self.slopes[..., ne:]) @ inner + self.pulls[..., ne:, :]
            units = yardsticks.stationarity * yardsticks.controls * yardsticks.time / cost
            system.require(own[:, None], share * slopes / units[:, None])
        energy = self.rates[..., None, :] @ inner
        system.require(own[:, None], share * energy / largest(self.rates * sizes))
        if keep_costates:
            given = self.point.costates * self.sizes[: d.nx] / cost
            system.require(
                own[:, None], share * (inner / sizes[:, None])[..., : d.nx, :], share * given / sizes[: d.nx]
            )
        weights = CONTINUITY / sizes[:, None]
        at_breaks = self._scaled(self.path.hamiltonian.jacobians(jumps(self.path).after).limits[:, self.rows])
        joints = system.require(own[:-1], -weights * end[:-1])
        system.equations.entries(joints, own[1:, :ne], weights[:, 0])
        system.equations.add(joints, self.masses, weights * transposed(at_breaks[..., :ne]) / self.lengths)
        system.equations.entries(self.first, own[0, :ne], 1.0)
        system.equations.add(self.last, own[-1], -end[-1])
        system.require(own[-1], end[-1, self.last < 0])
        signed = ~d.limits.equality[self.rows]
        system.signs.add(
            system.signed.take_where(self.active[..., self.rows] & signed), own[:, None], share * self.densities
        )
        # A multiplier is least next to a junction, so its sign is asked for at the ends of the interval too.
        edges = np.einsum("ij,jrm->irm", basis(np.array([-1.0, 1.0]), POINTS) @ gauss_fit(POINTS), self.densities)
        whole = np.repeat(self.active[..., self.rows].all(axis=1, keepdims=True) & signed, 2, axis=1)
        system.signs.add(system.signed.take_where(whole), own[:, None], share * edges)
        system.signs.entries(system.signed.take_where(self.touching[:, self.rows] & signed), self.masses, 1.0)

    def read(self, found: Array, keep_costates: bool) -> Trajectory:
        """The trajectory with the multipliers in this answer, which ends with a zero for absent unknowns."""
        path, d, unknowns = self.path, self.stage.dynamics, found[self.own][:, None, :, None]
        orders, values = max(path.orders, POINTS + 1), (self.costates @ unknowns)[..., 0] / self.sizes
        costates = np.linalg.solve(basis(np.append(gauss(POINTS)[0], 1.0), POINTS + 1), values[..., : d.nx])
        multipliers, masses = np.zeros((len(values), orders, len(d.limits))), np.zeros(path.masses.shape)
        densities = (self.densities @ unknowns)[..., 0] / (self.lengths * self.yardsticks.time)
        multipliers[:, :POINTS, self.rows] = gauss_fit(POINTS) @ densities
        multipliers = _onto_pins(path, multipliers)
        masses[1:-1, self.rows] = found[self.masses] / self.lengths
        return replace(
            path,
            states=padded(path.states, orders),
            controls=padded(path.controls, orders),
            costates=padded(path.costates if keep_costates else costates, orders),
            multipliers=multipliers,
            masses=masses,
            held=self.active.all(axis=1) & ~d.limits.equality,
            weights=values[-1, -1, len(self.sizes) - len(self.stage.integrals) :],
        )


def _active(trajectory: Trajectory, slacks: Array, sizes: Array, contact: float) -> tuple[Mask, Mask]:
    """The limits that may have a density at each point, and those that may have a mass at each inner break."""
    d = trajectory.dynamics
    close = (slacks <= contact) & ~turning_limits(d, trajectory.p, trajectory.periods) | d.limits.equality
    along = np.asarray(close.all(axis=1))
    # A control that is pinned at a bound leans on the bound, whose multiplier has a sign to prefer.
    bounded = along & ~d.limits.equality & (d.limits.affine(trajectory.p).column >= 0)
    pins = np.array([row.origin == "pin" for row in d.limits.rows], dtype=bool)
    needless = pins & (bounded @ d.limit_controls @ d.limit_controls.T)
    # Nor does a state constraint need a density where bounds already hold all the controls that could keep it.
    for i in np.flatnonzero(d.state_limits & along.any(axis=0)).tolist():
        needless[:, i] = (bounded @ d.limit_controls)[:, chain_of(d, i).controls].all(axis=1)
    there = -trajectory.hamiltonian.values(jumps(trajectory).after).limits <= contact * sizes
    # A path is close to a constraint before it meets it, so the junction may lie a few intervals further in.
    deep = np.pad(along, ((2, 2), (0, 0)), mode="edge")
    inside = np.all([deep[k : k + len(there)] for k in range(6)], axis=0)
    return np.where(d.state_limits, along[:, None], close) & ~needless[:, None], d.state_limits & there & ~inside


def _onto_pins(trajectory: Trajectory, multipliers: Array) -> Array:
    """The densities, with those of a pinned control's bounds given back to the pin, which has no sign to keep."""
    limits = trajectory.dynamics.limits
    affine, multipliers = limits.affine(trajectory.p), multipliers.copy()
    for i in (i for i, row in enumerate(limits.rows) if row.origin == "pin" and affine.column[i] >= 0):
        bounds = (affine.column == affine.column[i]) & ~limits.equality
        multipliers[..., i] += multipliers[..., bounds] @ affine.slope[bounds] / affine.slope[i]
        multipliers[..., bounds] = 0.0
    return multipliers


def _parameter_pull(trajectory: Trajectory) -> Array:
    """∫ ∂H/∂p dt, with the point masses."""
    hamiltonian, after = trajectory.hamiltonian, jumps(trajectory).after
    alone = after._replace(costates=0 * after.costates, weights=0 * after.weights, multipliers=trajectory.masses[1:-1])
    return trajectory.integral(hamiltonian.gradient(trajectory.between).p).sum(0) + hamiltonian.gradient(alone).p.sum(0)


def adjoined_cost(record: Record, multipliers: Array) -> list[Array]:
    """The cost, its gradient in z, and the gradient of cost + ν·g in the parameters."""
    return record.model.boundary.derive(_cost_function)(record.z, record.model.p, multipliers)


def _cost_function(boundary: Boundary) -> Evaluator:
    multipliers = ca.SX.sym("multiplier", len(boundary.conditions))
    adjoined = boundary.cost + ca.dot(multipliers, boundary.conditions.values)
    outputs = [boundary.cost, boundary.gradient, ca.gradient(adjoined, boundary.p)]
    return Evaluator([boundary.z, boundary.p, multipliers], outputs)
