"""Wrong statements get a ModelError that names the phase and the item, before any solve."""

import math
import re
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

import phaseopt as po


@pytest.fixture(autouse=True)
def no_solver(monkeypatch):
    monkeypatch.setattr(ca, "nlpsol", lambda *_: pytest.fail("a solve began"))


def stated():
    """A sound problem that lacks only its objective. `climb` ends at time 1 with height 2."""
    problem = po.Problem()
    k = problem.parameter("k", 1)
    climb, cruise = problem.phase("climb", start=0, end=1), problem.phase("cruise")
    h, u = climb.state("height", initial=0, final=2), climb.control("u")
    y = cruise.state("y", 2)
    climb.dynamics(height=u)
    cruise.dynamics(y=0)
    return SimpleNamespace(problem=problem, k=k, climb=climb, cruise=cruise, h=h, u=u, y=y)


def extra(phase, name="m", rate=0, **options):
    symbol = phase.state(name, **options)
    phase.dynamics(**{name: rate})
    return symbol


def linked(it, name, times=None, **options):
    after = it.problem.phase("descent", **(times or {}))
    extra(after, name, **options)
    it.problem.link(it.climb, after)


WRONG = {
    "missing rate": (lambda it: it.climb.state("mass"), "'climb' no rate 'mass' height"),
    "misspelt rate": (lambda it: it.climb.dynamics(hieght=1), "'climb' 'hieght' Did you mean 'height'"),
    "long rate": (lambda it: extra(it.climb, rate=[1, it.u]), "'climb' 'm' 2 components"),
    "short rate": (lambda it: extra(it.climb, size=3, rate=it.u), "'climb' 'm' 3"),
    "matrix rate": (lambda it: extra(it.climb, size=4, rate=ca.SX.eye(2)), "'climb' 'm' matrix"),
    "rate twice": (lambda it: it.climb.dynamics(height=1), "'climb' 'height' twice"),
    "rate of a control": (lambda it: it.climb.dynamics(u=1), "'climb' 'u' control"),
    "rate of no kind": (lambda it: extra(it.climb, rate="u"), "'climb' 'm' 'u'"),
    "MX rate": (lambda it: extra(it.climb, rate=ca.MX.sym("q")), "'climb' 'm' MX"),
    "state twice": (lambda it: it.climb.state("height"), "'climb' 'height' already"),
    "control named as a state": (lambda it: it.climb.direction("height"), "'climb' 'height' already"),
    "phase twice": (lambda it: it.problem.phase("climb"), "'climb' already"),
    "variable named as a parameter": (lambda it: it.problem.variable("k"), "'k' already"),
    "path name twice": (lambda it: [it.climb.constrain(it.u <= n, name="c") for n in (8, 9)], "'climb' 'c' already"),
    "end name twice": (lambda it: [it.problem.constrain(it.cruise.end <= n, name="c") for n in (8, 9)], "'c' already"),
    "state called time": (lambda it: it.climb.state("time"), "'climb' 'time' reserved"),
    "not an identifier": (lambda it: it.climb.control("my u"), "'climb' 'my u' identifier"),
    "size": (lambda it: it.climb.state("m", 0), "'climb' 'm' size"),
    "huge size": (lambda it: it.climb.state("m", 10**9), "'climb' 'm' 10000"),
    "huge parameter": (lambda it: it.problem.parameter("q", np.zeros(20_000)), "'q' limit"),
    "huge number": (lambda it: it.problem.parameter("q", 10**400), "'q' too large"),
    "matrix parameter": (lambda it: it.problem.parameter("q", [[1, 2], [3, 4]]), "'q' reshape"),
    "other phase in a rate": (lambda it: extra(it.climb, rate=it.y[0]), "'climb' 'm' 'y[0]' 'cruise'"),
    "other phase's clock": (lambda it: it.climb.constrain(it.h <= it.cruise.time), "'climb' 'time' 'cruise'"),
    "other phase at an end": (lambda it: it.cruise.final(it.h), "'cruise' 'height' 'climb'"),
    "other phase in an integral": (lambda it: it.cruise.integral(it.u), "'cruise' 'u' 'climb'"),
    "other problem's symbol": (lambda it: extra(it.climb, rate=stated().k), "'climb' 'm' 'k' another problem"),
    "stray symbol": (lambda it: it.problem.constrain(ca.SX.sym("q") == 1), "'q' another problem"),
    "other problem's phase": (lambda it: it.problem.link(it.climb, stated().cruise), "'cruise' another problem"),
    "link by name": (lambda it: it.problem.link("climb", "cruise"), "link 'climb'"),
    "misspelt jump": (lambda it: it.problem.link(it.climb, it.cruise, yy=0), "'cruise' 'yy' Did you mean 'y'"),
    "free jump": (lambda it: it.problem.link(it.climb, it.cruise, y=po.free()), "'cruise' y=None"),
    "link of unequal sizes": (lambda it: linked(it, "height", size=2), "'climb' 'descent' 'height' components"),
    "control at a point": (lambda it: it.climb.final(it.u), "'climb' 'u' make it a state"),
    "state as a condition": (lambda it: it.problem.constrain(it.h == 1), "'height' 'climb' final()"),
    "integral as a rate": (lambda it: extra(it.climb, rate=it.climb.integral(it.u)), "'climb' 'm' integral"),
    "crossed state bounds": (lambda it: extra(it.climb, lower=2, upper=1), "'climb' 'm' crossed"),
    "crossed component": (lambda it: it.climb.control("w", 2, lower=[0, 2], upper=1), "'climb' 'w'[1] crossed"),
    "crossed variable": (lambda it: it.problem.variable("w", lower=2, upper=1), "'w' crossed"),
    "crossed free time": (lambda it: it.problem.phase("p", end=po.free(lower=2, upper=1)), "'p' end crossed"),
    "crossed by a parameter": (lambda it: it.climb.control("w", lower=it.k, upper=0), "'climb' 'w' crossed"),
    "crossed range": (lambda it: it.climb.constrain(it.h * it.u, lower=it.k, upper=0, name="c"), "'climb' 'c' crossed"),
    "opposite constraints": (
        lambda it: [it.climb.constrain(it.h + it.u <= 1, name="a"), it.climb.constrain(2 * it.u >= 3 - 2 * it.h)],
        "'climb' 'a' cannot hold",
    ),
    "end before start": (lambda it: it.problem.phase("p", start=2, end=1), "'p' start <= end"),
    "end bounded before start": (
        lambda it: it.problem.phase("p", start=po.free(lower=2), end=po.free(upper=1)),
        "'p' start <= end",
    ),
    "negative duration": (lambda it: it.problem.phase("p", duration=-1), "'p' duration below"),
    "negative free duration": (lambda it: it.problem.phase("p", duration=po.free(upper=-1)), "'p' duration"),
    "three times that disagree": (lambda it: it.problem.phase("p", start=0, end=1, duration=2), "'p' duration"),
    "initial below its bound": (lambda it: extra(it.climb, initial=-1, lower=0), "'climb' initial 'm' below"),
    "final above by a parameter": (lambda it: extra(it.climb, final=it.k, upper=0), "'climb' 'm' upper bound"),
    "pin outside": (lambda it: it.climb.control("w", upper=1, pin=2), "'climb' 'w' pin above"),
    "end against a path constraint": (lambda it: it.climb.constrain(it.h**2 <= 1, name="c"), "'climb' 'c' end"),
    "short end value": (lambda it: extra(it.climb, size=3, initial=[1, 2]), "'climb' 'm' needs 3"),
    "infinite end value": (lambda it: extra(it.climb, final=np.inf), "'climb' 'm' finite"),
    "NaN value": (lambda it: extra(it.climb, initial=np.nan), "'climb' 'm' NaN"),
    "NaN bound": (lambda it: extra(it.climb, upper=np.nan), "'climb' 'm' NaN"),
    "NaN guess": (lambda it: extra(it.climb, guess=po.ramp(0, np.nan)), "'climb' 'm' guess NaN"),
    "NaN guess function": (lambda it: extra(it.climb, guess=lambda s: np.nan), "'climb' 'm' guess NaN"),
    "NaN parameter": (lambda it: it.problem.parameter("q", [1, np.nan]), "'q' NaN"),
    "NaN from a parameter": (lambda it: extra(it.climb, initial=ca.sqrt(-it.k)), "'climb' 'm' NaN"),
    "math.sin": (lambda it: extra(it.climb, rate=it.u + math.sin(it.h)), "'climb' 'm' NaN casadi.sin"),
    "math.sin under fmax": (lambda it: extra(it.climb, rate=ca.fmax(it.u, math.sin(it.h))), "'climb' 'm' NaN"),
    "NaN in a relation": (lambda it: it.climb.constrain(it.h <= np.nan, name="c"), "'climb' 'c' NaN"),
    "guess that raises": (lambda it: extra(it.climb, guess=lambda s: 1 / s), "'climb' 'm' ZeroDivisionError"),
    "guess with a state": (lambda it: extra(it.climb, guess=it.h), "'climb' 'm' guess"),
    "always true": (lambda it: it.climb.constrain(it.h**2 >= 0, name="c"), "'climb' 'c' constant"),
    "itself": (lambda it: it.problem.constrain(it.cruise.end == it.cruise.end, name="c"), "'c' constant"),
    "numbers only": (lambda it: it.climb.constrain(np.float64(1) <= 2), "'climb' constant"),
    "one component constant": (lambda it: it.climb.constrain(ca.vertcat(it.u, 0) <= 1, name="c"), "'c'[1] constant"),
    "no relation": (lambda it: it.climb.constrain(it.u - 1, name="c"), "'climb' 'c' not a relation"),
    "not equal": (lambda it: it.climb.constrain(it.u != 1), "'climb' not a relation"),
    "both forms": (lambda it: it.climb.constrain(it.u <= 1, lower=0), "'climb' both"),
    "chained": (lambda it: it.climb.constrain((it.u >= 0) <= 1), "'climb' chains"),
    "path constraint on ends": (lambda it: it.climb.constrain(it.climb.end <= 3), "'climb' problem.constrain()"),
    "link of fixed states": (lambda it: linked(it, "height", initial=3), "'climb' 'descent' 'height' cannot hold"),
    "link of fixed times": (lambda it: linked(it, "m", {"start": 2}), "'climb' 'descent' 'time' cannot hold"),
    "link into a bound": (lambda it: linked(it, "height", upper=1), "'descent' 'height' cannot hold"),
    "cycle in time": (lambda it: it.problem.link(it.climb, it.climb, height=None), "'climb' 'time' cannot hold"),
    "condition against an end": (lambda it: it.problem.constrain(it.climb.final(it.h) == 3, name="c"), "'c' 'climb'"),
    "vector objective": (lambda it: it.problem.minimize(it.cruise.final(it.y)), "objective scalar"),
    "objective along a phase": (lambda it: it.problem.minimize(it.h), "objective 'height' 'climb'"),
    "comparison as objective": (lambda it: it.problem.minimize(it.cruise.end >= 1), "objective comparison"),
    "two objectives": (lambda it: it.problem.maximize(it.k), "already objective"),
}


