"""Costates and multipliers against closed forms, and what must not change them."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import phaseopt as po
from references import load
from solved import solved

TIMES = np.linspace(0, 1, 101)


def regulator_costate(t):
    return np.sinh(1 - t) / np.cosh(1)


def test_regulator_costate_and_hamiltonian():
    arc = solved("linear_quadratic")["motion"]
    assert arc.costate("x", TIMES) == approx(regulator_costate(TIMES), abs=1e-6)
    assert arc.hamiltonian(TIMES) == approx(0.5 / np.cosh(1) ** 2, abs=1e-6)
    assert arc.switching_function("u", TIMES) == approx(0, abs=1e-5)


def test_brachistochrone_costates():
    arc, g, k, sweep = solved("brachistochrone")["slide"], 9.8, 1.145834075064, 2.412011143914
    t = TIMES * arc.end
    theta, top_speed = t * np.sqrt(g / k) / 2, 2 * np.sqrt(g * k)
    # H = -1, with θ minimising it and λ_v(T) = 0.
    lateral, downward = -1 / top_speed, -1 / (top_speed * np.tan(sweep / 2))
    assert arc.costate("x", t) == approx(lateral, abs=1e-6)
    assert arc.costate("y", t) == approx(downward, abs=1e-6)
    assert arc.costate("v", t) == approx(-(np.cos(theta) + downward * top_speed * np.sin(theta)) / g, abs=1e-6)
    assert arc.hamiltonian(t) == approx(-1, abs=1e-5)


def test_matrix_regulator_follows_the_riccati_equation():
    a, b = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1.0]])
    problem = po.Problem()
    phase = problem.phase("motion", start=0, end=1)
    x, u = phase.state("x", 2, initial=[1, -1]), phase.control("u")
    phase.dynamics(x=a @ x + b @ u)
    problem.minimize(phase.integral(x.T @ x + u**2) / 2 + phase.final(x.T @ x))
    arc = po.solve(problem)["motion"]

    def riccati(_, flat):
        s = flat.reshape(2, 2)
        return (s @ b @ b.T @ s - a.T @ s - s @ a - np.eye(2)).ravel()

    gains = solve_ivp(riccati, (1, 0), 2 * np.eye(2).ravel(), rtol=1e-11, atol=1e-12, dense_output=True).sol(TIMES)
    expected = np.einsum("ijt,tj->ti", gains.reshape(2, 2, -1), arc.sample("x", TIMES))
    assert arc.costate("x", TIMES) == approx(expected, abs=1e-6)


def test_state_constraint_is_adjoined_directly():
    arc, entry = solved("bounded_state")["motion"], np.arccosh(2)
    t = np.linspace(0, 4, 81)
    beyond = np.maximum(np.abs(t - 2) - (2 - entry), 0)
    assert arc.costate("x", t) == approx(np.sign(2 - t) * np.sinh(beyond) / 2, abs=1e-6)
    assert arc.multiplier("floor", t) == approx(np.where(beyond > 0, 0, 0.5), abs=1e-5)


def test_costate_jumps_at_the_junctions_of_a_second_order_constraint():
    arc, limit = solved("bryson_denham")["motion"], 1 / 9
    ramps = np.maximum(1 - TIMES / (3 * limit), 0) - np.maximum(1 - (1 - TIMES) / (3 * limit), 0)
    assert arc.costate("x", TIMES) == approx(np.sign(ramps) * 2 / (9 * limit**2), abs=18e-6)
    assert arc.costate("v", TIMES) == approx(np.abs(ramps) * 2 / (3 * limit), abs=6e-6)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_costates_converge_at_the_expected_order(degree):
    """Radau gives order 2N - 1 at the ends, and the costate's polynomial order N + 1 between nodes."""
    problem, ends, between = load("linear_quadratic").build(), [], []
    for intervals in (2, 4):
        with pytest.warns(UserWarning, match="inaccurate"):
            arc = po.solve(problem, mesh=po.Mesh(intervals, degree), refine=False, tol=1e-11)["motion"]
        errors = np.abs(arc.costate("x", TIMES) - regulator_costate(TIMES))
        ends.append(errors[0])
        between.append(errors.max())
    assert np.log2(ends[0] / ends[1]) == approx(2 * degree - 1, abs=0.4)
    assert np.log2(between[0] / between[1]) == approx(degree + 1, abs=0.4)


