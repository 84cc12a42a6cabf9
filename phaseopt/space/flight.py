"""Trajectories to start from: a leg flown with simple steering, and flights reshaped to reach a goal."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from phaseopt import ModelError, ramp
from phaseopt.space.coordinates import SYSTEMS
from phaseopt.space.forces import perturbation
from phaseopt.space.leg import Leg, Point
from phaseopt.space.values import Array, Estimates, orbit_axes

# A guess stops burning at this fraction of its first mass, and stops falling at this fraction of its first radius.
LEAST_MASS, LEAST_RADIUS = 0.1, 1e-4
FREE_THROTTLE = 0.5
# A guess needs few digits. Its samples are joined by straight lines, so they are dense.
TOLERANCE = 1e-7
FEWEST_SAMPLES, SAMPLES_PER_STEP, SAMPLES_PER_TURN = 200, 12, 120
# A guess of more turns than this is a mistake of units, and would take minutes to fly.
MOST_TURNS = 2000
# Past this eccentricity, straight lines in the elements make a poor path.
MOST_ECCENTRIC = 0.9
# Corrections of a spiral's rate of turning. Each gains about a digit.
RATE_CORRECTIONS = 4


class Track(NamedTuple):
    """Samples of time, position, velocity, mass and thrust direction along one leg, with vectors as rows."""

    t: Array
    r: Array
    v: Array
    m: Array
    heading: Array

    def point(self, index: int) -> Point:
        """One sample."""
        return Point(float(self.t[index]), self.r[index], self.v[index], float(self.m[index]))


def _profile(guess: Any, size: int, values: Estimates) -> Callable[[float], Array]:
    """A user's guess as a function of the fraction of the phase."""
    if isinstance(guess, type(ramp(0, 1))):
        waypoints = np.array([values.each(point, size) for point in guess.waypoints])
        return lambda s: np.array([np.interp(s, np.linspace(0, 1, len(waypoints)), track) for track in waypoints.T])
    if callable(guess) and not isinstance(guess, ca.SX | ca.DM):
        return lambda s: values.each(guess(s), size)
    constant = values.each(guess, size)
    return lambda s: constant


def stated_profile(leg: Leg, name: str, size: int, values: Estimates) -> Callable[[float], Array] | None:
    """The user's own guess of a state or a control, if there is one."""
    return _profile(leg.design.guess[name], size, values) if name in leg.design.guess else None


def throttle_of(leg: Leg, values: Estimates) -> Callable[[float], Array]:
    """The guess of the throttle."""
    stated = stated_profile(leg, "throttle", 1, values) if leg.design.throttle is None else None
    return stated or _profile(values.of(leg.design.throttle, FREE_THROTTLE), 1, values)


def _equations(leg: Leg, values: Estimates, sense: float, least_mass: float) -> ca.Function:
    """(t, r, v, m), a throttle and a direction → the rates in the leg's independent variable, and the heading."""
    design, system, mu = leg.design, leg.system, leg.mu
    y, throttle, u = ca.SX.sym("y", 8), ca.SX.sym("throttle"), ca.SX.sym("u", system.size)
    t, r, v, m = ca.vertsplit(y, [0, 1, 4, 7, 8])
    x, other = system.from_cartesian(r, v, mu), perturbation(design.forces, t, r, v, m, system.size)
    gravity = other - mu * r / ca.norm_2(r) ** 3 if design.forces.center else other
    if "u" in design.guess:
        heading = system.axes(x) @ u
    else:
        # Upward from rest. In a uniform field only the engine holds the vehicle up.
        heading = sense * _unit(v) - (1e-6 if design.forces.center else 1.1) * _unit(gravity) + ca.SX([1e-9, 0, 0])
    thrust, speed = (design.engine.thrust, design.engine.exhaust_velocity) if design.engine else (0, 1)
    thrust = thrust * throttle * (m > least_mass)
    push = thrust / m * _unit(heading)
    paces = {**system.named(system.rates(x, system.axes(x).T @ (other + push), mu)), "t": 1}
    rates = ca.vertcat(1, v, gravity + push, -thrust / speed) / paces[design.independent]
    return values.function([y, throttle, u], [rates, _unit(heading)])


