"""The problems of phases/ against published figures, closed forms and independent solutions."""

import json

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import phaseopt as po
import run
from references import PHASES, REFERENCES, Reference, load
from solved import solved


def test_every_problem_has_a_reference():
    assert {path.stem for path in PHASES.glob("*.py")} == set(REFERENCES)


@pytest.mark.parametrize("name", REFERENCES)
def test_problem_meets_its_reference_and_verifies(name):
    solution, reference = solved(name), REFERENCES[name]
    assert solution.status == "converged"
    assert solution.objective == approx(reference.objective, rel=reference.tolerance)
    certificate = po.verify(solution)
    assert certificate.passed, certificate


def test_delta_iii_stages_and_burns_out_on_time():
    arcs = [solved("delta_iii")[name] for name in solved("delta_iii")]
    assert [arc["m"][0] for arc in arcs] == approx([301454, 158183.885057, 72783.770115, 23464], rel=1e-8)
    assert arcs[-1].end == approx(924.1392, abs=2e-4)


def test_shuttle_arrives_on_time():
    assert solved("shuttle")["entry"].end == approx(2008.588, abs=5e-3)


def test_path_across_the_strip_keeps_its_slope_and_costate():
    solution, angle = solved("restricted_strip"), np.arctan(-1 / 2)
    assert solution["before"]["x"][-1] == approx(-1 / 2, abs=1e-7)
    for name in solution:
        assert solution[name]["u"] == approx(angle, abs=1e-6)
        assert solution[name].costate("x") == approx(-np.sin(angle), abs=1e-6)
    assert solution.multiplier("crossing") == approx(np.sin(angle), abs=1e-6)


@pytest.mark.parametrize(
    ("base", "fork", "degrees"),
    [(1, (0.78867513, 0.21132487), (15, -45, 75)), (1.5, (0.93614408, 0.41277118), (23.793977, -36.206023, 83.793977))],
)
def test_costates_and_hamiltonians_add_at_a_branch(base, fork, degrees):
    solution = po.solve(load("steiner").build(base=base))
    trunk, right, left = arcs = [solution[name] for name in ("trunk", "right", "left")]
    t = trunk.end
    assert (t, trunk.sample("x", t)) == approx(fork, abs=1e-6)
    for arc, angle in zip(arcs, np.radians(degrees), strict=True):
        assert arc.costate("x", t) == approx(-np.sin(angle), abs=1e-6)
        assert arc.hamiltonian(t) == approx(np.cos(angle), abs=1e-6)
    assert trunk.costate("x", t) == approx(left.costate("x", t) + right.costate("x", t), abs=1e-7)
    assert trunk.hamiltonian(t) == approx(left.hamiltonian(t) + right.hamiltonian(t), abs=1e-7)


# By shooting on the necessary conditions, with H maximised: mass, φ in degrees, and λ of r, vr, vt and m.
LAUNCHER = {
    ("stage 1", "start"): (45650.748, 18.197, 28.0518, 4422.86, 13454.36, 1),
    ("stage 1", "end"): (24478.227, 9.912, 27.0504, 2311.64, 13228.81, 2.089377),
    ("stage 2", "start"): (12722.505, 2.273, 9.2291, 297.79, 7501.56, 2.089377),
    ("stage 3", "start"): (9638.471, 19.373, 17.8213, 2013.85, 5727.25, 2.089377),
    ("stage 2", "end"): (6720.268, -0.720, 9.1467, -94.97, 7554.69, 4.416713),
    ("stage 3", "end"): (4604.122, -10.326, 17.4819, -1030.57, 5656.10, 4.905653),
}


@pytest.mark.parametrize(("stage", "side"), LAUNCHER)
def test_two_satellites_match_the_table_of_multipliers(stage, side):
    arc = solved("two_satellites")[stage]
    t, (mass, phi, radius, radial, transverse, payload) = getattr(arc, side), LAUNCHER[stage, side]
    assert arc.sample("m", t) == approx(mass, abs=0.01)
    assert np.degrees(arc.sample("phi", t)) == approx(phi, abs=2e-3)
    assert -arc.costate("r", t) == approx(radius, abs=1e-4)
    assert [-arc.costate("vr", t), -arc.costate("vt", t)] == approx([radial, transverse], abs=0.02)
    assert -arc.costate("m", t) == approx(payload, abs=2e-6)


