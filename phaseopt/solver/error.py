"""The error of each interval, estimated between its nodes.

States and costates are compared with the integrals of their own equations. Stationarity and the limits,
which hold at the nodes by construction, are measured between them.
"""

from collections.abc import Sequence

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.numeric import Array
from phaseopt.solution.polynomials import gauss, gauss_integration
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import jumps, unpinned, violations
from phaseopt.solution.trajectory import Trajectory

# Controls are polynomials of one degree less than states, and an error in them costs only its square.
CONTROL_ALLOWANCE = 10.0


def interval_errors(record: Record, split: Sequence[bool]) -> list[Array]:
    """For each phase, the relative error of each interval. `split` marks the phases solved as arcs."""
    with np.errstate(all="ignore"):
        return [
            np.nan_to_num(_errors(trajectory, yardsticks, record.scales.z[stage.integrals], arcs), nan=1.0, posinf=1.0)
            for (stage, trajectory, yardsticks), arcs in zip(record.phases, split, strict=True)
        ]


def _errors(trajectory: Trajectory, yardsticks: Yardsticks, integrals: Array, split: bool) -> Array:
    if yardsticks.collapsed:
        return np.zeros(len(trajectory.degrees))
    hamiltonian, count = trajectory.hamiltonian, trajectory.orders + 2
    point = trajectory.across(np.concatenate([[-1.0], gauss(count)[0], [1.0]]))
    values, gradient = hamiltonian.values(point), hamiltonian.gradient(point)

    # On arcs, breaking an inequality shows a wrong structure, which no finer mesh would mend.
    broken = violations(trajectory, yardsticks, values.limits[:, 1:])
    if split:
        broken *= trajectory.dynamics.limits.equality
        broken += np.abs(values.limits[:, 1:]) / yardsticks.limits * trajectory.held[:, None]

    def integral(rates: Array) -> Array:
        return trajectory.widths[:, None, None] / 2 * (gauss_integration(count) @ rates[:, 1:-1])

    def drift(path: Array, rates: Array) -> Array:
        return path[:, 1:] - path[:, :1] - integral(rates)

    pointwise = [
        gradient.u[:, 1:-1] / yardsticks.stationarity * unpinned(trajectory),
        broken,
        drift(values.hamiltonian[..., None], gradient.t[..., None]) / yardsticks.hamiltonian,
    ]
    parts = [
        drift(point.x, values.rates) / yardsticks.states,
        drift(point.costates, -gradient.x) / yardsticks.costates,
        broken[..., trajectory.dynamics.state_limits],
        _quadrature_errors(trajectory, values.integrands[:, 1:-1]) / integrals,
        *(part / CONTROL_ALLOWANCE for part in pointwise),
    ]
    errors = np.max([np.abs(part).max(axis=(1, 2), initial=0) for part in parts], axis=0)
    if split and trajectory.dynamics.state_limits.any():
        gaps = np.abs(jumps(trajectory).unexplained / yardsticks.costates).max(axis=1, initial=0)
        errors = np.max([errors, np.append(gaps, 0), np.append(0, gaps)], axis=0)
    return np.asarray(errors)


def _quadrature_errors(trajectory: Trajectory, integrands: Array) -> Array:
    """The finer Gauss rule against the Radau rule, for each interval and integral."""
    if not integrands.size:
        return integrands
    grid = Grid(trajectory.fractions, trajectory.degrees)
    at_nodes = trajectory.hamiltonian.values(trajectory.at_fractions(grid.points[:-1])).integrands
    firsts = np.cumsum(grid.degrees) - grid.degrees
    radau = np.add.reduceat(at_nodes * grid.quadrature[:, None], firsts) * trajectory.duration
    return (trajectory.integral(integrands) - radau)[:, None]