def _unit(vector: ca.SX) -> ca.SX:
    return vector / ca.fmax(ca.norm_2(vector), 1e-300)


def fly(leg: Leg, first: Point, span: float, sense: float, values: Estimates) -> Track:
    """Integrate a leg, thrusting as the user guessed, or else along the velocity (against it if `sense` is -1)."""
    from scipy.integrate import solve_ivp

    equations, throttle = _equations(leg, values, sense, LEAST_MASS * first.m), throttle_of(leg, values)
    steering = stated_profile(leg, "u", leg.system.size, values) or (lambda s: np.zeros(leg.system.size))
    start, radius, mu = np.hstack(first), np.linalg.norm(first.r), values(leg.mu).item()

    def rates(s: float, y: Array) -> Array:
        return np.asarray(span * equations(y, throttle(s), steering(s))[0].full().ravel())

    def crash(s: float, y: Array) -> float:
        return float(np.linalg.norm(y[1:4]) - LEAST_RADIUS * radius) if mu else 1.0

    crash.terminal = True  # type: ignore[attr-defined]
    change = np.abs(rates(0, start))
    if not np.isfinite(change).all():
        raise ModelError(f"{leg.design.where}: its equations have no value where it starts, so it cannot be guessed.")
    binding = 2 * mu / radius - first.v @ first.v if mu else 0.0
    if binding > 0 and (turns := change[0] * binding**1.5 / (2 * np.pi * mu)) > MOST_TURNS:
        raise ModelError(
            f"{leg.design.where} would last {turns:.3g} revolutions, and guesses are made for up to {MOST_TURNS}. "
            "Check the units of its duration."
        )
    sizes = [
        np.linalg.norm(np.maximum(np.abs(start), change)[part]) or 1.0 for part in np.split(np.arange(8), [1, 4, 7])
    ]
    absolute = 1e-3 * TOLERANCE * np.repeat(np.array(sizes), [1, 3, 3, 1])
    flown = solve_ivp(rates, (0, 1), start, "DOP853", rtol=TOLERANCE, atol=absolute, dense_output=True, events=crash)
    count = max(FEWEST_SAMPLES, SAMPLES_PER_STEP * len(flown.t))
    s = np.interp(np.linspace(0, len(flown.t) - 1, count), np.arange(len(flown.t)), flown.t)
    y = flown.sol(s) if len(flown.t) > 1 else np.tile(start[:, None], count)
    heading = equations(y, 0, np.array([steering(at) for at in s]).T)[1].full().T
    return Track(y[0], y[1:4].T, y[4:7].T, y[7], heading)


def bend(tracks: list[Track], r: Array, v: Array | None) -> list[Track]:
    """Add the cubic in time that moves the last position, and the last velocity if given, to these."""
    first, span = tracks[0].t[0], tracks[-1].t[-1] - tracks[0].t[0]
    if span <= 0:
        return tracks
    miss = r - tracks[-1].r[-1]
    slip = 1.5 * miss if v is None else (v - tracks[-1].v[-1]) * span
    square, cube, bent = 3 * miss - slip, slip - 2 * miss, []
    for track in tracks:
        s = (track.t[:, None] - first) / span
        dr, dv = square * s**2 + cube * s**3, (2 * square * s + 3 * cube * s**2) / span
        bent.append(track._replace(r=track.r + dr, v=track.v + dv))
    return bent


@cache
def _equinoctial() -> tuple[ca.Function, ca.Function]:
    """(r, v, μ) → x, and (x, μ, Δx) → r, v and the heading in which the slow elements best move by Δx."""
    system, mu = SYSTEMS["equinoctial"], ca.SX.sym("mu")
    r, v, a, x, change = (ca.SX.sym("x", size) for size in (3, 3, 3, 6, 5))
    gauss = ca.jacobian(system.rates(x, a, mu)[:5], a)
    heading = system.axes(x) @ gauss.T @ (change * ca.vertcat(1 / x[0] ** 2, 1, 1, 4, 4))
    return (
        ca.Function("elements", [r, v, mu], [system.from_cartesian(r, v, mu)]),
        ca.Function("vectors", [x, mu, change], [*system.to_cartesian(x, mu), heading]),
    )


