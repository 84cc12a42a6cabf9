"""Sweeps in this process: the answers, the continuation and the arguments."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import phaseopt as po
from phaseopt.collocation import layout
from phaseopt.studies import tasks
from phaseopt.studies.route import followers
from references import load
from study_problems import move

G = 1655.0457


def jezewski():
    """Jezewski (1967): Earth to Mars in 213 days. One phase, so the coast is the solver's to find."""
    problem = po.Problem("Jezewski")
    thrust = G * problem.parameter("thrust", 2e-4)
    phase = problem.phase("flight", start=0, end=3.66404707)

    def turned(s, x, y):
        return [x * np.cos(2.5 * s) - y * np.sin(2.5 * s), x * np.sin(2.5 * s) + y * np.cos(2.5 * s), 0]

    r = phase.state(
        "r",
        3,
        initial=[1.003113524, 0.008071894, 0],
        final=[-1.330504948, 0.994883895, 0.053520819],
        guess=lambda s: turned(s, 1 + 0.66 * s, 0),
    )
    v = phase.state(
        "v",
        3,
        initial=[-0.024393349, 0.996574504, 0],
        final=[-0.455502990, -0.582608945, -0.001088127],
        guess=lambda s: turned(s, 0, (1 + 0.66 * s) ** -0.5),
    )
    m = phase.state("m", initial=1, guess=po.ramp(1, 0.8))
    force = thrust * phase.control("throttle", lower=0, upper=1)
    e = phase.direction("e", guess=lambda s: turned(s, 0, 1))
    phase.dynamics(r=v, v=-r / ca.norm_2(r) ** 3 + force / m * e, m=-force / 1.0231545)
    problem.maximize(phase.final(m))
    return problem


def jezewskis_multipliers(arc):
    """His λ1, λ2, λ3, λ5, λ6 and λ of the mass at the start, which is in the ecliptic, for λ4 = 1."""
    r, v = arc.sample("r", 0), arc.sample("v", 0)
    l_r, l_v, l_m = (arc.costate(name, 0) for name in "rvm")
    rho, north = np.linalg.norm(r), np.array([0, 0, 1])
    axes = np.array([r / rho, np.cross(north, r / rho), north])
    (l1, l2, l3), (up, east, _) = axes @ l_v, axes @ v
    l4 = l_r @ axes[0] + l2 * east / rho
    return np.array([l1, l2, l3, (np.cross(r, l_r) + np.cross(v, l_v))[2], rho * l_r[2] + l3 * up, l_m]) / l4


def test_jezewskis_multipliers_against_thrust():
    """The figures are from shooting. At 9e-4 g they agree with his Table I to 5e-4."""
    result = po.sweep(jezewski(), {"thrust": [9e-4, 5e-4, 2e-4, 1e-4, 8.5e-5]})
    assert result.objectives == approx([0.7717621, 0.7675643, 0.7459758, 0.6603207, 0.5711772], abs=3e-7)
    for index, days, multipliers in [
        (0, [5.61603, 209.50232], [0.314033, 0.514618, 0.198852, 0.001670, -0.413108, 0.611914]),
        (1, [10.35406, 206.64767], [0.330308, 0.505483, 0.160994, -0.015404, -0.331664, 0.559971]),
        (3, [85.95494, 176.88215], [0.341188, 0.449426, 0.019565, -0.101840, -0.020556, 0.062366]),
    ]:
        arc = result.solutions[index]["flight"]
        assert jezewskis_multipliers(arc) == approx(multipliers, abs=5e-6)
        assert 58.132441 * arc.switches("throttle") == approx(days, abs=2e-4)


def test_masons_payload_against_the_periapsis_at_jupiter():
    """Mason (1967), section 3.4, as recomputed by collocation and by shooting."""
    from phaseopt import space

    ready = load("saturn_swingby")
    mission = space.Mission("Saturn by way of Jupiter", ready.SUN, coordinates="polar")
    engine = space.Engine(thrust=0.1, exhaust_velocity=2.5)
    inner = mission.burn("inner", engine, start=0, end=po.free(7.5))
    outer = mission.burn("outer", engine, end=po.free(11))
    mission.depart(inner, space.State([1, 0], [0, 1]), excess_speed=0.05)
    mission.swingby(inner, outer, ready.JUPITER, periapsis=mission.parameter("radii", 9) * ready.JUPITER.radius)
    mission.arrive(outer, ready.SATURN, excess_speed=po.free())
    mission.maximize(100 * outer.final(outer["m"]))
    result = po.sweep(mission, {"radii": [3, 6, 8.807, 9.45, 16.81, 30]})
    assert result.objectives == approx([56.27375, 56.66989, 56.707301, 56.706361, 56.65379, 56.57803], abs=1e-5)
    assert result.solutions[2].sensitivity("radii") == approx(0, abs=1e-5)


def test_changes_of_arc_structure_are_followed_both_ways():
    """Bryson and Denham's wall is unused above 1/4, touched above 1/6, and otherwise followed."""

    def exact(limit):
        return 2 if limit > 1 / 4 else 2 + 6 * (1 - 4 * limit) ** 2 if limit > 1 / 6 else 4 / (9 * limit)

    limits = [0.3, 0.2, 0.12, 0.19, 0.28]
    result = po.sweep(load("bryson_denham").build(), {"limit": limits})
    assert result.objectives == approx([exact(limit) for limit in limits], rel=1e-6)
    assert all(po.verify(solution).passed for solution in result.solutions)


