"""Graphs of every shape, and odd but legal statements, against closed forms.

Moving x' = u by d in a time T costs at least ∫ u² dt = d²/T.
"""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po


def leg(problem, name, initial=None, final=None, **times):
    phase = problem.phase(name, **times)
    x, u = phase.state("x", initial=initial, final=final), phase.control("u")
    phase.dynamics(x=u)
    return phase, x, phase.integral(u**2)


def verified(problem, objective, **options):
    solution = po.solve(problem, **options)
    assert solution.objective == approx(objective, rel=1e-6, abs=1e-8)
    certificate = po.verify(solution)
    assert certificate.passed, certificate
    return solution


def test_a_chain_stated_out_of_order():
    problem = po.Problem()
    last, _, c = leg(problem, "last", final=6, duration=3)
    first, _, a = leg(problem, "first", initial=0, start=-2, duration=1)
    middle, _, b = leg(problem, "middle", duration=2)
    problem.link(middle, last)
    problem.link(first, middle)
    problem.minimize(a + b + c)
    assert verified(problem, 6)["last"].end == approx(4)


def test_phases_overlap():
    problem = po.Problem()
    one, x, a = leg(problem, "one", initial=0, start=0, end=2)
    two, y, b = leg(problem, "two", initial=5, start=1, end=4)
    problem.constrain(one.final(x) == two.final(y), name="meet")
    problem.minimize(a + b)
    assert verified(problem, 25 / 5).multiplier("meet") == approx(-2)


def test_phases_branch_and_merge():
    problem = po.Problem()
    trunk, _, a = leg(problem, "trunk", initial=0, start=0, duration=1)
    upper, _, b = leg(problem, "upper", duration=1)
    lower, _, c = leg(problem, "lower")
    tail, _, d = leg(problem, "tail", final=9, duration=1)
    for branch in (upper, lower):
        problem.link(trunk, branch)
        problem.link(branch, tail)
    problem.minimize(a + b + 3 * c + d)
    # Springs in series and in parallel, with a compliance of 1 + 1/4 + 1.
    solution = verified(problem, 81 / 2.25)
    costates = [solution[name].costate("x", 2) for name in ("upper", "lower", "tail")]
    assert costates == approx([-2, -6, -8])


def test_phases_form_a_cycle():
    problem = po.Problem()
    out, x, a = leg(problem, "out", start=0, duration=1)
    back, y, b = leg(problem, "back", duration=3)
    problem.link(out, back)
    problem.link(back, out, time=None, x=y - 2)
    problem.minimize(a + b + out.initial(x - 1) ** 2)
    assert verified(problem, 4 / 4)["back"]["x"][-1] == approx(3)


def test_a_phase_linked_to_itself_is_periodic():
    problem = po.Problem()
    phase, x, effort = leg(problem, "lap", start=0, end=2 * np.pi)
    problem.link(phase, phase, time=None)
    problem.minimize(effort + phase.integral((x - ca.sin(phase.time)) ** 2))
    arc = verified(problem, np.pi / 2)["lap"]
    assert arc["x"] == approx(np.sin(arc.time) / 2, abs=1e-6)


def test_a_link_leaves_a_gap_and_changes_coordinates():
    problem = po.Problem()
    before, x, a = leg(problem, "before", initial=0, start=0, end=1)
    after = problem.phase("after", end=4)
    after.state("y", final=10)
    u = after.control("u")
    after.dynamics(y=u)
    problem.link(before, after, time=before.time + 2, y=2 * x)
    problem.minimize(a + after.integral(u**2))
    solution = verified(problem, 100 / 5)
    assert solution["after"].start == approx(3)
    assert solution["before"].costate("x", 1) == approx(2 * solution["after"].costate("y", 3))


def test_a_phase_with_no_control():
    problem = po.Problem()
    phase = problem.phase("decay", start=0)
    x = phase.state("x", initial=1)
    phase.dynamics(x=-x)
    problem.minimize(phase.end + 4 * phase.final(x))
    arc = verified(problem, np.log(4) + 1)["decay"]
    assert arc.costate("x") == approx(np.exp(arc.time), rel=1e-6)


def test_a_phase_with_no_state():
    problem = po.Problem()
    phase = problem.phase("fit", start=0, end=1)
    u = phase.control("u")
    problem.constrain(phase.integral(u * phase.time) == 1, name="moment")
    problem.minimize(phase.integral(u**2))
    solution = verified(problem, 3)
    assert solution["fit"].sample("u", 0.4) == approx(1.2)
    assert solution.multiplier("moment") == approx(-6)


def test_a_phase_that_only_waits():
    problem = po.Problem()
    wait = problem.phase("wait", start=0, duration=po.free(lower=2))
    move, _, effort = leg(problem, "move", initial=0, final=3)
    problem.link(wait, move)
    problem.minimize(move.end + effort)
    assert verified(problem, 2 + 6)["move"].end == approx(5)


