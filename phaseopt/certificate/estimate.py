"""Multipliers for a given trajectory, by sparse least squares on the first-order conditions.

Time, the statics and the integrals count as states: Y = (x, t, s, q), with rates F = (f, 1, 0, L) and
costates Λ = (λ, -H, λ_s, ω). The conditions are then the same for all, and linear in the multipliers:

    Λ' = -F_Yᵀ Λ - c_Yᵀ μ      F_uᵀ Λ + c_uᵀ μ = 0      F·Λ = 0      Λ(start) = -∂G/∂Y      Λ(end) = ∂G/∂Y

The first is solved on each interval. Where the rest leave a choice, inequalities get positive multipliers.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.certificate.accessory import CONTACT, transposed, variation_sizes
from phaseopt.certificate.blocks import Blocks, Counter
from phaseopt.certificate.ends import boundary_slacks
from phaseopt.certificate.pieces import collocated, counts_for, divided
from phaseopt.certificate.spectrum import symmetric_factors
from phaseopt.model.frozen import Boundary
from phaseopt.model.numeric import TINY, Array, Evaluator, Index, Mask, largest
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.solution.polynomials import basis, gauss, gauss_fit, padded
from phaseopt.solution.record import Record
from phaseopt.solution.residuals import jumps
from phaseopt.solution.trajectory import Trajectory

# Gauss points per interval. A state constraint's density has fewer coefficients, or it would ring.
POINTS, DENSITY_ORDERS = 8, 6
# The costates' continuity outweighs the other conditions, so that a fault shows under its own name.
CONTINUITY = 30.0
# The weight of a wrong sign: enough to settle a choice, and too little to bend what is determined.
WRONG_SIGN = 1e-3
# Each solve is held this weakly to the one before, which makes the normal equations regular.
PROXIMITY = 1e-11
MOST_SOLVES = 12
# Costates can need more intervals than the states do: this many at least, and this many more at most.
FEWEST, MOST = 12, 2000
# Intervals are halved, up to this often, until polynomials follow ∂f/∂x to this share of tol.
HALVINGS, RESOLVED = 4, 1e-2


class _System:
    """Rows that should equal their targets, and rows that should not be negative."""

    def __init__(self, entries: int, conditions: int) -> None:
        self.unknowns, self.rows, self.signed = Counter(conditions), Counter(entries), Counter()
        self.equations, self.targets, self.signs = Blocks(), Blocks(), Blocks()

    def require(self, columns: Index, blocks: Array, targets: Any = 0.0) -> Index:
        """Add a stack of equations, and return their rows."""
        rows = self.rows.take(*blocks.shape[:-1])
        self.equations.add(rows, columns, blocks)
        self.targets.entries(rows, 0, targets)
        return rows

    def solve(self) -> Array:
        """Newton's method on the piecewise quadratic."""
        from scipy import sparse

        size = self.unknowns.size
        a, signs = self.equations.matrix(self.rows.size, size), self.signs.matrix(self.signed.size, size)
        a.data, signs.data = np.nan_to_num(a.data, posinf=0, neginf=0), WRONG_SIGN * np.nan_to_num(signs.data)
        targets, normal = np.nan_to_num(self.targets.matrix(self.rows.size, 1).toarray()[:, 0]), a.T @ a
        ridge = sparse.diags(PROXIMITY * np.maximum(normal.diagonal() / CONTINUITY**2, 1.0))
        found, wrong = np.zeros(size), np.zeros(self.signed.size, dtype=bool)
        for _ in range(MOST_SOLVES):
            bent = signs[wrong]
            factors = symmetric_factors(normal + bent.T @ bent + ridge)
            for _ in range(4):
                found += factors.solve(a.T @ (targets - a @ found) - bent.T @ (bent @ found))
            wrong, before = signs @ found < 0, wrong
            if not (signs @ found < -PROXIMITY * largest(found))[~before].any():
                break
        return found


