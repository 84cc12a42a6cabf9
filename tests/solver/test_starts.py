"""Crude starts, warm starts, and refinement."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import phaseopt as po
from perturb import perturb
from references import REFERENCES, load
from solved import solved


def least_time(guess, x, v, spring=0):
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=po.free(guess))
    position, speed = phase.state("x", initial=x, final=0), phase.state("v", initial=v, final=0)
    phase.dynamics(x=speed, v=phase.control("u", lower=-1, upper=1) - spring * position)
    problem.minimize(phase.end)
    return problem


@pytest.mark.parametrize("guess", [0.3, 1, 100])
def test_a_wrong_guess_of_the_time_is_survived(guess):
    assert po.solve(least_time(guess, 1, 1)).objective == approx(1 + np.sqrt(6), rel=1e-7)


def test_a_guess_too_short_to_be_feasible_is_stretched():
    # The least time is the first at which the set of states that can reach rest holds (6, 3): the first at which
    # its support function, the integral of |sin(t + φ)|, is nowhere below the start's own projection.
    def swept(angle):
        return 2 * np.floor(angle / np.pi) + 1 - np.cos(angle % np.pi)

    phi = np.linspace(0, 2 * np.pi, 200_001)
    least = brentq(lambda end: (swept(end + phi) - swept(phi) + 6 * np.cos(phi) - 3 * np.sin(phi)).min(), 5, 20)
    assert po.solve(least_time(8, 6, 3, spring=1)).objective == approx(least, rel=1e-6)


def test_a_mesh_that_lets_the_control_chatter_is_mended():
    # A chain of length 2 sinh(1) between (-1, cosh 1) and (1, cosh 1) hangs as y = cosh t.
    problem = po.Problem()
    phase = problem.phase("span", start=-1, end=1)
    y, slope = phase.state("y", initial=np.cosh(1), final=np.cosh(1)), phase.control("slope")
    phase.dynamics(y=slope)
    problem.constrain(phase.integral(ca.sqrt(1 + slope**2)) == 2 * np.sinh(1))
    problem.minimize(phase.integral(y * ca.sqrt(1 + slope**2)))
    assert po.solve(problem).objective == approx(1 + np.sinh(2) / 2, rel=1e-6)


def test_a_guess_at_which_the_model_is_infinite_is_left():
    problem = po.Problem()
    phase = problem.phase("spend", start=0, end=1)
    phase.state("x", initial=1, final=0)
    rate = phase.control("rate", lower=0)
    phase.dynamics(x=-rate)
    problem.maximize(phase.integral(1 + ca.log(rate)))
    assert po.solve(problem).objective == approx(1, rel=1e-7)


def test_a_control_in_the_wrong_valley_of_the_hamiltonian_is_moved():
    problem = po.Problem()
    phase = problem.phase("sit", start=0, end=1)
    x, u = phase.state("x", initial=0), phase.control("u", lower=-2, upper=2, guess=1)
    phase.dynamics(x=u)
    problem.minimize(phase.integral((u**2 - 1) ** 2) + 0.1 * phase.final(x))
    best = np.roots([4, 0, -4, 0.1]).min()
    assert po.solve(problem)["sit"]["u"] == approx(best, abs=1e-6)


@pytest.mark.parametrize("bounds", [{}, {"lower": -np.pi, "upper": np.pi}, {"lower": 0, "upper": 2 * np.pi}])
def test_an_angle_may_wrap(bounds):
    # To follow a point round the unit circle at unit speed, the heading is t + π/2.
    problem = po.Problem()
    phase = problem.phase("circle", start=0, end=9)
    r, heading = phase.state("r", 2, initial=0), phase.control("heading", **bounds)
    wind = ca.vertcat(-ca.sin(phase.time), ca.cos(phase.time))
    phase.dynamics(r=[ca.cos(heading), ca.sin(heading)])
    problem.maximize(phase.integral(ca.dot(wind, ca.vertcat(ca.cos(heading), ca.sin(heading)))) + 0 * phase.final(r[0]))
    solution, times = po.solve(problem), np.linspace(0, 9, 500)
    angles = solution["circle"].sample("heading", times)
    assert np.exp(1j * angles) == approx(1j * np.exp(1j * times), abs=1e-5)
    assert bounds.get("lower", -np.inf) <= angles.min() <= angles.max() <= bounds.get("upper", np.inf)
    assert solution.stats.nodes < 150
    assert po.verify(solution).passed


def test_boundary_layers_take_the_nodes_and_the_rest_is_coarsened():
    solution = solved("hypersensitive")
    (name,) = solution
    times = solution[name].time
    assert solution.stats.nodes < 250
    assert np.mean((times < 100) | (times > 9900)) > 0.5


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_the_tolerance_is_met_between_the_nodes(tol):
    problem = po.Problem()
    phase = problem.phase("decay", start=0, end=12)
    x, u = phase.state("x", initial=1), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral((x**2 + u**2) / 2))
    arc, times = po.solve(problem, tol=tol)["decay"], np.linspace(0, 12, 1000)
    assert arc.sample("x", times) == approx(np.cosh(12 - times) / np.cosh(12), abs=2 * tol)
    assert arc.costate("x", times) == approx(np.sinh(12 - times) / np.cosh(12), abs=2 * tol)


@pytest.mark.parametrize("name", ["orbit_raising", "goddard", "earth_mars", "bryson_denham"])
def test_an_earlier_solution_restarts_with_its_arcs_and_multipliers(name):
    again = po.solve(load(name).build(), guess=solved(name))
    assert again.stats.iterations < solved(name).stats.iterations / 5
    assert REFERENCES[name].error(again.objective) < REFERENCES[name].tolerance


def test_an_arc_is_inserted_and_removed_as_a_parameter_moves():
    problem = po.Problem()
    phase = problem.phase("move", start=0, end=po.free(7))
    phase.state("x", initial=0, final=10)
    v = phase.state("v", initial=0, final=0, upper=problem.parameter("limit", 4))
    phase.dynamics(x=v, v=phase.control("u", lower=-1, upper=1))
    problem.minimize(phase.end)
    limited = po.solve(problem, guess=po.solve(problem), parameters={"limit": 2})
    assert limited["move"].switches("u") == approx([2, 5], rel=1e-7)
    assert po.solve(problem, guess=limited)["move"].switches("u") == approx([np.sqrt(10)], rel=1e-7)


@pytest.mark.parametrize("name", ["delta_iii", "goddard", "flat_earth_launch"])
def test_a_spoiled_guess_gives_the_same_optimum(name):
    solution = po.solve(perturb(load(name).build(), 0.2, np.random.default_rng(7)))
    assert REFERENCES[name].error(solution.objective) < REFERENCES[name].tolerance


def test_an_end_value_that_the_dynamics_already_give_is_accepted():
    def pinned(final):
        problem = po.Problem()
        phase = problem.phase("a", start=0, end=1)
        phase.state("x", initial=0, final=final)
        u = phase.control("u", lower=0, upper=1, pin=1)
        phase.dynamics(x=u)
        problem.minimize(phase.integral((1 + phase.time) * u))
        return problem

    assert po.solve(pinned(1)).objective == approx(1.5, rel=1e-9)
    with pytest.raises(po.SolveError, match=r"final 'x' misses by 0\.25"):
        po.solve(pinned(1.25))


def test_a_bound_that_a_state_leaves_slowly_is_no_boundary_arc():
    # The brachistochrone starts on x >= 0 and leaves it as t³, so a fine mesh has nodes with almost no slack.
    solution = po.solve(load("brachistochrone").build(), mesh=po.Mesh(40, 7))
    assert solution.status == "converged"
    assert solution.stats.nodes < 400


def test_a_given_mesh_starts_from_the_earlier_multipliers():
    fine = po.solve(load("orbit_raising").build(), guess=solved("orbit_raising"), mesh=po.Mesh(500, 4), refine=False)
    assert (fine.status, fine.stats.nodes) == ("converged", 2000)
    assert fine.stats.iterations <= 5


def test_a_guess_from_another_graph_serves_on_a_fine_mesh():
    problem = load("orbit_raising").build()
    problem.variable("spare", lower=0, upper=1)
    fine = po.solve(problem, guess=solved("orbit_raising"), mesh=po.Mesh(500, 4), refine=False)
    assert fine.objective == approx(1.5252777, rel=1e-7)
    assert fine.stats.iterations < 30


def regulator(end, **state):
    problem = po.Problem()
    phase = problem.phase("a", start=0, end=end)
    return problem, phase, phase.state("x", **state), phase.control("u")


@pytest.mark.parametrize("guess", [1e4, 1e9, 1e20, lambda s: np.exp(50 * s)])
@pytest.mark.parametrize("initial", [1, 0])
def test_a_guess_that_is_far_too_large_does_not_set_the_accuracy(guess, initial):
    problem, phase, x, u = regulator(50, initial=initial, guess=guess)
    away = x + 1 - initial
    phase.dynamics(x=away + u)
    problem.minimize(phase.integral(away**2 + u**2))
    assert po.solve(problem).objective == approx(1 + np.sqrt(2), rel=1e-7)


def test_a_zero_solution_is_reached_from_a_large_guess():
    problem, phase, x, u = regulator(5, initial=0, guess=1e20)
    phase.dynamics(x=x + u)
    problem.minimize(phase.integral(x**2 + u**2))
    solution = po.solve(problem)
    assert (solution.status, solution.objective) == ("converged", approx(0, abs=1e-20))


def test_a_flight_that_leaves_the_guess_does_not_replace_it():
    # With no control, x stays in the well at 1. The guess is of the one at -1, which the last term makes deeper.
    problem, phase, x, u = regulator(10, initial=1, guess=po.ramp(1, -1, -1, -1, -1))
    phase.dynamics(x=u + 1e-3 * ca.sin(8 * phase.time))
    problem.minimize(phase.integral(3 * (x**2 - 1) ** 2 + 0.1 * u**2 + x))
    assert po.solve(problem, mesh=po.Mesh(64, 4))["a"].sample("x", 5) == approx(-1, abs=0.1)


def test_a_function_that_raises_outside_its_domain_counts_as_nan():
    y = ca.MX.sym("y")
    guarded = ca.Function("guarded", [y], [y.attachAssert(y > 0.2, "out of range")], {"never_inline": True})
    problem, phase, x, u = regulator(4, initial=1, guess=0.1)
    phase.dynamics(x=u - guarded(x))
    problem.minimize(phase.integral(x**2 + u**2))
    with pytest.raises(po.SolveError, match="NaN"):
        po.solve(problem)


def test_options_that_change_the_algorithm_skip_the_first_try():
    solution = po.solve(load("brachistochrone").build(), ipopt={"mehrotra_algorithm": "yes"})
    assert solution.objective == approx(REFERENCES["brachistochrone"].objective, rel=1e-7)
