"""Extremals that are not minima, each rejected for its own reason, and their neighbours that are."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import phaseopt as po
from certificates import catenary, check_of, curve, failed, line, oscillator
from solved import solved


@pytest.mark.parametrize("bounds", [{}, {"lower": -2, "upper": 2}, {"lower": -1e9, "upper": 1e9}])
def test_the_double_well_fails_weierstrass_alone(bounds):
    certificate = po.verify(line(curve(lambda x, u: (u**2 - 1) ** 2, 0, 1, 0, 0.8, **bounds), 1, 0.8))
    assert failed(certificate) == {"minimum_principle"}
    assert check_of(certificate, "legendre_clebsch").status == "pass"
    # With λ = 1.152, H is least at the lowest root of 4u³ - 4u + λ.
    assert "u = -1.12" in certificate.failures[0].advice


@pytest.mark.parametrize(("slope", "verdict"), [(0.999, "rejected"), (1.001, "optimal")])
def test_the_search_tells_two_nearly_equal_wells_apart(slope, verdict):
    assert po.verify(line(curve(lambda x, u: (u**2 - 1) ** 2, 0, 1, 0, slope), 1, slope)).verdict == verdict


@pytest.mark.parametrize(("bounds", "verdict"), [({}, "rejected"), ({"lower": -500}, "optimal")])
def test_the_search_goes_far_but_not_past_a_bound(bounds, verdict):
    # H has a lower value only for u < -998.
    assert po.verify(line(curve(lambda x, u: u**2 + u**3 / 1000, 0, 1, 0, 1, **bounds), 1, 1)).verdict == verdict


def test_a_maximum_of_h_fails_legendre_clebsch():
    assert "legendre_clebsch" in failed(po.verify(line(curve(lambda x, u: (u**2 - 1) ** 2, 0, 1, 0, 0.2), 1, 0.2)))


@pytest.mark.parametrize(
    ("sign", "failures"), [(1, set()), (-1, {"minimum_principle", "legendre_clebsch", "second_order"})]
)
def test_legendre_clebsch_is_judged_on_the_circle(sign, failures):
    problem, t = po.Problem(), np.linspace(0, 1, 9)
    phase = problem.phase("main", start=0, end=1)
    r = phase.state("r", size=2, initial=[0, 0])
    phase.dynamics(r=phase.direction("u", size=2))
    problem.maximize(phase.final(3 * r[0] + 4 * r[1]))
    u = sign * np.tile([0.6, 0.8], (9, 1))
    assert failed(po.verify(po.candidate(problem, {"main": {"time": t, "r": t[:, None] * u, "u": u}}))) == failures


@pytest.mark.parametrize(
    ("end", "verdict"), [(1, "optimal"), (3.14, "optimal"), (np.pi, "extremal"), (3.143, "rejected"), (40, "rejected")]
)
def test_the_oscillator_turns_at_its_conjugate_point(end, verdict):
    certificate = po.verify(line(oscillator(end), end, 0))
    assert certificate.verdict == verdict and failed(certificate) <= {"second_order"}
    assert end >= np.pi or po.verify(po.solve(oscillator(end))).verdict == verdict


def test_the_second_order_residual_is_the_lowest_eigenvalue():
    # On sin(πt/T), ∫ (u² - x²) over ∫ (u² + x²).
    check = check_of(po.verify(line(oscillator(5), 5, 0)), "second_order")
    assert check.residual == approx((25 - np.pi**2) / (25 + np.pi**2), rel=0.02)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e7])
@pytest.mark.parametrize(
    ("a", "area", "verdict"), [(0.47018998, 27.3826216, "rejected"), (1.69667588, 23.9671879, "optimal")]
)
def test_of_two_catenaries_one_fails_jacobi(a, area, verdict, unit):
    solution = po.candidate(*catenary(a, unit))
    certificate = po.verify(solution)
    assert solution.objective == approx(area * unit**2, rel=1e-6)
    assert certificate.verdict == verdict and failed(certificate) <= {"second_order"}


FLOW, EXHAUST, RADIUS = 0.04, 1.666667, 1.506295
POLAR = ("r", "vr", "vt", "m")


def mason_problem():
    problem, phases = po.Problem(), []
    for name, pin in (("leave", 1), ("coast", 0), ("enter", 1)):
        phase = problem.phase(name, start=po.free() if phases else 0)
        r, vr, vt, m = (phase.state(k, initial=None if phases else v) for k, v in zip(POLAR, (1, 0, 1, 1), strict=True))
        throttle, phi = phase.control("throttle", lower=0, upper=1, pin=pin), phase.control("phi")
        a = throttle * FLOW * EXHAUST / m
        phase.dynamics(
            r=vr, vr=vt**2 / r - 1 / r**2 + a * ca.sin(phi), vt=-vr * vt / r + a * ca.cos(phi), m=-throttle * FLOW
        )
        if phases:
            problem.link(phases[-1], phase)
        phases.append(phase)
    problem.constrain(phase.final(ca.vertcat(r, vr, vt)) == ca.DM([RADIUS, 0, RADIUS**-0.5]))
    problem.maximize(phase.final(m))
    return problem


def mason_flight(unknowns):
    """Mason's own equations and multipliers, from φ(0), l_r and three durations. Returns arcs and misses."""

    def rates(_, y, throttle):
        r, vr, vt, m, lr, lu, lv, _ = y
        p, a = np.hypot(lu, lv), throttle * FLOW * EXHAUST / m
        motion = [vr, vt**2 / r - 1 / r**2 + a * lu / p, -vr * vt / r + a * lv / p, -throttle * FLOW]
        return [
            *motion,
            lu * (vt**2 / r**2 - 2 / r**3) - lv * vr * vt / r**2,
            lv * vt / r - lr,
            (lv * vr - 2 * lu * vt) / r,
            a * p / m,
        ]

    y, now, arcs, switching = [1, 0, 1, 1, unknowns[1], np.sin(unknowns[0]), np.cos(unknowns[0]), EXHAUST], 0, {}, []
    for name, throttle, duration in zip(("leave", "coast", "enter"), (1, 0, 1), unknowns[2:], strict=True):
        t = np.linspace(now, now + duration, 300)
        path = solve_ivp(rates, t[[0, -1]], y, "DOP853", t, args=(throttle,), rtol=1e-11, atol=1e-12).y
        y, now = path[:, -1], t[-1]
        # On the coast the angle is left at zero, as another tool might.
        arcs[name] = {"time": t, **dict(zip(POLAR, path, strict=False)), "phi": throttle * np.arctan2(path[5], path[6])}
        switching.append(EXHAUST * np.hypot(y[5], y[6]) / y[3] - y[7])
    return arcs, [y[0] - RADIUS, y[1], y[2] - RADIUS**-0.5, *switching[:2]]


