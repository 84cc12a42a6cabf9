"""Phases that have shrunk to zero length.

Their controls have no effect, so the program leaves them anywhere. Such a phase is rightly absent only if
it would not pay with its best controls, so those are the ones to report and to judge it by.
"""

from dataclasses import replace

import numpy as np

from phaseopt.model.frozen import Stage
from phaseopt.pontryagin.idle import best_controls
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import unpinned, violations
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.stitch import rebalanced

# A control that breaks a limit by less than this, relatively, is admissible.
ADMISSIBLE = 1e-8


def with_best_controls(record: Record) -> Record:
    """The record with the controls of its collapsed phases minimising H, and multipliers to match."""
    if not any(yardsticks.collapsed for yardsticks in record.yardsticks):
        return record
    trajectories = tuple(_best(*phase) if phase[2].collapsed else phase[1] for phase in record.phases)
    return rebalanced(replace(record, trajectories=trajectories))


def _best(stage: Stage, trajectory: Trajectory, yardsticks: Yardsticks) -> Trajectory:
    point = trajectory.collocated._replace(multipliers=np.zeros(len(stage.dynamics.limits)))
    searched = best_controls(stage.dynamics, point, unpinned(trajectory), yardsticks.controls, trajectory.periods)
    offers = np.stack([point.u, searched])
    values = trajectory.hamiltonian.values(point._replace(u=offers))
    broken = violations(trajectory, yardsticks, values.limits)[..., ~stage.dynamics.state_limits]
    energy = np.where((broken <= ADMISSIBLE).all(axis=-1), np.nan_to_num(values.hamiltonian, nan=np.inf), np.inf)
    controls = np.zeros(trajectory.controls.shape)
    controls[:, 0] = offers[np.unravel_index(np.argmin(energy), energy.shape)]
    return replace(trajectory, controls=controls, multipliers=np.zeros(trajectory.multipliers.shape))