def test_a_duration_is_never_negative():
    problem = po.Problem()
    move, _, effort = leg(problem, "move", initial=0, final=1, start=0, end=1)
    wait = problem.phase("wait")
    problem.link(move, wait)
    problem.minimize(effort + wait.end)
    verified(problem, 2)


def test_variables_fix_ends_and_times():
    problem = po.Problem()
    reach, span = problem.variable("reach", upper=2), problem.variable("span", guess=1)
    _, _, effort = leg(problem, "move", initial=0, final=reach, start=0, end=span)
    problem.minimize(effort + span - 3 * reach)
    assert verified(problem, -2).value("span") == approx(2)


def test_a_cost_that_is_not_linear_in_its_integrals():
    problem = po.Problem()
    phase, x, effort = leg(problem, "string", initial=0, final=0, start=0, end=1)
    problem.constrain(phase.integral(x) == 1)
    problem.minimize(ca.sqrt(1 + effort))
    verified(problem, np.sqrt(13))


def test_a_pinned_control():
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=2)
    phase.state("x", 2, initial=0, final=[None, 4])
    u = phase.control("u", 2, pin=[1, None])
    phase.dynamics(x=u)
    problem.minimize(phase.integral(ca.sumsqr(u)))
    assert verified(problem, 2 + 8)["move"]["x"][-1] == approx([2, 4])


def test_a_path_constraint_on_time_and_a_variable():
    problem = po.Problem()
    phase, _, effort = leg(problem, "move", initial=0, final=1, start=0, end=1)
    ceiling = problem.variable("ceiling")
    phase.constrain(ceiling >= 2 * phase.time)
    problem.minimize(effort + ceiling)
    verified(problem, 3)


def test_what_repeats_a_fixed_value_is_accepted():
    problem = po.Problem()
    one, x, a = leg(problem, "one", initial=0, final=0.1 + 0.2, start=0, end=1, duration=1)
    two, y, b = leg(problem, "two", initial=0.3, start=1, end=2)
    problem.link(one, two)
    problem.link(one, two)
    problem.constrain(one.initial(x) == 0)
    problem.constrain(one.final(x**2) <= 1)
    problem.constrain(two.final(ca.exp(y)) == np.exp(1.3))
    problem.constrain(2 * np.exp(1.3) - 2 * two.final(ca.exp(y)) == 0)
    problem.minimize(a + b)
    verified(problem, 0.09 + 1)


def test_constraints_that_differ_only_far_from_the_origin_are_both_imposed():
    problem = po.Problem()
    phase, x, effort = leg(problem, "climb", initial=0, start=0, end=po.free(lower=70, upper=70.5))
    for top in (40, 70):
        problem.constrain(phase.final(x) >= ca.exp(-((phase.end - top) ** 2)))
    problem.minimize(100 * effort)
    verified(problem, 100 * np.exp(-0.5) / 70.5)


def test_a_step_is_not_taken_for_a_bound():
    problem = po.Problem()
    phase, x, effort = leg(problem, "move", initial=0, final=25, start=0, end=1)
    problem.constrain(phase.final(x + ca.if_else(ca.fabs(x - 25) < 5, -10, 0)) <= 20)
    problem.minimize(effort)
    verified(problem, 625)


def test_names_that_python_respells_or_reserves():
    micro, phi = "\N{MICRO SIGN}", "\N{GREEK PHI SYMBOL}"
    problem = po.Problem()
    one, two = problem.phase("one", start=0, end=1), problem.phase("[two]", end=2)
    for phase in (one, two):
        last = [phase.state(name, initial=0 if phase is one else None) for name in (micro, phi, "lambda", "self")]
        phase.dynamics(µ=1, ϕ=2, self=3, **{"lambda": 4})
    problem.link(one, two, µ=5)
    problem.minimize(two.final(sum(last)))
    assert verified(problem, 6 + 4 + 6 + 8)["[two]"][micro][-1] == approx(6)


@pytest.mark.parametrize(
    "vector",
    [list, tuple, np.array, lambda v: ca.vertcat(*v), lambda v: ca.horzcat(*v), lambda v: ca.array(ca.vcat(v))],
)
def test_every_way_to_write_a_vector(vector):
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=1)
    x = phase.state("x", 2, initial=vector([1, 2]), upper=vector([np.inf, 9]), guess=vector([0, 0]))
    phase.dynamics(x=vector([x[1], 3]))
    problem.minimize(phase.final(x[0]))
    verified(problem, 1 + 2 + 3 / 2)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("form", [lambda a: a, lambda a: po.ramp(a, 3 * a, a), lambda a: lambda s: a * (1 + s)])
def test_a_guess_chooses_the_local_optimum_and_fixes_nothing(form, sign):
    problem = po.Problem()
    phase = problem.phase("rest", start=0, end=1)
    x, u = phase.state("x", guess=form(2 * sign)), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(1 + u**2 + (x**2 - 1) ** 2))
    assert verified(problem, 1)["rest"]["x"] == approx(sign, abs=1e-6)