def test_masons_printed_trajectory_has_the_wrong_switching_sign_and_is_a_saddle():
    unknowns = fsolve(lambda w: mason_flight(w)[1], [np.radians(24.029), 0.840458, 3.410818, 5.077079, 3.243797])
    solution = po.candidate(mason_problem(), mason_flight(unknowns)[0])
    certificate = po.verify(solution)
    assert solution.objective == approx(0.7338154, abs=1e-6)
    assert failed(certificate) == {"switching", "second_order"}
    advice = {check.phase: check.advice for check in certificate.failures if check.condition == "switching"}
    assert "turn 'throttle' off near t = " in advice["leave"] and "turn 'throttle' off" in advice["enter"]
    assert "turn 'throttle' on" in advice["coast"]


@pytest.mark.parametrize(("pin", "advice"), [(0, "turn 'u' on near t = 0"), (0.5, "raise 'u'"), (1, None)])
def test_a_solved_phase_with_a_pin_of_the_wrong_sign_fails_switching(pin, advice):
    problem = po.Problem()
    phase = problem.phase("main", start=0, end=1)
    x, v = phase.state("x", initial=0), phase.state("v", initial=0)
    phase.dynamics(x=v, v=phase.control("u", lower=0, upper=1, pin=pin))
    problem.maximize(phase.final(x))
    certificate = po.verify(po.solve(problem))
    assert failed(certificate) == ({"switching"} if advice else set())
    assert all(advice in check.advice for check in certificate.failures)


