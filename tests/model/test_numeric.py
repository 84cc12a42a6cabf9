"""Expressions evaluated on arrays, in batches of every size."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from phaseopt.model.numeric import Evaluator


@pytest.mark.parametrize("lead", [(), (0,), (1,), (7,), (8,), (33,), (3, 11), (511,), (513,), (2, 700)])
def test_an_evaluator_broadcasts_and_keeps_matrices_upright(lead):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 3)
    evaluate = Evaluator([x, p], [x * p[0], ca.SX(0, 1)], [x @ p.T, ca.jacobian(x**2, x)])
    points, constants = np.random.default_rng(0).normal(size=(*lead, 2)), np.array([2, 3, 5])
    scaled, empty, outer, sparse = evaluate(points, constants)
    assert_allclose(scaled, 2 * points, strict=True)
    assert empty.shape == (*lead, 0)
    assert_allclose(outer, points[..., None] * constants, strict=True)
    assert_allclose(sparse, 2 * points[..., None] * np.eye(2), strict=True)
