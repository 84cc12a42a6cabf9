"""Delta III ascent from Cape Canaveral to a geostationary transfer orbit.

Six solid boosters light with the first stage, three more when those are spent, and the second stage
flies last. Each burnout drops empty cases, so there are four phases with a jump in mass between them.
The thrust direction and the time of the last cut-off are chosen. SI units, Earth-centred inertial axes.

Source: Benson's thesis (2005), as stated in the YAPSS examples.
Optimum: 7529.7123 kg in orbit, at 924.139 s.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

import phaseopt as po


class Motor(NamedTuple):
    """A booster or a stage, in kilograms, newtons and seconds."""

    mass: float
    propellant: float
    thrust: float
    burn_time: float


BOOSTER = Motor(mass=19290, propellant=17010, thrust=628500, burn_time=75.2)
STAGE_1 = Motor(mass=104380, propellant=95550, thrust=1083100, burn_time=261)
STAGE_2 = Motor(mass=19300, propellant=16820, thrust=110094, burn_time=700)
VEHICLE_MASS = 9 * BOOSTER.mass + STAGE_1.mass + STAGE_2.mass
AREA = 4 * np.pi

# Each phase: its start, its latest end, the motors that burn, and those dropped when it ends.
SEQUENCE = {
    "six boosters": (0, 75.2, [STAGE_1] + 6 * [BOOSTER], 6 * [BOOSTER]),
    "three boosters": (75.2, 150.4, [STAGE_1] + 3 * [BOOSTER], 3 * [BOOSTER]),
    "stage 1": (150.4, 261, [STAGE_1], [STAGE_1]),
    "stage 2": (261, 961, [STAGE_2], []),
}

MU = 3.986012e14
EARTH_RADIUS = 6378145
EARTH_SPIN = np.array([0, 0, 7.29211585e-5])
SEA_LEVEL_DENSITY = 1.225
SCALE_HEIGHT = 7200
LATITUDE = np.radians(28.5)
R_MAX, V_MAX = 2 * EARTH_RADIUS, 10000  # loose bounds on each component

SEMI_MAJOR_AXIS = 24361140
ECCENTRICITY = 0.7308
INCLINATION, NODE, ARGUMENT_OF_PERIGEE = np.radians([28.5, 269.8, 130.5])


def orbit_axes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit vectors of the target orbit: to its perigee, along the velocity there, and to its pole."""
    node = np.array([np.cos(NODE), np.sin(NODE), 0])
    north = np.array([0, 0, 1])
    pole = np.cos(INCLINATION) * north + np.sin(INCLINATION) * np.cross(node, north)
    perigee = np.cos(ARGUMENT_OF_PERIGEE) * node + np.sin(ARGUMENT_OF_PERIGEE) * np.cross(pole, node)
    return perigee, np.cross(pole, perigee), pole


def build(payload: float = 4164) -> po.Problem:
    """Maximise the mass at the second stage's cut-off, in kilograms."""
    problem = po.Problem("Delta III ascent")
    lift_off_mass = VEHICLE_MASS + problem.parameter("payload", payload)
    drag_coefficient = problem.parameter("drag_coefficient", 0.5)

    r_pad = EARTH_RADIUS * np.array([np.cos(LATITUDE), 0, np.sin(LATITUDE)])
    v_pad = np.cross(EARTH_SPIN, r_pad)

    perigee, along, pole = orbit_axes()
    momentum = np.sqrt(MU * SEMI_MAJOR_AXIS * (1 - ECCENTRICITY**2))
    perigee_radius = SEMI_MAJOR_AXIS * (1 - ECCENTRICITY)
    r_perigee, v_perigee = perigee_radius * perigee, momentum / perigee_radius * along

    previous, mass_left = None, None
    mass_guess = VEHICLE_MASS + payload
    for name, (start, end, burning, dropped) in SEQUENCE.items():
        thrust = sum(motor.thrust for motor in burning)
        flow = sum(motor.propellant / motor.burn_time for motor in burning)
        burnt = flow * (end - start)
        cases = sum(motor.mass - motor.propellant for motor in dropped)
        r_guess, v_guess = (r_pad, v_pad) if BOOSTER in burning else (r_perigee, v_perigee)

        # Only the last stage may stop before its tanks are empty.
        phase = problem.phase(name, start=start, end=end if dropped else po.free(end, upper=end))
        r0, v0, m0 = (r_pad, v_pad, lift_off_mass) if previous is None else 3 * [po.free()]
        r = phase.state("r", size=3, initial=r0, lower=-R_MAX, upper=R_MAX, guess=r_guess)
        v = phase.state("v", size=3, initial=v0, lower=-V_MAX, upper=V_MAX, guess=v_guess)
        m = phase.state("m", initial=m0, guess=po.ramp(mass_guess, mass_guess - burnt))
        u = phase.direction("u", guess=[0, 1, 0])

        radius = ca.norm_2(r)
        airflow = v - ca.cross(EARTH_SPIN, r)
        density = SEA_LEVEL_DENSITY * ca.exp(-(radius - EARTH_RADIUS) / SCALE_HEIGHT)
        drag = 0.5 * density * drag_coefficient * AREA * ca.norm_2(airflow) * airflow
        phase.dynamics(r=v, v=-MU * r / radius**3 + (thrust * u - drag) / m, m=-flow)
        phase.constrain(radius >= EARTH_RADIUS, name=f"{name} above ground")

        if previous is not None:
            problem.link(previous, phase, m=mass_left)
        previous, mass_left = phase, m - cases
        mass_guess -= burnt + cases

    # Five conditions fix an orbit: h, and the two components of e in the plane normal to h.
    h = ca.cross(r, v)
    e = ca.cross(v, h) / MU - r / radius
    problem.constrain(phase.final(h) == momentum * pole, name="angular momentum")
    problem.constrain(phase.final(ca.dot(e, perigee)) == ECCENTRICITY, name="eccentricity")
    problem.constrain(phase.final(ca.dot(e, along)) == 0, name="line of apsides")
    problem.maximize(phase.final(m))
    return problem
