"""Mason's (1967) applications, against figures recomputed by independent collocation and shooting."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt import space
from references import load
from solved import solved

DAYS = 58.17
SUN = space.Body("Sun", mu=1)
EARTH, MARS_ORBIT = space.State([1, 0], [0, 1]), space.Orbit(radius=1.5237)
ENGINE = space.Engine(thrust=0.04 * 1.666667, exhaust_velocity=1.666667)


def certified(problem):
    solution = po.solve(problem)
    certificate = po.verify(solution)
    assert certificate.passed, certificate
    assert "primer" in {check.condition for check in certificate.checks}
    return solution


def degrees_between(a, b):
    return np.degrees(np.arctan2(a[0] * b[1] - a[1] * b[0], a @ b))


def steering(arc, time):
    """The thrust's angle above the local horizontal, in degrees."""
    motion = arc.motion(time)
    return 90 - degrees_between(motion.position, motion.thrust)


def costates(arc, names, time):
    """With H maximised, and for a payload that is a fraction."""
    return -np.hstack([arc.costate(name, time) for name in names]) / 100


def test_continuous_thrust_has_the_time_range_and_primer_of_case_1():
    arc = solved("mars_spiral")["burn"]
    assert arc.end == approx(4.7119887, abs=2e-7)
    assert np.degrees(arc["theta"][-1]) == approx(200.812, abs=1e-3)
    assert steering(arc, 0) == approx(11.382, abs=1e-3)
    assert arc.motion(0).primer / 100 == approx([0.107725, 0.535126], abs=2e-6)
    assert (arc.motion(np.linspace(0, arc.end, 50)[1:-1]).switching < 0).any()


def test_a_smaller_radius_gives_masons_printed_payload():
    solution = po.solve(load("mars_spiral").build(), parameters={"radius": 1.514824}, guess=solved("mars_spiral"))
    assert solution.objective == approx(81.29995, abs=2e-5)


def test_burn_coast_burn_has_the_times_multipliers_and_switching_function_of_case_3():
    arcs = [solved("mars_coast")[name] for name in ("leave", "coast", "enter")]
    assert [arc.end - arc.start for arc in arcs] == approx([1.486485, 3.150406, 1.181525], abs=2e-6)
    assert costates(arcs[0], ["r", "vr", "vt", "m"], 0) == approx([0.529934, -0.005020, 0.535774, 0.892996], abs=2e-6)
    leave, coast, enter = (arc.motion(np.linspace(arc.start, arc.end, 400)).switching / 100 for arc in arcs)
    assert (leave.max(), coast.min(), enter.max()) == approx((0.00622, -0.01047, 0.00135), abs=1e-5)


@cache
def eliminated_coast():
    mission = space.Mission("", SUN, coordinates="polar")
    leave = mission.burn("leave", ENGINE, start=0, duration=po.free(1.5))
    enter = mission.burn("enter", ENGINE, duration=po.free(1.2))
    mission.depart(leave, EARTH)
    mission.kepler(leave, enter, duration=po.free(3))
    mission.arrive(enter, MARS_ORBIT)
    mission.maximize(100 * enter.final(enter["m"]))
    return certified(mission)


def test_three_phases_an_eliminated_coast_and_a_free_throttle_give_one_payload():
    mission = space.Mission("", SUN, coordinates="polar")
    engine = space.Engine(thrust=ENGINE.thrust, exhaust_velocity=ENGINE.exhaust_velocity, throttled=True)
    cruise = mission.burn("cruise", engine, start=0, end=po.free(6))
    mission.depart(cruise, EARTH)
    mission.arrive(cruise, MARS_ORBIT)
    mission.maximize(100 * cruise.final(cruise["m"]))
    payloads = [solution.objective for solution in (solved("mars_coast"), eliminated_coast(), certified(mission))]
    assert payloads == approx([89.327957] * 3, abs=1e-6)
    assert np.ptp(payloads) < 1e-8


def test_the_primer_is_recovered_along_an_eliminated_coast():
    leave, enter = eliminated_coast()["leave"], eliminated_coast()["enter"]
    assert eliminated_coast().value("enter: coast") == approx(3.150406, abs=2e-6)
    times = np.linspace(leave.end, enter.start, 9)
    recovered = space.continue_motion(leave.motion(leave.end), times, mu=1)
    flown = solved("mars_coast")["coast"].motion(times)
    for name in ("position", "velocity", "mass", "thrust"):
        assert getattr(recovered, name) == approx(getattr(flown, name), abs=1e-6)
    for name in ("primer", "primer_rate", "switching"):
        assert getattr(recovered, name) == approx(getattr(flown, name), abs=1e-4)
    assert recovered.primer[-1] == approx(enter.motion(enter.start).primer, abs=1e-5)


