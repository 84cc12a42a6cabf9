"""Switches, singular arcs and state constraints, from plain one-phase statements."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from solved import solved


def checked(problem):
    solution = po.solve(problem)
    assert solution.status == "converged"
    assert po.verify(solution).passed
    return solution


def double_integrator(end, distance=1.0, **control):
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=end)
    phase.state("x", initial=0, final=distance)
    v = phase.state("v", initial=0, final=0)
    u = phase.control("u", **control)
    return problem, phase, v, u


def bryson_denham(limit):
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=1)
    x = phase.state("x", initial=0, final=0)
    v = phase.state("v", initial=1, final=-1)
    u = phase.control("u")
    phase.dynamics(x=v, v=u)
    phase.constrain(x <= problem.parameter("limit", limit), name="wall")
    problem.minimize(phase.integral(u**2 / 2))
    return problem


def only_arc(name):
    (phase,) = solved(name)
    return solved(name)[phase]


def test_goddard_has_lawdens_singular_arc():
    arc = only_arc("goddard")
    assert arc.switches("thrust") == approx([13.751270, 21.987363], rel=1e-4)
    times = np.linspace(13.76, 21.98, 200)
    h, v, m, thrust = (arc.sample(name, times) for name in ("h", "v", "m", "thrust"))
    g, c, scale_height = 32.174, 1580.9425279876559, 23800
    drag = 5.49153484923381e-5 * v**2 * np.exp(-h / scale_height)
    assert m * g == approx(drag * (1 + v / c), rel=1e-5)
    gain = (c**2 * (1 + v / c) / (scale_height * g) - 1 - 2 * c / v) / (1 + 4 * c / v + 2 * c**2 / v**2)
    assert thrust == approx(drag + m * g * (1 + gain), rel=1e-3)


def test_earth_to_mars_switches_on_the_right_days():
    arc = only_arc("earth_mars")
    days = [46.5808, 68.0233, 142.7173, 290.2541]
    assert arc.switches("throttle") == approx(days, abs=2e-4)
    assert solved("earth_mars").stats.nodes < 300
    middles = np.convolve([0, *days, arc.end], [0.5, 0.5], "valid")
    assert arc.sample("throttle", middles).tolist() == approx([1, 0, 1, 0, 1], abs=1e-12)
    assert np.sign(arc.switching_function("throttle", middles)).tolist() == [-1, 1, -1, 1, -1]
    size = np.abs(arc.switching_function("throttle")).max()
    assert arc.switching_function("throttle", arc.switches("throttle")) == approx(0, abs=1e-5 * size)


def test_several_controls_switch_independently():
    arc = only_arc("robot_arm")
    assert arc.switches("u1") == approx([2.286, 6.856], abs=0.005)
    assert arc.switches("u2") == approx([4.571], abs=0.005)
    assert arc.switches("u3") == approx([2.796, 6.345], abs=0.005)


def test_controls_bounded_by_path_constraints_switch():
    arc = only_arc("free_flying_robot")
    assert arc.switches("u1") == approx([2.539, 4.834, 11.391], abs=0.01)
    assert arc.switches("u2") == approx([0.611, 7.161, 9.454], abs=0.01)


def test_lunar_landing_lights_once():
    arc = only_arc("lunar_landing")
    (throttle,) = set(arc) - {"h", "v", "m"}
    assert [*arc.switches(throttle), arc.end] == approx([16.1025788, 41.7313493], rel=1e-7)
    assert arc.hamiltonian() == approx(0, abs=1e-8)


@pytest.mark.parametrize("limit", [1 / 9, 0.04, 0.16])
def test_bryson_denham_costate_jumps_at_both_junctions(limit):
    solution = checked(bryson_denham(limit))
    arc, jump = solution["move"], 2 / (9 * limit**2)
    times = np.array([3 * limit - 1e-5, 3 * limit + 1e-5, 1 - 3 * limit - 1e-5, 1 - 3 * limit + 1e-5])
    assert arc.costate("x", times) == approx([jump, 0, 0, -jump], abs=1e-5 * jump)
    assert arc.costate("v", times) == approx(0, abs=1e-4 * jump)
    assert arc.sample("x", np.linspace(0, 1, 5001)).max() <= limit * (1 + 1e-7)
    assert solution.sensitivity("limit") == approx(-4 / (9 * limit**2), rel=1e-6)


def test_a_touch_point_has_a_point_mass():
    # Two cubics that meet the wall at t = 1/2 with no speed.
    arc, jump = checked(bryson_denham(0.2))["move"], 24 * (1 - 4 * 0.2)
    assert arc.costate("x", [0.49999, 0.50001]) == approx([jump, -jump], rel=1e-6)
    assert arc.multiplier("wall") == approx(0, abs=1e-9)


def test_a_first_order_boundary_arc_has_a_density_and_no_jump():
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=4)
    x = phase.state("x", initial=1, final=1, lower=0.5)
    u = phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral((x**2 + u**2) / 2))
    arc, entry = checked(problem)["move"], np.arccosh(2)
    assert arc.multiplier("x", [entry - 1e-4, entry + 1e-4, 2, 4 - entry + 1e-4]) == approx([0, 0.5, 0.5, 0], abs=1e-6)
    times = np.linspace(0, 2, 101)
    assert arc.costate("x", times) == approx(0.5 * np.sinh(np.maximum(entry - times, 0)), abs=1e-6)


def test_a_boundary_arc_between_two_bangs():
    problem, phase, v, u = double_integrator(po.free(5), distance=10, lower=-1, upper=1)
    phase.dynamics(x=v, v=u)
    phase.constrain(v <= 2)
    problem.minimize(phase.end)
    solution = checked(problem)
    assert solution.objective == approx(7, rel=1e-8)
    assert solution["move"].switches("u") == approx([2, 5], rel=1e-7)


def test_a_boundary_arc_runs_across_a_link():
    problem, costs, phases = po.Problem(), [], []
    for k, ends in enumerate([{"initial": [0, 1]}, {"final": [0, -1]}]):
        phases.append(problem.phase(f"half {k}", start=k / 2, duration=0.5))
        y = phases[-1].state("y", 2, upper=[1 / 9, None], **ends)
        u = phases[-1].control("u")
        phases[-1].dynamics(y=[y[1], u])
        costs.append(phases[-1].integral(u**2 / 2))
    problem.link(*phases)
    problem.minimize(sum(costs))
    assert checked(problem).objective == approx(4, rel=1e-8)


def test_a_saturating_control_meets_its_bound_at_the_right_time():
    # u = clip(k (1/2 - t), -5, 5) covers the distance 5/4 - 5 w²/3, where w = 5/k.
    problem, phase, v, u = double_integrator(1, lower=-5, upper=5)
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2))
    width = np.sqrt(0.15)
    assert checked(problem)["move"].switches("u") == approx([0.5 - width, 0.5 + width], abs=1e-5)


@pytest.mark.parametrize("form", ["bounds", "linear", "square", "variable"])
def test_least_time_is_the_same_however_the_control_is_bounded(form):
    bounds = {"lower": -1, "upper": 3} if form == "bounds" else {}
    problem, phase, v, u = double_integrator(po.free(4), distance=6, **bounds)
    phase.dynamics(x=v, v=u)
    if form == "linear":
        phase.constrain(u + 0 * v, lower=-1, upper=3)
    elif form == "square":
        phase.constrain((u - 1) ** 2 <= 4)
    elif form == "variable":
        most = problem.variable("most", lower=0, upper=3)
        phase.constrain(u, lower=-most / 3, upper=most)
    problem.minimize(phase.end)
    solution = checked(problem)
    assert solution.objective == approx(4, rel=1e-8)
    assert solution["move"].switches("u") == approx([1], rel=1e-7)
    assert solution.stats.iterations < 70


@pytest.mark.parametrize("form", ["direction", "angle", "sphere", "ball"])
def test_a_throttle_times_a_direction(form):
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=3)
    phase.state("r", 2, initial=0, final=[0.6, 0.8])
    v = phase.state("v", 2, initial=0, final=0)
    throttle = phase.control("throttle", lower=0, upper=1)
    if form == "direction":
        heading = phase.direction("u", 2, guess=po.ramp([1, 1], [-1, -1.1]))
    elif form == "angle":
        angle = phase.control("angle", guess=po.ramp(1, 4))
        heading = ca.vertcat(ca.cos(angle), ca.sin(angle))
    else:
        heading = phase.control("u", 2, guess=po.ramp([1, 1], [-1, -1.1]))
        phase.constrain(ca.sumsqr(heading) == 1 if form == "sphere" else ca.norm_2(heading) <= 1)
    phase.dynamics(r=v, v=throttle * heading)
    problem.minimize(phase.integral(throttle))
    arc, burn = checked(problem)["move"], (3 - np.sqrt(5)) / 2
    assert arc.switches("throttle") == approx([burn, 3 - burn], rel=1e-7)
    # On the coast the direction has no effect, and is reported along the primer.
    assert arc.sample(heading, [0.6, 2.4]) == approx(np.array([[0.6, 0.8], [-0.6, -0.8]]), abs=1e-4)


def test_burns_far_shorter_than_any_interval_are_found():
    problem, phase, v, push = double_integrator(100, lower=0, upper=10)
    pull = phase.control("pull", lower=0, upper=10)
    phase.dynamics(x=v, v=push - pull)
    problem.minimize(phase.integral(push + pull))
    assert checked(problem)["move"].switches("u") == approx([(100 - np.sqrt(1e4 - 0.4)) / 2], rel=1e-6)


def test_twenty_switches():
    problem = po.Problem()
    phase = problem.phase("pump", start=0, end=64)
    x, v = phase.state("x", initial=0), phase.state("v", initial=0)
    phase.dynamics(x=v, v=phase.control("u", lower=-1, upper=1) - x)
    problem.maximize(phase.final(x))
    assert checked(problem)["pump"].switches("u") == approx(64 - np.pi * np.arange(20, 0, -1), abs=1e-5)


def test_a_singular_control_is_smooth():
    problem = po.Problem()
    phase = problem.phase("track", start=0, end=4)
    x = phase.state("x", initial=1)
    phase.dynamics(x=phase.control("u", lower=-1, upper=1))
    problem.minimize(phase.integral((x - 0.2 * ca.sin(phase.time)) ** 2 / 2) + 0 * phase.final(x))
    solution = po.solve(problem)
    times = np.linspace(1.2, 4, 300)
    assert po.verify(solution).passed
    assert solution["track"].sample("u", times) == approx(0.2 * np.cos(times), abs=1e-3)
    assert len(solution["track"].switches("u")) == 1


def test_chattering_ends_within_the_tolerance():
    # Fuller's problem from (1, 0). The switching curve x + 0.444624 v |v| = 0 gives a geometric series.
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=5)
    x, v = phase.state("x", initial=1), phase.state("v", initial=0)
    phase.dynamics(x=v, v=phase.control("u", lower=-1, upper=1))
    problem.minimize(phase.integral(x**2))
    gain, position, speed, cost = np.sqrt((np.sqrt(33) - 1) / 24), 1.0, 0.0, 0.0
    for _ in range(12):
        path = np.polynomial.Polynomial([position, speed, -0.5])
        time = (path - gain * path.deriv() ** 2).roots().max()
        cost += (path**2).integ()(time)
        position, speed = -path(time), -path.deriv()(time)
    assert po.solve(problem).objective == approx(cost, rel=1e-6)


def test_a_phase_that_does_not_pay_shrinks_to_nothing():
    problem, phases, efforts = po.Problem(), [], []
    for name, price, ends in (("cheap", 1, {"initial": 0}), ("dear", 4, {"final": 1})):
        phases.append(problem.phase(name, start=0 if name == "cheap" else None, duration=po.free(1)))
        phases[-1].state("x", **ends)
        u = phases[-1].control("u")
        phases[-1].dynamics(x=u)
        efforts.append(phases[-1].integral(price * (1 + u**2)))
    problem.link(*phases)
    problem.minimize(sum(efforts))
    solution = checked(problem)
    assert solution.objective == approx(2, rel=1e-7)
    assert solution["dear"].end == approx(solution["dear"].start, abs=1e-7)
