"""Gains and sensitivities against the Riccati equation, closed forms and closed-loop flight."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import phaseopt as po
from references import load
from solved import solved


@cache
def law(name):
    return po.feedback(solved(name))


def test_scalar_gain_is_minus_tanh():
    t = np.linspace(0, 1, 11)
    assert law("linear_quadratic").gain("motion", t) == approx(-np.tanh(1 - t)[:, None, None], abs=1e-8)
    assert law("linear_quadratic").gain("motion", 0.5).shape == (1, 1)
    assert len(law("linear_quadratic").gain("motion")) == len(solved("linear_quadratic")["motion"].time)


@pytest.mark.parametrize("breaks", [(0, 3), (0, 1, 3)])
def test_gains_solve_the_riccati_equation(breaks):
    """A time-varying plant with a cross term and a final cost, whole and as two linked phases."""
    b, q, r = np.array([[0, 0.5], [1, 0], [0.3, 1]]), np.diag([1, 2, 0.5]), np.array([[1, 0.2], [0.2, 2]])
    cross, last = np.array([[0.1, 0], [0, 0.2], [0, 0]]), np.diag([3, 1, 2.0])

    def plant(t):
        return np.array([[0, 1, 0], [-1, 0.2, 1], [0.5, 0, -1]]) + t * np.diag([0.1, 0, -0.2])

    problem, cost, phases = po.Problem(), 0, []
    for k in range(len(breaks) - 1):
        phase = problem.phase(str(k), start=breaks[k], end=breaks[k + 1])
        x, u = phase.state("x", size=3, initial=po.free() if k else [1, -1, 0.5]), phase.control("u", size=2)
        phase.dynamics(x=ca.DM(plant(0)) @ x + phase.time * (ca.DM(plant(1) - plant(0)) @ x) + ca.DM(b) @ u)
        cost += phase.integral(ca.bilin(q, x, x) + 2 * ca.bilin(cross, x, u) + ca.bilin(r, u, u)) / 2
        phases.append(phase)
        if k:
            problem.link(phases[k - 1], phase)
    problem.minimize(cost + phase.final(ca.bilin(last, x, x)) / 2)

    def gain(flat):
        return -np.linalg.solve(r, b.T @ flat.reshape(3, 3) + cross.T)

    def riccati(t, flat):
        s = flat.reshape(3, 3)
        return -(s @ plant(t) + plant(t).T @ s + q - gain(flat).T @ r @ gain(flat)).ravel()

    exact = solve_ivp(riccati, (3, 0), last.ravel(), "DOP853", rtol=1e-12, atol=1e-12, dense_output=True).sol
    found = po.feedback(po.solve(problem))
    for k in range(len(breaks) - 1):
        t = np.linspace(breaks[k], breaks[k + 1], 14)
        assert found.gain(str(k), t) == approx(np.array([gain(exact(time)) for time in t]), abs=1e-8)


def test_final_conditions_make_the_gains_grow():
    """Least energy to a fixed position and velocity: u = -6 x/τ² - 4 v/τ."""
    found = po.feedback(po.solve(load("bryson_denham").build(), parameters={"limit": 1}))
    togo = np.array([1, 0.5, 0.1, 0.01])
    assert found.gain("motion", 1 - togo)[:, 0] == approx(np.column_stack([-6 / togo**2, -4 / togo]), rel=1e-6)
    with pytest.warns(UserWarning, match="No linear law corrects an error in state 'x'"):
        assert np.isnan(found.gain("motion", 1)).all()


def test_boundary_arc_ahead_acts_on_the_gains():
    found = law("bryson_denham")
    # Before the boundary arc u = -2 v²/(3 (l - x)), whenever it is entered.
    x, v = (found.solution["motion"].sample(name, 0.1) for name in "xv")
    room = 1 / 9 - x
    assert found.gain("motion", 0.1)[0] == approx([-2 * v**2 / (3 * room**2), -4 * v / (3 * room)], rel=1e-6)
    with pytest.warns(UserWarning, match="boundary arcs"):
        assert np.isnan(found.gain("motion", 0.5)).all()


def test_free_final_time_is_optimised_anew():
    """x' = u to x = 0 for T²/2 + ∫ u²/2: u² = 2 T and x = -u (T - t), so du/dx = -1/(T - t + u²)."""
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=po.free(1))
    _, u = phase.state("x", initial=4, final=0), phase.control("u", guess=-1)
    phase.dynamics(x=u)
    problem.minimize(phase.end**2 / 2 + phase.integral(u**2 / 2))
    t = np.linspace(0, 1.99, 8)
    assert po.feedback(po.solve(problem)).gain("move", t)[:, 0, 0] == approx(-1 / (2 - t + 4), abs=1e-7)


