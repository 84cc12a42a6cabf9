"""Sensitivities against central differences, for a parameter in every place that can hold one."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from references import load
from solved import solved

VALUES = {
    "start": 0.2,
    "duration": 1.1,
    "initial": [0.5, -0.3],
    "rate": 0.4,
    "control_bound": 0.3,
    "state_bound": 0.1,
    "pin": 0.6,
    "path": 0.7,
    "jump": 0.25,
    "delay": 0.3,
    "end_bound": 2.4,
    "final": 1.5,
    "variable_bound": 0.2,
    "condition": 0.9,
    "budget": 0.05,
    "weights": [1.3, 0.8],
    "unused": 1.0,
}


@cache
def everywhere():
    problem = po.Problem()
    p = {name: problem.parameter(name, value) for name, value in VALUES.items()}
    w = problem.variable("w", upper=p["variable_bound"])

    one = problem.phase("one", start=p["start"], duration=p["duration"])
    x = one.state("x", 2, initial=p["initial"])
    u, capped = one.control("u"), one.control("capped", upper=p["control_bound"])
    pinned = one.control("pinned", pin=p["pin"])
    one.dynamics(x=[x[1] + w + capped, u + pinned * one.time - p["rate"] * ca.sin(x[0])])
    first = one.integral(p["weights"][0] * u**2 + (capped - 9) ** 2)
    problem.constrain(one.final(ca.sumsqr(x)) == p["condition"])

    two = problem.phase("two", end=po.free(2.2, upper=p["end_bound"]))
    two.state("y", final=p["final"])
    two.state("z", initial=0, upper=p["state_bound"])
    a, b, c, d = map(two.control, "abcd")
    two.dynamics(y=a + b, z=c)
    two.constrain(b * (1 + two.time) <= p["path"] - 3)
    problem.constrain(two.integral(d**2) <= p["budget"])
    problem.link(one, two, y=x[0] + p["jump"], time=one.time + p["delay"])
    second = two.integral(a**2 + b**2 + (c - 1) ** 2 + (d - 1) ** 2)
    problem.maximize(20 * (w + two.end) - first - p["weights"][1] * second)
    return problem, po.solve(problem, tol=1e-8)


def central_difference(problem, solution, name, step):
    value = np.atleast_1d(solution.value(name))

    def objective(shift):
        return po.solve(problem, parameters={name: value + shift}, guess=solution, tol=1e-8).objective

    return [(objective(shift) - objective(-shift)) / (2 * step) for shift in step * np.eye(len(value))]


@pytest.mark.parametrize("name", VALUES)
def test_sensitivity_matches_finite_differences(name):
    problem, solution = everywhere()
    expected = central_difference(problem, solution, name, 1e-4)
    assert np.shape(solution.sensitivity(name)) == np.shape(VALUES[name])
    assert np.atleast_1d(solution.sensitivity(name)) == approx(expected, rel=1e-5, abs=1e-7)
    assert name == "unused" or np.abs(expected).min() > 1e-2


def test_sensitivity_of_a_maximum_is_in_the_users_sense():
    solution = solved("orbit_raising")
    expected = central_difference(load("orbit_raising").build(), solution, "thrust", 1e-4)
    assert solution.sensitivity("thrust") == approx(expected[0], rel=1e-5)
    assert expected[0] > 0


@pytest.mark.parametrize(
    ("problem", "name", "expected"),
    [
        ("linear_quadratic", "x0", np.tanh(1)),
        ("linear_quadratic", "T", 0.5 / np.cosh(1) ** 2),
        ("brachistochrone", "gravity", -0.824759143157 / (2 * 9.8)),
        ("bryson_denham", "limit", -36),
        ("burn_coast_brake", "horizon", 1 - 3 / np.sqrt(5)),
        ("burn_coast_brake", "distance", 2 / np.sqrt(5)),
        ("restricted_strip", "width", np.sqrt(2) + 1 / np.sqrt(5)),
    ],
)
def test_sensitivity_matches_the_derivative_of_a_closed_form(problem, name, expected):
    assert solved(problem).sensitivity(name) == approx(expected, rel=1e-6)
