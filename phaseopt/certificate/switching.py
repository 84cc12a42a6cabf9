"""`switching`: the sign of ∂H/∂u for the controls that enter linearly, and for those that are pinned.

It is positive at a lower bound, negative at an upper one and zero in between. It is read up to both ends
of every interval, so a switch that is not at a zero shows as a wrong sign on one side.
"""

from collections.abc import Iterator

import numpy as np

from phaseopt.certificate.check import Check, judge, shown
from phaseopt.certificate.elements import SIDES
from phaseopt.model.frozen import Stage
from phaseopt.model.numeric import Array, Mask
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.pontryagin.idle import allowed_range, best_idle_controls, idle_controls
from phaseopt.pontryagin.structure import linear_controls
from phaseopt.solution.polynomials import gauss
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.trajectory import Trajectory


def switching_checks(record: Record, tol: float) -> Iterator[Check]:
    """The check for every phase that has such a control, with a limit to switch at."""
    for stage, trajectory, yardsticks in record.phases:
        d = stage.dynamics
        pins = np.array([row.origin == "pin" for row in d.limits.rows], dtype=bool)
        pinned, limited = d.limit_controls[pins].any(axis=0), d.limit_controls[~d.limits.equality].any(axis=0)
        if limited.any() and not yardsticks.collapsed:
            judged = limited & (pinned | linear_controls(d, trajectory.between))
            if judged.any():
                yield _switching(stage, trajectory, yardsticks, judged, pinned, tol)


def _switching(
    stage: Stage, trajectory: Trajectory, yardsticks: Yardsticks, judged: Mask, pinned: Mask, tol: float
) -> Check:
    d, hamiltonian = stage.dynamics, trajectory.hamiltonian
    tau, count = np.r_[SIDES[0], gauss(trajectory.orders + 3)[0], SIDES[1]], len(trajectory.degrees)
    point = trajectory.at(np.repeat(np.arange(count), len(tau)), np.tile(tau, count))
    if pinned.any() and (idle := idle_controls(stage, trajectory.p)).any():
        # Whether the engine should be on depends on the best direction for it, whatever is recorded.
        point = point._replace(u=best_idle_controls(stage, point, idle, yardsticks.controls, trajectory.periods))
    slacks = -hamiltonian.values(point).limits / yardsticks.limits
    normals = hamiltonian.jacobians(point).limits[..., d.nx : d.nx + d.nu]
    # A limit on one control decides its sign. One on several shares the slope through its multiplier.
    alone = (d.limit_controls.sum(axis=1) == 1) & ~d.limits.equality
    pins = np.array([row.origin == "pin" for row in d.limits.rows], dtype=bool)
    shared = np.where(d.limits.equality, point.multipliers, np.maximum(point.multipliers, 0) * (slacks <= tol))
    slopes = hamiltonian.gradient(point._replace(multipliers=shared * ~(alone | pins))).u
    # A pinned control may owe its sign to a shared limit whose multiplier the pin has taken.
    stops = (alone[:, None] | (pinned & ~d.limits.equality[:, None])) & (normals * slopes[:, None] < 0)
    room = np.where(stops, np.maximum(slacks, 0)[..., None], np.inf).min(axis=1)
    residuals = np.where(judged, np.minimum(np.abs(slopes) / yardsticks.stationarity, room), 0.0)

    def advice(j: int) -> str:
        return _advice(trajectory, point, residuals[:, j], slopes[:, j], j, bool(pinned[j]), tol)

    return judge("switching", residuals, point.t, d.name, tol, advice)


def _advice(
    trajectory: Trajectory, point: Point, residuals: Array, slopes: Array, j: int, pinned: bool, tol: float
) -> str:
    d, k = trajectory.dynamics, int(np.nanargmax(residuals))
    name, (lower, upper) = repr(d.labels[d.nx + j]), allowed_range(d, trajectory.p)
    right = np.flatnonzero(~(residuals > tol) | (slopes * slopes[k] < 0))
    first, last = point.t[right[right < k].max(initial=-1) + 1], point.t[right[right > k].min(initial=len(slopes)) - 1]
    if slopes[k] > 0:
        action = f"turn {name} off" if lower[j] == 0 else f"lower {name}"
    else:
        action = f"turn {name} on" if lower[j] == 0 and point.u[k, j] <= tol * upper[j] else f"raise {name}"
    remedy = (
        "Remove the pin, or add a phase there."
        if pinned
        else "A switch is misplaced or missing, or the control chatters where it should be singular."
    )
    # Times a hair inside an end are shown as the end.
    worst, first, last = np.round([point.t[k], first, last], 7 - int(np.log10(trajectory.duration)))
    return (
        f"To lower the cost, {action} near t = {shown(worst)}. Its switching function is {slopes[k]:.3g} there, "
        f"and has the wrong sign from t = {shown(first)} to {shown(last)}. {remedy}"
    )
