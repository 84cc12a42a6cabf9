"""`Phase.motion`, `Arc.motion` and the `primer` check, on problems stated without `space`."""

from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po


def climb(problem, name, *, ceiling=None, **times):
    """A unit of thrust acceleration 2 against gravity 1, steered by an angle."""
    phase = problem.phase(name, **times)
    r, v = phase.state("r", 2), phase.state("v", 2)
    angle = phase.control("angle", lower=-1, upper=ceiling, guess=0.5)
    thrust = 2 * ca.vertcat(ca.cos(angle), ca.sin(angle))
    phase.dynamics(r=v, v=thrust - [0, 1])
    phase.motion(position=r, velocity=v, thrust=thrust, frame={"center": "pad"})
    return phase


@cache
def flight(ceiling=None, gate=False):
    """The greatest vx + y at time 2, whose primer is (1, 2 - t)."""
    problem = po.Problem()
    first = climb(problem, "first", start=0, end=1, ceiling=ceiling)
    second = climb(problem, "second", end=2, ceiling=ceiling)
    problem.constrain(first.initial(ca.vertcat(first["r"], first["v"])) == 0)
    problem.link(first, second)
    if gate:
        problem.constrain(first.final(first["v"][1]) == 0.2)
    problem.maximize(second.final(second["v"][0] + second["r"][1]))
    return po.solve(problem)


def primer_checks(solution):
    return [check for check in po.verify(solution).checks if check.condition == "primer"]


def tampered(solution, **changes):
    """The solution with fields of its last trajectory multiplied."""
    record = solution._record
    *kept, last = record.trajectories
    last = replace(last, **{name: change(getattr(last, name)) for name, change in changes.items()})
    return po.Solution(replace(record, trajectories=(*kept, last)), solution.status, solution.stats)


def failures(solution):
    return " ".join(check.advice for check in primer_checks(solution) if check.status == "fail")


def test_the_primer_is_the_linear_tangent_law():
    motion = flight()["second"].motion([1.0, 1.5])
    assert motion.primer == approx(np.array([[1, 1], [1, 0.5]]), abs=1e-7)
    assert motion.primer_rate == approx(np.array([[0, -1], [0, -1]]), abs=1e-7)
    assert (motion.mass, motion.switching, motion.frame) == (None, None, {"center": "pad"})
    assert flight()["second"].motion(1.5).thrust == approx(np.array([2, 1]) * 2 / np.sqrt(5), abs=1e-6)


def test_direction_and_first_integral_are_checked_on_each_phase_and_continuity_between():
    assert [check.status for check in primer_checks(flight())] == ["pass"] * 5


def test_thrust_against_the_primer_fails():
    assert "does not point along" in failures(tampered(flight(), costates=np.negative))


def test_a_jump_in_the_primer_fails():
    advice = failures(tampered(flight(), costates=lambda costates: 1.01 * costates))
    assert "jumps from 'first' to 'second'" in advice
    assert "does not point" not in advice


def test_a_drifting_first_integral_fails():
    assert "first integral" in failures(tampered(flight(), states=lambda states: states * [1, 1, 1, 1.1]))


def test_a_limit_on_the_steering_excuses_the_thrust():
    solution = flight(ceiling=0.9)
    assert solution["first"].sample("angle", 0.1) == approx(0.9, abs=1e-6)
    assert {check.status for check in primer_checks(solution)} == {"pass"}


def test_a_condition_at_the_corner_excuses_a_jump():
    solution = flight(gate=True)
    assert abs(solution["first"].motion(1).primer[1] - solution["second"].motion(1).primer[1]) > 0.1
    assert {check.status for check in primer_checks(solution)} == {"pass"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"position": p["r"][0]}, "needs 2 or 3"),
        (lambda p: {"velocity": [p["v"][0], 1, 2]}, "velocity has 3 components"),
        (lambda p: {"velocity": p["r"]}, "change of coordinates"),
        (lambda p: {"velocity": p["v"] * p["angle"]}, "no control"),
        (lambda p: {"mass": 2 * p["r"][0]}, "mass must be one of the phase's states"),
        (lambda p: {"frame": {"axes": [1]}}, "text and numbers"),
        (lambda p: {"mass": p["mass"]}, "no state or control 'mass'"),
    ],
)
def test_a_wrong_declaration_is_refused(change, message):
    phase = climb(po.Problem(), "climb")
    with pytest.raises(po.ModelError, match=message):
        phase.motion(**{"position": phase["r"], "velocity": phase["v"], **change(phase)})


def test_a_phase_with_no_motion_says_so_and_has_no_primer_check():
    problem = po.Problem()
    phase = problem.phase("slide", start=0, end=1)
    phase.state("x", initial=0, final=1)
    phase.dynamics(x=phase.control("u"))
    problem.minimize(phase.integral(phase["u"] ** 2))
    solution = po.solve(problem)
    assert primer_checks(solution) == []
    with pytest.raises(po.ModelError, match="'slide' has no motion"):
        solution["slide"].motion()
