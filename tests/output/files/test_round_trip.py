"""What is saved comes back, with or without its problem."""

from dataclasses import astuple, fields, replace
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from references import REFERENCES, load
from solved import solved

FORMAT_1 = Path(__file__).with_name("format_1.zip")


def readings(solution, fresh):
    """All that must come back bit for bit, under the names of the fresh solution."""
    model = fresh._record.model
    found = {"head": repr((solution, solution.objective, solution.status, list(solution)))}
    found["stats"] = astuple(solution.stats)
    found |= {("value", name): solution.value(name) for name in [*model.variables, *model.parameters]}
    found |= {("sensitivity", name): solution.sensitivity(name) for name in model.parameters}
    found |= {("multiplier", name): solution.multiplier(name) for name in model.conditions.named()}
    for stage in model.stages:
        arc, d = solution[stage.name], stage.dynamics
        anywhere = np.linspace(arc.start, arc.end, 37)
        own = {"time": arc.time, "names": repr(arc), "H": arc.hamiltonian(), "H again": arc.hamiltonian(arc.time)}
        for k, times in enumerate((None, anywhere, anywhere[5])):
            own |= {(k, name): arc.sample(name, times) for name in arc}
            own |= {(k, "costate", name): arc.costate(name, times) for name in d.states}
            own |= {(k, "multiplier", name): arc.multiplier(name, times) for name in d.limits.named()}
        own |= {("slope", name): arc.switching_function(name) for name in d.controls}
        own |= {("switches", name): arc.switches(name) for name in d.controls}
        if d.kinematics is not None:
            own |= {("motion", key): value for key, value in vars(arc.motion()).items() if np.ndim(value)}
        found |= {(stage.name, key): value for key, value in own.items()}
    return {key: (type(value), np.shape(value), np.asarray(value).tobytes()) for key, value in found.items()}


def hop(*, gravity=1.0, ceiling=2.0, weight=0.5, reordered=False):
    """Rest to rest at height 1 in two linked phases, with the least ∫ u². The statement comes in either order."""
    problem = po.Problem("Hop")
    names = ["second", "first"] if reordered else ["first", "second"]
    phases = {name: problem.phase(name, duration=1) for name in names}
    height, efforts = problem.parameter("height", 1), []
    for phase in phases.values():
        for name in ["v", "x"] if reordered else ["x", "v"]:
            phase.state(name)
        x, v, u = phase["x"], phase["v"], phase.control("u")
        limits = [(u <= ceiling, "ceiling"), (x >= -5, None)]
        for relation, name in limits[:: -1 if reordered else 1]:
            phase.constrain(relation, name=name)
        phase.dynamics(x=v, v=u - gravity)
        efforts += [weight * phase.integral(u**2), phase.integral(1e-3 * v**2)]
    first, second = phases["first"], phases["second"]
    conditions = {
        "pad": ca.vertcat(first.start, first.initial(first["x"]), first.initial(first["v"])) == 0,
        "top": second.final(second["x"]) == height,
        "rest": second.final(second["v"]) == 0,
    }
    for name in sorted(conditions, reverse=reordered):
        problem.constrain(conditions[name], name=name)
    problem.link(first, second)
    problem.minimize(sum(efforts[:: -1 if reordered else 1]))
    return problem


@cache
def hopped():
    return po.solve(hop(), parameters={"height": 0.9})


def kept():
    """The problem of format_1.zip, which must never change: the greatest vx + y at time T, by steering."""
    problem = po.Problem("Format 1")
    duration, push = problem.parameter("T", 2), problem.variable("push", lower=0, upper=2)
    climb = problem.phase("climb", start=0, end=duration)
    r, v = climb.state("r", 2, initial=0), climb.state("v", 2)
    e, spare = climb.direction("e", 2, guess=[1, 1]), climb.control("spare", lower=0, upper=1)
    climb.dynamics(r=v, v=push * e - [0, 1])
    climb.motion(position=r, velocity=v, thrust=push * e, frame={"center": "pad", "epoch": 1.5})
    problem.constrain(climb.initial(v) == 0, name="at rest")
    problem.maximize(climb.final(v[0] + r[1]) + climb.integral(spare * (climb.time - 1)))
    return problem


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solution.zip"