def spiral(phi):
    """Lawden's intermediate-thrust spiral: time, position, velocity, thrust and its direction."""
    angle = ca.SX.sym("phi")
    s = ca.sin(angle)
    theta, pace = -4 * angle - 3 / ca.tan(angle), s**7 * (3 - 5 * s**2) / (1 - 3 * s**2) ** 2
    r = s**6 / (1 - 3 * s**2) * ca.vertcat(ca.cos(theta), ca.sin(theta))
    thrust = ((1 - 3 * s**2) / (3 - 5 * s**2)) ** 3 * (27 - 75 * s**2 + 60 * s**4) / s**11
    u = ca.vertcat(ca.sin(angle - theta), ca.cos(angle - theta))
    values = ca.Function("spiral", [angle], [r, ca.jacobian(r, angle) / pace, thrust, u, pace])
    t = solve_ivp(lambda a, _: float(values(a)[-1]), phi[[0, -1]], [0], "DOP853", phi, rtol=1e-12, atol=1e-15).y[0]
    return dict(zip(("time", "r", "v", "a", "u"), [t, *(np.array(part).T for part in values(phi[None]))], strict=False))


def test_lawdens_spiral_fails_kelley_alone_among_the_pointwise_conditions():
    arc, problem = spiral(np.linspace(0.45, 0.52, 300)), po.Problem()
    phase = problem.phase("main", start=0, end=arc["time"][-1])
    r, v = (phase.state(k, size=2, initial=arc[k][0], final=arc[k][-1]) for k in "rv")
    a, u = phase.control("a", lower=0, upper=3000), phase.direction("u", size=2)
    phase.dynamics(r=v, v=-r / ca.norm_2(r) ** 3 + a * u)
    problem.minimize(phase.integral(a))
    certificate = po.verify(po.candidate(problem, {"main": arc}))
    assert failed(certificate) - {"second_order"} == {"kelley"}
    assert "order 2" in check_of(certificate, "kelley").advice


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_kelley_follows_the_sign_of_the_cost_on_a_chain_of_integrators(order, sign):
    problem, t = po.Problem(), np.linspace(0, 1, 11)
    phase = problem.phase("main", start=0, end=1)
    x = phase.state("x", size=order, initial=[0] * order, final=[0] * order)
    phase.dynamics(x=ca.vertcat(x, phase.control("u", lower=-1, upper=1))[1:])
    problem.minimize(phase.integral(sign * x[0] ** 2))
    certificate = po.verify(po.candidate(problem, {"main": {"time": t, "x": np.zeros((11, order)), "u": 0 * t}}))
    check = check_of(certificate, "kelley")
    assert certificate.passed == (check.status == "pass") == (sign > 0)
    assert sign > 0 or f"order {order}" in check.advice


def test_goddards_singular_arc_meets_kelley():
    check = check_of(po.verify(solved("goddard")), "kelley")
    assert check.status == "pass" and 13.75 < check.time < 21.99


@pytest.mark.parametrize(("limit", "failures"), [(0.2, set()), (0.3, {"junction", "complementarity"})])
def test_touching_a_wall_that_is_not_in_the_way_fails_junction(limit, failures):
    # Two cubics that meet at the wall. The free optimum t (1 - t) reaches only 0.25.
    problem, t = po.Problem(), np.linspace(0, 1, 100)
    phase = problem.phase("main", start=0, end=1)
    phase.state("x", initial=0, final=0, upper=limit)
    v, u = phase.state("v", initial=1, final=-1), phase.control("u")
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2 / 2))
    cubic, s = np.polynomial.Polynomial([0, 1, 12 * limit - 4, 4 - 16 * limit]), np.minimum(t, 1 - t)
    arc = {"time": t, "x": cubic(s), "v": np.sign(0.5 - t) * cubic.deriv()(s), "u": cubic.deriv(2)(s)}
    certificate = po.verify(po.candidate(problem, {"main": arc}))
    assert failed(certificate) == failures
    assert check_of(certificate, "junction").time == approx(0.5, abs=1e-6)


