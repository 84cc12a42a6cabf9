"""Impulses as corners of the phase graph."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt import space


def thrown(guess, field):
    """From rest to rest in a uniform field, with an impulse allowed at each end and halfway."""
    problem, size = po.Problem(), len(field)
    kicks = [space.impulse(problem, f"kick {k}", guess=guess) for k in range(3)]
    first, second = phases = [problem.phase("first", start=0, end=1), problem.phase("second", end=2)]
    for phase in phases:
        phase.state("r", size)
        phase.dynamics(r=phase.state("v", size), v=field)
    problem.link(first, second, v=first["v"] + kicks[1].vector)
    problem.constrain(first.initial(ca.vertcat(first["r"], first["v"] - kicks[0].vector)) == 0)
    problem.constrain(second.final(ca.vertcat(second["r"] - 3, second["v"] + kicks[2].vector)) == 0)
    problem.minimize(sum(kick.delta_v for kick in kicks))
    return problem, kicks


@pytest.mark.parametrize(("guess", "field"), [([1], [-1]), ([1, 0.2], [0, -1]), ([0.3, 1, 1], [0, 0, -1])])
def test_in_a_uniform_field_only_the_ends_have_impulses(guess, field):
    problem, kicks = thrown(guess, field)
    solution, field = po.solve(problem), np.array(field)
    assert solution.objective == approx(np.linalg.norm(1.5 - field) + np.linalg.norm(1.5 + field), abs=1e-8)
    assert solution.value(kicks[1].delta_v) == approx(0, abs=1e-10)
    # The primer is linear in time, from one impulse's direction to the other's.
    ends = [x / np.linalg.norm(x) for x in (1.5 - field, -1.5 - field)]
    assert np.ravel(-solution["first"].costate("v", 0.5)) == approx(0.75 * ends[0] + 0.25 * ends[1], abs=1e-6)
    assert po.verify(solution).passed


@pytest.mark.parametrize(("coordinates", "guess"), [("cartesian-2d", [0, -0.1]), ("equinoctial", [0, 0.1, 0])])
def test_a_mission_pays_for_an_impulse_in_mass(coordinates, guess):
    mission = space.Mission("", space.Body("centre", mu=1), coordinates=coordinates)
    wait, climb = mission.coast("wait", start=0, duration=np.pi), mission.coast("climb", duration=1)
    mission.depart(wait, space.State([1, 0], [0, 1]), mass=10)
    kick = mission.impulse(wait, climb, guess=guess, exhaust_velocity=0.5)
    mission.constrain(climb.final(mission.state(climb).energy) == -0.25)
    mission.maximize(climb.final(climb["m"]))
    solution = po.solve(mission)
    assert solution.value(kick.delta_v) == approx(1.5**0.5 - 1, abs=1e-6)
    assert solution.objective == approx(10 * np.exp(-(1.5**0.5 - 1) / 0.5), rel=1e-6)
    assert po.verify(solution).passed


@pytest.mark.parametrize(("guess", "message"), [([0, 0], "guess is zero"), ([1] * 4, "1 or 2 or 3 numbers")])
def test_bad_guess(guess, message):
    with pytest.raises(po.ModelError, match=message):
        space.impulse(po.Problem(), "kick", guess=guess)