def with_estimated_multipliers(record: Record, tol: float, keep_costates: bool = False) -> Record:
    """The record with all its multipliers replaced, or all but its costates."""
    record = replace(record, trajectories=tuple(_resolved(record, k, tol) for k in range(len(record.trajectories))))
    model, sizes, cost = record.model, variation_sizes(record), record.cost_yardstick
    conditions = model.conditions
    system = _System(len(sizes), len(conditions))
    _, slopes, rows, columns = conditions.linearize(record.z, model.p)
    slopes, lengths = slopes * sizes[columns], np.full(len(conditions), TINY)
    np.fmax.at(lengths, rows, np.abs(slopes))
    met = model.imposed & (conditions.equality | (boundary_slacks(record) <= CONTACT * tol))
    system.equations.entries(columns, np.where(met[rows], rows, -1), slopes / lengths[rows])
    system.targets.entries(np.arange(len(sizes)), 0, -adjoined_cost(record, 0 * lengths)[1] * sizes / cost)
    signed = np.flatnonzero(met & ~conditions.equality)
    system.signs.entries(system.signed.take(len(signed)), signed, 1.0)
    readers = [_add_phase(system, record, k, tol, keep_costates) for k in range(len(model.stages))]
    found = system.solve()
    multipliers = np.where(met, found[: len(conditions)] * cost / lengths, 0.0)
    trajectories = tuple(read(np.append(found, 0.0)) for read in readers)
    sensitivities = adjoined_cost(record, multipliers)[2] + sum(map(_parameter_pull, trajectories))
    return replace(record, multipliers=multipliers, trajectories=trajectories, sensitivities=sensitivities)


def _resolved(record: Record, index: int, tol: float) -> Trajectory:
    """A phase on intervals that are short enough for its adjoint equations."""
    stage, trajectory, yardsticks = record.phases[index]
    if yardsticks.collapsed:
        return trajectory
    sizes, nx = variation_sizes(record), stage.dynamics.nx
    gains = sizes[stage.initial] / sizes[np.append(stage.initial, stage.integrals), None]
    trajectory = divided(trajectory, counts_for(trajectory, FEWEST, MOST))
    for _ in range(HALVINGS):
        jacobians = trajectory.hamiltonian.jacobians(trajectory.across(gauss(POINTS)[0]))
        slopes = np.concatenate([jacobians.rates, jacobians.integrands], axis=-2)[..., :nx] * gains
        tails = largest(np.einsum("oj,kjab->koab", gauss_fit(POINTS)[-2:], slopes), (1, 2, 3))
        rough = tails * trajectory.widths > RESOLVED * tol
        if not 0 < rough.sum() <= MOST // HALVINGS:
            break
        trajectory = divided(trajectory, 1 + rough)
    return trajectory