def spiral(tracks: list[Track], r: Array, v: Array, mu: float, phased: bool, turns: int | None) -> list[Track] | None:
    """Move the equinoctial elements evenly to those of (r, v) while mass is spent. None if the orbits don't suit.

    If `phased`, the spiral ends at r itself, after `turns` whole revolutions or the nearest number to its own.
    """
    to_elements, to_vectors = _equinoctial()
    # In the first orbit's own axes the elements are regular, and the user's axes cannot change the path.
    axes = orbit_axes(tracks[0].r[0], tracks[0].v[0])
    first, last = (
        to_elements(axes @ a, axes @ b, mu).full().ravel() for a, b in ((tracks[0].r[0], tracks[0].v[0]), (r, v))
    )
    if not all(np.hypot(*x[1:3]) < MOST_ECCENTRIC and np.hypot(*x[3:5]) < 10 for x in (first, last)):
        return None
    times = np.concatenate([track.t for track in tracks])
    spent = np.cumsum(np.concatenate([-np.diff(track.m, prepend=track.m[0]) / track.m for track in tracks]))
    progress = spent if spent[-1] > 0 else times - times[0]
    if not progress[-1] > 0:
        return None

    def slow(t: Any) -> Array:
        return np.asarray(
            first[:5] + np.multiply.outer(np.interp(t, times, progress / progress[-1]), (last - first)[:5])
        )

    longitude = _longitude(slow, times[0], times[-1], first[5], mu, 1.0)
    # A flight that escaped lasts for ever, and a spiral as long would not fit in memory.
    if not longitude(times[-1]) - first[5] <= 2 * np.pi * MOST_TURNS:
        return None
    if phased:
        sweep, rate = (last[5] - first[5]) % (2 * np.pi), 1.0
        natural = round(max((longitude(times[-1]) - first[5] - sweep) / (2 * np.pi), 0))
        sweep += 2 * np.pi * (natural if turns is None else turns)
        for _ in range(RATE_CORRECTIONS):
            rate *= sweep / (longitude(times[-1]) - first[5]) if sweep else 1.0
            longitude = _longitude(slow, times[0], times[-1], first[5], mu, rate)
    stretch = sweep / (longitude(times[-1]) - first[5]) if phased else 1.0

    shaped = []
    for track in tracks:
        count = FEWEST_SAMPLES + int(SAMPLES_PER_TURN * stretch * np.ptp(longitude(track.t[[0, -1]])) / (2 * np.pi))
        t = np.linspace(track.t[0], track.t[-1], count)
        x = np.column_stack([slow(t), first[5] + stretch * (longitude(t) - first[5])])
        position, velocity, heading = (part.full().T @ axes for part in to_vectors(x.T, mu, (last - first)[:5]))
        heading = np.where(heading.any(axis=1, keepdims=True), heading, velocity)
        shaped.append(Track(t, position, velocity, np.interp(t, track.t, track.m), heading))
    return shaped


def _longitude(slow: Callable[[Any], Array], start: float, end: float, first: float, mu: float, rate: float) -> Any:
    """The true longitude against time, turning at `rate` times the pace of the osculating orbit."""
    from scipy.integrate import solve_ivp

    def pace(t: float, longitude: Array) -> Array:
        p, f, g, _, _ = slow(t)
        return np.asarray(rate * np.sqrt(mu / p**3) * (1 + f * np.cos(longitude) + g * np.sin(longitude)) ** 2)

    flown = solve_ivp(pace, (start, end), [first], rtol=TOLERANCE, atol=TOLERANCE, dense_output=True).sol
    return lambda t: flown(t)[0]
