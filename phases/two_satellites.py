"""Two satellites from one launcher: a trajectory that branches.

When stage 1 burns out, stages 2 and 3 both light, and each carries its own satellite to its own orbit.
A stage's structure weighs a fixed fraction of its propellant, so the three burn times size the vehicle.
The motion is planar and airless, with the thrust at an angle φ above the local horizontal.
Units: km, s, kg and radians.

Source: Mason (1967), section 4.2, poses the problem with neither data nor a solution. The data are
invented for this library.
Optimum: 45650.748 kg at the start, with burns of 105.8626, 200.0745 and 251.7174 s. At the split the
upper stages' position and velocity costates add up to stage 1's, and the mass costates are equal.
"""

from typing import NamedTuple

import casadi as ca

import phaseopt as po

MU = 398600
EARTH_RADIUS = 6378


class Stage(NamedTuple):
    """Propellant flow in kg/s, exhaust velocity in km/s, and structure per kilogram of propellant."""

    flow: float
    exhaust_velocity: float
    structure: float


class State(NamedTuple):
    """Radius, range angle, radial and transverse speeds, and mass: as numbers or as symbols."""

    r: float | ca.SX
    theta: float | ca.SX
    vr: float | ca.SX
    vt: float | ca.SX
    m: float | ca.SX


STAGE_1 = Stage(flow=200, exhaust_velocity=4.2, structure=0.10)
STAGE_2 = Stage(flow=30, exhaust_velocity=4.4, structure=0.12)
STAGE_3 = Stage(flow=20, exhaust_velocity=4.4, structure=0.12)


def fly(phase: po.Phase, stage: Stage, first: State, last: State, *fixed: str) -> State:
    """Give the phase a stage's motion, guessed to run from `first` to `last`, and return its states.

    The states named in `fixed` must start at their values in `first`.
    """
    r, theta, vr, vt, m = (
        phase.state(name, initial=a if name in fixed else po.free(), guess=po.ramp(a, b))
        for name, a, b in zip(State._fields, first, last, strict=True)
    )
    phi = phase.control("phi", guess=0.2)
    acceleration = stage.flow * stage.exhaust_velocity / m
    phase.dynamics(
        r=vr,
        theta=vt / r,
        vr=vt**2 / r - MU / r**2 + acceleration * ca.sin(phi),
        vt=-vr * vt / r + acceleration * ca.cos(phi),
        m=-stage.flow,
    )
    return State(r, theta, vr, vt, m)


def structure(phase: po.Phase, stage: Stage) -> ca.SX:
    """Return the empty mass of a stage built to burn for the whole phase."""
    return stage.structure * stage.flow * phase.duration


def orbit_miss(x: State, perigee: float, apogee: float) -> ca.SX:
    """Return the excess of energy and angular momentum over an orbit with the given altitudes."""
    rp, ra = EARTH_RADIUS + perigee, EARTH_RADIUS + apogee
    energy = (x.vr**2 + x.vt**2) / 2 - MU / x.r
    return ca.vertcat(energy + MU / (rp + ra), x.r * x.vt - ca.sqrt(2 * MU * rp * ra / (rp + ra)))


def build() -> po.Problem:
    """Minimise the mass at the start of stage 1, in kilograms."""
    problem = po.Problem("Two satellites from one launcher")
    payload_2 = problem.parameter("payload_2", 6000)
    payload_3 = problem.parameter("payload_3", 4000)

    one = problem.phase("stage 1", start=0, duration=po.free(200))
    two = problem.phase("stage 2", duration=po.free(200))
    three = problem.phase("stage 3", duration=po.free(200))

    speed, climb = 2.7, 18 * ca.pi / 180
    launch = State(EARTH_RADIUS + 80, 0, speed * ca.sin(climb), speed * ca.cos(climb), 70000)
    split = (EARTH_RADIUS + 180, 0.1, 0.3, 5.5)
    x1 = fly(one, STAGE_1, launch, State(*split, 30000), "r", "theta", "vr", "vt")
    x2 = fly(two, STAGE_2, State(*split, 14000), State(EARTH_RADIUS + 220, 0.3, 0, 7.8, 7000))
    x3 = fly(three, STAGE_3, State(*split, 10000), State(EARTH_RADIUS + 270, 0.3, 0, 8.2, 5000))

    problem.link(one, two, m=None)
    problem.link(one, three, m=None)
    upper_stages = two.initial(x2.m) + three.initial(x3.m)
    problem.constrain(one.final(x1.m) == upper_stages + structure(one, STAGE_1), name="split")

    problem.constrain(two.final(x2.m) == payload_2 + structure(two, STAGE_2), name="burnout 2")
    problem.constrain(two.final(orbit_miss(x2, perigee=200, apogee=400)) == 0, name="orbit 2")
    problem.constrain(three.final(x3.m) == payload_3 + structure(three, STAGE_3), name="burnout 3")
    problem.constrain(three.final(orbit_miss(x3, perigee=250, apogee=2000)) == 0, name="orbit 3")

    problem.minimize(one.initial(x1.m))
    return problem
