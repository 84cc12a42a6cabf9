"""The segments of an arc, integrated side by side with their variational equations.

A segment depends on its *seed* (x, λ, t₀, t₁, s, ω, p): the state and costate at its first point, the times at
the two ends of the whole arc, and the constants. It adds its *gain* to (x, λ, ∫L, ∫∂H/∂s).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phaseopt.indirect.field import Field, Slopes
from phaseopt.model.numeric import Array
from phaseopt.solution.polynomials import basis, gauss, gauss_fit, locate

# Coefficients of each polynomial. Those of a smooth segment fall to rounding within this many.
ORDERS = 13
# As a fraction of a segment. Such steps serve the variational equations well enough to steer Newton's method.
LONGEST_STEP = 0.34
# The least relative tolerance that SciPy accepts.
RELATIVE_ACCURACY = 3e-14
# Past this many evaluations, the equations are too stiff or too rough to integrate.
MOST_EVALUATIONS = 1000
# Accurate derivatives are asked for once, and may take this many times more.
PATIENCE = 5


@dataclass(frozen=True)
class History:
    """Polynomials for y = (x, λ) and for w, between `fractions` of an arc."""

    fractions: Array
    y: Array
    w: Array

    def at(self, fractions: Array) -> tuple[Array, Array]:
        """y and w at fractions of the arc."""
        intervals, tau = locate(self.fractions, fractions)
        values = basis(tau, ORDERS)[..., None, :]
        return (values @ self.y[intervals])[..., 0, :], (values @ self.w[intervals])[..., 0, :]

    def on(self, fractions: Array) -> "History":
        """The same functions on other segments."""
        return fitted(fractions, *self.at(gauss_points(fractions)))


def gauss_points(fractions: Array) -> Array:
    """The fractions at which each segment is sampled."""
    return fractions[:-1, None] + np.outer(np.diff(fractions), (gauss(ORDERS)[0] + 1) / 2)


def fitted(fractions: Array, y: Array, w: Array) -> History:
    """The history through values at the Gauss points."""
    return History(fractions, gauss_fit(ORDERS) @ y, gauss_fit(ORDERS) @ w)


class Accuracy(NamedTuple):
    """The relative error allowed in the gains, and in their derivatives."""

    gains: float
    slopes: float = np.inf


class Flow(NamedTuple):
    """The gain of each segment and its derivative in the seed, up to each Gauss point and then to the end."""

    gains: Array
    slopes: Array


def arguments_at(seeds: Array, y: Array, fractions: Array) -> Array:
    """v at fractions of the arc, where the state and costate are y."""
    ny = y.shape[-1]
    times = seeds[..., ny] + fractions * (seeds[..., ny + 1] - seeds[..., ny])
    constants = np.broadcast_to(seeds[..., ny + 2 :], (*times.shape, seeds.shape[-1] - ny - 2))
    return np.concatenate([y, times[..., None], constants], axis=-1)


def by_seed(slopes: Array, ny: int, fractions: Array) -> Array:
    """Derivatives in v as derivatives in (y, t₀, t₁, constants), at fixed fractions."""
    timing, later = slopes[..., ny : ny + 1], np.asarray(fractions)[..., None, None]
    return np.concatenate([slopes[..., :ny], timing * (1 - later), timing * later, slopes[..., ny + 1 :]], axis=-1)


def rates_by_fraction(found: Slopes, count: int, seeds: Array, ny: int, fractions: Array) -> tuple[Array, Array]:
    """The first `count` rates per unit fraction of the arc, and their derivatives in (y, t₀, t₁, constants)."""
    duration, rates = (seeds[:, ny + 1] - seeds[:, ny])[:, None], found.values[:, :count]
    slopes = duration[..., None] * by_seed(found.slopes[:, :count], ny, fractions)
    slopes[..., ny] -= rates
    slopes[..., ny + 1] += rates
    return duration * rates, slopes


def integrate(
    field: Field, history: History, seeds: Array, sizes: Array, accuracy: Accuracy, linear: bool
) -> Flow | None:
    """All segments from their seeds, or None on failure. `sizes` and `accuracy` bound the error of the gains.

    If `linear`, the equations are first linearised about the history. Otherwise it only suggests the controls.
    """
    from scipy.integrate import solve_ivp

    (count, _, ny), rows, columns = history.y.shape, len(sizes), seeds.shape[1]
    left, widths = history.fractions[:-1], np.diff(history.fractions)
    polynomials = np.concatenate([history.y, history.w], axis=-1)
    offset, evaluations = np.zeros(history.w[:, 0].shape), 0
    most = MOST_EVALUATIONS * (PATIENCE if np.isfinite(accuracy.slopes) else 1)

    def slope(s: float, flat: Array) -> Array:
        nonlocal offset, evaluations
        state, fractions = flat.reshape(count, rows, 1 + columns), left + s * widths
        y, guess = seeds[:, :ny] + state[:, :ny, 0], basis(np.array(2 * s - 1), ORDERS) @ polynomials
        base = guess[:, :ny] if linear else y
        v = arguments_at(seeds, base, fractions)
        w = field.settle(v, guess[:, ny:], offset)
        offset, evaluations = np.nan_to_num(w - guess[:, ny:]), evaluations + 1
        rates, slopes = rates_by_fraction(field.slopes(v, w), rows, seeds, ny, fractions)
        rates += (slopes[..., :ny] @ (y - base)[..., None])[..., 0]
        slopes += slopes[..., :ny] @ state[:, :ny, 1:]
        change = widths[:, None, None] * np.concatenate([rates[..., None], slopes], axis=-1)
        if evaluations > most or not np.isfinite(change).all():
            raise FloatingPointError
        return change.ravel()

    seed_sizes = np.insert(field.v_sizes, ny, field.v_sizes[ny])
    allowed = np.outer(sizes, np.append(accuracy.gains, accuracy.slopes / np.where(seed_sizes > 0, seed_sizes, 1)))
    # SciPy bounds the root mean square over all components, and each one must be accurate.
    atol = np.tile(allowed.ravel(), count) / np.sqrt(count * allowed.size)
    stops = np.append((gauss(ORDERS)[0] + 1) / 2, 1.0)
    try:
        steps = {"rtol": RELATIVE_ACCURACY, "atol": atol, "first_step": LONGEST_STEP, "max_step": LONGEST_STEP}
        result = solve_ivp(slope, (0, 1), np.zeros(len(atol)), "DOP853", stops, **steps)
    except FloatingPointError:
        return None
    if not result.success:
        return None
    states = np.moveaxis(result.y.reshape(count, rows, 1 + columns, -1), -1, 1)
    return Flow(states[..., 0], states[..., 1:])
