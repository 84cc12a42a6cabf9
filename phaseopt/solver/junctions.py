"""Where the junctions belong, and where a solution shows that its arcs are wrong.

A free arc meets a limit of order K where c⁽ᴷ⁾ reaches zero. The free arc hardly changes when the junction
moves, so one Newton step along it squares the junction's error.
"""

import numpy as np

from phaseopt.model.numeric import TINY, Array
from phaseopt.model.structs import struct
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import gauss
from phaseopt.solution.record import Yardsticks
from phaseopt.solution.residuals import backsliding
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.activity import runs
from phaseopt.solver.error import CONTROL_ALLOWANCE, RAGGED
from phaseopt.solver.plan import Arcs, intervals_of
from phaseopt.solver.split import unwatched

# A junction moves by at most this share of the arc that it moves into.
STRIDE = 0.4
# A step of this fraction of the phase is allowed however narrow the interval that it was read from.
NEAR = 0.02


def placed(arcs: Arcs, trajectory: Trajectory, yardsticks: Yardsticks) -> tuple[list[float], float]:
    """Better fractions for all the knots, and the greatest relative error that the present ones cause."""
    knots, error = [segment.start for segment in arcs] + [1.0], 0.0
    for k, intervals in list(enumerate(intervals_of(arcs)))[1:]:
        before, after = arcs[k - 1], arcs[k]
        if after.switch:
            continue
        sides = [(i, intervals.start - 1, 1.0) for i in after.held - before.held]
        sides += [(i, intervals.start, -1.0) for i in before.held - after.held]
        steps = [_newton_step(trajectory, yardsticks, i, interval, tau) for i, interval, tau in sides]
        if steps:
            step, miss = max(steps, key=lambda found: found[1])
            knots[k] += float(np.clip(step, -STRIDE * (before.end - before.start), STRIDE * (after.end - after.start)))
            error = max(error, miss / CONTROL_ALLOWANCE)
    return knots, error


def _newton_step(
    trajectory: Trajectory, yardsticks: Yardsticks, row: int, interval: int, tau: float
) -> tuple[float, float]:
    """The step as a fraction of the phase, and the relative jump in the controls that it would remove."""
    chain, nx, offset = chain_of(trajectory.dynamics, row), trajectory.dynamics.nx, 1e-3
    values, slopes = chain.values(trajectory.at(np.array([interval]), tau * np.array([1, 1 - offset]), raw=True))
    value, inside = values[:, -1]
    width = (trajectory.fractions[interval + 1] - trajectory.fractions[interval]) / 2
    step = -value * tau * offset * width / ((value - inside) or TINY)
    miss = abs(value) / (np.abs(slopes[0, -1, nx:]) @ yardsticks.controls + TINY)
    # The polynomial says little far outside its interval.
    reach = max(2 * width, NEAR)
    return (float(np.clip(step, -reach, reach)), float(miss)) if np.isfinite(step + miss) else (0.0, 1.0)


@struct
class Faults:
    """How wrong the arcs are, on the scale of `tol`, at fractions of a phase. Both have axes (interval, point)."""

    fractions: Array
    sizes: Array

    def zones(self, threshold: float) -> list[tuple[float, float]]:
        """The stretches in which the faults pass a threshold."""
        edges = np.concatenate([[0.0], self.fractions.ravel(), [1.0]])
        return [(edges[first], edges[last + 2]) for first, last in runs(self.sizes.ravel() > threshold)]


def faults(arcs: Arcs, trajectory: Trajectory, yardsticks: Yardsticks) -> Faults:
    """How badly a held limit pulls the wrong way, or another is broken or pressed."""
    d = trajectory.dynamics
    count = 3 * trajectory.orders
    point = trajectory.across(gauss(count)[0], raw=True)
    broken = (
        trajectory.hamiltonian.values(point).limits
        / yardsticks.limits
        * np.where(d.state_limits, CONTROL_ALLOWANCE, 1.0)
    )
    broken = np.where(unwatched(d, arcs)[:, None], broken, 0.0)
    pressed = np.abs(point.multipliers) / yardsticks.multipliers
    pressed[..., d.state_limits] *= (trajectory.widths / yardsticks.time)[:, None, None]
    wrong = np.where(trajectory.held[:, None], 0.0, np.maximum(broken, pressed))
    pulling = backsliding(trajectory, yardsticks, count)
    # A control held on the wrong side costs the integral of its multiplier, which a brief peak overstates.
    wrong = np.maximum(wrong, pulling * np.where(d.state_limits, 1.0, RAGGED))
    relevant = ~d.limits.equality & ~turning_limits(d, trajectory.p, trajectory.periods)
    fractions = trajectory.fractions[:-1, None] + np.outer(np.diff(trajectory.fractions), gauss(count)[0] + 1) / 2
    return Faults(fractions, np.nan_to_num(wrong[..., relevant]).max(axis=2, initial=0.0) / CONTROL_ALLOWANCE)