def multipliers(*, metre=1.0, second=1.0, coin=1.0, inactive=False, maximize=False, **options):
    """Every kind of multiplier of one problem stated in the given units, converted back to units of 1.

    Minimise ½ ∫ (u² + s²) on [0, 1], where x' = v, v' = u + s, x(1) = 1, v(1) >= 3 and s <= u - 1.
    """
    problem, acceleration = po.Problem(), metre / second**2
    goal = problem.parameter("goal", metre)
    phase = problem.phase("motion", start=0, end=second)
    x, v = phase.state("x", initial=0), phase.state("v", initial=0)
    u, s = phase.control("u"), phase.control("s")
    phase.dynamics(x=v, v=u + s)
    phase.constrain(s <= u - acceleration, name="share")
    problem.constrain(phase.final(x) == goal, name="arrive")
    problem.constrain(phase.final(v) >= 3 * metre / second, name="speed")
    if inactive:
        phase.constrain(x**2 + v**2 <= 100, name="far")
        problem.constrain(phase.integral(u**2) <= 100, name="budget")
    cost = coin * phase.integral((u**2 + s**2) / acceleration**2) / (2 * second)
    problem.maximize(-cost) if maximize else problem.minimize(cost)
    solution = po.solve(problem, **options)
    arc, t, sense = solution["motion"], TIMES * second, -1 if maximize else 1
    if inactive:
        assert [solution.multiplier("budget"), *arc.multiplier("far", t)] == approx([0] * 102, abs=1e-7)
    found = {
        "objective": sense * solution.objective,
        "costate x": arc.costate("x", t) * metre,
        "costate v": arc.costate("v", t) * metre / second,
        "hamiltonian": arc.hamiltonian(t) * second,
        "share": arc.multiplier("share", t) * acceleration * second,
        "arrive": solution.multiplier("arrive") * metre,
        "speed": solution.multiplier("speed") * metre / second,
        "goal": sense * solution.sensitivity("goal") * metre,
    }
    return {name: value / coin for name, value in found.items()}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"mesh": po.Mesh(1, 6), "refine": False},
        {"mesh": po.Mesh(37, 4), "refine": False},
        {"metre": 1e6, "second": 1e3, "coin": 1e-5},
        {"metre": 1e-4, "second": 1e-3, "coin": 1e7},
        {"inactive": True},
        {"maximize": True},
    ],
    ids=str,
)
def test_multipliers_do_not_depend_on_how_the_problem_is_stated(change):
    # The total acceleration is 6t, shared as u, s = 3t ± ½.
    expected = {
        "objective": 3.25,
        "costate x": 3,
        "costate v": -3 * TIMES,
        "hamiltonian": 0.25,
        "share": 0.5,
        "arrive": 3,
        "speed": 3,
        "goal": -3,
    }
    for name, value in multipliers(**change).items():
        assert value == approx(expected[name], abs=1e-6), name


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (lambda problem, end: problem.constrain(end == 2, name="c"), -2),
        (lambda problem, end: problem.constrain(2 - end == 0, name="c"), 2),
        (lambda problem, end: problem.constrain(end >= 2, name="c"), 2),
        (lambda problem, end: problem.constrain(4 * end <= -8, name="c"), 0.5),
        (lambda problem, end: problem.constrain(end, lower=2, upper=3, name="c"), 2),
        (lambda problem, end: problem.constrain(end, lower=-3, upper=-2, name="c"), 2),
        (lambda problem, end: problem.constrain(end, lower=2, upper=2, name="c"), -2),
        (lambda problem, end: problem.constrain(end, lower=-1, upper=1, name="c"), 0),
        (lambda problem, end: problem.constrain(end <= np.inf, name="c"), 0),
        (lambda problem, end: problem.constrain([end <= 5, end >= 2], name="c"), [0, 2]),
    ],
)
def test_sign_of_a_boundary_multiplier(state, expected):
    """The least of ½ ∫ u² is ½ x(1)², whose slope is x(1)."""
    problem = po.Problem()
    phase = problem.phase("motion", start=0, end=1)
    x, u = phase.state("x", initial=0), phase.control("u")
    phase.dynamics(x=u)
    state(problem, phase.final(x))
    problem.minimize(phase.integral(u**2 / 2))
    assert po.solve(problem).multiplier("c") == approx(expected, abs=1e-6)
