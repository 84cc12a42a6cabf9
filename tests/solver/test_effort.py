"""How much work a solve takes, in iterations and nodes. Times are measured in `benchmarks/`.

The ceilings guard against slowing down. They are about half as much again as a solve needs.
"""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from peers import problems, with_phaseopt
from phaseopt.collocation import program
from references import REFERENCES, load
from solved import solved


@pytest.fixture
def runs(monkeypatch):
    """The number of unknowns and of iterations in each run of IPOPT."""
    found, run = [], program.run_ipopt

    def noted(*arguments):
        result = run(*arguments)
        found.append((len(result.x), len(result.corrections)))
        return result

    monkeypatch.setattr(program, "run_ipopt", noted)
    return found


@pytest.mark.parametrize(
    ("name", "most_runs", "iterations", "nodes"),
    [
        ("orbit", 3, 30, 130),
        ("goddard", 1, 30, 140),
        ("delta3", 2, 30, 150),
        ("shuttle", 4, 55, 280),
        ("hyper", 3, 25, 180),
        ("brach", 1, 10, 48),
        ("goddard1", 3, 60, 55),
    ],
)
def test_the_compared_problems(runs, name, most_runs, iterations, nodes):
    data = problems.PROBLEMS[name]()
    objective, converged, used = with_phaseopt.solve(name, data)
    assert converged
    assert data.unit * objective == approx(data.optimum, rel=1e-7)
    assert len(runs) <= most_runs
    assert sum(count for _, count in runs) <= iterations
    assert used <= nodes


@pytest.mark.parametrize(("name", "iterations"), [("earth_mars", 45), ("earth_venus_mars", 130), ("geo_spiral", 20)])
def test_low_thrust_takes_few_iterations(name, iterations):
    assert solved(name).stats.iterations <= iterations


def test_a_large_mesh_starts_from_a_thinned_one(runs):
    solution = po.solve(load("shuttle").build(), mesh=po.Mesh(300, 4), refine=False)
    assert (solution.status, solution.stats.nodes) == ("converged", 1200)
    assert solution.objective == approx(REFERENCES["shuttle"].objective, rel=1e-7)
    assert sum(count for unknowns, count in runs if unknowns > 5000) <= 5
    assert solution.stats.iterations == sum(count for _, count in runs)


def spiral(turns, free_time):
    """From a circle of radius 1 to one of 2, in equinoctial elements. The guess of the longitude is turns out."""
    push, impulse = 3 / (32 * np.pi * turns), 1 - np.sqrt(0.5)
    problem = po.Problem()
    phase = problem.phase("spiral", start=0, end=po.free(1.1 * impulse / push) if free_time else impulse / push)
    p = phase.state("p", initial=1, final=2 if free_time else None, guess=po.ramp(1, 2))
    f, g = (phase.state(name, initial=0, final=0) for name in "fg")
    longitude = phase.state("L", initial=0, guess=po.ramp(0, 2 * np.pi * turns))
    radial, transverse = ca.vertsplit(push * ca.sqrt(p) * phase.direction("u", 2, guess=[0, 1]))
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    w = 1 + f * cos + g * sin
    phase.dynamics(
        p=2 * p * transverse / w,
        f=radial * sin + ((w + 1) * cos + f) * transverse / w,
        g=-radial * cos + ((w + 1) * sin + g) * transverse / w,
        L=w**2 / p**1.5,
    )
    if free_time:
        problem.minimize(push * phase.end / impulse)
    else:
        problem.maximize(phase.final(p) / 2)
    return problem


@pytest.mark.parametrize("free_time", [False, True])
def test_a_spiral_starts_from_its_flown_guess(free_time):
    # In the limit of low thrust, the impulse is the difference of the circular speeds, and the objective 1.
    # The swings that this averages out leave an error of the order of 1 / turns².
    solution = po.solve(spiral(40, free_time))
    assert solution.objective == approx(1, abs=1 / 40**2)
    assert solution.stats.iterations <= 20
    assert po.verify(solution).passed
