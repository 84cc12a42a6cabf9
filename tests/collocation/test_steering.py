"""The steered Hessian of a throttled direction, against the exact one."""

import casadi as ca
import numpy as np
from numpy.testing import assert_allclose

import phaseopt as po
from phaseopt.collocation.kernels import node_kernel
from phaseopt.model.freeze import freeze
from phaseopt.model.numeric import run

COSTATES, ANGLE, MASS, THROTTLE = np.array([0.6, -0.3, 0.2, -0.4]), 0.7, 2.0, 0.01
TURN = np.array([[np.cos(ANGLE), -np.sin(ANGLE)], [np.sin(ANGLE), np.cos(ANGLE)]])
PRESS = THROTTLE / MASS * TURN.T @ COSTATES[:2]


def hessians(direction, weight):
    """Over (v, angle, m, throttle, u, start, end), with this multiplier of the direction's length."""
    problem = po.Problem()
    phase = problem.phase("a", start=0, end=1)
    v, angle, m = phase.state("v", 2), phase.state("angle"), phase.state("m")
    throttle, u = phase.control("throttle"), phase.direction("u", 2)
    turn = ca.blockcat([[ca.cos(angle), -ca.sin(angle)], [ca.sin(angle), ca.cos(angle)]])
    phase.dynamics(v=throttle / m * turn @ u, angle=v[0] * v[1], m=-throttle)
    problem.minimize(phase.final(m))
    kernel = node_kernel(freeze(problem).stages[0].dynamics, (0,), (0,))
    inputs, found = np.array([1, 2, ANGLE, MASS, THROTTLE, *direction, 0, 1, 0.5]), np.zeros((2, 9, 9))
    for matrix, function in zip(found, (kernel.hessian, kernel.steered), strict=True):
        matrix[kernel.hessian_rows, kernel.hessian_columns] = run(function, inputs, np.append(COSTATES, weight))[0]
    return found


def test_nothing_changes_at_the_minimum():
    length = np.linalg.norm(PRESS)
    exact, steered = hessians(-PRESS / length, length / 2)
    assert np.count_nonzero(exact) > 15
    assert_allclose(steered, exact, atol=1e-15)


def test_a_misaligned_direction_is_convex_and_does_not_trade_with_the_throttle():
    length = np.linalg.norm(PRESS)
    direction, tangent = np.array([PRESS[1], -PRESS[0]]) / length, PRESS / length
    exact, steered = hessians(direction, -1.0)
    assert_allclose(exact[4, 5:7] @ tangent, length / THROTTLE)
    assert_allclose(steered[4, 5:7] @ tangent, 0, atol=1e-15)
    assert_allclose(steered[5:7, 5:7], length * np.eye(2))
