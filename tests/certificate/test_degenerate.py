"""Flat optima, dependent constraints and vanished phases are named, and are no false alarm."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from certificates import check_of, curve, failed, line
from solved import solved


def greatest_speed():
    """Lawden's degenerate case: the throttle's history is arbitrary, and the speed is √13 + 2 ln 2."""
    problem = po.Problem()
    phase = problem.phase("main", start=0, end=2)
    v, m = phase.state("v", size=2, initial=[3, 4]), phase.state("m", initial=1, final=0.5)
    flow, u = phase.control("flow", lower=0, upper=0.5), phase.direction("u", size=2)
    phase.dynamics(v=2 * flow / m * u - ca.DM([0, 1]), m=-flow)
    problem.maximize(phase.final(ca.norm_2(v)))
    return problem


@pytest.mark.parametrize("history", ["solved", "wavy", "bang"])
def test_an_arbitrary_throttle_is_extremal(history):
    t = np.r_[np.linspace(0, 1, 60), np.linspace(1, 2, 60)]
    flow, m = 0.25 + 0.1 * np.cos(np.pi * t), 1 - 0.25 * t - 0.1 * np.sin(np.pi * t) / np.pi
    if history == "bang":
        flow, m = np.repeat([0.5, 0], 60), 1 - 0.5 * np.minimum(t, 1)
    u = np.tile([3, 2] / np.sqrt(13), (120, 1))
    arc = {"time": t, "m": m, "flow": flow, "u": u, "v": [3, 4] - np.outer(t, [0, 1]) - 2 * np.log(m)[:, None] * u}
    solution = po.solve(greatest_speed()) if history == "solved" else po.candidate(greatest_speed(), {"main": arc})
    assert solution.objective == approx(np.sqrt(13) + 2 * np.log(2))
    certificate = po.verify(solution)
    assert (certificate.verdict, certificate.passed) == ("extremal", True)


def test_a_symmetry_is_a_flat_direction():
    problem = po.Problem()
    phase = problem.phase("main", start=0, end=1)
    r, u = phase.state("r", size=2, initial=[0, 0], guess=po.ramp([0, 0], [1, 0.3])), phase.control("u", size=2)
    phase.dynamics(r=u)
    problem.constrain(phase.final(ca.sumsqr(r)) == 1)
    problem.minimize(phase.integral(ca.sumsqr(u)))
    certificate = po.verify(po.solve(problem))
    assert certificate.verdict == "extremal" and "flat" in check_of(certificate, "second_order").advice


def test_a_bound_that_blocks_every_descent_is_no_saddle():
    # -x² + u²/100 has negative curvature, but x ≥ 0 presses with a multiplier of 1.
    problem, t = po.Problem(), np.linspace(0, 1, 9)
    phase = problem.phase("main", start=0, end=1)
    x, u = phase.state("x", initial=0, final=0, lower=0), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(x - x**2 + u**2 / 100))
    solution = po.candidate(problem, {"main": {"time": t, "x": 0 * t, "u": 0 * t}})
    assert solution["main"].multiplier("x", 0.5) == approx(1) and po.verify(solution).verdict == "optimal"


def test_multipliers_that_are_not_unique_are_named_and_chosen_well():
    # The pin alone meets the end condition, so any constant costate fits. Only λ ≤ -2 has the right sign.
    problem = po.Problem()
    phase = problem.phase("main", start=0, end=1)
    phase.state("x", initial=0, final=1)
    u = phase.control("u", lower=0, upper=1, pin=1)
    phase.dynamics(x=u)
    problem.minimize(phase.integral((1 + phase.time) * u))
    t = np.linspace(0, 1, 9)
    certificate = po.verify(po.candidate(problem, {"main": {"time": t, "x": t}}, costates={"main": {"x": 0 * t}}))
    assert certificate.passed and "not unique" in str(certificate) and "final 'x'" in certificate.notes[0]


def test_the_only_feasible_trajectory_is_abnormal_and_not_rejected():
    # A path of length 1 between points 1 apart is straight, whatever area it should enclose.
    problem = po.Problem()
    phase = problem.phase("main", start=0, end=1)
    x, u = phase.state("x", initial=0, final=0), phase.control("u")
    phase.state("length", initial=0, final=1)
    phase.dynamics(x=u, length=ca.sqrt(1 + u**2))
    problem.maximize(phase.integral(x))
    t = np.linspace(0, 1, 9)
    certificate = po.verify(po.candidate(problem, {"main": {"time": t, "x": 0 * t, "u": 0 * t, "length": t}}))
    assert not certificate.failures and "abnormal" in str(certificate)


def two_motors(price):
    """Travel a distance of 1 at a cost of 1 + u² per unit time, then at `price` + u²."""
    problem = po.Problem()
    first, second = problem.phase("first", start=0, end=po.free(1)), problem.phase("second", duration=po.free(1))
    first.state("x", initial=0)
    second.state("x", final=1)
    u, w = first.control("u"), second.control("u")
    first.dynamics(x=u)
    second.dynamics(x=w)
    problem.link(first, second)
    problem.minimize(first.integral(1 + u**2) + second.integral(price + w**2))
    return problem


def test_a_phase_that_shrinks_to_nothing_is_named():
    solution = po.solve(two_motors(4))
    certificate = po.verify(solution)
    assert solution.objective == approx(2) and certificate.passed
    assert "'second' has zero length" in str(certificate)


@pytest.mark.parametrize(("price", "failures"), [(4, set()), (0.25, {"minimum_principle"})])
def test_a_phase_of_zero_length_fails_only_if_it_would_pay_to_open_it(price, failures):
    t = np.linspace(0, 1, 9)
    arcs = {"first": {"time": t, "x": t, "u": 1 + 0 * t}, "second": {"time": [1, 1], "x": [1, 1], "u": [0, 0]}}
    assert failed(po.verify(po.candidate(two_motors(price), arcs))) == failures


def test_a_quartic_minimum_is_not_rejected():
    assert po.verify(line(curve(lambda x, u: u**4 + x**4, 0, 1, 0, 0), 1, 0)).verdict == "extremal"


def test_a_regular_solution_has_no_notes():
    assert po.verify(solved("two_satellites")).notes == []


def test_a_descent_that_depends_on_the_choice_of_multipliers_is_no_saddle():
    # ∫ u² = 0 leaves one path. The cost is concave, and a large enough multiplier makes up for that.
    problem, t = po.Problem(), np.linspace(0, 1, 9)
    phase = problem.phase("main", start=0, end=1)
    x, u = phase.state("x", initial=0), phase.control("u")
    phase.state("effort", initial=0, final=0)
    phase.dynamics(x=u, effort=u**2)
    problem.minimize(phase.integral(u**2 - 4 * x**2))
    certificate = po.verify(po.candidate(problem, {"main": {"time": t, "x": 0 * t, "u": 0 * t, "effort": 0 * t}}))
    assert certificate.passed and "not unique" in str(certificate)


def test_a_small_move_far_from_the_origin_is_not_degenerate():
    problem = po.Problem()
    phase = problem.phase("main", start=2460000.5, end=po.free(2460005))
    phase.state("x", initial=1e6 + 10, final=1e6)
    phase.dynamics(x=phase.state("v", initial=0, final=0), v=phase.control("u", lower=-1, upper=1))
    problem.minimize(phase.duration)
    certificate = po.verify(po.solve(problem))
    assert (certificate.verdict, certificate.notes) == ("optimal", [])
