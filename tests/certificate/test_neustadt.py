"""Neustadt's bound closes where it should, is never above the optimum, and is absent where it would not be true."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from references import load
from solved import solved

T = np.linspace(0, 1, 21)


def closes(certificate, optimum):
    return optimum - 1e-6 < certificate.bound <= optimum


def scalar(rate=lambda x, u: u, integrand=lambda x, u: u**2, cost=lambda integral: integral):
    """From 0 to 1 in unit time, verified along the straight line."""
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=1)
    x, u = phase.state("x", initial=0, final=1), phase.control("u", lower=-2, upper=2)
    phase.dynamics(x=rate(x, u))
    problem.minimize(cost(phase.integral(integrand(x, u))))
    return po.verify(po.candidate(problem, {"move": {"time": T, "x": T, "u": np.ones(21)}}))


def test_bound_closes_on_burn_coast_brake():
    certificate = po.verify(solved("burn_coast_brake"))
    assert 0 <= 3 - np.sqrt(5) - certificate.bound < 1e-7
    assert certificate.gap < 1e-7 and "Neustadt" in str(certificate)


def test_bound_is_climbed_from_a_poor_candidate():
    """Pushing and braking along a parabola costs 1, against the optimum of 3 - √5."""
    t = 3 * np.linspace(0, 1, 61)
    a = 2 / 3 - 4 * t / 9
    arc = {"time": t, "x": t**2 / 3 - 2 * t**3 / 27, "v": 2 * t / 3 - 2 * t**2 / 9}
    arc |= {"push": np.maximum(a, 0), "brake": np.maximum(-a, 0)}
    certificate = po.verify(po.candidate(load("burn_coast_brake").build(), {"motion": arc}))
    assert 0 <= 3 - np.sqrt(5) - certificate.bound < 1e-5
    assert certificate.gap == approx(np.sqrt(5) - 2, abs=1e-3)


def test_maximum_has_an_upper_bound_with_a_direction_and_a_free_end():
    """x'' = u on the unit circle for two linked half-units of time: 3 x₁ + 4 x₂ reaches 5/2."""
    problem, phases = po.Problem(), []
    for k in range(2):
        phase = problem.phase(str(k), start=k / 2, end=(k + 1) / 2)
        x, v = (phase.state(name, size=2, initial=po.free() if k else 0) for name in "xv")
        phase.dynamics(x=v, v=phase.direction("u", size=2, guess=[1, 0]))
        phases.append(phase)
    problem.link(*phases)
    problem.maximize(phase.final(3 * x[0] + 4 * x[1]))
    assert 2.5 <= po.verify(po.solve(problem)).bound < 2.5 + 1e-7


def test_state_in_the_dynamics_and_the_cost():
    """x' = u + x from 0 to 1 takes an energy of 2/(e² - 1). With x' = u and u² + x, u = 3/4 + t/2 costs 71/48."""
    assert closes(scalar(rate=lambda x, u: u + x), 2 / (np.exp(2) - 1))
    assert closes(scalar(integrand=lambda x, u: u**2 + x), 71 / 48)


def test_bound_is_global_where_the_candidate_is_a_local_trap():
    """With -u² the straight line is stationary at -1, and any bang-bang control gives -4."""
    assert closes(scalar(integrand=lambda x, u: -(u**2)), -4)


def test_state_constraint_is_left_out_of_the_bound():
    certificate = po.verify(solved("bryson_denham"))
    assert closes(certificate, 2)
    assert certificate.gap == approx(2, abs=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"rate": lambda x, u: u * (1 + x)},
        {"rate": lambda x, u: u + ca.floor(x / 3)},
        {"integrand": lambda x, u: u**2 - x**2},
        {"integrand": lambda x, u: u**2 - ca.if_else(u < -1, 100, 0)},
        {"integrand": lambda x, u: (u**2 - 1) ** 2},
        {"cost": lambda integral: ca.sin(integral)},
    ],
)
def test_no_bound_is_given_where_it_could_be_false(change):
    certificate = scalar(**change)
    assert certificate.bound is None and certificate.gap is None and "Neustadt" not in str(certificate)


def test_no_bound_is_given_for_a_free_time():
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=po.free(1))
    _, u = phase.state("x", initial=0, final=1), phase.control("u", guess=1)
    phase.dynamics(x=u)
    problem.minimize(phase.end + phase.integral(u**2))
    assert po.verify(po.solve(problem)).bound is None
