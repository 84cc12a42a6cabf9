"""From impulses to finite burns, against Jezewski (1967) and independent shooting."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

import phaseopt as po
from phaseopt import space
from references import load
from solved import solved
from transfers import JEZEWSKI_MASSES, PHASING, unseeded

JEZEWSKI = load("jezewski")
DAYS = 58.132441


def his_multipliers(r, v, on_r, on_v, on_mass):
    """λ1, λ2, λ3, λ5, λ6 and the mass's, over λ4, for spherical coordinates at a start on the ecliptic."""
    rho, north = np.linalg.norm(r), np.array([0, 0, 1])
    axes = np.array([r / rho, np.cross(north, r) / rho, north])
    (l1, l2, l3), (up, east, _) = axes @ on_v, axes @ v
    l4, l5 = on_r @ axes[0] + l2 * east / rho, north @ (np.cross(r, on_r) + np.cross(v, on_v))
    return np.array([l1, l2, l3, l5, rho * on_r[2] + l3 * up, on_mass]) / l4


def first_multipliers(solution):
    arc = solution["flight"]
    return his_multipliers(arc["r"][0], arc["v"][0], *(arc.costate(name, 0) for name in "rvm"))


def test_table_one():
    solution = solved("jezewski")
    found = first_multipliers(solution)
    assert found == approx([0.3144495, 0.5142652, 0.1987014, 0.0013278, -0.4130388, 0.6117077], abs=1e-3)
    assert found == approx([0.314033, 0.514618, 0.198852, 0.001670, -0.413108, 0.611914], abs=1e-5)
    assert solution["flight"].switches("throttle") * DAYS == approx([5.61603, 209.50232], abs=2e-5)


def test_the_seed_has_the_multipliers_of_his_first_column():
    values = {"thrust": np.array([0.5]), "exhaust_velocity": np.array([JEZEWSKI.EXHAUST_VELOCITY])}
    seed, _ = next(JEZEWSKI.build()._seeds(values, np.inf))
    assert first_multipliers(seed) == approx([0.289456, 0.525362, 0.256727, 0.025101, -0.534879, 0.667563], abs=1e-5)


def test_the_impulsive_start_saves_most_iterations():
    plain = po.solve(unseeded(JEZEWSKI.build()))
    assert plain.objective == approx(JEZEWSKI_MASSES[9e-4], abs=1e-7)
    assert 2 * solved("jezewski").stats.iterations < plain.stats.iterations


@pytest.mark.parametrize(
    ("level", "days"),
    [
        (0.31, [0.015918, 84.29279, 84.29282, 212.989959]),
        (1e-4, [85.95494, 176.88215]),
        (8.23e-5, [149.28086, 150.75443]),
    ],
)
def test_other_thrusts_by_overriding_the_parameter(level, days):
    solution = po.solve(JEZEWSKI.build(), parameters={"thrust": level * JEZEWSKI.G})
    assert solution.objective == approx(JEZEWSKI_MASSES[level], abs=1e-7)
    assert solution["flight"].switches("throttle") * DAYS == approx(days, abs=2e-3)
    assert po.verify(solution).passed


def test_too_little_thrust_is_explained():
    with pytest.raises(po.SolveError, match=r"(?s)no feasible trajectory.*arrival.*'throttle' is at its upper bound"):
        po.solve(JEZEWSKI.build(8e-5))


def test_units_and_axes_change_nothing():
    metres, speed, kg, turn = 1.5e11, 3e4, 500, Rotation.from_rotvec([3.0, 0.5, -0.2]).as_matrix()
    vectors = [turn @ x * unit for x, unit in zip([*JEZEWSKI.EARTH, *JEZEWSKI.MARS], (metres, speed) * 2, strict=True)]
    engine = {"thrust": 2e-4 * JEZEWSKI.G * kg * speed**2 / metres, "exhaust_velocity": 1.0231545 * speed}
    problem = space.rendezvous(*vectors, JEZEWSKI.DURATION * metres / speed, mass=kg, mu=metres * speed**2, **engine)
    assert po.solve(problem).objective / kg == approx(JEZEWSKI_MASSES[2e-4], abs=1e-7)


def test_very_low_thrust_starts_from_a_spiral():
    case = load("earth_dionysus")
    ends = case.EARTH.position, case.EARTH.velocity, case.DIONYSUS.position, case.DIONYSUS.velocity, 3534 * space.DAY
    engine = {"thrust": 0.32e-3, "exhaust_velocity": 3000 * case.G0}
    solution = po.solve(space.rendezvous(*ends, mass=4000, mu=case.SUN.mu, revolutions=5, **engine))
    assert solution.objective == approx(2718.33724, rel=1e-7)


def test_revolutions_pick_the_dearer_of_two_optima():
    solution = po.solve(space.rendezvous(*PHASING[:5], thrust=100, exhaust_velocity=1, revolutions=1))
    assert -np.log(solution.objective) == approx(0.18914000, abs=1e-4)


def test_a_further_constraint_holds():
    problem = JEZEWSKI.build()
    flight = problem["flight"]
    flight.constrain(flight["r"][2] <= 0.056)
    solution = po.solve(problem)
    assert solved("jezewski")["flight"]["r"][:, 2].max() > 0.057
    assert solution["flight"]["r"][:, 2].max() == approx(0.056, abs=1e-5)
    assert solution.objective < JEZEWSKI_MASSES[9e-4] - 1e-6


def test_a_further_state_costs_only_the_seed():
    problem = JEZEWSKI.build()
    flight = problem["flight"]
    flight.state("path", initial=0)
    flight.dynamics(path=ca.norm_2(flight["v"]))
    assert po.solve(problem).objective == approx(JEZEWSKI_MASSES[9e-4], abs=1e-7)


def test_ends_that_need_no_burn():
    solution = po.solve(space.rendezvous([1, 0], [0, 1], [0, 1], [-1, 0], np.pi / 2, thrust=1, exhaust_velocity=1))
    assert solution.objective == approx(1, abs=1e-12) and po.verify(solution).passed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": 0}, "duration must be positive"),
        ({"r1": [0, 0]}, "centre"),
        ({"v1": [0, 1, 0]}, "v1 must be 2 numbers"),
        ({"thrust": np.nan}, "thrust must be finite"),
        ({"exhaust_velocity": -1}, "exhaust_velocity must be positive"),
        ({"mass": 0}, "mass must be positive"),
        ({"revolutions": 0.5}, "whole number"),
    ],
)
def test_bad_input(change, message):
    good = {"r0": [1, 0], "v0": [0, 1], "r1": [0, 2], "v1": [-0.7, 0], "duration": 3}
    with pytest.raises(po.ModelError, match=message):
        space.rendezvous(**good | {"thrust": 1, "exhaust_velocity": 1} | change)
