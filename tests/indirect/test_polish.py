"""Polished solutions against closed forms, published optima and collocation."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from references import REFERENCES, load
from solved import solved


@cache
def polished(name, method="shooting"):
    return po.polish(solved(name), method)


def sampled(solution, count):
    arcs = {phase: {"time": np.linspace(solution[phase].start, solution[phase].end, count)} for phase in solution}
    return {p: arc | {name: solution[p].sample(name, arc["time"]) for name in solution[p]} for p, arc in arcs.items()}


def crude_orbit():
    """Thrust along the horizon, and states that merely run from end to end."""
    f = np.linspace(0, 1, 20)
    arc = {"time": 3.32 * f, "r": 1 + f / 2, "theta": 2.4 * f, "vr": 0 * f, "vt": 1 - f / 5, "u": [[0, 1]] * 20}
    return po.candidate(load("orbit_raising").build(), {"burn": arc})


@pytest.mark.parametrize("name", ["orbit_raising", "two_satellites", "earth_mars", "goddard", "bryson_denham"])
def test_shooting_reaches_its_residual_and_agrees_with_collocation(name):
    before, after = solved(name), polished(name)
    assert after.status == "converged" and after.stats.error < 1e-10
    assert after.objective == approx(REFERENCES[name].objective, rel=REFERENCES[name].tolerance)
    assert after.objective == approx(before.objective, rel=1e-8)
    for phase in before:
        times = np.linspace(before[phase].start, before[phase].end, 12)[1:-1]
        for state in before[phase]._dynamics.states:
            expected = before[phase].sample(state, times)
            assert after[phase].sample(state, times) == approx(expected, abs=1e-5 * np.abs(expected).max())
    certificate = po.verify(after)
    assert certificate.passed
    assert max(c.residual for c in certificate.checks if c.condition in ("dynamics", "adjoint", "corner")) < 1e-8


@pytest.mark.parametrize("method", ["shooting", "quasilinearization"])
def test_boundary_arc_has_its_closed_form(method):
    solution, limit = polished("bryson_denham", method), 1 / 9
    arc, t = solution["motion"], np.linspace(0, 3 * limit, 9)
    assert solution.objective == approx(4, abs=1e-11)
    assert arc.sample("x", t) == approx(limit * (1 - (1 - t / (3 * limit)) ** 3), abs=1e-11)
    assert arc.costate("x", [0.2, 0.5, 0.8]) == approx(np.array([1, 0, -1]) * 2 / (9 * limit**2), abs=1e-8)
    assert solution.sensitivity("limit") == approx(-4 / (9 * limit**2), rel=1e-9)


def test_touch_point_has_its_closed_form():
    solution = po.polish(po.solve(load("bryson_denham").build(), parameters={"limit": 0.2}))
    assert solution.objective == approx(2 + 96 * (0.25 - 0.2) ** 2, abs=1e-11)


def test_first_order_boundary_arc_has_its_multiplier():
    arc = polished("bounded_state")
    arc, entry = arc[next(iter(arc))], np.arccosh(2)
    t = np.linspace(0, entry, 9)
    assert arc.sample("x", t) == approx(np.cosh(entry - t) / 2, abs=1e-10)
    assert arc.costate("x", t) == approx(np.sinh(entry - t) / 2, abs=1e-10)


def test_singular_arc_lies_on_lawdens_surface():
    arc = polished("goddard")["ascent"]
    assert arc.switches("thrust") == approx([13.751270, 21.987363], abs=1e-6)
    h, v, m = (arc.sample(name, np.linspace(14, 21.9, 20)) for name in "hvm")
    drag = 5.49153484923381e-5 * v**2 * np.exp(-h / 23800)
    assert m * 32.174 == approx(drag * (1 + v / 1580.9425279876559), rel=1e-10)


def test_switches_have_their_closed_form():
    arc, burn = polished("burn_coast_brake")["motion"], (3 - np.sqrt(5)) / 2
    assert [*arc.switches("push"), *arc.switches("brake")] == approx([burn, 3 - burn], abs=1e-11)


def test_branches_meet_at_steiners_angles():
    solution = polished("steiner")
    angles = [solution[name].sample("u", solution["trunk"].end) for name in ("trunk", "left", "right")]
    assert np.degrees(angles) == approx([15, 75, -45], abs=1e-9)


@pytest.mark.parametrize("method", ["shooting", "quasilinearization"])
@pytest.mark.filterwarnings("ignore:The solution is inaccurate")
def test_a_coarse_mesh_is_enough_to_start_from(method):
    rough, t = po.solve(load("linear_quadratic").build(), mesh=po.Mesh(1, 2), refine=False), np.linspace(0, 1, 7)
    assert abs(rough["motion"].sample("x", t) - np.cosh(1 - t) / np.cosh(1)).max() > 1e-3
    arc = po.polish(rough, method)["motion"]
    assert arc.sample("x", t) == approx(np.cosh(1 - t) / np.cosh(1), abs=1e-11)
    assert arc.costate("x", t) == approx(np.sinh(1 - t) / np.cosh(1), abs=1e-11)


@pytest.mark.filterwarnings("ignore:The solution is inaccurate")
def test_three_methods_agree_on_orbit_raising():
    rough = po.solve(load("orbit_raising").build(), mesh=po.Mesh(4, 4), refine=False)
    assert abs(rough.objective - 1.5252777) > 1e-5
    found = [polished("orbit_raising"), po.polish(rough, "quasilinearization"), po.polish(crude_orbit(), "gradient")]
    t = np.linspace(0, 3.32, 15)
    for solution in found:
        assert solution.objective == approx(1.5252777, abs=5e-8)
        assert solution["burn"].sample("u", t) == approx(found[0]["burn"].sample("u", t), abs=1e-4)
        assert solution.multiplier("circular") == approx(found[0].multiplier("circular"), rel=1e-5)
        assert po.verify(solution).passed


def test_gradient_method_moves_free_times_and_corners():
    arcs = sampled(solved("steiner"), 9)
    for arc in arcs.values():
        arc["u"] = arc["u"] - 0.2 * np.linspace(0, 1, 9)
    solution = po.polish(po.candidate(load("steiner").build(), arcs), "gradient")
    assert solution.objective == approx(np.sqrt(2 + np.sqrt(3)), abs=1e-8)


def test_arcs_of_a_candidate_are_found():
    candidate = po.candidate(load("bryson_denham").build(), sampled(solved("bryson_denham"), 61))
    assert po.polish(candidate).objective == approx(4, abs=1e-11)


def test_variables_and_end_inequalities_take_part():
    """x' = a u from 0 to at least 1, for ∫ u²/2 + a, has a = 1, u = 1 and multiplier 1."""
    problem = po.Problem()
    a = problem.variable("a", guess=2)
    phase = problem.phase("move", start=0, end=1)
    x, u = phase.state("x", initial=0), phase.control("u", guess=1)
    phase.dynamics(x=a * u)
    problem.constrain(phase.final(x) >= 1, name="far")
    problem.constrain(phase.final(x) <= 5, name="near")
    problem.minimize(phase.integral(u**2 / 2) + a)
    solution = po.polish(po.solve(problem, tol=1e-3))
    assert [solution.value("a"), solution.multiplier("far"), solution.multiplier("near")] == approx(
        [1, 1, 0], abs=1e-11
    )


