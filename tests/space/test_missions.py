"""Missions beyond Mason's tables: spheres of influence, uniform fields, many revolutions, real planets."""

from datetime import datetime

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt import space
from solved import solved

SUN = space.Body("Sun", mu=1)


def certified(problem):
    solution = po.solve(problem)
    assert po.verify(solution).passed, po.verify(solution)
    return solution


def escape(*, same_forces, radius=0.063):
    """From a circle about a planet out to 1.5 from the Sun. Returns the solution, and both sides of the sphere."""
    planet = space.Body("planet", mu=1e-3, center=SUN, orbit=space.State([1, 0], [0, 1.001**0.5]))
    near = space.Forces(planet, third_bodies=[SUN] if same_forces else [])
    far = space.Forces(SUN, third_bodies=[planet] if same_forces else [])
    mission, engine = space.Mission(coordinates="cartesian-2d"), space.Engine(thrust=0.3, exhaust_velocity=2.5)
    inside = mission.burn("inside", engine, forces=near, coordinates="polar", start=0, duration=po.free(0.35))
    outside = mission.burn("outside", engine, forces=far, duration=po.free(1))
    mission.depart(inside, space.State([-0.03, 0], [0, -((1e-3 / 0.03) ** 0.5)]))
    mission.cross_sphere(inside, outside, radius=radius)
    mission.constrain(outside.final(mission.state(outside).radius) == 1.5)
    mission.maximize(outside.final(outside["m"]))
    solution = certified(mission)
    before, after = (solution[name].motion(solution["inside"].end) for name in solution)
    angle = 1.001**0.5 * before.time
    assert np.linalg.norm(before.position) == approx(radius)
    assert after.position - before.position == approx([np.cos(angle), np.sin(angle)])
    return solution, before, after


def test_multipliers_are_continuous_at_a_sphere_of_influence_if_the_forces_are():
    solution, before, after = escape(same_forces=True)
    assert after.primer == approx(before.primer, abs=1e-6)
    assert after.primer_rate == approx(before.primer_rate, abs=1e-5)
    assert escape(same_forces=True, radius=0.09)[0].objective == approx(solution.objective, rel=1e-7)


def test_multipliers_jump_along_the_normal_of_the_sphere_if_the_forces_change():
    solution, before, after = escape(same_forces=False)
    jump = solution.multiplier("outside: sphere")
    assert abs(jump) > 0.1 * np.linalg.norm(before.primer_rate)
    assert after.primer == approx(before.primer, abs=1e-6)
    assert before.primer_rate - after.primer_rate == approx(jump * before.position / 0.063, abs=1e-5)


def test_dionysus_switches_twelve_times():
    days = [
        89.038,
        315.944,
        517.039,
        742.400,
        1033.189,
        1256.857,
        1682.134,
        1901.880,
        2549.313,
        2758.656,
        3005.538,
        3264.318,
    ]
    arc = solved("earth_dionysus")["cruise"]
    assert arc.switches("throttle") / space.DAY == approx(days, abs=2e-3)
    assert arc["L"][[0, -1]] == approx([1.595522, 33.763870], abs=1e-6)
    times = np.linspace(0, arc.end, 300)
    assert ((arc.motion(times).switching > 0) == (arc.sample("throttle", times) > 0.5)).all()


def test_a_gravity_assist_with_free_dates_meets_the_real_planets():
    solution, sky = solved("earth_venus_mars"), space.Ephemeris("2031-01-01", "2033-01-01")
    inward, outward = solution["to Venus"], solution["to Mars"]
    for arc, time, name in (
        (inward, inward.start, "earth"),
        (outward, outward.start, "venus"),
        (outward, outward.end, "mars"),
    ):
        assert arc.motion(time).position == approx(sky[name].state(time).position, abs=1)
    assert abs(sky.date(outward.end) - datetime(2032, 12, 10)).total_seconds() < 1
    assert inward.motion().frame == {
        "center": "sun",
        "axes": "ECLIPJ2000",
        "epoch": "2031-01-01T00:00:00",
        "time_scale": "TDB",
        "length_unit": 1.0,
        "time_unit": 1.0,
    }


