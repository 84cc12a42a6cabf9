"""A low-thrust rendezvous from Earth to Mars on the least propellant.

The flight time is fixed. The engine has a throttle in [0, 1] and a direction u = (radial, transverse,
normal); when it burns is for the optimum to say. The states are the modified equinoctial elements
p, f, g, h, k, L about the Sun, and the mass m. Units: km, days, kg and radians, with the engine's data in
newtons and seconds.

Source: Tafazzol and Taheri, arXiv:2409.01490, as recorded by the spacepdhcg project. They smooth the
throttle and report 603.935 kg.
Optimum: 603.94016 kg. The engine is full until day 46.5808, from 68.0233 to 142.7173, and from 290.2541
to the end, and otherwise off.
"""

import casadi as ca
import numpy as np

import phaseopt as po

DAY = 86400  # seconds
MU = 132712440018 * DAY**2
G0 = 9.80665  # m/s²
FLIGHT_TIME = 348.795

# Position in km and velocity in km/s: Earth's at departure, Mars's on arrival.
EARTH = ([-140699693, -51614428, 980], [9.774596, -28.07828, 4.337725e-4])
MARS = ([-172682023, 176959469, 7948912], [-16.427384, -14.860506, 9.21486e-2])


def elements(position: list[float], velocity: list[float]) -> dict[str, float]:
    """Return the modified equinoctial elements of a position in km and a velocity in km/s."""
    r, v = np.array(position, dtype=float), DAY * np.array(velocity)
    momentum = np.cross(r, v)
    pole = momentum / np.linalg.norm(momentum)
    h, k = -pole[1] / (1 + pole[2]), pole[0] / (1 + pole[2])
    f_axis = np.array([1 + h**2 - k**2, 2 * h * k, -2 * k]) / (1 + h**2 + k**2)
    g_axis = np.cross(pole, f_axis)
    eccentricity = np.cross(v, momentum) / MU - r / np.linalg.norm(r)
    return {
        "p": momentum @ momentum / MU,
        "f": eccentricity @ f_axis,
        "g": eccentricity @ g_axis,
        "h": h,
        "k": k,
        "L": np.arctan2(r @ g_axis, r @ f_axis) % (2 * np.pi),
    }


def element_rates(x: list[ca.SX], acceleration: ca.SX) -> dict[str, ca.SX]:
    """Return the rates of the elements under a (radial, transverse, normal) acceleration, after Gauss."""
    p, f, g, h, k, longitude = x
    ar, at, an = ca.vertsplit(acceleration)
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    q = 1 + f * cos + g * sin
    s2 = 1 + h**2 + k**2
    z = h * sin - k * cos
    b = ca.sqrt(p / MU) / q
    return {
        "p": 2 * b * p * at,
        "f": b * (q * sin * ar + ((q + 1) * cos + f) * at - g * z * an),
        "g": b * (-q * cos * ar + ((q + 1) * sin + g) * at + f * z * an),
        "h": b * s2 * cos * an / 2,
        "k": b * s2 * sin * an / 2,
        "L": b * z * an + ca.sqrt(MU * p) * (q / p) ** 2,
    }


def build() -> po.Problem:
    """Maximise the mass on arrival, in kilograms."""
    problem = po.Problem("Earth to Mars")
    max_thrust = problem.parameter("thrust", 0.5)
    specific_impulse = problem.parameter("specific_impulse", 2000)
    launch_mass = problem.parameter("launch_mass", 1000)

    departure, arrival = elements(*EARTH), elements(*MARS)
    # Mars is met less than one revolution ahead of the departure.
    arrival["L"] = departure["L"] + (arrival["L"] - departure["L"]) % (2 * np.pi)

    cruise = problem.phase("cruise", start=0, end=FLIGHT_TIME)
    x = [cruise.state(name, initial=departure[name], final=arrival[name]) for name in departure]
    m = cruise.state("m", initial=launch_mass)
    throttle = cruise.control("throttle", lower=0, upper=1)
    u = cruise.direction("u", guess=[0, 1, 0])

    thrust = max_thrust * throttle
    acceleration = thrust / m * u * DAY**2 / 1000  # from m/s² to km/day²
    cruise.dynamics(**element_rates(x, acceleration), m=-thrust / (specific_impulse * G0) * DAY)
    problem.maximize(cruise.final(m))
    return problem
