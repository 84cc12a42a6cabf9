"""Piecewise polynomials, stored as Legendre coefficients of shape (interval, order, component).

Each interval has its own coordinate τ in [-1, 1]. Intervals of lower degree are padded with zeros.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from phaseopt.model.numeric import Array, Index


def basis(tau: Array, orders: int) -> Array:
    """The first Legendre polynomials, along a new last axis."""
    return np.asarray(legendre.legvander(tau, orders - 1)).reshape(*np.shape(tau), orders)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss points and weights on [-1, 1]. No such point is an end or a Radau node."""
    return legendre.leggauss(count)


@cache
def gauss_fit(count: int) -> Array:
    """The matrix from values at the Gauss points to coefficients."""
    return np.asarray(np.linalg.inv(basis(gauss(count)[0], count)))


@cache
def gauss_integration(count: int) -> Array:
    """The matrix from values at the Gauss points to their integral from -1 to each point, then to +1."""
    upper = np.append(gauss(count)[0], 1.0)
    return np.asarray(basis(upper, count + 1) @ legendre.legint(gauss_fit(count), lbnd=-1))


def derivative(coefficients: Array) -> Array:
    """The derivative with respect to τ, in the same shape."""
    return padded(legendre.legder(coefficients, axis=1), coefficients.shape[1])


def padded(coefficients: Array, orders: int) -> Array:
    """The same polynomials with room for more orders."""
    count, used, size = coefficients.shape
    result = np.zeros((count, orders, size))
    result[:, :used] = coefficients
    return result


def locate(breaks: Array, times: Array) -> tuple[Index, Array]:
    """The interval and τ of each time. A break belongs to the interval after it."""
    intervals = np.clip(np.searchsorted(breaks, times, side="right") - 1, 0, len(breaks) - 2)
    left, width = breaks[intervals], np.diff(breaks)[intervals]
    return intervals, 2 * np.divide(times - left, width, out=np.zeros(np.shape(times)), where=width > 0) - 1
