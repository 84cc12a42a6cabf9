"""Coasts for μ = 1, with a state as six numbers: by time or by angle, and with the primer's equation solved."""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np

from phaseopt.space.kepler import propagator, stumpff
from phaseopt.space.values import Array, length, orbit_axes

# Samples are this far apart in the local scale of time: a fortieth of a turn on a circle, so no peak hides.
STEP = 0.16
# A fall through the centre would be halved for ever.
MOST_HALVINGS = 40
# Secant steps between two samples. Each nearly doubles the digits.
SECANTS = 4
# Lawden's six solutions are dependent on a parabola and on a straight line, and lose digits this near one.
DEGENERATE = 1e-5


@cache
def by_time() -> ca.Function:
    """(state, time) → state."""
    x, t = ca.SX.sym("x", 6), ca.SX.sym("t")
    return ca.Function("by_time", [x, t], [ca.vertcat(*propagator()(x[:3], x[3:], t, 1))])


@cache
def by_angle() -> ca.Function:
    """(state, angle swept) → state, time."""
    x, angle = ca.SX.sym("x", 6), ca.SX.sym("angle")
    r, v = x[:3], x[3:]
    radius, h = ca.norm_2(r), ca.cross(r, v)
    root, sigma, alpha = ca.norm_2(h), ca.dot(r, v), 2 / radius - ca.sumsqr(v)
    out = r / radius * ca.cos(angle) + ca.cross(h, r) / (root * radius) * ca.sin(angle)
    e = eccentricity(x)
    state = ca.vertcat(root**2 / (1 + ca.dot(e, out)) * out, ca.cross(h, e + out) / root**2)
    # tan(√α χ/2) = √α r sin(θ/2)/(√p cos(θ/2) - σ sin(θ/2)) gives the universal anomaly χ.
    turns, k = ca.floor(angle / (2 * np.pi)), ca.sqrt(ca.fmax(ca.fabs(alpha), 1e-30))
    half = angle / 2 - np.pi * turns
    rise, run = k * radius * ca.sin(half), root * ca.cos(half) - sigma * ca.sin(half)
    chi = 2 / k * ca.if_else(alpha > 0, ca.atan2(rise, run) + np.pi * turns, ca.atanh(rise / run))
    c, s = stumpff(alpha * chi**2)
    time = radius * chi + sigma * chi**2 * c + (1 - alpha * radius) * chi**3 * s
    return ca.Function("by_angle", [x, angle], [state, time])


def eccentricity(x: ca.SX) -> ca.SX:
    """The eccentricity vector, of symbols or of a `DM`."""
    return ca.cross(x[3:], ca.cross(x[:3], x[3:])) - x[:3] / ca.norm_2(x[:3])


def elements(x: Array) -> tuple[Array, Array]:
    """The angular momentum and the eccentricity vector."""
    return np.cross(x[:3], x[3:]), eccentricity(ca.DM(x)).full().ravel()


def energy(x: Array) -> float:
    """v²/2 - 1/r."""
    return float(x[3:] @ x[3:] / 2 - 1 / length(x[:3]))


def period(x: Array) -> float:
    """The time of a revolution, which is infinite on an open orbit."""
    return 2 * np.pi / (-2 * energy(x)) ** 1.5 if energy(x) < 0 else np.inf


def apsides(x: Array) -> tuple[float, float]:
    """The least and the greatest radius."""
    h, e = map(length, elements(x))
    return float(h**2 / (1 + e)), float((1 + e) / (-2 * energy(x))) if energy(x) < 0 else np.inf


def pace(states: Array) -> Array:
    """The time in which each state changes by about its own size."""
    radius = length(states[..., :3])
    return np.asarray(radius / np.maximum(length(states[..., 3:]), radius**-0.5))


def coast(x: Array, times: Array | float) -> Array:
    """The state after each time."""
    return _each(by_time(), x, times).reshape(*np.shape(times), 6)


def time_to_sweep(x: Array, angle: float) -> float:
    """The time in which the position turns by an angle."""
    return float(by_angle()(x, angle)[1])


def angle_swept(x: Array, time: float) -> float:
    """The angle by which the position turns in a time, whole revolutions included."""
    if time < 0:
        return -angle_swept(coast(x, time), -time)
    r = coast(x, sample_times(x, 0.0, time))[:, :3]
    return float(np.arctan2(length(np.cross(r[:-1], r[1:])), (r[:-1] * r[1:]).sum(1)).sum())


