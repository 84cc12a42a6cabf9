"""Where the junctions belong, and where a solution shows that its arcs are wrong.

A free arc meets a limit of order K where c⁽ᴷ⁾ reaches zero, and touches one where c' does. The free arc
hardly changes when the junction moves, so one Newton step along it squares the junction's error.
"""

import numpy as np

from phaseopt.model.numeric import TINY, Array
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import gauss
from phaseopt.solution.record import Yardsticks
from phaseopt.solution.residuals import backsliding
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.error import CONTROL_ALLOWANCE
from phaseopt.solver.plan import Arcs, intervals_of

# A junction moves by at most this share of the arc that it moves into.
STRIDE = 0.4


def placed(arcs: Arcs, trajectory: Trajectory, yardsticks: Yardsticks) -> tuple[list[float], float]:
    """Better fractions for all the knots, and the greatest relative error that the present ones cause."""
    knots, error = [segment.start for segment in arcs] + [1.0], 0.0
    for k, intervals in list(enumerate(intervals_of(arcs)))[1:]:
        before, after = arcs[k - 1], arcs[k]
        if after.switch:
            continue
        sides = [(i, intervals.start - 1, 1.0) for i in after.held - before.held]
        sides += [(i, intervals.start, -1.0) for i in (before.held - after.held) | after.touches]
        steps = [
            _newton_step(trajectory, yardsticks, i, interval, tau, i in after.touches) for i, interval, tau in sides
        ]
        if steps:
            step, miss = max(steps, key=lambda found: found[1])
            knots[k] += float(np.clip(step, -STRIDE * (before.end - before.start), STRIDE * (after.end - after.start)))
            error = max(error, miss / CONTROL_ALLOWANCE)
    return knots, error


def _newton_step(
    trajectory: Trajectory, yardsticks: Yardsticks, row: int, interval: int, tau: float, touch: bool
) -> tuple[float, float]:
    """The step as a fraction of the phase, and the relative jump in the controls that it would remove."""
    chain, nx, offset = chain_of(trajectory.dynamics, row), trajectory.dynamics.nx, 1e-3
    values, slopes = chain.values(trajectory.at(np.array([interval]), tau * np.array([1, 1 - offset]), raw=True))
    value, inside = values[:, 1 if touch else -1]
    width = (trajectory.fractions[interval + 1] - trajectory.fractions[interval]) / 2
    step = -value * tau * offset * width / ((value - inside) or TINY)
    miss = abs(step) if touch else abs(value) / (np.abs(slopes[0, -1, nx:]) @ yardsticks.controls + TINY)
    return (float(step), float(miss)) if np.isfinite(step + miss) else (0.0, 1.0)


def faults(trajectory: Trajectory, yardsticks: Yardsticks) -> Array:
    """For each interval, how badly a held limit pulls the wrong way, or another is broken or pressed."""
    d = trajectory.dynamics
    count = 3 * trajectory.orders
    point = trajectory.across(gauss(count)[0], raw=True)
    broken = (
        trajectory.hamiltonian.values(point).limits
        / yardsticks.limits
        * np.where(d.state_limits, CONTROL_ALLOWANCE, 1.0)
    )
    pressed = np.abs(point.multipliers) / yardsticks.multipliers
    pressed[..., d.state_limits] *= (trajectory.widths / yardsticks.time)[:, None, None]
    wrong = np.where(trajectory.held[:, None], 0.0, np.maximum(broken, pressed))
    wrong = np.maximum(wrong, backsliding(trajectory, yardsticks, count)).max(axis=1)
    relevant = ~d.limits.equality & ~turning_limits(d, trajectory.p, trajectory.periods)
    return np.asarray(np.nan_to_num(wrong[:, relevant]).max(axis=1, initial=0.0) / CONTROL_ALLOWANCE)