@pytest.mark.parametrize("name", REFERENCES)
def test_every_ready_problem_survives_bit_for_bit(name, path):
    fresh = solved(name)
    po.save(fresh, path)
    expected, bound = readings(fresh, fresh), po.load(path, problem=load(name).build())
    assert readings(po.load(path), fresh) == expected
    assert readings(bound, fresh) == expected
    for arcs, originals in zip(bound._plan, fresh._plan, strict=True):
        for arc, original in zip(arcs, originals, strict=True):
            assert vars(replace(arc, grid=None, seed=None)) == vars(replace(original, grid=None, seed=None))
    written = path.read_bytes()
    for loaded in (po.load(path), bound):
        po.save(loaded, path)
        assert path.read_bytes() == written


def test_a_file_of_format_1_opens():
    """The primer is (1, 2 - t), and the objective 2 ∫ |primer| - 2 + 1/2."""
    exact = 2 * np.sqrt(5) + np.arcsinh(2) - 1.5
    for solution in (po.load(FORMAT_1), po.load(FORMAT_1, problem=kept())):
        arc = solution["climb"]
        assert (solution.objective, solution.value("push")) == approx((exact, 2), rel=1e-7)
        assert solution.sensitivity("T") == approx(2 * np.sqrt(5) - 1, rel=1e-6)
        assert solution.multiplier("at rest") == approx([1, 2], rel=1e-6)
        assert arc.switches("spare") == approx([1], abs=1e-6)
        assert arc.switching_function("spare", 0.3) == approx(0.7, abs=1e-6)
        assert arc.sample("e", 0.7) == approx(np.array([1, 1.3]) / np.hypot(1, 1.3), abs=1e-5)
        assert arc.motion(0.7).primer == approx([1, 1.3], abs=1e-6)
        assert arc.motion().frame == {"center": "pad", "epoch": 1.5}
        assert arc.hamiltonian(0.4) == approx(2 - 2 * np.sqrt(5), abs=1e-5)
    assert po.verify(solution).passed
    assert po.solve(kept(), guess=po.load(FORMAT_1)).objective == approx(exact, rel=1e-7)


def test_motion_is_read_without_the_problem(path):
    fresh = po.solve(kept())
    po.save(fresh, path)
    for times, room in ((None, 0), ([0.1, 1.0, 2.0], 1e-7), (0.3, 1e-7)):
        ours, theirs = po.load(path)["climb"].motion(times), fresh["climb"].motion(times)
        for field in fields(theirs):
            assert getattr(ours, field.name) == approx(getattr(theirs, field.name), abs=room)


def test_functions_of_the_model_are_close_between_the_nodes(path):
    po.save(solved("goddard"), path)
    ours, theirs = po.load(path)["ascent"], solved("goddard")["ascent"]
    times = np.linspace(0, theirs.end, 200).reshape(4, 50)
    assert ours.hamiltonian(times) == approx(theirs.hamiltonian(times), abs=1e-7)
    assert ours.switching_function("thrust", times) == approx(theirs.switching_function("thrust", times), abs=1e-9)


def test_a_bound_solution_verifies_and_takes_expressions(path):
    po.save(hopped(), path)
    problem = hop()
    bound, second = po.load(path, problem=problem), problem._phases["second"]
    assert repr(po.verify(bound)) == repr(po.verify(hopped()))
    assert (bound.value("height"), bound.value(second.final(2 * second["x"]))) == approx((0.9, 1.8))


def test_the_order_of_the_statement_does_not_matter(path):
    po.save(hopped(), path)
    bound = po.load(path, problem=hop(reordered=True))
    assert po.verify(bound).passed
    assert bound.multiplier("top") == hopped().multiplier("top")
    assert bound["first"].multiplier("ceiling") == approx(hopped()["first"].multiplier("ceiling"), abs=1e-12)
    assert bound["first"].multiplier("ceiling", 0) > 0.1
    assert bound["second"].hamiltonian() == approx(hopped()["second"].hamiltonian(), abs=1e-12)


