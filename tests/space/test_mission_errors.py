"""Wrong statements get a `ModelError` in the user's names, and leave the mission as it was."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import phaseopt as po
from phaseopt import space
from references import load

SUN = space.Body("Sun", mu=1)
MARS = space.Body("Mars", mu=1e-6, center=SUN, orbit=space.Orbit(radius=1.5))
ENGINE = space.Engine(thrust=0.1, exhaust_velocity=2)
HERE = space.State([1, 0], [0, 1])


def sketch():
    mission = space.Mission("", SUN, coordinates="polar")
    a, b = mission.burn("a", ENGINE, start=0, end=1), mission.coast("b", end=2)
    return SimpleNamespace(m=mission, a=a, b=b)


def finished(s):
    s.m.maximize(s.b.final(s.b["r"]))
    return po.solve(s.m)


WRONG = [
    (lambda s: space.Engine(thrust=-1, exhaust_velocity=1), "thrust must be positive, not -1"),
    (lambda s: space.Engine(thrust=1, exhaust_velocity=np.nan), "exhaust_velocity must be finite"),
    (lambda s: space.Engine(thrust="1", exhaust_velocity=1), "thrust must be a number"),
    (lambda s: space.State([0, 0], [0, 1], mu=1), "position is zero"),
    (lambda s: space.State([1, 0], [0, 1, 0]), "velocity must be 2 numbers"),
    (lambda s: HERE.energy, "has no centre"),
    (lambda s: space.Orbit(periapsis=2, apoapsis=1), "no conic has periapsis 2 and apoapsis 1"),
    (lambda s: space.Orbit(semi_major_axis=1, eccentricity=2), "no conic has"),
    (lambda s: space.Orbit(radius=1, eccentricity=0.1), "up to two independent elements"),
    (lambda s: space.Orbit(radius=1, inclination=28.5), "in radians"),
    (lambda s: space.Body("moon", mu=-1), "'moon': mu must be zero or more"),
    (lambda s: space.Body("moon", orbit=HERE), "center= and orbit= together"),
    (lambda s: space.Forces(SUN, zonal=[1e-3]), "the radius of 'Sun' must be positive"),
    (lambda s: s.m.burn("c", ENGINE, coordinates="equinoxial"), "Did you mean 'equinoctial'"),
    (lambda s: s.m.burn("c", ENGINE, throttle=1), "throttled=True"),
    (lambda s: s.m.burn("c", 0.1), "must be a space.Engine"),
    (lambda s: s.m.burn("c", ENGINE, guess={"thta": 0}), "Did you mean 'theta'"),
    (lambda s: s.m.burn("c", ENGINE, initial={"m": -1.0}), "initial 'm' must be positive"),
    (lambda s: s.m.coast("c", coordinates="cartesian", initial={"r": [0, 0, 0]}), "position is zero"),
    (lambda s: s.m.coast("c", forces=space.Forces(uniform=[0, -1])), "uniform field needs"),
    (lambda s: s.m.coast("c", forces=space.Forces(space.Body("", mu=1, radius=1), zonal=[0, 1])), "leave the xy plane"),
    (lambda s: s.m.coast("c", forces=space.Forces(SUN, third_bodies=[MARS])), "no place at a given time"),
    (lambda s: s.m.depart(s.a, HERE, mass=-5), "'a': the mass must be positive, not -5"),
    (lambda s: s.m.depart(s.a, HERE, excess_speed=-1), "excess_speed must be zero or more"),
    (lambda s: s.m.depart(s.a, space.State([0, 0], [0, 1])), "position is zero"),
    (lambda s: s.m.depart(s.a, space.State([1, 0, 1], [0, 1, 0])), "outside the xy plane"),
    (lambda s: s.m.depart(s.a, "earth"), "must be a space.State or a space.Orbit or a space.Body"),
    (lambda s: s.m.depart(s.a, space.Body("Earth")), "'Earth' has no place relative to 'Sun'"),
    (lambda s: s.m.depart(sketch().a, HERE), "this mission's burn"),
    (lambda s: s.m.arrive(s.b, space.Orbit(radius=2, inclination=1)), "the orbit is inclined"),
    (lambda s: s.m.arrive(s.b, space.Orbit(radius=2), excess_speed=po.free()), "not to an Orbit"),
    (lambda s: s.m.arrive(s.b, HERE, revolutions=1.5), "whole number"),
    (lambda s: s.m.join(s.a), "two or more"),
    (lambda s: s.m.kepler(s.a, s.b, duration=-1), "duration must be zero or more"),
    (lambda s: s.m.swingby(s.a, s.b, MARS, periapsis=0), "periapsis must be positive"),
    (lambda s: s.m.cross_sphere(s.a, s.b, radius=1), "must circle the other's"),
    (lambda s: s.m.stage(s.a, s.b, jettison=-1), "jettison must be zero or more"),
    (finished, "'a' has no start to guess from"),
]


@pytest.mark.parametrize(("call", "message"), WRONG)
def test_a_wrong_statement_is_refused(call, message):
    with pytest.raises(po.ModelError, match=message):
        call(sketch())


def test_refused_statements_lose_nothing():
    answers = []
    for mistakes in ([], WRONG[:-1]):
        s = sketch()
        for call, _ in mistakes:
            with pytest.raises(po.ModelError):
                call(s)
        s.m.depart(s.a, HERE)
        s.m.join(s.a, s.b)
        solution = finished(s)
        answers.append((list(solution), solution.objective))
    assert answers[0] == answers[1]


def test_a_parameter_cannot_make_the_thrust_negative():
    with pytest.raises(po.ModelError, match="thrust is not negative"):
        po.solve(load("earth_dionysus").build(), parameters={"thrust": -0.3})


def test_a_fixed_date_outside_the_ephemeris_is_refused():
    sky = space.Ephemeris("2030-01-01", "2031-01-01")
    mission = space.Mission("", sky["sun"])
    coast = mission.coast("coast", start=-space.DAY, end=0)
    mission.depart(coast, sky["earth"])
    mission.minimize(coast.final(coast["r"][0]))
    with pytest.raises(po.ModelError, match="departure date within the ephemeris"):
        po.solve(mission)


@pytest.mark.parametrize(("duration", "message"), [(None, "needs a guess of its length"), (1e6, "Check the units")])
def test_a_length_that_cannot_be_guessed_is_refused(duration, message):
    mission = space.Mission("", SUN, coordinates="polar")
    burn = mission.burn("burn", ENGINE, start=0, duration=duration)
    mission.depart(burn, HERE)
    mission.minimize(burn.final(burn["r"]))
    with pytest.raises(po.ModelError, match=message):
        po.solve(mission)


def test_space_is_loaded_only_when_asked_for_and_without_its_heavy_libraries():
    code = (
        "import sys, phaseopt; assert 'phaseopt.space' not in sys.modules; import phaseopt.space; "
        "assert not {'erfa', 'jplephem', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
