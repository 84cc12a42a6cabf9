"""The times at which a control meets or leaves its limits."""

import numpy as np

from phaseopt.model.numeric import Array, Mask
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.record import Yardsticks
from phaseopt.solution.trajectory import Trajectory

# A limit with less relative slack than this is met.
MET = 1e-6


def switch_times(trajectory: Trajectory, yardsticks: Yardsticks, controls: slice) -> Array:
    """Breaks between arcs if the solver found arcs, and otherwise the midpoints between unlike nodes."""
    if trajectory.held.any():
        point = trajectory.at(np.arange(len(trajectory.degrees)), np.zeros(1))
        active, times = trajectory.held, trajectory.breaks[1:-1]
    else:
        point = trajectory.collocated
        active = trajectory.hamiltonian.values(point).limits > -MET * yardsticks.limits
        active, times = active & ~trajectory.dynamics.limits.equality, (point.t[1:] + point.t[:-1]) / 2
    sides = _sides(trajectory, point, active)[:, controls]
    return times[(sides[1:] != sides[:-1]).any(axis=1)]


def _sides(trajectory: Trajectory, point: Point, active: Mask) -> Array:
    """-1, 0 or +1 for each control at each point. A limit on one control counts before a shared one."""
    d = trajectory.dynamics
    slopes = trajectory.hamiltonian.jacobians(point).limits[..., d.nx : d.nx + d.nu]
    pushes = np.sign(np.nan_to_num(slopes)) * active[..., None]
    own = d.limit_controls.sum(axis=1) == 1
    return np.asarray(np.sign(pushes[:, own].sum(axis=1) + 0.5 * np.sign(pushes[:, ~own].sum(axis=1))))
