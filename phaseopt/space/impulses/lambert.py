"""Lambert's problem: the conics that join two positions in a given time.

With the chord c, the semiperimeter s and the angle θ between the positions, let λ = √(r₀r₁) cos(θ/2)/s. A conic
of semi-major axis s/(2(1 - x²)) that makes M whole revolutions takes, by Lagrange's equation, the time

    √(2μ/s³) t = F(x) - λ³ F(y) + Mπ/(1 - x²)^1.5,    y² = 1 - λ²(1 - x²),    F(cos φ) = (φ - sin φ cos φ)/sin³φ.

These are Lancaster and Blanchard's variables. The time falls with x when M = 0, and otherwise has one minimum.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from phaseopt import ModelError
from phaseopt.space.state import State
from phaseopt.space.values import STRAIGHT, Array, amount, length, numeric, whole

# Enough halvings to reach rounding error.
BISECTIONS = 56
# F is summed as a series this near the parabola, where its closed form cancels, with terms down to rounding error.
NEAR_PARABOLA, TERMS = 0.02, 9


def lambert(
    r0: Any, r1: Any, duration: float, *, mu: float = 1.0, revolutions: int = 0, pole: Any = (0, 0, 1)
) -> list[tuple[State, State]]:
    """The arcs from `r0` to `r1` in this time, each as its first and last `State`.

    They go anticlockwise about `pole`, which also picks the plane if the positions are in line with the centre.
    With no whole `revolutions` there is one arc. With some there are two, the smaller orbit first, or none if
    the time is too short.
    """
    first = read_position(r0, "lambert: r0")
    size, turns = len(first), whole(revolutions, "lambert: revolutions") or 0
    ends = np.pad([first, read_position(r1, "lambert: r1", (size,))], ((0, 0), (0, 3 - size)))
    duration, mu, pole = amount(duration, "lambert: duration"), amount(mu, "lambert: mu"), numeric(pole, "pole", (3,))
    unit = float(length(first))
    if length(ends[1] - ends[0]) <= STRAIGHT * unit:
        raise ModelError("lambert: r0 and r1 are the same point, so every orbit of the right period joins them.")
    if length(np.cross(ends[0], pole)) <= STRAIGHT * unit * length(pole):
        raise ModelError("lambert: pole is zero or along r0, so it does not say which way to go round.")
    speed, branches = np.sqrt(mu / unit), np.array([False, True] if turns else [False])
    leaving, arriving = velocities(ends[0] / unit, ends[1] / unit, duration * speed / unit, pole, turns, branches)
    arcs = [
        (State(first, speed * v0[:size], mu=mu), State(ends[1, :size], speed * v1[:size], mu=mu))
        for v0, v1 in zip(leaving, arriving, strict=True)
        if np.isfinite(v0).all()
    ]
    return sorted(arcs, key=lambda arc: arc[0].energy)


def read_position(value: Any, where: str, sizes: tuple[int, ...] = (2, 3)) -> Array:
    """A position in numbers, away from the centre."""
    position = numeric(value, where, sizes)
    if not position.any():
        raise ModelError(f"{where} is zero, which is the centre of attraction.")
    return position


def velocities(r0: Array, r1: Array, time: Any, pole: Array, turns: Any, right: Any) -> tuple[Array, Array]:
    """The velocities at both ends of many arcs at once, for μ = 1. They are NaN where there is no arc.

    `right` picks the branch of greater x, which exists only with whole `turns`.
    """
    with np.errstate(all="ignore"):
        near, far, chord = length(r0), length(r1), length(r1 - r0)
        out0, out1 = r0 / near[..., None], r1 / far[..., None]
        normal = np.cross(out0, out1)
        normal = np.where(length(normal)[..., None] > STRAIGHT, normal, np.cross(out0, np.cross(pole, out0)))
        normal = normal * (np.where((normal * pole).sum(-1) < 0, -1, 1) / length(normal))[..., None]
        sine = (np.cross(out0, out1) * normal).sum(-1)
        half = (
            np.arctan2(np.where(np.abs(sine) > STRAIGHT, sine, np.abs(sine)), (out0 * out1).sum(-1)) % (2 * np.pi) / 2
        )
        s, mean = (near + far + chord) / 2, np.sqrt(near * far)
        lam = mean * np.cos(half) / s
        x = _solve(*np.broadcast_arrays(lam, time * np.sqrt(2 / s**3), turns, right))
        y, gain, rho = np.sqrt(1 - lam**2 * (1 - x**2)), np.sqrt(s / 2), (near - far) / chord
        momentum = gain * 2 * mean * np.sin(half) / chord * (y + lam * x)
        first, last = (
            (
                (gain * (sign * (lam * y - x) - rho * (lam * y + x)))[..., None] * out
                + momentum[..., None] * np.cross(normal, out)
            )
            / radius[..., None]
            for sign, out, radius in ((1, out0, near), (-1, out1, far))
        )
    return first, last


def _solve(lam: Array, time: Array, turns: Array, right: Array) -> Array:
    """x, or NaN where the time is less than the least."""
    found, possible = np.full(lam.shape, np.nan), (turns >= right) & (time > np.pi * turns)
    lam, time, turns, right = lam[possible], time[possible], turns[possible], right[possible]

    def rising(x: Array) -> Array:
        y = np.sqrt(1 - lam**2 * (1 - x**2))
        return np.asarray(3 * x * _time(x, lam, turns) - 2 + 2 * lam**3 * x / y > 0)

    # Hyperbolas take less than 2/x. The minimum is flat, so half the digits place it well enough.
    quickest, ones = 2 + 2 / time, np.ones(len(lam))
    if turns.any():
        quickest = np.where(turns > 0, _bisect(rising, -ones, ones, BISECTIONS // 2), quickest)
    low, high = np.where(right, quickest, -1), np.where(right, 1, quickest)
    x = _bisect(lambda x: (_time(x, lam, turns) > time) == right, low, high, BISECTIONS)
    found[possible] = np.where(_time(quickest, lam, turns) <= time, x, np.nan)
    return found


def _bisect(is_past: Callable[[Array], Array], low: Array, high: Array, count: int) -> Array:
    for _ in range(count):
        middle = (low + high) / 2
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return (low + high) / 2


def _time(x: Array, lam: Array, turns: Array) -> Array:
    q = 1 - x * x
    revolving = np.where(turns > 0, turns * np.pi / (q * np.sqrt(q)), 0)
    return np.asarray(_lagrange(x) - lam * lam * lam * _lagrange(np.sqrt(1 - lam * lam * q)) + revolving)


def _lagrange(c: Array) -> Array:
    """F(c), which is ⅔ ₂F₁(3, 1; 5/2; (1 - c)/2)."""
    q = 1 - c * c
    root = np.sqrt(np.abs(q))
    found = (np.where(q > 0, np.arctan2(root, c), np.arcsinh(root)) - c * root) / (q * root)
    if (near := np.abs(1 - c) < NEAR_PARABOLA).any():
        z, series = (1 - c[near]) / 2, 1.0
        for k in reversed(range(TERMS)):
            series = 1 + (3 + k) / (2.5 + k) * z * series
        found[near] = 2 / 3 * series
    return np.asarray(found)
