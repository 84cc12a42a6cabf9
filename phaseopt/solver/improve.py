"""Controls that sit in the wrong valley of H, moved to the right one.

The program is local in each node's control, so a few nodes can settle where H has only a local minimum.
"""

import casadi as ca
import numpy as np

from phaseopt.collocation.start import Start
from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Mask, stack
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.pontryagin.structure import linear_in_hamiltonian
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import unpinned, violations
from phaseopt.solution.trajectory import Trajectory

SAMPLES = 16
# Another valley must lower H by this much of its size.
LOWER = 1e-4


def with_better_controls(record: Record) -> Start | None:
    """The record at its own nodes with the better controls, or None if it has them already."""
    better = [_better(trajectory, yardsticks) for _, trajectory, yardsticks in record.phases]
    if all(point is None for point in better):
        return None
    points = [point or path.at_fractions(path.nodes) for point, path in zip(better, record.trajectories, strict=True)]
    return Start(record.z, points, [trajectory.periods for trajectory in record.trajectories], record.multipliers)


def _with_valleys(d: Dynamics) -> Mask:
    """The controls in which H is more than quadratic, and so may have several minima."""
    valleys = ~d.derive(linear_in_hamiltonian)
    for j in np.flatnonzero(valleys).tolist():
        valleys[j] = not ca.is_linear(ca.jacobian(stack([d.rates, d.integrands]), d.u[j]), d.u[j])
    return valleys


def _better(trajectory: Trajectory, yardsticks: Yardsticks) -> Point | None:
    """Search along each control in turn, for a lower H beyond a hill."""
    d, moved = trajectory.dynamics, False
    chosen = np.flatnonzero(unpinned(trajectory) & d.derive(_with_valleys))
    if yardsticks.collapsed or not len(chosen):
        return None
    point, (lower, upper) = trajectory.at_fractions(trajectory.nodes), trajectory.control_bounds
    for j in chosen:
        here, reach = point.u[:, j], trajectory.periods[j] / 2 or 2 * yardsticks.controls[j]
        ends = np.array([here - reach, here + reach])
        if not trajectory.periods[j]:
            ends = np.where(np.isfinite([[lower[j]], [upper[j]]]), [[lower[j]], [upper[j]]], ends)
        # Axes: the side, the distance from the present value, and the node.
        u = np.tile(point.u, (2, SAMPLES + 1, 1, 1))
        u[..., j] = here + (ends - here)[:, None] * np.linspace(0, 1, SAMPLES + 1)[:, None]
        values = trajectory.hamiltonian.values(point._replace(u=trajectory.admissible(u)))
        rise = (values.hamiltonian - values.hamiltonian[:, :1]) / yardsticks.hamiltonian
        broken = violations(trajectory, yardsticks, values.limits)[..., ~d.state_limits].max(axis=-1, initial=0)
        beyond = (np.fmax.accumulate(rise, axis=1) > 0) & (rise < -LOWER) & (broken <= broken[:, :1] + 1e-9)
        beyond[..., -1] = False
        if beyond.any():
            best = np.argmin(np.where(beyond, rise, 0.0).reshape(-1, len(here)), axis=0)
            point, moved = point._replace(u=u.reshape(-1, *point.u.shape)[best, np.arange(len(here))]), True
    return point._replace(u=trajectory.admissible(point.u)) if moved else None