def with_more():
    problem = hop()
    problem.constrain(problem._phases["first"].end <= 9, name="late")
    return problem


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (kept, "only the file has phase 'first'"),
        (lambda: hop(gravity=1.000001), "the rate of 'v' in phase 'first' differs"),
        (lambda: hop(ceiling=2.001), "constraint 'ceiling' in phase 'first' differs"),
        (lambda: hop(weight=0.6), "the objective differs"),
        (with_more, "constraint 'late' differs, or is not in the file"),
    ],
)
def test_another_problem_is_refused(problem, cause, path):
    po.save(hopped(), path)
    with pytest.raises(po.ModelError, match=f"solution.zip belongs to another problem: {cause}"):
        po.load(path, problem=problem())


def test_a_problem_with_a_condition_less_is_refused(path):
    po.save(po.solve(with_more()), path)
    with pytest.raises(po.ModelError, match="only the file has constraint 'late'"):
        po.load(path, problem=hop())


def test_what_needs_the_equations_says_how_to_get_them(path):
    po.save(hopped(), path)
    loaded, x = po.load(path), ca.SX.sym("x")
    for use in (lambda: po.verify(loaded), lambda: loaded.value(x), lambda: loaded["first"].sample(x)):
        with pytest.raises(po.ModelError, match=r"po\.load\(.*solution\.zip', problem=problem\)"):
            use()


def test_a_loaded_guess_resumes_its_own_problem_and_serves_another(path):
    po.save(solved("goddard"), path)
    again = po.solve(load("goddard").build(), guess=po.load(path))
    direct = po.solve(load("goddard").build(), guess=solved("goddard"))
    assert (again.objective, again.stats.iterations) == (direct.objective, direct.stats.iterations)
    assert again.stats.iterations < solved("goddard").stats.iterations
    assert REFERENCES["goddard"].error(again.objective) < 1e-6
    po.save(hopped(), path)
    assert po.solve(hop(gravity=0.9), guess=po.load(path)).objective == approx(po.solve(hop(gravity=0.9)).objective)


def test_a_candidate_with_a_control_in_a_ball_is_kept(path):
    problem = po.Problem()
    phase = problem.phase("turn", start=0, end=1)
    x, u = phase.state("x", 2, initial=0), phase.control("u", 2)
    phase.dynamics(x=u)
    phase.constrain(ca.sumsqr(u) <= 4)
    problem.maximize(phase.final(x[0]))
    t = np.linspace(0, 1, 9)
    samples = {"time": t, "x": np.c_[np.sin(2 * t), 1 - np.cos(2 * t)], "u": 2 * np.c_[np.cos(2 * t), np.sin(2 * t)]}
    fresh = po.candidate(problem, {"turn": samples})
    po.save(fresh, path)
    assert readings(po.load(path), fresh) == readings(fresh, fresh)
    assert repr(po.verify(po.load(path, problem=problem))) == repr(po.verify(fresh))


def test_a_failed_solve_and_odd_names_are_kept(path):
    problem, name = po.Problem("npy\n\ud800"), '../"npy"\0 🚀'
    phase = problem.phase(name, start=0, end=1)
    x = phase.state("µ", initial=0, final=5)
    phase.dynamics(µ=phase.control("npy", lower=0, upper=1))
    problem.constrain(phase.final(x) <= problem.parameter(name, 7), name="")
    problem.minimize(phase.final(x))
    with pytest.raises(po.SolveError) as caught:
        po.solve(problem)
    failed = caught.value.solution
    po.save(failed, path)
    assert po.load(path).stats.error == np.inf
    assert (
        readings(po.load(path), failed) == readings(po.load(path, problem=problem), failed) == readings(failed, failed)
    )