def test_the_engine_relights_at_masons_radius():
    coast = solved("mars_coast")["coast"]
    motion = coast.motion(coast.start)
    state = space.State(motion.position, motion.velocity)
    gamma, u = state.flight_path_angle, np.radians(degrees_between(motion.primer, motion.velocity))
    k = 2 * np.sin(gamma) ** 2 * (1 / np.tan(u) + 1 / np.tan(gamma)) ** 2 / (state.radius * state.speed**2)
    assert coast["r"][-1] / coast["r"][0] == approx((np.sqrt(1 + 4 * k) - 1) / 2, rel=1e-5)
    # The other root: the switching function is zero again where the conic comes back to the same radius.
    conic = space.State(motion.position, motion.velocity, mu=1)
    a, e = conic.semi_major_axis, conic.eccentricity
    anomaly = np.arccos((1 - conic.radius / a) / e)
    back = space.continue_motion(motion, coast.start + 2 * a**1.5 * (np.pi - anomaly + e * np.sin(anomaly)), mu=1)
    assert np.linalg.norm(back.position) == approx(conic.radius)
    assert back.switching == approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("planet", "payload", "days", "degrees"),
    [
        ("Mars", 90.827226, 133.3951, 112.356),
        ("Jupiter", 70.008702, 436.1485, 190.777),
        ("Saturn", 56.412498, 633.8712, 204.587),
    ],
)
def test_flybys_leave_with_the_excess_speed_along_the_first_thrust(planet, payload, days, degrees):
    solution = certified(load("planet_flyby").build(planet))
    arc, motion = solution["burn"], solution["burn"].motion(0)
    assert solution.objective == approx(payload, abs=1e-6)
    assert (DAYS * arc.end, np.degrees(arc["theta"][-1])) == approx((days, degrees), abs=1e-3)
    assert motion.velocity - [0, 1] == approx(0.05 * motion.thrust / np.linalg.norm(motion.thrust), abs=1e-6)


def relative_velocities(solution, radius):
    """At the swingby, the motion on each side with its velocity relative to the planet."""
    sides = [solution[name].motion(solution["inner"].end) for name in ("inner", "outer")]
    x, y = sides[0].position
    return [(side, side.velocity - np.array([-y, x]) / radius**1.5) for side in sides]


@pytest.mark.parametrize(("radii", "payload", "turn"), [(1.75, 57.196919, 4.651), (None, 57.701713, 7.953)])
def test_a_swingby_of_mars_at_a_fixed_periapsis_and_at_its_surface(radii, payload, turn):
    solution = certified(load("saturn_swingby").build("Mars", radii))
    (_, incoming), (_, outgoing) = relative_velocities(solution, 1.5237)
    assert solution.objective == approx(payload, abs=1e-6)
    assert degrees_between(incoming, outgoing) == approx(turn, abs=1e-3)


def test_at_a_free_periapsis_the_thrust_is_along_the_relative_velocity_on_both_sides():
    sides = relative_velocities(solved("saturn_swingby"), 5.2027)
    assert degrees_between(sides[0][1], sides[1][1]) == approx(20.143, abs=1e-3)
    assert [degrees_between(motion.primer, w) for motion, w in sides] == approx([0, 0], abs=1e-4)
    # A control has no node at the end of a phase, so there it is as good as the certificate asks.
    assert [np.radians(degrees_between(motion.thrust, w)) for motion, w in sides] == approx([0, 0], abs=1e-4)


@pytest.mark.parametrize("coordinates", ["cartesian", "equinoctial"])
def test_a_swingby_in_space_finds_the_planar_optimum_and_returns_its_periapsis(coordinates):
    case = load("saturn_swingby")
    mission = space.Mission("", case.SUN, coordinates=coordinates)
    engine = space.Engine(thrust=0.1, exhaust_velocity=2.5)
    inner = mission.burn("inner", engine, start=0, end=po.free(7.5))
    outer = mission.burn("outer", engine, end=po.free(11), coordinates="spherical")
    mission.depart(inner, EARTH, excess_speed=0.05)
    periapsis = mission.swingby(inner, outer, case.JUPITER)
    mission.constrain(outer.final(mission.state(outer).radius) == 9.539)
    mission.maximize(100 * outer.final(outer["m"]))
    solution = certified(mission)
    assert solution.objective == approx(56.707301, abs=1e-6)
    assert solution.value(periapsis) / case.JUPITER.radius == approx(8.807, abs=1e-3)


