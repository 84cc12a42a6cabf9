"""Controls that sit in the wrong valley of H, moved to the right one.

The program is local in each node's control, so a few nodes can settle where H has only a local minimum.
"""

import numpy as np

from phaseopt.collocation.start import Start
from phaseopt.model.frozen import Stage
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.pontryagin.idle import best_controls
from phaseopt.pontryagin.structure import linear_in_hamiltonian
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import unpinned, violations
from phaseopt.solution.trajectory import Trajectory

# Another valley lies this far away, as a fraction of the control's size, and lowers H by this much of its own.
APART, LOWER = 0.2, 1e-4


def with_better_controls(record: Record) -> Start | None:
    """The record at its own nodes with the better controls, or None if it has them already."""
    points = [trajectory.at_fractions(trajectory.nodes) for trajectory in record.trajectories]
    better = [_better(*phase, point) for phase, point in zip(record.phases, points, strict=True)]
    if all(new is old for new, old in zip(better, points, strict=True)):
        return None
    return Start(record.z, better, [trajectory.periods for trajectory in record.trajectories], record.multipliers)


def _better(stage: Stage, trajectory: Trajectory, yardsticks: Yardsticks, point: Point) -> Point:
    d = stage.dynamics
    chosen = unpinned(trajectory) & ~d.derive(linear_in_hamiltonian)
    if yardsticks.collapsed or not chosen.any():
        return point
    bare = point._replace(multipliers=np.zeros(len(d.limits)))
    best = best_controls(d, bare, chosen, yardsticks.controls, trajectory.periods)
    values = trajectory.hamiltonian.values(bare._replace(u=np.stack([point.u, best])))
    steps, turns = best - point.u, np.where(trajectory.periods > 0, trajectory.periods, np.inf)
    distance = np.minimum(np.abs(steps) % turns, turns - np.abs(steps) % turns) / yardsticks.controls
    broken = violations(trajectory, yardsticks, values.limits)[..., ~d.state_limits].max(axis=-1, initial=0)
    gain = (values.hamiltonian[0] - values.hamiltonian[1]) / yardsticks.hamiltonian
    moving = (gain > LOWER) & (distance.max(axis=1) > APART) & (broken[1] <= broken[0] + 1e-9)
    moving[-1] = False
    return point._replace(u=np.where(moving[:, None], best, point.u)) if moving.any() else point