def test_integral_constraint_keeps_what_is_left_of_it():
    """x' = u with ∫ x fixed and a free end: an error must integrate to zero, so δu = -3 δx/τ."""
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=1)
    x, u = phase.state("x", initial=0), phase.control("u")
    phase.dynamics(x=u)
    problem.constrain(phase.integral(x) == 1)
    problem.minimize(phase.integral(u**2))
    t = np.array([0, 0.3, 0.9])
    assert po.feedback(po.solve(problem)).gain("move", t)[:, 0, 0] == approx(-3 / (1 - t), rel=1e-6)


def test_halving_an_error_quarters_the_closed_loop_miss():
    # The gains are unbounded at the end, so for the last 0.3 % of the flight the correction is held.
    found, times = law("orbit_raising"), 3.32 - np.geomspace(3.32, 0.01, 1000)
    arc = found.solution["burn"]
    nominal = CubicSpline(times, np.column_stack([arc.sample(name, times) for name in ("r", "theta", "vr", "vt", "u")]))
    gains = CubicSpline(times, found.gain("burn", times))

    def flown(start, span, correction):
        def rates(t, x):
            (r, _, vr, vt), u = x, nominal(t)[4:] + correction(t, x)
            radial, transverse = 0.1405 / (1 - 0.0749 * t) * u / np.hypot(*u)
            return [vr, vt / r, vt**2 / r - 1 / r**2 + radial, -vr * vt / r + transverse]

        return solve_ivp(rates, span, start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]

    def miss(error, closed):
        def correction(t, x):
            return closed * gains(t) @ (x - nominal(t)[:4])

        late = flown([1 + error, 0, error, 1], (0, times[-1]), correction)
        r, _, vr, vt = flown(late, (times[-1], 3.32), lambda *_: correction(times[-1], late))
        return np.hypot(vr, vt - 1 / np.sqrt(r))

    assert miss(2e-3, False) / miss(1e-3, False) == approx(2, rel=0.02)
    assert miss(2e-3, True) / miss(1e-3, True) == approx(4, rel=0.1)


def test_sensitivities_have_their_closed_forms():
    found, t = law("linear_quadratic"), np.linspace(0, 1, 6)
    assert found.sensitivity("x0", "motion", "u", t) == approx(-np.sinh(1 - t) / np.cosh(1), abs=1e-8)
    assert found.sensitivity("T", "motion", "x", t) == approx(-np.sinh(t) / np.cosh(1) ** 2, abs=1e-8)
    assert found.sensitivity("T", "motion", "u", 0.5) == approx(-np.cosh(0.5) / np.cosh(1) ** 2, abs=1e-8)


def test_prediction_moves_the_switches_to_first_order():
    """Each burn lasts (T - √(T² - 4 d))/2, with derivative 1/√5 in d."""
    predicted = law("burn_coast_brake").predict({"distance": 1.01})
    assert predicted["motion"].switches("push") == approx([(3 - np.sqrt(5)) / 2 + 0.01 / np.sqrt(5)], abs=1e-9)
    assert predicted.status == "inaccurate" and predicted.value("distance") == 1.01
    assert po.polish(predicted).objective == approx(3 - np.sqrt(9 - 4.04), abs=1e-11)


def test_error_of_a_prediction_is_of_second_order():
    problem, t, errors = load("goddard").build(), np.array([5.0, 18.0, 30.0]), []
    for change in (20, 10):
        parameters = {"exhaust_velocity": 1580.9425279876559 + change}
        exact, predicted = po.solve(problem, parameters=parameters, tol=1e-8), law("goddard").predict(parameters)
        errors.append(np.linalg.norm(exact["ascent"].sample("v", t) - predicted["ascent"].sample("v", t)))
    assert errors[0] / errors[1] == approx(4, rel=0.1)


def test_prediction_past_the_end_of_an_arc_is_refused():
    with pytest.raises(po.SolveError, match="too far"):
        law("burn_coast_brake").predict({"distance": 9})


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda found: found.gain("motoin"), "no phase 'motoin'"),
        (lambda found: found.gain("motion", 2), "no value at time 2"),
        (lambda found: found.gain("motion", "soon"), "must be numbers"),
        (lambda found: found.sensitivity("x1", "motion", "x"), "no parameter 'x1'"),
        (lambda found: found.sensitivity("x0", "motion", "y"), "no state or control 'y'"),
        (lambda found: found.predict({"horizon": 2}), "no parameter 'horizon'"),
    ],
)
def test_wrong_requests_are_refused_by_name(call, text):
    with pytest.raises(po.ModelError, match=text):
        call(law("linear_quadratic"))


def test_no_law_is_given_past_a_conjugate_point():
    problem = po.Problem()
    phase = problem.phase("swing", start=0, end=4)
    x, u = phase.state("x", initial=0, final=np.sin(4)), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2 - x**2))
    t = np.linspace(0, 4, 81)
    with pytest.raises(po.SolveError, match="not a minimum"):
        po.feedback(po.candidate(problem, {"swing": {"time": t, "x": np.sin(t), "u": np.cos(t)}}))