@pytest.mark.parametrize(("price", "verdict"), [(0.45, "rejected"), (0.55, "optimal")])
def test_the_second_variation_includes_static_variables(price, verdict):
    # For a given w the best u is w, so the cost is (price - ½) w².
    problem, t = po.Problem(), np.linspace(0, 1, 9)
    w, phase = problem.variable("w"), problem.phase("main", start=0, end=1)
    x, u = phase.state("x", initial=0), phase.control("u")
    phase.dynamics(x=w * u)
    problem.minimize(price * w**2 + phase.integral(u**2 / 2) - phase.final(x))
    solution = po.candidate(problem, {"main": {"time": t, "x": 0 * t, "u": 0 * t}}, variables={"w": 0})
    assert po.verify(solution).verdict == verdict


@pytest.mark.parametrize(("bracket", "verdict"), [((0.2, 0.7), "rejected"), ((0.7, 1.2), "optimal")])
def test_the_second_variation_includes_switch_times(bracket, verdict):
    # One switch from 0 to 1, which leaves x(2) = y. The cost is φ(y) + y², and the minimum principle holds
    # wherever φ' + 2y = 0. Of the two such points, the first is a maximum in y.
    y = brentq(lambda y: 6 * (y - 0.5) * (y - 1), *bracket)
    problem = po.Problem()
    phase = problem.phase("main", start=0, end=2)
    x, u = phase.state("x", initial=0), phase.control("u", lower=0, upper=1)
    phase.dynamics(x=u)
    problem.minimize(phase.final(2 * x**3 - 5.5 * x**2 + 3 * x) + phase.integral(2 * (2 - phase.time) * u))
    t = np.r_[np.linspace(0, 2 - y, 9), np.linspace(2 - y, 2, 9)]
    arc = {"time": t, "x": np.maximum(t - 2 + y, 0), "u": np.repeat([0, 1], 9)}
    certificate = po.verify(po.candidate(problem, {"main": arc}))
    assert certificate.verdict == verdict
    assert all((c.condition, c.time) == ("second_order", approx(1.5)) for c in certificate.failures)


@pytest.mark.parametrize(("end", "verdict"), [(3.1, "optimal"), (3.2, "rejected")])
def test_a_conjugate_point_is_found_across_a_corner(end, verdict):
    problem, arcs, cost, phases = po.Problem(), {}, 0, []
    for name, span, ends in (("a", (0, 1), {"initial": 0}), ("b", (1, end), {"final": 0})):
        phases.append(phase := problem.phase(name, start=span[0], end=span[1]))
        x, u = phase.state("x", **ends), phase.control("u")
        phase.dynamics(x=u)
        cost += phase.integral(u**2 - x**2)
        arcs[name] = {"time": np.linspace(*span, 5), "x": np.zeros(5), "u": np.zeros(5)}
    problem.link(*phases)
    problem.minimize(cost)
    assert po.verify(po.candidate(problem, arcs)).verdict == verdict


@pytest.mark.parametrize(("angle", "verdict"), [(3.1, "optimal"), (3.2, "rejected")])
def test_a_geodesic_pressed_onto_a_sphere_is_shortest_up_to_the_antipode(angle, verdict):
    problem, t = po.Problem(), np.linspace(0, 1, 60)
    circle = np.column_stack([np.cos(angle * t), np.sin(angle * t), 0 * t])
    phase = problem.phase("main", start=0, end=1)
    r, u = phase.state("r", size=3, initial=circle[0], final=circle[-1]), phase.control("u", size=3)
    phase.dynamics(r=u)
    phase.constrain(ca.sumsqr(r) >= 1)
    problem.minimize(phase.integral(ca.sumsqr(u)))
    certificate = po.verify(
        po.candidate(problem, {"main": {"time": t, "r": circle, "u": angle * np.cross([0, 0, 1], circle)}})
    )
    assert certificate.verdict == verdict and failed(certificate) <= {"second_order"}