def test_unknown_method_is_refused_by_name():
    with pytest.raises(po.ModelError, match=r"'shoting'.*Did you mean 'shooting'"):
        po.polish(solved("linear_quadratic"), method="shoting")


@pytest.mark.parametrize("tol", [0, 1e-14, 2, "fine"])
def test_impossible_tolerance_is_refused(tol):
    with pytest.raises(po.ModelError, match="tol"):
        po.polish(solved("linear_quadratic"), tol=tol)


@pytest.mark.parametrize("function", [po.polish, po.feedback])
def test_only_a_solution_is_taken(function):
    with pytest.raises(po.ModelError, match="takes the Solution"):
        function(load("linear_quadratic").build())


def test_divergence_is_reported_and_the_solution_kept():
    rough = crude_orbit()
    before = rough["burn"]["r"], rough["burn"].costate("r"), rough.objective
    with pytest.raises(po.SolveError, match="polish by quasilinearization failed") as caught:
        po.polish(rough, "quasilinearization")
    assert caught.value.solution is rough and rough.status == "candidate"
    assert all(map(np.array_equal, before, (rough["burn"]["r"], rough["burn"].costate("r"), rough.objective)))


def test_gradient_method_refuses_switches():
    with pytest.raises(po.SolveError, match=r"'ascent' has a switch.*smooth problems"):
        po.polish(solved("goddard"), "gradient")


def test_extremal_that_breaks_a_limit_is_not_returned():
    t = np.linspace(0, 1, 21)
    arc = {"time": t, "x": t * (1 - t) / 10, "v": (1 - 2 * t) / 10, "u": np.full(21, -0.2)}
    with pytest.raises(po.SolveError, match=r"sequence of arcs.*'wall'"):
        po.polish(po.candidate(load("bryson_denham").build(), {"motion": arc}))


def test_rough_start_is_not_carried_to_a_saddle():
    problem = po.Problem()
    phase = problem.phase("swing", start=0, end=4)
    x, u = phase.state("x", initial=0, final=1), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2 - x**2))
    t = np.linspace(0, 4, 21)
    with pytest.raises(po.SolveError, match="not a minimum"):
        po.polish(po.candidate(problem, {"swing": {"time": t, "x": t / 4, "u": np.full(21, 0.25)}}))


def test_control_that_is_not_unique_is_refused():
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=1)
    _, u = phase.state("x", initial=0, final=0.5), phase.control("rate", lower=0, upper=1)
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u))
    with pytest.raises(po.SolveError, match=r"phase 'move'.*not be unique"):
        po.polish(po.solve(problem))


def test_controls_that_act_only_through_their_sum_are_named():
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=1)
    _, u = phase.state("x", initial=0, final=1), phase.control("rate", size=2)
    phase.dynamics(x=u[0] + u[1])
    problem.minimize(phase.integral((u[0] + u[1]) ** 2))
    with pytest.raises(po.SolveError, match="do not determine control 'rate"):
        po.polish(po.solve(problem))


def test_model_too_stiff_to_shoot_is_refused():
    problem = po.Problem()
    phase = problem.phase("rest", start=0, end=1)
    x, u = phase.state("x", initial=1), phase.control("u")
    phase.dynamics(x=1e8 * (1 - x) + u)
    problem.minimize(phase.integral(ca.sumsqr(u - 1)))
    t = np.linspace(0, 1, 9)
    with pytest.raises(po.SolveError, match="too stiff or too large"):
        po.polish(po.candidate(problem, {"rest": {"time": t, "x": np.ones(9), "u": np.ones(9)}}))