def changing(coordinates, time, **options):
    """Case 1, changing from polar-velocity to other coordinates at a time."""
    mission = space.Mission("", SUN, coordinates="polar-velocity")
    first = mission.burn("first", ENGINE, start=0, end=time)
    second = mission.burn("second", ENGINE, coordinates=coordinates, **(options or {"end": po.free(4.5)}))
    mission.depart(first, EARTH)
    mission.join(first, second)
    mission.arrive(second, MARS_ORBIT)
    mission.maximize(100 * second.final(second["m"]))
    return certified(mission)


def cartesian(r, theta, speed, gamma):
    return [r * ca.cos(theta), r * ca.sin(theta), speed * ca.sin(gamma - theta), speed * ca.cos(gamma - theta)]


def mcintyre(r, theta, speed, gamma):
    return [r, theta, speed * ca.sin(gamma), r * speed * ca.cos(gamma)]


@pytest.mark.parametrize(
    ("coordinates", "names", "change", "time"),
    [
        ("cartesian-2d", ["r", "v"], cartesian, 0.8),
        ("cartesian-2d", ["r", "v"], cartesian, 4.3),
        ("polar-momentum", ["r", "theta", "vr", "h"], mcintyre, 2.0),
    ],
)
def test_a_change_of_coordinates_keeps_the_optimum_and_maps_the_multipliers(coordinates, names, change, time):
    solution, old = changing(coordinates, time), ["r", "theta", "V", "gamma"]
    assert solution.objective == approx(solved("mars_spiral").objective, rel=1e-8)
    x = ca.SX.sym("x", 4)
    jacobian = ca.Function("jacobian", [x], [ca.jacobian(ca.vertcat(*change(*ca.vertsplit(x))), x)])
    # Against the transfer that never changes, at the corner and well after it.
    whole = solved("mars_spiral")["burn"]
    for t in (time, 4.6):
        mapped = jacobian([whole.sample(name, t) for name in old]).full().T @ costates(solution["second"], names, t)
        assert mapped == approx(costates(whole, old, t), abs=2e-6)


def test_a_change_of_the_independent_variable_keeps_the_optimum_and_the_primer():
    solution = changing("polar", 2.0, independent="theta", start=po.free(1.8), end=po.free(3.5))
    assert solution.objective == approx(solved("mars_spiral").objective, rel=1e-8)
    assert np.degrees(solution["second"].end) == approx(200.812, abs=1e-3)
    by_angle = solution["second"].motion([2.5, 3.0])
    by_time = solved("mars_spiral")["burn"].motion(by_angle.time)
    for name in ("position", "primer", "primer_rate", "switching"):
        assert getattr(by_angle, name) == approx(getattr(by_time, name), rel=1e-4, abs=1e-6)


def test_a_launcher_splits_into_two_vehicles_with_structure_in_proportion_to_propellant():
    mission = space.Mission("", space.Body("Earth", mu=398600, radius=6378), coordinates="polar-velocity")
    engines = [space.Engine(thrust=flow * c, exhaust_velocity=c) for flow, c in ((200, 4.2), (30, 4.4), (20, 4.4))]
    one, two, three = (mission.burn(f"stage {i}", e, duration=po.free(200)) for i, e in enumerate(engines, 1))
    climb = np.radians(18)
    mission.constrain(one.start == 0)
    mission.depart(one, space.State([6458, 0], [2.7 * np.sin(climb), 2.7 * np.cos(climb)]), mass=po.free(70000))
    mission.stage(one, two, three, jettison=0.10 * mission.propellant(one))
    for phase, payload, perigee, apogee in ((two, 6000, 200, 400), (three, 4000, 250, 2000)):
        mission.arrive(phase, space.Orbit(periapsis=6378 + perigee, apoapsis=6378 + apogee))
        mission.constrain(phase.final(phase["m"]) == payload + 0.12 * mission.propellant(phase))
    mission.minimize(one.initial(one["m"]))
    solution = certified(mission)
    assert solution.objective == approx(45650.748, abs=1e-3)
    trunk, *branches = (solution[name].motion(solution["stage 1"].end) for name in solution)
    assert trunk.primer == approx(branches[0].primer + branches[1].primer, rel=1e-6)


@pytest.mark.parametrize("coordinates", ["polar-momentum", "equinoctial"])
def test_burn_coast_burn_has_one_primer_in_any_coordinates(coordinates):
    solution = certified(load("mars_coast").build(coordinates))
    for name, time in (("leave", 1), ("coast", 3), ("enter", 5)):
        motion, polar = solution[name].motion(time), solved("mars_coast")[name].motion(time)
        assert motion.primer[:2] == approx(polar.primer, abs=1e-4)
        assert motion.primer_rate[:2] == approx(polar.primer_rate, abs=1e-4)
