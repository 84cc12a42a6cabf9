"""Failures that explain themselves, limits, and what a solve shows while it runs."""

import io
import signal
import sys

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt.solver import progress
from references import load


def cart(end=1, **state):
    problem = po.Problem()
    phase = problem.phase("drive", start=0, end=end)
    x = phase.state("x", initial=0, **state)
    v = phase.state("v", initial=0)
    u = phase.control("throttle", lower=-1, upper=1)
    return problem, phase, x, v, u


def failure(problem, **options):
    with pytest.raises(po.SolveError) as caught:
        po.solve(problem, **options)
    assert caught.value.solution.status == "failed"
    return caught.value


@pytest.mark.parametrize("distance", [2.0, 0.505])
def test_an_unreachable_target_is_named_with_its_miss(distance):
    problem, phase, x, v, u = cart()
    phase.dynamics(x=v, v=u)
    problem.constrain(phase.final(x) == distance, name="arrival")
    problem.minimize(phase.integral(u**2))
    error = failure(problem)
    assert f"'arrival' (phase 'drive' at time 1) misses by {distance - 0.5:.3g}" in error.diagnosis
    assert "'throttle' is at its upper bound for" in error.diagnosis
    assert error.solution.stats.nodes < 200
    assert not po.verify(error.solution).passed


def test_an_unreachable_final_value_is_named():
    problem, phase, _, v, u = cart(final=3)
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2))
    assert "final 'x' misses by 2.5" in failure(problem).diagnosis


def test_an_impossible_path_constraint_is_named_with_its_time():
    problem, phase, x, v, u = cart()
    phase.dynamics(x=v, v=u)
    phase.constrain(x >= 3 * phase.time**3, name="keep up")
    problem.minimize(phase.integral(u**2))
    diagnosis = failure(problem).diagnosis
    assert "'keep up' in phase 'drive' at time" in diagnosis


def test_nan_is_traced_to_its_expression_and_time():
    problem, phase, _, v, u = cart(end=2, final=1)
    phase.dynamics(x=v, v=u * ca.sqrt(1 - phase.time))
    problem.minimize(phase.integral(u**2))
    diagnosis = failure(problem).diagnosis
    assert "the rate of 'v' is not a number at time 1.0" in diagnosis
    assert "sqrt((1-time)) is evaluated at -0.0" in diagnosis


def test_an_unbounded_cost_names_what_runs_away():
    problem, phase, x, v, u = cart()
    phase.dynamics(x=v + phase.control("boost"), v=u)
    problem.maximize(phase.final(x))
    diagnosis = failure(problem).diagnosis
    assert "unbounded" in diagnosis
    assert "'boost'" in diagnosis


def test_a_saddle_at_the_guess_is_not_reported_as_an_optimum():
    problem = po.Problem()
    phase = problem.phase("swing", start=0, end=4)
    x, u = phase.state("x", initial=0, final=0), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2 - x**2))
    assert "unbounded" in failure(problem).diagnosis


def test_redundant_conditions_are_named():
    problem, phase, x, v, u = cart()
    phase.dynamics(x=v, v=u)
    problem.constrain(phase.final(x / (1 + v)) == 0.2 / 1.3, name="ratio")
    problem.constrain(phase.final(x**2 + v) == 0.34, name="sum")
    problem.constrain(phase.final(x * v) == 0.06, name="product")
    problem.minimize(phase.integral(u**2))
    assert "'product' is redundant" in failure(problem, ipopt={"max_iter": 0}).diagnosis


def test_the_time_limit_keeps_the_last_iterate():
    problem = load("orbit_raising").build()
    error = failure(problem, time_limit=1e-6)
    assert "time_limit" in error.diagnosis
    assert po.solve(problem, guess=error.solution).objective == approx(1.5252777, rel=1e-6)


def test_ctrl_c_keeps_the_last_iterate(monkeypatch):
    steps, step = [], progress.Progress.step

    def interrupt_later(self):
        steps.append(step(self))
        if len(steps) == 15:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(progress.Progress, "step", interrupt_later)
    error = failure(load("orbit_raising").build())
    assert "interrupted" in error.diagnosis
    assert len(steps) == 15
    assert 0 < error.solution.stats.iterations < 15
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("options", [{"max_nodes": 40}, {"mesh": po.Mesh(4, 3), "refine": False}])
def test_an_inaccurate_result_says_where_its_error_is(options):
    with pytest.warns(UserWarning, match=r"inaccurate.* in phase '\w+' between times"):
        solution = po.solve(load("orbit_raising").build(), **options)
    assert solution.status == "inaccurate"
    assert solution.stats.error > 1e-6
    assert solution.stats.nodes <= 40


def test_a_jump_in_the_model_stalls_refinement_where_it_is():
    problem = po.Problem()
    phase = problem.phase("walk", start=0, end=1)
    phase.state("x", initial=0, final=1)
    u = phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(ca.if_else(phase.time < 0.37, 1, 2) * u**2))
    with pytest.warns(UserWarning, match=r"stalled.* between times 0\.[23]"):
        assert po.solve(problem).stats.nodes < 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 1e-15}, "tol must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"ipopt": {"max_itr": 3}}, "no option 'max_itr'"),
        ({"ipopt": {"mu_strategy": "fast"}}, "'mu_strategy' does not take"),
        ({"max_nodes": 10**7}, "max_nodes must be"),
        ({"mesh": po.Mesh(100, 5), "max_nodes": 100}, "over max_nodes"),
        ({"mesh": {"bunr": po.Mesh(2, 2)}}, "Did you mean 'burn'"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"guess": 3}, "guess must be"),
    ],
)
def test_wrong_settings_are_refused_by_name(options, message):
    with pytest.raises(po.ModelError, match=message):
        po.solve(load("orbit_raising").build(), **options)


def test_sizes_past_the_limit_are_refused():
    with pytest.raises(po.ModelError, match="limit of 250000"):
        po.Mesh(100_000, 5)
    with pytest.raises(po.ModelError, match="over the limit"):
        po.solve(load("delta_iii").build(), mesh=po.Mesh(20_000, 4))


def test_a_piped_solve_is_silent(capfd, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    po.solve(load("goddard").build())
    assert capfd.readouterr() == ("", "")


def test_a_long_solve_shows_progress_on_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv("TERM", "xterm")
    po.solve(load("orbit_raising").build())
    assert "nodes, iteration" in sys.stderr.getvalue()


def test_verbose_prints_a_line_for_each_run(capsys):
    solution = po.solve(load("orbit_raising").build(), verbose=True)
    assert f"{solution.stats.nodes} nodes" in capsys.readouterr().err.splitlines()[-1]
