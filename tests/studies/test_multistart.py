"""Multistart on problems whose local optima are known."""

from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import phaseopt as po
from study_problems import column, move


def test_a_column_buckles_to_either_side():
    """y'' = -20 sin y is a pendulum whose half period is 1, so K(m) = √20 / 2 with m = sin²(peak / 2)."""
    m = brentq(lambda m: ellipk(m) - np.sqrt(20) / 2, 0, 0.99)
    energy = 20 * (4 * ellipe(m) / ellipk(m) - 3 + 2 * m)
    optima = po.multistart(column(), 7)
    assert [solution.objective for solution in optima] == approx([energy, energy], rel=1e-6)
    peak = 2 * np.arcsin(np.sqrt(m))
    assert sorted(solution["rod"].sample("y", 0.5) for solution in optima) == approx([-peak, peak], abs=1e-5)


def test_optima_come_best_first_and_repeat_with_the_seed(capsys):
    """The cost is w² + 8 cos w + w, for a static w within ±12."""
    problem = po.Problem()
    w = problem.variable("w", lower=-12, upper=12, guess=3)
    phase = problem.phase("move", start=0, end=1)
    phase.state("x", initial=0, final=w)
    phase.dynamics(x=phase.control("u"))
    problem.minimize(phase.integral(phase["u"] ** 2) + 8 * ca.cos(w) + w)
    roots = [brentq(lambda w: 2 * w - 8 * np.sin(w) + 1, *span) for span in ((-4, -1), (1, 4))]
    optima = po.multistart(problem, 6, seed=3, verbose=True)
    assert [solution.value("w") for solution in optima] == approx(roots, abs=1e-6)
    assert [solution.objective for solution in po.multistart(problem, 6, seed=3)] == [s.objective for s in optima]
    assert len(capsys.readouterr().err.splitlines()) == 6


def test_a_convex_problem_has_one():
    assert [solution.objective for solution in po.multistart(move(), 4)] == approx([25])


def test_what_does_not_verify_is_not_returned():
    with pytest.raises(po.SolveError, match=r"no start led to a verified optimum \(2 rejected\)") as caught:
        po.multistart(column(1), 2, mesh=po.Mesh(1, 3), refine=False)
    assert caught.value.solution.status == "inaccurate"
    with pytest.raises(po.SolveError, match=r"(?s)\(2 failed\).*no feasible trajectory"):
        po.multistart(move(), 2, parameters={"T": 0.1})


@pytest.mark.parametrize(
    ("starts", "options", "message"),
    [
        (0, {}, "starts must be a whole number"),
        (10**9, {}, "the limit of 10000"),
        (2, {"seed": -1}, "seed must be a whole number"),
        (2, {"parameters": {"t": 1}}, "no parameter 't'"),
        (2, {"executor": ThreadPoolExecutor()}, "not thread-safe"),
    ],
)
def test_wrong_arguments_are_refused(starts, options, message):
    with pytest.raises(po.ModelError, match=message):
        po.multistart(move(), starts, **options)
