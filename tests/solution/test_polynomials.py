"""The Legendre polynomials and their rules, against NumPy's."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose

from phaseopt.solution.polynomials import basis, derivative, gauss, gauss_fit, integration, locate


@pytest.mark.parametrize("count", [1, 2, 3, 8, 13, 53, 153])
def test_rules_match_numpy(count):
    assert_allclose(gauss(count), legendre.leggauss(count), rtol=0, atol=2e-14)
    assert_allclose(gauss_fit(count) @ legendre.legvander(gauss(count)[0], count - 1), np.eye(count), atol=1e-12)
    tau = np.linspace(-1.01, 1, 70).reshape(10, 7)
    assert_allclose(basis(tau, count), legendre.legvander(tau, count - 1), rtol=1e-12, atol=1e-13)

    series = np.random.default_rng(count).normal(size=(2, count, 3))
    assert_allclose(derivative(series)[:, : max(count - 1, 1)], legendre.legder(series, axis=1), atol=1e-9)
    for origin in (-1, 1):
        assert_allclose(integration(count, origin) @ series, legendre.legint(series, lbnd=origin, axis=1), atol=1e-14)


def test_a_break_belongs_to_the_interval_after_it():
    intervals, tau = locate(np.array([0.0, 1, 1, 3]), np.array([-1, 0, 1, 2, 3, 4.0]))
    assert intervals.tolist() == [0, 0, 2, 2, 2, 2]
    assert tau.tolist() == [-3, -1, -1, 0, 1, 2]