@pytest.mark.parametrize("case", WRONG)
def test_wrong_statement(case):
    (spoil, words), it = WRONG[case], stated()
    with pytest.raises(po.ModelError) as caught:
        spoil(it)
        it.problem.minimize(it.climb.integral(it.u**2))
        po.solve(it.problem)
    assert [word for word in words.split() if word not in str(caught.value)] == [], caught.value


def test_no_objective_and_no_phase():
    with pytest.raises(po.ModelError, match="no objective"):
        po.solve(stated().problem)
    with pytest.raises(ValueError, match="no phases"):
        po.solve(po.Problem())


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"kk": 1}, "Did you mean 'k'"),
        ({"k": [1, 2]}, "was given 2"),
        ({"k": np.nan}, "'k' contains NaN"),
        ({"k": "2"}, "'k' must be a number"),
        ([("k", 2)], "must be a dict"),
        ({"k": 3}, "constraint 'roof' at its end cannot hold"),
    ],
)
def test_wrong_override(parameters, message):
    it = stated()
    it.climb.constrain(it.k * it.h <= 4, name="roof")
    it.problem.minimize(it.climb.integral(it.u**2))
    with pytest.raises(po.ModelError, match=re.escape(message)):
        po.solve(it.problem, parameters=parameters)


def test_a_refused_statement_leaves_nothing_behind():
    it = stated()
    it.problem.minimize(it.climb.integral(it.u**2))
    with pytest.raises(po.ModelError):
        it.climb.state("m", initial=5, guess=[1, 2])
    it.climb.state("m", initial=0)
    with pytest.raises(po.ModelError):
        it.climb.dynamics(m=1, mm=2)
    it.climb.dynamics(m=2)
    with pytest.raises(pytest.fail.Exception, match="a solve began"):
        po.solve(it.problem)