def test_several_parameters_make_a_grid_or_pairs():
    values = {"T": [1, 2, 4], "target": [[3, 4], [0, 1]]}
    result = po.sweep(move(), values, parameters={"weight": 2})
    assert result.objectives.reshape(result.shape) == approx(np.array([[50, 2], [25, 1], [12.5, 0.5]]))
    assert (len(result), result.parameters["T"].tolist()) == (6, [1, 1, 2, 2, 4, 4])
    assert result.solutions[3].value("target") == approx(result.parameters["target"][3])
    assert repr(result) == "<Sweep over 'T', 'target': 6 of 6 points solved, objective from 0.5 to 50>"
    assert po.sweep(move(), values | {"T": iter([1, 2])}, paired=True).objectives == approx([25, 0.5])


def test_a_failed_point_loses_no_other(capsys):
    """The target is out of reach in less than 0.4, and a phase cannot last -1."""
    result = po.sweep(move(), {"T": [0.1, 1, 0.2, -1, 2]}, verbose=True)
    assert result.objectives == approx([np.nan, 25, np.nan, np.nan, 12.5], nan_ok=True)
    assert [type(error) for error in result.errors] == [
        po.SolveError,
        type(None),
        po.SolveError,
        po.ModelError,
        type(None),
    ]
    assert [solution is None for solution in result.solutions] == [True, False, True, True, False]
    assert "no feasible trajectory" in str(result.errors[2])
    assert "Continuation got as far as 'T' = 0.4" in str(result.errors[2])
    lines = capsys.readouterr().err.splitlines()
    assert (len(lines), lines[1]) == (5, "2/5 'T' = 1: objective 25")


def test_the_step_is_halved_until_it_works(monkeypatch):
    """Here no solve can go more than 0.3 from its guess, and the guess works at T = 1 alone."""
    tried, run_session = [], tasks.run_session

    def shortsighted(session, earlier, resume_only):
        tried.append(session.model.p[0])
        if abs(tried[-1] - (earlier.value("T") if earlier else 1)) > (0.3 if earlier else 0):
            raise po.SolveError("too far.")
        return run_session(session, earlier, resume_only)

    monkeypatch.setattr(tasks, "run_session", shortsighted)
    assert po.sweep(move(), {"T": [1, 2]}).objectives == approx([25, 12.5])
    assert tried[:4] == [1, 2, 1.5, 1.25]
    assert po.sweep(move(), {"T": [2.5]}).objectives == approx([10])


def test_functions_are_built_once(monkeypatch):
    built, kernel = [], layout.node_kernel
    monkeypatch.setattr(layout, "node_kernel", lambda *key: built.append(key) or kernel(*key))
    result = po.sweep(move(), {"T": [1, 2, 3, 4]})
    assert (len(built), result.errors) == (1, [None] * 4)


def test_a_fixed_mesh_is_kept_and_inaccuracy_is_reported_once():
    problem = load("orbit_raising").build()
    with pytest.warns(UserWarning, match="At 'thrust' = 0.13: The solution is inaccurate.* 1 more") as caught:
        result = po.sweep(problem, {"thrust": [0.13, 0.1405]}, mesh=po.Mesh(10, 4), refine=False)
    assert (len(caught), [solution.stats.nodes for solution in result.solutions]) == (1, [40, 40])
    assert result.objectives[1] == approx(1.5252777, abs=1e-3)


def test_a_terminal_gets_one_live_line(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("phaseopt.studies.meter.QUIET_SECONDS", 0)
    po.sweep(move(), {"T": [1, -1]})
    shown = capsys.readouterr().err
    assert "2/2 points, 1 failed" in shown
    assert "\n" not in shown


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.sampled_from([1, 2, 3, 16, 25]), min_size=1, max_size=3) | st.tuples(st.integers(1, 2000)))
def test_every_point_follows_exactly_one_earlier_point(shape):
    links = [(index, later) for index in range(math.prod(shape)) for later in followers(index, tuple(shape))]
    assert sorted(later for _, later in links) == list(range(1, math.prod(shape)))
    assert all(index < later for index, later in links)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"wieght": [1]}, {}, "no parameter 'wieght'. Did you mean 'weight'"),
        ([1, 2], {}, "a dict of values by parameter"),
        ({"T": 2}, {}, "values of parameter 'T' must be a list"),
        ({"T": []}, {}, "'T' has no values"),
        ({"T": [1, np.inf]}, {}, "parameter 'T': value 2 must be finite"),
        ({"target": [1, 2]}, {}, "value 1 has 1 components, and needs 2"),
        ({"T": itertools.count(1)}, {}, "more points than the limit"),
        ({"T": range(1000), "weight": range(1000)}, {}, "more points than the limit"),
        ({"T": [1], "weight": [1, 2]}, {"paired": True}, "as many values each"),
        ({"T": [1]}, {"parameters": {"T": 2}}, "both swept and fixed"),
        ({"T": [1]}, {"executor": ThreadPoolExecutor()}, "thread pool, and MUMPS.* is not thread-safe"),
        ({"T": [1]}, {"executor": 4}, "must be a concurrent.futures.Executor"),
        ({"T": [1]}, {"workers": 0}, "workers must be a whole number"),
        ({"T": [1]}, {"tol": 2}, "tol must be below 1"),
        ({"T": [-1, -2]}, {}, "At 'T' = -1: .* cannot hold"),
    ],
)
def test_wrong_arguments_are_refused(values, options, message):
    with pytest.raises(po.ModelError, match=message):
        po.sweep(move(), values, **options)