def _add_phase(system: _System, record: Record, index: int, tol: float, keep: bool) -> Callable[[Array], Trajectory]:
    """Add one phase's unknowns and equations. Returns what reads its trajectory from the answer."""
    stage, trajectory, yardsticks = record.phases[index]
    d, z_sizes, cost, time = stage.dynamics, variation_sizes(record), record.cost_yardstick, yardsticks.time
    nx, nu, ns, count = d.nx, d.nu, len(stage.statics), len(trajectory.degrees)
    first = np.r_[stage.initial, stage.start, stage.statics, np.full(len(stage.integrals), -1)]
    last = np.r_[stage.final, stage.end, np.full(ns, -1), stage.integrals]
    sizes = z_sizes[np.maximum(first, last)]
    ne, tau = len(sizes), gauss(POINTS)[0]

    def in_unknowns(slopes: Array) -> Array:
        """From (x, u, t, s) to scaled (Y, u)."""
        on_states = np.delete(slopes, np.s_[nx : nx + nu], axis=-1)
        spread = [on_states, np.zeros((*slopes.shape[:-1], len(stage.integrals))), slopes[..., nx : nx + nu]]
        return np.nan_to_num(
            np.concatenate(spread, axis=-1) * np.append(sizes, yardsticks.controls), posinf=0, neginf=0
        )

    point = trajectory.across(tau)
    values, jacobians = trajectory.hamiltonian.values(point), trajectory.hamiltonian.jacobians(point)
    clock = np.broadcast_to(np.eye(1 + ns)[0], (count, POINTS, 1 + ns))
    rates = np.concatenate([values.rates, clock, values.integrands], axis=-1) * time / sizes
    still = np.zeros((count, POINTS, 1 + ns, jacobians.rates.shape[-1]))
    slopes = (
        in_unknowns(np.concatenate([jacobians.rates, still, jacobians.integrands], axis=-2)) * time / sizes[:, None]
    )
    active, touching = _active(trajectory, -values.limits / yardsticks.limits, yardsticks.limits, tol)
    rows = np.flatnonzero(active.any(axis=(0, 1)) | touching.any(axis=0))
    normals = in_unknowns(jacobians.limits[..., rows, :])
    lengths = largest(normals, (0, 1, 3)) + TINY
    normals /= lengths[:, None]

    # The unknowns of an interval are Λ at its start, then the numbers that describe each density.
    pure, size = d.state_limits[rows], ne + len(rows) * POINTS
    shapes = np.where(pure[:, None, None], basis(tau, POINTS), np.eye(POINTS))
    densities = np.einsum("rjm,rs->jrsm", shapes, np.eye(len(rows))).reshape(POINTS, len(rows), size - ne)
    densities = np.concatenate([np.zeros((POINTS, len(rows), ne)), densities], axis=-1)
    live = transposed(active[..., rows]) & ~(pure[:, None] & (np.arange(POINTS) >= DENSITY_ORDERS))
    own = system.unknowns.take_where(np.hstack([np.ones((count, ne), dtype=bool), live.reshape(count, size - ne)]))
    halves, start, pulls = (
        trajectory.widths[:, None, None, None] / (2 * time),
        np.eye(ne, size),
        transposed(normals) @ densities,
    )
    adjoint = -halves * transposed(slopes[..., :ne])
    change = collocated(adjoint, adjoint @ start - halves * pulls[..., :ne, :])
    inner, end = start + change[:, :-1], start + change[:, -1]

    share, at_points = 1 / np.sqrt(POINTS * count), own[:, None]
    if not yardsticks.collapsed:
        stationarity = transposed(slopes[..., ne:]) @ inner + pulls[..., ne:, :]
        system.require(at_points, share * stationarity / np.maximum(largest(slopes[..., ne:], (0, 1, 2)), 1)[:, None])
    system.require(at_points, share * rates[..., None, :] @ inner / max(largest(rates), 1))
    if keep:
        system.require(at_points, share * inner[..., :nx, :], share * point.costates * sizes[:nx] / cost)
    masses = system.unknowns.take_where(touching[:, rows])
    at_breaks = (
        in_unknowns(trajectory.hamiltonian.jacobians(jumps(trajectory).after).limits[:, rows]) / lengths[:, None]
    )
    joints = system.require(own[:-1], -CONTINUITY * end[:-1])
    system.equations.entries(joints, own[1:, :ne], CONTINUITY)
    system.equations.add(joints, masses, CONTINUITY * transposed(at_breaks[..., :ne]))
    system.equations.entries(first, own[0, :ne], z_sizes[first] / sizes)
    system.equations.add(last, own[-1], -end[-1])
    system.require(own[-1], end[-1, nx + 1 : nx + 1 + ns])
    signed = active[..., rows] & ~d.limits.equality[rows]
    system.signs.add(system.signed.take_where(signed), at_points, share * densities)
    system.signs.entries(system.signed.take_where(touching[:, rows] & ~d.limits.equality[rows]), masses, 1.0)

    def read(found: Array) -> Trajectory:
        unknowns, orders = found[own][:, None, :, None], max(trajectory.orders, POINTS + 1)
        at_nodes = np.concatenate([start @ unknowns, inner @ unknowns], axis=1)[..., 0] * cost / sizes
        costates = np.linalg.solve(basis(np.append(-1.0, tau), POINTS + 1), at_nodes)
        multipliers, point_masses = np.zeros((count, orders, len(d.limits))), np.zeros(trajectory.masses.shape)
        multipliers[:, :POINTS, rows] = gauss_fit(POINTS) @ (densities @ unknowns)[..., 0] * cost / (lengths * time)
        point_masses[1:-1, rows] = found[masses] * cost / lengths
        return replace(
            trajectory,
            states=padded(trajectory.states, orders),
            controls=padded(trajectory.controls, orders),
            costates=padded(trajectory.costates if keep else costates[..., :nx], orders),
            multipliers=multipliers,
            masses=point_masses,
            held=active.all(axis=1) & ~d.limits.equality,
            weights=at_nodes[-1, -1, nx + 1 + ns :],
        )

    return read


def _active(trajectory: Trajectory, slacks: Array, sizes: Array, tol: float) -> tuple[Mask, Mask]:
    """The limits that may have a density at each point, and those that may have a mass at each inner break."""
    d = trajectory.dynamics
    close = (slacks <= CONTACT * tol) & ~turning_limits(d, trajectory.p, trajectory.periods) | d.limits.equality
    along = np.asarray(close.all(axis=1))
    # A control that is pinned at a bound leans on the bound, whose multiplier has a sign to prefer.
    bounded = along & ~d.limits.equality & (d.limits.affine(trajectory.p).column >= 0)
    pins = np.array([row.origin == "pin" for row in d.limits.rows], dtype=bool)
    needless = pins & (bounded @ d.limit_controls @ d.limit_controls.T)
    there = -trajectory.hamiltonian.values(jumps(trajectory).after).limits <= CONTACT * tol * sizes
    active = np.where(d.state_limits, along[:, None], close) & ~needless[:, None]
    return active, d.state_limits & there & ~(along[:-1] & along[1:])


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
    outputs = [boundary.cost, ca.gradient(boundary.cost, boundary.z), ca.gradient(adjoined, boundary.p)]
    return Evaluator([boundary.z, boundary.p, multipliers], outputs)