def sample_times(x: Array, first: float, last: float) -> Array:
    """Times that follow the motion between two others, closer together near the centre."""
    count = 5 + int((last - first) / STEP * max(2 * np.pi / period(x), 1e-300))
    times = np.linspace(first, last, count)
    paces = pace(coast(x, times))
    for _ in range(MOST_HALVINGS):
        wide = np.flatnonzero(np.diff(times) > STEP * 1.2 * np.minimum(paces[:-1], paces[1:]))
        if not len(wide):
            break
        middles = (times[wide] + times[wide + 1]) / 2
        times, paces = np.insert(times, wide + 1, middles), np.insert(paces, wide + 1, pace(coast(x, middles)))
    return times


def descents(function: Callable[[Array], Array], times: Array, values: Array) -> Array:
    """The times at which a function falls through zero, from its values at some samples."""
    k = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    a, b, at_a, at_b = times[k], times[k + 1], values[k], values[k + 1]
    for step in range(SECANTS + 1 if len(k) else 0):
        slope = np.where(at_a == at_b, np.inf, at_b - at_a)
        a, at_a, b = b, at_b, np.clip(b - at_b * (b - a) / slope, times[k], times[k + 1])
        at_b = function(b) if step < SECANTS else at_b
    return np.asarray(b)


def transition(x: Array, times: Array) -> Array:
    """The matrices that carry (p, p') over each time, as they carry a small change of the state."""
    return _each(_transition(), x, times).reshape(-1, 6, 6)


def lawden(x: Array, times: Array) -> Array | None:
    """The same matrices from Lawden's closed forms, or None on a conic where those fail."""
    h, e = elements(x)
    if abs(1 - e @ e) < DEGENERATE:
        return None
    times = np.append(0.0, times)
    axes = orbit_axes(x[:3], x[3:])
    found = _lawden()(coast(x, times).T, times[None], axes.ravel(), length(h), e).full().T.reshape(-1, 6, 6)
    return np.asarray(np.linalg.solve(found[0], found[1:]).transpose(0, 2, 1))


def _each(function: ca.Function, x: Array, times: Array | float) -> Array:
    """A function of a state and a time, as a row for each time."""
    times = np.asarray(times, dtype=float).reshape(1, -1)
    return np.asarray(function(x, times).full().T) if times.size else np.zeros((0, function.numel_out(0)))


@cache
def _transition() -> ca.Function:
    x, t = by_time().sx_in()
    return ca.Function("transition", [x, t], [ca.vec(ca.densify(ca.jacobian(by_time()(x, t), x)).T)])


@cache
def _lawden() -> ca.Function:
    """Six solutions of p'' = (∂g/∂r) p over their rates, from Lawden (1963), section 5.1.

    With k = 1 + e cos f, his radial and transverse components are A cos f + B e sin f and
    -A sin f + B k + (D - A sin f)/k, and his normal one is (E cos f + F sin f)/k. Here the anomaly f starts from
    any direction and B's part has D's taken off, so that a circle is no special case. The sixth, 2r - 3vt, is
    absent when the time is free.
    """
    x, t, axes, h, e = (ca.SX.sym("x", size) for size in (6, 1, 9, 1, 3))
    (r, v), (first, second, pole) = ca.vertsplit(x, 3), ca.vertsplit(axes, 3)
    out = r / ca.norm_2(r)
    ahead, k, cos, sin = ca.cross(pole, out), 1 + ca.dot(e, out), ca.dot(out, first), ca.dot(out, second)
    # A starts from periapsis in his form. From another direction it gains a multiple of D, which is in the set.
    solutions = ca.horzcat(
        cos * out - sin * (1 + 1 / k) * ahead,
        sin * out + cos * (1 + 1 / k) * ahead,
        ahead / k,
        cos / k * pole,
        sin / k * pole,
        (2 * r - 3 * t * v) / h**2,
    )
    flow = ca.vertcat(v, -r / ca.norm_2(r) ** 3, 1)
    rates = ca.reshape(ca.jtimes(ca.vec(solutions), ca.vertcat(x, t), flow), 3, 6)
    return ca.Function("lawden", [x, t, axes, h, e], [ca.densify(ca.vertcat(solutions, rates))])
