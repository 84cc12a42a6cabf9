"""The error of each interval, estimated between its nodes.

States and costates are compared with the integrals of their own equations. Stationarity and the limits,
which hold at the nodes by construction, are measured between them.
"""

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.numeric import Array
from phaseopt.solution.polynomials import gauss, gauss_integration
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import backsliding, jumps, unpinned, violations
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.plan import Arcs, Plan, intervals_of, is_split
from phaseopt.solver.split import unwatched

# Controls are polynomials of one degree less than states, and an error in them costs only its square.
CONTROL_ALLOWANCE = 10.0
# A multiplier's error beside a junction is brief, and weighs this much against a control's.
RAGGED = 0.25
# A misplaced junction makes the costates jump by up to this many times its own error.
SPILL = 30.0
# The cost is this much more accurate than the states between nodes, since Radau superconverges at the breaks.
LEVERAGE = 100.0


def interval_errors(record: Record, plan: Plan, misplaced: float) -> list[Array]:
    """For each phase, the relative error of each interval, given the greatest error of a junction."""
    # Near an abnormal optimum the costates are huge, and a small error in a state is a large one in the cost.
    leverage = max(record.cost_yardstick / (LEVERAGE * max(abs(record.cost), record.scales.cost)), 1.0)
    with np.errstate(all="ignore"):
        return [
            leverage
            * np.nan_to_num(
                _errors(trajectory, yardsticks, record.scales.z[stage.integrals], arcs, misplaced), nan=1.0, posinf=1.0
            )
            for (stage, trajectory, yardsticks), arcs in zip(record.phases, plan, strict=True)
        ]


def _errors(trajectory: Trajectory, yardsticks: Yardsticks, integrals: Array, arcs: Arcs, misplaced: float) -> Array:
    if yardsticks.collapsed:
        return np.zeros(len(trajectory.degrees))
    hamiltonian, count = trajectory.hamiltonian, trajectory.orders + 2
    point = trajectory.across(np.concatenate([[-1.0], gauss(count)[0], [1.0]]))
    values, gradient = hamiltonian.values(point), hamiltonian.gradient(point)

    d, split = trajectory.dynamics, is_split((arcs,))
    broken = violations(trajectory, yardsticks, values.limits[:, 1:]) * ~unwatched(d, arcs)[:, None]
    broken = np.where(trajectory.held[:, None], values.limits[:, 1:] / yardsticks.limits, broken)

    def integral(rates: Array) -> Array:
        return trajectory.widths[:, None, None] / 2 * (gauss_integration(count) @ rates[:, 1:-1])

    def drift(path: Array, rates: Array) -> Array:
        return path[:, 1:] - path[:, :1] - integral(rates)

    pointwise = [
        gradient.u[:, 1:-1] / yardsticks.stationarity * unpinned(trajectory),
        broken,
        drift(values.hamiltonian[..., None], gradient.t[..., None]) / yardsticks.hamiltonian,
    ]
    if not split:
        # Without arcs, the multipliers are as ragged as the mesh is wrong about where each limit is met.
        slack = np.maximum(-values.limits[:, 1:-1] / yardsticks.limits, 0)
        idle = np.minimum(point.multipliers[:, 1:-1] / yardsticks.multipliers, slack)
        ragged = np.maximum(idle, backsliding(trajectory, yardsticks, count))
        pointwise.append(RAGGED * ragged[..., ~d.limits.equality])
    parts = [
        drift(point.x, values.rates) / yardsticks.states,
        drift(point.costates, -gradient.x) / yardsticks.costates,
        broken[..., d.state_limits],
        _quadrature_errors(trajectory, values.integrands[:, 1:-1]) / integrals,
        *(part / CONTROL_ALLOWANCE for part in pointwise),
    ]
    errors = np.max([np.abs(part).max(axis=(1, 2), initial=0) for part in parts], axis=0)
    if split and d.state_limits.any():
        gaps = np.abs(jumps(trajectory).unexplained / yardsticks.costates).max(axis=1, initial=0)
        for segment, intervals in zip(arcs[1:], intervals_of(arcs)[1:], strict=True):
            # Moving the junction will close this gap, and refining beside it would not.
            gaps[intervals.start - 1] *= segment.switch or gaps[intervals.start - 1] > SPILL * misplaced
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
