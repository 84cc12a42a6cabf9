"""Trajectories from other tools."""

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from certificates import catenary, curve, failed, sampled
from references import REFERENCES, load
from solved import solved

T = np.linspace(0, 1, 41)
X, COSTATE = np.cosh(1 - T) / np.cosh(1), np.sinh(1 - T) / np.cosh(1)


def regulator(costates=None, **changes):
    problem = load("linear_quadratic").build()
    (name,) = solved("linear_quadratic")
    arc = {key: value for key, value in {"time": T, "x": X, "u": -COSTATE, **changes}.items() if value is not None}
    return po.candidate(problem, {name: arc}, costates=costates and {name: costates}), name


def test_estimated_costates_match_the_closed_form():
    solution, name = regulator()
    assert solution.status == "candidate" and solution.objective == approx(np.tanh(1) / 2, rel=1e-9)
    assert solution[name].time == approx(T) and solution[name].costate("x") == approx(COSTATE, abs=1e-8)
    assert po.verify(solution).verdict == "optimal"


def test_given_costates_are_judged_as_given():
    assert po.verify(regulator({"time": T, "x": COSTATE})[0]).verdict == "optimal"
    assert {"adjoint", "stationarity"} <= failed(po.verify(regulator({"x": -COSTATE})[0]))


def test_a_feasible_trajectory_is_not_optimised_and_is_rejected():
    solution, _ = regulator(x=1 - T / 3, u=0 * T - 1 / 3)
    assert solution.objective == approx((19 / 27 + 1 / 9) / 2)
    reasons = failed(po.verify(solution))
    assert "stationarity" in reasons and not reasons & {"dynamics", "constraints", "adjoint"}


def test_six_digits_are_enough():
    problem, arcs = catenary(1.69667588, count=2000)
    rounded = {key: values if key == "time" else values.round(6) for key, values in arcs["main"].items()}
    assert po.verify(po.candidate(problem, {"main": rounded})).verdict == "optimal"


def burn_coast_brake(t, push, brake):
    burn = (3 - np.sqrt(5)) / 2
    ramps = [np.maximum(t - start, 0) for start in (0, burn, 3 - burn)]
    x, v = (ramps[0] ** 2 - ramps[1] ** 2 - ramps[2] ** 2) / 2, ramps[0] - ramps[1] - ramps[2]
    arc = {"time": t, "x": x, "v": v, "push": push, "brake": brake}
    return po.candidate(load("burn_coast_brake").build(), {"motion": arc})


@pytest.mark.parametrize("marked", [True, False])
def test_jumps_are_read_from_repeated_times_or_found(marked):
    burn, t = (3 - np.sqrt(5)) / 2, np.linspace(0, 3, 100)
    push, brake = t < burn, t > 3 - burn
    if marked:
        t = np.r_[np.linspace(0, burn, 4), np.linspace(burn, 3 - burn, 4), np.linspace(3 - burn, 3, 4)]
        push, brake = np.repeat([1, 0, 0], 4), np.repeat([0, 0, 1], 4)
    solution = burn_coast_brake(t, push, brake)
    assert solution["motion"].switches("push") == approx([burn], abs=1e-8)
    assert solution.sensitivity("distance") == approx(2 / np.sqrt(5), rel=1e-6)
    assert po.verify(solution).verdict == "optimal"


def test_a_control_past_its_bound_is_not_quietly_clipped():
    burn, t = (3 - np.sqrt(5)) / 2, np.linspace(0, 3, 100)
    certificate = po.verify(burn_coast_brake(t, 1.1 * (t < burn), t > 3 - burn))
    assert failed(certificate) == {"constraints"} and "upper bound of 'push'" in certificate.failures[0].advice


@pytest.mark.parametrize("name", ["goddard", "bryson_denham", "two_satellites", "earth_mars", "shuttle_heating"])
def test_samples_of_an_optimum_are_optimal(name):
    solution = po.candidate(load(name).build(), sampled(solved(name), 1000))
    assert REFERENCES[name].error(solution.objective) <= REFERENCES[name].tolerance
    assert po.verify(solution).verdict == "optimal"


@pytest.mark.parametrize("count", [2, 5, 12])
@pytest.mark.parametrize("name", ["orbit_raising", "goddard"])
def test_sparse_samples_are_inconclusive(name, count):
    certificate = po.verify(po.candidate(load(name).build(), sampled(solved(name), count)))
    assert (certificate.verdict, certificate.passed) == ("inconclusive", False)
    assert "too sparse" in str(certificate)


def test_a_candidate_chooses_where_a_solve_starts():
    problem = load("orbit_raising").build()
    guess = po.candidate(problem, sampled(solved("orbit_raising"), 15))
    assert REFERENCES["orbit_raising"].error(po.solve(problem, guess=guess).objective) < 1e-6
    # Of two equal minima, each candidate leads to its own.
    wells = curve(lambda x, u: u**2 + 10 * (x**2 - 1) ** 2, 0, 1, None, None)
    for side in (-1, 1):
        guess = po.candidate(wells, {"main": {"time": [0, 1], "x": [side / 2] * 2, "u": [0, 0]}})
        assert po.solve(wells, guess=guess)["main"]["x"] == approx(side, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u": None}, "is missing 'u'"),
        ({"time": None}, "is missing 'time'"),
        ({"xx": X}, "'xx'. Did you mean 'x'"),
        ({"x": X[1:]}, "'x' has length 40, and 'time' has length 41"),
        ({"x": np.ones((41, 2))}, r"'x' has shape \(41, 2\)"),
        ({"time": T[::-1]}, "'time' is out of order at index 1"),
        ({"time": [0.0]}, "at least two times"),
        ({"u": np.where(T == 0.5, np.nan, T)}, "'u' is NaN at index 20"),
        ({"time": np.append(T[1:], np.inf)}, "'time' is infinite at index 40"),
        ({"x": "one"}, "'x' must be an array of real numbers"),
        ({"x": 1j * X}, "'x' must be an array of real numbers"),
        ({"costates": {"time": T}}, "costates.* is missing 'x'"),
        ({"costates": {"x": COSTATE[1:]}}, "costates.*'x' has length 40"),
        ({"costates": {"time": T**2, "x": COSTATE}}, "'time' differs"),
    ],
)
def test_bad_samples_are_named(changes, message):
    with pytest.raises(po.ModelError, match=message):
        regulator(**changes)


def test_missing_phases_and_variables_are_named():
    problem, arcs = catenary(1.69667588)
    for given, message in (({}, "missing 'main'"), ({"mian": {}}, "Did you mean 'main'"), ([arcs], "must be a dict")):
        with pytest.raises(po.ModelError, match=message):
            po.candidate(problem, given)
    problem.variable("w", size=2)
    for variables, message in ((None, "missing 'w'"), ({"w": 1}, "2 components"), ({"w": [1, np.nan]}, "NaN")):
        with pytest.raises(po.ModelError, match=message):
            po.candidate(problem, arcs, variables=variables)
