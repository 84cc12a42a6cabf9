"""Controls with no effect on a stage, such as the direction of an engine that is off.

They leave flat directions and false optima in the program, so it holds them still. What is reported for
them is the value that would minimise H if the engine were on, which the switching function needs.
"""

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Dynamics, Stage
from phaseopt.model.numeric import TINY, Array, Mask, keys_of, pick, stack, used_keys
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of

SAMPLES = 24
SWEEPS = 2
NEWTON_STEPS = 4


def idle_controls(stage: Stage, p: Array) -> Mask:
    """The controls that drop out of the model once the stage's fixed controls have their values."""
    d, box = stage.dynamics, stage.box(p)
    lower, upper = box.lower[d.nx : d.nx + d.nu], box.upper[d.nx : d.nx + d.nu]
    return d.derive(_idle, stage.dropped, *((int(j), float(lower[j])) for j in np.flatnonzero(lower == upper)))


def _idle(d: Dynamics, dropped: frozenset[int], *fixed: tuple[int, float]) -> Mask:
    if len(fixed) == d.nu:
        return np.zeros(d.nu, dtype=bool)
    outputs = stack([d.rates, d.integrands])
    if fixed:
        outputs = ca.substitute(outputs, pick(d.u, [j for j, _ in fixed]), stack([value for _, value in fixed]))
    used = used_keys(outputs)
    idle = np.array([key not in used for key in keys_of(d.u)], dtype=bool)
    idle[[j for j, _ in fixed]] = False
    # A control that shares a limit with anything else still has an effect through that limit.
    limits = [uses for i, uses in enumerate(d.limits.uses) if i not in dropped]
    while True:
        inside = set(d.nx + np.flatnonzero(idle))
        shared = [j for uses in limits if not inside.issuperset(uses) for j in inside.intersection(uses)]
        if not shared:
            return idle
        idle[np.array(shared) - d.nx] = False


def best_idle_controls(stage: Stage, point: Point, idle: Mask, sizes: Array, periods: Array) -> Array:
    """The controls at `point`, with the idle ones minimising H as the fixed ones leave their bounds."""
    d, p = stage.dynamics, point.p
    controls, box = slice(d.nx, d.nx + d.nu), stage.box(p)
    fixed, value = box.lower[controls] == box.upper[controls], box.lower[controls]
    lower, upper = allowed_range(d, p)
    inward = np.where(value < upper, np.minimum(sizes, (upper - value) / 2), -np.minimum(sizes, (value - lower) / 2))
    trial = point._replace(u=np.where(fixed, value + inward, point.u), multipliers=np.zeros(len(d.limits)))
    return np.where(idle, best_controls(d, trial, idle, sizes, periods), point.u)


def best_controls(d: Dynamics, point: Point, chosen: Mask, sizes: Array, periods: Array) -> Array:
    """The controls with the chosen ones minimising H, within boxes, balls and spheres. Multipliers must be zero."""
    lower, upper = allowed_range(d, point.p)
    own = d.limit_controls[:, chosen].any(axis=1) & ~d.limit_controls[:, ~chosen].any(axis=1)
    general = np.flatnonzero(own & (d.limits.affine(point.p).column < 0))
    for _ in range(SWEEPS):
        for row in general.tolist():
            point = point._replace(u=_down_the_gradient(d, point, row))
        for j in np.flatnonzero(chosen & ~d.limit_controls[general].any(axis=0)).tolist():
            point = point._replace(u=_along_axis(d, point, j, lower[j], upper[j], periods[j], sizes[j]))
    return point.u


def allowed_range(d: Dynamics, p: Array) -> tuple[Array, Array]:
    """The numeric bounds of the controls, pins aside."""
    pins = frozenset(i for i, row in enumerate(d.limits.rows) if row.origin == "pin")
    none = np.zeros(0, dtype=np.int64)
    box = Stage(d, 0, 0, none, none, none, none, dropped=pins).box(p)
    return box.lower[d.nx : d.nx + d.nu], box.upper[d.nx : d.nx + d.nu]


def _down_the_gradient(d: Dynamics, point: Point, row: int) -> Array:
    """Point the controls of one limit against ∂H/∂u, out to the limit: the minimum on a sphere or a ball."""
    hamiltonian, members = hamiltonian_of(d), d.limit_controls[row]
    slope = hamiltonian.gradient(point).u * members
    length = np.linalg.norm(slope, axis=-1, keepdims=True)
    heading = -slope / (length + TINY)
    radius = np.linalg.norm(point.u * members, axis=-1, keepdims=True)
    radius = np.where(radius > 0, radius, 1.0)
    with np.errstate(all="ignore"):
        for _ in range(10 * NEWTON_STEPS):
            trial = point._replace(u=np.where(members, radius * heading, point.u))
            rate = (hamiltonian.jacobians(trial).limits[..., row, d.nx : d.nx + d.nu] * heading).sum(-1, keepdims=True)
            step = hamiltonian.values(trial).limits[..., row, None] / rate
            if not (np.abs(step) > 1e-13 * radius).any():
                break
            radius = radius - step
    return np.where(np.isfinite(step) & (length > 0), trial.u, point.u)


def _along_axis(d: Dynamics, point: Point, j: int, lower: float, upper: float, period: float, size: float) -> Array:
    """Minimise H over one control: the best of a row of samples, then Newton's method."""
    hamiltonian = hamiltonian_of(d)
    if period:
        lower, upper, offers = -np.inf, np.inf, period * (np.arange(SAMPLES) / SAMPLES - 0.5)
    else:
        offers = np.linspace(
            lower if lower > -np.inf else min(upper, 0) - size,
            upper if upper < np.inf else max(lower, 0) + size,
            SAMPLES,
        )
    u = np.repeat(point.u[None], SAMPLES + 1, axis=0)
    u[1:, :, j] = offers[:, None]
    best = np.argmin(np.nan_to_num(hamiltonian.values(point._replace(u=u)).hamiltonian, nan=np.inf), axis=0)
    u = u[best, np.arange(len(best))]
    spacing = offers[1] - offers[0]
    for _ in range(NEWTON_STEPS):
        trial = point._replace(u=u)
        slope, bend = hamiltonian.gradient(trial).u[:, j], hamiltonian.curvature(trial)[:, j, j]
        step = np.divide(slope, bend, out=np.zeros(len(u)), where=(bend > 0) & np.isfinite(slope))
        u[:, j] = np.clip(u[:, j] - np.clip(step, -spacing, spacing), lower, upper)
    return np.asarray(u)
