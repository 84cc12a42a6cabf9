"""Piecewise polynomials, stored as Legendre coefficients of shape (interval, order, component).

Each interval has its own coordinate τ in [-1, 1]. Intervals of lower degree are padded with zeros.
"""

from functools import cache, lru_cache

import numpy as np

from phaseopt.model.numeric import Array, Index

# The basis is kept at sets of this many points or fewer, since the same few rules are asked for again and again.
KEPT = 64


def basis(tau: Array, orders: int) -> Array:
    """The first Legendre polynomials, along a new last axis. The result must not be changed."""
    tau = np.asarray(tau, dtype=float)
    return _kept_basis(tau.tobytes(), orders) if tau.ndim == 1 and len(tau) <= KEPT else _basis(tau, orders)


@lru_cache(maxsize=256)
def _kept_basis(points: bytes, orders: int) -> Array:
    values = _basis(np.frombuffer(points), orders)
    values.flags.writeable = False
    return values


def _basis(tau: Array, orders: int) -> Array:
    """Bonnet's recursion. Importing `numpy.polynomial` for it would take a tenth as long as a small solve."""
    flat, values = tau.ravel(), np.ones((orders, tau.size))
    values[1:2] = flat
    for k in range(2, orders):
        product = flat * values[k - 1]
        values[k] = product + (product - values[k - 2]) * ((k - 1) / k)
    return values.T.reshape(*tau.shape, orders)


@cache
def differentiation(orders: int) -> Array:
    """The matrix from coefficients to those of the derivative: P'ₙ = Σ (2k + 1) Pₖ, over k = n - 1, n - 3, ..."""
    k, n = np.arange(orders)[:, None], np.arange(orders)
    return (2.0 * k + 1) * ((n > k) & ((n - k) % 2 == 1))


def integration(orders: int, origin: float) -> Array:
    """The matrix from coefficients to those of the integral from -1 or +1: ∫Pₙ = (Pₙ₊₁ - Pₙ₋₁) / (2n + 1)."""
    matrix = (np.eye(orders + 1, orders, -1) - np.eye(orders + 1, orders, 1)) / (2 * np.arange(orders) + 1)
    matrix[0, 0] = -origin
    return matrix


def legendre_roots(degree: int, lower: float) -> Array:
    """The roots of P(degree) + lower P(degree - 1), by Golub and Welsch's method and then a step of Newton's."""
    k = np.arange(1, degree)
    jacobi = np.diag(k / np.sqrt(4.0 * k**2 - 1), -1)
    jacobi[-1, -1] = -lower * degree / (2 * degree - 1)
    roots, series = np.linalg.eigvalsh(jacobi), np.zeros(degree + 1)
    series[-2:] = lower, 1.0
    values = _basis(roots, degree + 1)
    return roots - (values @ series) / (values @ (differentiation(degree + 1) @ series))


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss points and weights on [-1, 1]. No such point is an end or a Radau node."""
    points = legendre_roots(count, 0.0)
    points = (points - points[::-1]) / 2
    return points, 1 / (basis(points, count) ** 2 @ (np.arange(count) + 0.5))


@cache
def gauss_fit(count: int) -> Array:
    """The matrix from values at the Gauss points to coefficients."""
    points, weights = gauss(count)
    return (np.arange(count)[:, None] + 0.5) * basis(points, count).T * weights


@cache
def gauss_integration(count: int) -> Array:
    """The matrix from values at the Gauss points to their integral from -1 to each point, then to +1."""
    return basis(np.append(gauss(count)[0], 1.0), count + 1) @ integration(count, -1.0) @ gauss_fit(count)


def derivative(coefficients: Array) -> Array:
    """The derivative with respect to τ, in the same shape."""
    return differentiation(coefficients.shape[1]) @ coefficients


def padded(coefficients: Array, orders: int) -> Array:
    """The same polynomials with room for more orders."""
    count, used, size = coefficients.shape
    result = np.zeros((count, orders, size))
    result[:, :used] = coefficients
    return result


def locate(breaks: Array, times: Array) -> tuple[Index, Array]:
    """The interval and τ of each time. A break belongs to the interval after it."""
    intervals = breaks[1:-1].searchsorted(times, side="right")
    left = breaks[intervals]
    width = breaks[intervals + 1] - left
    return intervals, 2 * np.divide(times - left, width, out=np.zeros(np.shape(times)), where=width > 0) - 1
