"""How far a record is from the first-order conditions between its nodes, relative to its yardsticks.

The solver refines on these and the certificate judges them, each with its own threshold.
"""

import numpy as np

from phaseopt.model.frozen import Boundary
from phaseopt.model.numeric import TINY, Array, Evaluator, Index, Mask
from phaseopt.model.structs import struct
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.polynomials import gauss, gauss_integration
from phaseopt.solution.record import FLOOR, Record, Yardsticks
from phaseopt.solution.trajectory import Trajectory


def violations(trajectory: Trajectory, yardsticks: Yardsticks, limits: Array) -> Array:
    """By how much each limit is broken, given the limits' values."""
    relative = limits / yardsticks.limits
    return np.where(trajectory.dynamics.limits.equality, np.abs(relative), np.maximum(relative, 0))


def unpinned(trajectory: Trajectory) -> Mask:
    """The controls that the user left to the solver."""
    lower, upper = trajectory.control_bounds
    return lower < upper


@struct
class Jumps:
    """Each inner break of a trajectory from both sides, and the limits' derivatives times their point masses."""

    before: Point
    after: Point
    x: Array
    t: Array
    s: Array

    @property
    def unexplained(self) -> Array:
        """The jump in the costates that the point masses do not account for."""
        return self.after.costates - self.before.costates + self.x


def jumps(trajectory: Trajectory) -> Jumps:
    """A point mass m on the limit c makes λ drop by m ∂c/∂x, and H rise by m ∂c/∂t."""
    d, inner = trajectory.dynamics, np.arange(1, len(trajectory.degrees))
    before, after = trajectory.at(inner - 1, np.ones(1)), trajectory.at(inner, -np.ones(1))
    pulls = np.zeros((len(inner), d.limits.unknowns.numel()))
    if trajectory.masses.any():
        slopes = np.nan_to_num(trajectory.hamiltonian.jacobians(after).limits)
        pulls = np.einsum("kr,krj->kj", trajectory.masses[inner], slopes)
    return Jumps(before, after, pulls[:, : d.nx], pulls[:, d.nx + d.nu], pulls[:, d.nx + d.nu + 1 :])


def backsliding(trajectory: Trajectory, yardsticks: Yardsticks, count: int) -> Array:
    """At `count` Gauss points of each interval, the relative negative part of each limit's multiplier.

    A state constraint's multiplier is a measure, with a density that may be ragged where its integral is
    right. What counts there is how far the integral, point masses included, has fallen below its peak.
    """
    densities = trajectory.across(gauss(count)[0]).multipliers / yardsticks.multipliers
    within = (trajectory.widths / (2 * yardsticks.time))[:, None, None] * (gauss_integration(count) @ densities)
    masses = trajectory.masses[:-1] / (yardsticks.multipliers * yardsticks.time)
    totals = (np.cumsum(within[:, -1] + masses, axis=0) - within[:, -1])[:, None] + within[:, :-1]
    flat = totals.reshape(len(totals) * count, -1)
    fallen = (np.maximum.accumulate(np.maximum(flat, 0), axis=0) - flat).reshape(totals.shape)
    falling = densities < 0
    falling[:, 0] |= masses < 0
    return np.where(trajectory.dynamics.state_limits, fallen * falling, np.maximum(-densities, 0))


@struct
class Balance:
    """The conditions on z. `residuals` should vanish; each is relative once divided by its `sizes`.

    `values`, and the Jacobian (`slopes`, `rows`, `columns`), are those of the boundary conditions.
    """

    residuals: Array
    sizes: Array
    values: Array
    slopes: Array
    rows: Index
    columns: Index

    def row_sizes(self, z_sizes: Array) -> Array:
        """How much each boundary condition changes when z moves by these sizes."""
        return np.maximum(np.bincount(self.rows, np.abs(self.slopes) * z_sizes[self.columns], len(self.values)), TINY)


def balance(record: Record) -> Balance:
    """Transversality at every end of every phase, with G = cost + ν·g.

        λ(start) = -∂G/∂x(start)    H(start) = ∂G/∂t(start)    λ(end) = ∂G/∂x(end)    H(end) = -∂G/∂t(end)

    An integral's weight is ∂G/∂(integral). Whatever the dynamics use as a static adds ∫ ∂H/∂s dt.
    """
    model, count = record.model, len(record.z)
    values, slopes, rows, columns = model.conditions.linearize(record.z, model.p)
    # An idle condition takes no part, even where it has no derivative.
    slopes = np.where(np.isfinite(slopes) | (record.multipliers[rows] != 0), slopes, 0.0)
    terms = slopes * record.multipliers[rows]
    cost = model.boundary.derive(_cost_gradient)(record.z, model.p)[0]
    residuals = cost + np.bincount(columns, terms, count)
    sizes = np.maximum(np.abs(cost), FLOOR * record.cost_yardstick / record.z_yardsticks)
    np.maximum.at(sizes, columns, np.abs(terms))
    for stage, trajectory, yardsticks in record.phases:
        ends = trajectory.at_fractions(np.array([0.0, 1.0]))
        energy = trajectory.hamiltonian.values(ends).hamiltonian
        residuals[stage.initial] += ends.costates[0]
        residuals[stage.final] -= ends.costates[1]
        residuals[[stage.start, stage.end]] += [-energy[0], energy[1]]
        residuals[stage.integrals] -= trajectory.weights
        for entries, size in ((stage.initial, yardsticks.costates), (stage.final, yardsticks.costates)):
            sizes[entries] = np.maximum(sizes[entries], size)
        sizes[[stage.start, stage.end]] = np.maximum(sizes[[stage.start, stage.end]], yardsticks.hamiltonian)
        if len(stage.statics):
            pull = trajectory.hamiltonian.gradient(trajectory.between).s
            residuals[stage.statics] += trajectory.integral(pull).sum(axis=0) + jumps(trajectory).s.sum(axis=0)
            sizes[stage.statics] = np.maximum(sizes[stage.statics], trajectory.integral(np.abs(pull)).sum(axis=0))
    return Balance(residuals, sizes, values, slopes, rows, columns)


def _cost_gradient(boundary: Boundary) -> Evaluator:
    return Evaluator([boundary.z, boundary.p], [boundary.gradient])