def test_two_satellites_meet_masons_corner_conditions():
    solution = solved("two_satellites")
    one, two, three = arcs = [solution[name] for name in solution]
    assert [arc.end - arc.start for arc in arcs] == approx([105.86260, 200.07454, 251.71744], abs=1e-4)
    t = one.end
    for name in ("r", "vr", "vt"):
        assert one.costate(name, t) == approx(two.costate(name, t) + three.costate(name, t), rel=1e-7)
    assert [two.costate("m", t), three.costate("m", t)] == approx([one.costate("m", t)] * 2, rel=1e-7)
    assert one.costate("theta") == approx(0, abs=1e-4)
    for arc, structure_rate in ((two, 0.12 * 30), (three, 0.12 * 20)):
        assert arc.hamiltonian(arc.end) == approx(structure_rate * arc.costate("m", arc.end), rel=1e-5)
    assert [solution.sensitivity(f"payload_{k}") for k in (2, 3)] == approx([4.416713, 4.905653], abs=2e-6)


def test_two_vehicles_thrust_in_opposite_directions():
    solution = solved("two_vehicles")
    one, two = solution["vehicle 1"], solution["vehicle 2"]
    t = np.linspace(0, one.end, 41)
    primer = np.array([0.3194768, 0.0883756]) - np.outer(t, [0.2327979, 0.0726353])
    assert one.costate("v", t) == approx(-primer, abs=1e-6)
    assert two.costate("v", t) == approx(primer, abs=1e-6)
    assert one.costate("r", 1) == approx([-0.2327979, -0.0726353], abs=1e-6)
    assert one.sample("u", t) == approx(-two.sample("u", t), abs=1e-3)
    assert one["r"][-1] == approx([3.731026, -2.929695], abs=1e-5)
    assert [one.hamiltonian(one.end), two.hamiltonian(two.end)] == approx([-0.574574, -0.425426], abs=2e-6)


def test_an_explicit_ballistic_phase_gives_lawdens_range():
    problem = po.Problem()
    burn, fall = problem.phase("burn", start=0, end=1), problem.phase("fall", duration=po.free(3))
    r, v = burn.state("r", 2, initial=0), burn.state("v", 2, initial=0)
    theta = burn.control("theta", guess=0.8)
    burn.dynamics(r=v, v=[3 * ca.cos(theta), 3 * ca.sin(theta) - 1])
    r, v = fall.state("r", 2, final=[None, 0]), fall.state("v", 2)
    fall.dynamics(r=v, v=[0, -1])
    problem.link(burn, fall)
    problem.maximize(fall.final(r[0]))
    explicit = po.solve(problem)

    angle = brentq(lambda a: np.sin(a) ** 3 + 3 * np.cos(2 * a), 0.5, 1.2, xtol=1e-14)
    for solution in (explicit, solved("greatest_range")):
        assert solution.objective == approx(3 * (3 / np.tan(angle) - np.cos(angle) / 2), rel=1e-7)
        assert solution["burn"]["theta"] == approx(angle, abs=1e-5)
    assert po.verify(explicit).passed


@pytest.mark.parametrize(
    ("height", "seconds", "tangents"),
    [(1056000, 178.683555, np.tan(np.radians([29.931722, 15.700169]))), (147476.717, 168.505206, (5 / 12, 0))],
)
def test_flat_earth_launch_follows_the_linear_tangent_law(height, seconds, tangents):
    burn = po.solve(load("flat_earth_launch").build(height))["burn"]
    assert burn.end == approx(seconds, abs=1e-5)
    assert np.tan(burn.sample("theta", np.linspace(0, burn.end, 9))) == approx(np.linspace(*tangents, 9), abs=2e-5)


def test_benchmark_prints_its_table(capsys):
    assert run.main(["steiner"]) == 0
    heading, row, *_ = capsys.readouterr().out.splitlines()
    assert heading.split() == ["problem", "objective", "reference", "error", "verdict", "nodes", "iterations", "time"]
    assert float(row.split()[1]) == approx(np.sqrt(2 + np.sqrt(3)))


def test_benchmark_fails_on_a_missed_reference(monkeypatch, capsys):
    monkeypatch.setitem(REFERENCES, "steiner", Reference(1.93, "Too few digits."))
    assert run.main(["steiner", "linear_quadratic", "--json"]) == 1
    missed, met = json.loads(capsys.readouterr().out)
    assert (missed["ok"], met["ok"]) == (False, True)
    assert {"name", "objective", "reference", "error", "verdict", "seconds"} <= set(missed)


def test_benchmark_fails_on_a_solution_that_does_not_verify(monkeypatch, capsys):
    verify = po.verify
    monkeypatch.setattr(po, "verify", lambda solution: verify(solution, tol=1e-15))
    assert run.main(["linear_quadratic"]) == 1
    assert "does not verify" in capsys.readouterr().out