@pytest.mark.parametrize("coordinates", ["spherical", "cartesian"])
def test_jezewskis_rendezvous_has_its_mass_and_primer(coordinates):
    """The figures are from shooting, for Jezewski's (1967) table I at 9e-4 g."""
    mission = space.Mission("", SUN, coordinates=coordinates)
    engine = space.Engine(thrust=1.4895411, exhaust_velocity=1.0231545, throttled=True)
    cruise = mission.burn("cruise", engine, start=0, end=3.66404707)
    mission.depart(cruise, space.State([1.003113524, 0.008071894, 0], [-0.024393349, 0.996574504, 0]))
    mars = space.State([-1.330504948, 0.994883895, 0.053520819], [-0.455502990, -0.582608945, -0.001088127])
    mission.arrive(cruise, mars)
    mission.maximize(cruise.final(cruise["m"]))
    solution = certified(mission)
    assert solution.objective == approx(0.7717621, abs=1e-7)
    assert solution["cruise"].motion(0).primer == approx([0.388444, 0.648232, 0.249265], abs=2e-6)
    assert solution["cruise"].motion(0).primer_rate == approx([-0.609288, -0.408665, 0.512147], abs=2e-6)


def test_in_a_uniform_field_two_stages_thrust_one_way_and_obey_the_rocket_equation():
    mission = space.Mission("", space.Forces(uniform=[0, 0, -1]))
    one = mission.burn("one", space.Engine(thrust=4, exhaust_velocity=10), start=0, duration=1)
    two = mission.burn("two", space.Engine(thrust=2, exhaust_velocity=8), duration=1)
    mission.depart(one, space.State([0, 0, 0], [0, 0, 0]))
    mission.stage(one, two, jettison=0.1)
    mission.maximize(two.final(0.6 * two["v"][0] + 0.8 * two["v"][2]))
    solution = certified(mission)
    assert solution.objective == approx(10 * np.log(1 / 0.6) + 8 * np.log(0.5 / 0.25) - 0.8 * 2, rel=1e-7)
    assert solution["one"].motion(0.5).primer == approx([0.6, 0, 0.8], abs=1e-6)


def test_a_transfer_between_two_orbits_ends_on_each():
    first = {"semi_major_axis": 1, "eccentricity": 0.1, "inclination": 0, "argument": 0.3}
    last = {"periapsis": 0.64, "apoapsis": 0.96, "inclination": 0.1, "node": 1, "argument": 2}
    mission = space.Mission("", SUN, coordinates="equinoctial")
    burn = mission.burn("burn", space.Engine(thrust=0.06, exhaust_velocity=2), start=0, duration=po.free(5))
    mission.depart(burn, space.Orbit(**first))
    mission.arrive(burn, space.Orbit(**last))
    mission.minimize(burn.end)
    arc = certified(mission)["burn"]
    ends = {name: arc[name][[0, -1]] for name in "pfghk"}
    assert ends["p"] == approx([0.99, 0.768], abs=1e-8)
    assert ends["f"] + 1j * ends["g"] == approx([0.1 * np.exp(0.3j), 0.2 * np.exp(3j)], abs=1e-8)
    assert ends["h"] + 1j * ends["k"] == approx([0, np.tan(0.05) * np.exp(1j)], abs=1e-8)


def test_a_coast_that_should_be_a_burn_is_rejected():
    """In a field-free race to cover ground, thrust is worth most at the start, and this flight waits."""
    mission = space.Mission("", space.Forces(uniform=[0, 0]), coordinates="cartesian-2d")
    engine = space.Engine(thrust=1, exhaust_velocity=100, throttled=True)
    wait, burn = mission.coast("wait", engine, start=0, end=1), mission.burn("burn", engine, throttle=1, end=2)
    mission.depart(wait, space.State([0, 0], [0, 0]))
    mission.join(wait, burn)
    mission.maximize(burn.final(burn["r"][0]))
    solution = po.solve(mission)
    assert (solution["wait"].motion().switching > 0).all()
    assert "switching" in {check.condition for check in po.verify(solution).failures}
