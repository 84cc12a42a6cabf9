"""Reading a solution by names and by expressions."""

from functools import cache
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po


def stated():
    """r = (t², t) and u = 2t on [1, 3], and w = (2, 4)."""
    problem = po.Problem("Parabola")
    k, w = problem.parameter("k", 2), problem.variable("w", 2)
    phase = problem.phase("arc", start=1, end=3)
    r, u = phase.state("r", 2, initial=1), phase.control("u")
    phase.dynamics(r=[u, 1])
    problem.minimize(phase.integral((u - k * phase.time) ** 2) + ca.sumsqr(w - ca.vertcat(k, 4)) + 7)
    return SimpleNamespace(problem=problem, k=k, w=w, phase=phase, r=r, u=u)


@cache
def parabola():
    it = stated()
    it.solution = po.solve(it.problem)
    it.arc = it.solution["arc"]
    return it


def test_arrays_have_one_row_for_each_time():
    arc = parabola().arc
    t = arc.time
    assert (arc.start, arc.end, t[0], t[-1]) == (1, 3, 1, 3)
    assert arc["r"] == approx(np.column_stack([t**2, t]))
    assert arc["u"] == approx(2 * t)
    assert (arc.costate("r").shape, arc.hamiltonian().shape) == ((len(t), 2), t.shape)


def test_one_time_gives_one_value():
    it = parabola()
    assert isinstance(it.arc.sample("u", 1.7), float)
    assert isinstance(it.arc.hamiltonian(3), float)
    assert it.arc.sample("r", 1.7) == approx([1.7**2, 1.7])
    assert it.arc.sample("u", [1.7]).shape == (1,)
    assert it.arc.sample("r", []).shape == (0, 2)


def test_any_expression_can_be_sampled_at_any_times():
    it, t = parabola(), np.array([2.9, 1, 1.234, 3])
    expression = it.r[0] * it.u + it.phase.time * it.w[1] + it.k + it.phase.final(it.r[1])
    assert it.arc.sample(expression, t) == approx(2 * t**3 + 4 * t + 5)


def test_values_by_name_and_by_expression():
    it = parabola()
    assert it.solution.objective == approx(7)
    assert it.solution.value("k") == 2
    assert it.solution.value("w") == approx([2, 4])
    assert it.solution.value([it.phase.duration * it.k, it.phase.final(it.r[0])]) == approx([4, 9])
    assert it.solution.value(it.phase.integral(it.r)) == approx([26 / 3, 4])


def test_phases_are_found_by_name_or_by_object():
    it = parabola()
    assert list(it.solution) == ["arc"]
    assert it.solution[it.phase].name == "arc"


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda it: it.solution["ark"], "no phase 'ark'. Did you mean 'arc'"),
        (lambda it: it.solution[0], "no phase 0"),
        (lambda it: it.solution.value("ww"), "Did you mean 'w'"),
        (lambda it: it.solution.value(it.r), "varies along that phase"),
        (lambda it: it.solution.value(it.w @ it.w.T), "not a matrix"),
        (lambda it: it.solution.value(stated().k), "another problem"),
        (lambda it: it.solution.sensitivity("w"), "no parameter 'w'"),
        (lambda it: it.solution.multiplier("c"), "no constraint 'c'"),
        (lambda it: it.arc["rr"], "Did you mean 'r'"),
        (lambda it: it.arc.costate("u"), "no state 'u'"),
        (lambda it: it.arc.switches("r"), "no control 'r'"),
        (lambda it: it.arc.sample("r", 3.1), "runs from 1 to 3"),
        (lambda it: it.arc.sample("r", np.nan), "no value at time nan"),
        (lambda it: it.arc.hamiltonian("noon"), "must be numbers"),
    ],
)
def test_wrong_reading(read, message):
    with pytest.raises(po.ModelError, match=message):
        read(parabola())


def test_a_solution_outlives_changes_to_its_arrays_and_its_problem():
    it = stated()
    solution = po.solve(it.problem)
    solution["arc"]["r"][:] = solution.value("w")[:] = solution["arc"].time[:] = 0
    late = it.phase.state("late")
    assert solution["arc"]["r"][-1] == approx([9, 3])
    assert solution.value("w") == approx([2, 4])
    assert solution["arc"].time[0] == 1
    with pytest.raises(po.ModelError, match="after this solve"):
        solution["arc"].sample(late)


def test_a_solve_leaves_the_problem_as_it_was():
    it = stated()
    first = po.solve(it.problem)
    other = po.solve(it.problem, parameters={"k": 5}, mesh=po.Mesh(3, 5), guess=first)
    again = po.solve(it.problem)
    assert (first.value("k"), other.value("k"), again.value("k")) == (2, 5, 2)
    assert (again.stats.nodes, again.stats.iterations) == (first.stats.nodes, first.stats.iterations)
    assert np.array_equal(again["arc"]["r"], first["arc"]["r"])
    it.problem.constrain(it.w[1] <= 3)
    assert po.solve(it.problem).objective == approx(8)
