"""Which inequalities a solution meets at its nodes."""

from dataclasses import replace

import numpy as np

from phaseopt.model.numeric import Array, Index, Mask
from phaseopt.model.structs import struct
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.pontryagin.idle import idle_controls
from phaseopt.pontryagin.structure import linear_controls
from phaseopt.solution.record import Record
from phaseopt.solution.residuals import unpinned
from phaseopt.solution.trajectory import Trajectory

# Relative slack that a barrier method leaves at a limit with no multiplier.
MET = 1e-6
# Relative multipliers below this are the barrier's own.
PRESSED = 1e-6


@struct
class Activity:
    """One phase at its nodes. A limit is `pressed` where its relative multiplier, `pull`, outweighs its slack.

    `fractions` and `intervals` place each node. `free` marks the controls that the solver chooses,
    `linear` those of them that can switch, and `sizes` gives the controls' sizes. The phase is `idling` if the
    limits that it meets throughout leave some control with no effect.
    """

    trajectory: Trajectory
    point: Point
    fractions: Array
    intervals: Index
    slack: Array
    pull: Array
    met: Mask
    pressed: Mask
    free: Mask
    linear: Mask
    sizes: Array
    idling: bool

    @property
    def has_arcs(self) -> bool:
        """Whether one smooth arc fails to describe the phase."""
        d = self.trajectory.dynamics
        # Where no control is free, a state that rests on its bound throughout has no arcs to find.
        changing = self.pressed.any(axis=0) & (d.state_limits & self.free.any() | ~self.met.all(axis=0))
        always = self.met.all(axis=0) | d.limits.equality
        unsettled = self.linear.sum() > d.limit_controls[always][:, self.linear].any(axis=1).sum()
        flipping = (np.abs(np.diff(self.point.u[:, self.linear], axis=0)) > self.sizes[self.linear]).any()
        return bool(changing.any() or unsettled or flipping or self.idling)


def activities(record: Record) -> list[Activity | None]:
    """The activity of each phase that has a length."""
    found: list[Activity | None] = []
    for stage, trajectory, yardsticks in record.phases:
        d, fractions = stage.dynamics, trajectory.nodes[:-1]
        point = trajectory.collocated
        free = unpinned(trajectory) & ~idle_controls(stage, point.p)
        relevant = stage.imposed & ~d.limits.equality & ~turning_limits(d, point.p, trajectory.periods)
        relevant &= d.state_limits | d.limit_controls[:, free].any(axis=1)
        slack = np.maximum(-trajectory.hamiltonian.values(point).limits / yardsticks.limits, 0)
        pull = point.multipliers / yardsticks.multipliers
        pressed = relevant & (pull > np.maximum(slack, PRESSED))
        met = pressed | relevant & (slack < MET)
        intervals = np.repeat(np.arange(len(trajectory.degrees)), trajectory.degrees)
        linear = free & linear_controls(d, point)
        always = frozenset(np.flatnonzero(met.all(axis=0) & ~d.state_limits).tolist())
        idling = bool(always) and bool((free & idle_controls(replace(stage, held=always), point.p)).any())
        activity = Activity(
            trajectory,
            point,
            fractions,
            intervals,
            slack,
            pull,
            met,
            pressed,
            free,
            linear,
            yardsticks.controls,
            idling,
        )
        found.append(None if yardsticks.collapsed else activity)
    return found


def runs(flags: Mask) -> list[tuple[int, int]]:
    """The first and last index of each stretch of true flags."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
