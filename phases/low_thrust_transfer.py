"""A low-thrust spiral from a low circular orbit to a Molniya-like orbit, about an oblate Earth.

The states are the modified equinoctial elements p, f, g, h, k, L and the weight w. The thrust direction
u = (radial, transverse, normal) is steered, and the throttle is one constant, τ per cent from full, for
the whole flight. Gravity includes the zonal terms J₂ to J₄. Units: ft, s, lb and radians.

Source: Betts, Practical Methods for Optimal Control and Estimation Using Nonlinear Programming, 2nd ed.,
p. 265, as stated in the ASSET, MAPTOR and PSOPT examples.
Optimum: 0.22017913 of the first weight, at 86810.0 s, with τ = -9.0908. It is a local one: the guess
settles how many revolutions are flown.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import phaseopt as po

MU = 1.407645794e16
EARTH_RADIUS = 20925662.73
ZONAL = {2: 1082.639e-6, 3: -2.565e-6, 4: -1.608e-6}
G0 = 32.174

START = {"p": 21837080.052835, "f": 0, "g": 0, "h": -0.25396764647494, "k": 0, "L": np.pi, "w": 1}
BOUNDS = {
    "p": (1e7, 6e7),
    "f": (-0.2, 0.2),
    "g": (-0.1, 1),
    "h": (-1, 1),
    "k": (-0.2, 0.2),
    "L": (np.pi, 20 * np.pi),
    "w": (0, 2),
}
GUESSED_TIME = 90000
GUESSED_TAU = -25


def oblateness(r: ca.SX, y: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Return the zonal acceleration upwards, and northwards over cos(latitude), where y = sin(latitude)."""
    legendre = {2: (3 * y**2 - 1) / 2, 3: (5 * y**3 - 3 * y) / 2, 4: (35 * y**4 - 30 * y**2 + 3) / 8}
    slope = {2: 3 * y, 3: (15 * y**2 - 3) / 2, 4: (35 * y**3 - 15 * y) / 2}
    size = {n: MU / r**2 * j * (EARTH_RADIUS / r) ** n for n, j in ZONAL.items()}
    return sum((n + 1) * size[n] * legendre[n] for n in ZONAL), -sum(size[n] * slope[n] for n in ZONAL)


def rates(x: list[ca.SX], u: ca.SX, thrust: ca.SX | float, specific_impulse: ca.SX | float) -> dict[str, ca.SX]:
    """Return the rates of the states, by Gauss's equations."""
    p, f, g, h, k, longitude, w = x
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    q = 1 + f * cos + g * sin
    s2 = 1 + h**2 + k**2
    z = h * sin - k * cos
    b = ca.sqrt(p / MU) / q

    up, north = oblateness(p / q, 2 * z / s2)
    gravity = ca.vertcat(up, north * 2 * (h * cos + k * sin) / s2, north * (1 - h**2 - k**2) / s2)
    ar, at, an = ca.vertsplit(G0 * thrust / w * u + gravity)
    return {
        "p": 2 * b * p * at,
        "f": b * (q * sin * ar + ((q + 1) * cos + f) * at - g * z * an),
        "g": b * (-q * cos * ar + ((q + 1) * sin + g) * at + f * z * an),
        "h": b * s2 * cos * an / 2,
        "k": b * s2 * sin * an / 2,
        "L": b * z * an + ca.sqrt(MU * p) * (q / p) ** 2,
        "w": -thrust / specific_impulse,
    }


def tangential_spiral(thrust: float, specific_impulse: float) -> dict[str, Callable[[float], np.ndarray]]:
    """Fly with the thrust along the velocity. Return each state, and u, against the fraction flown."""
    x = [ca.SX.sym(name) for name in START]
    _, f, g, _, _, longitude, _ = x
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    velocity = ca.vertcat(f * sin - g * cos, 1 + f * cos + g * sin, 0)
    u = velocity / ca.norm_2(velocity)

    steer = ca.Function("steer", [ca.vertcat(*x)], [u])
    rate = ca.Function("rate", [ca.vertcat(*x)], [ca.vertcat(*rates(x, u, thrust, specific_impulse).values())])
    flight = solve_ivp(
        lambda _, state: GUESSED_TIME * rate(state).full().ravel(),
        (0, 1),
        list(START.values()),
        rtol=1e-8,
        atol=1e-10,
        dense_output=True,
    ).sol
    states = {name: lambda fraction, i=i: flight(fraction)[i] for i, name in enumerate(START)}
    return {**states, "u": lambda fraction: steer(flight(fraction)).full().ravel()}


def build(thrust: float = 4.446618e-3, specific_impulse: float = 450) -> po.Problem:
    """Maximise the final weight, in pounds."""
    problem = po.Problem("Low-thrust transfer")
    full_thrust = problem.parameter("thrust", thrust)
    isp = problem.parameter("specific_impulse", specific_impulse)
    tau = problem.variable("tau", lower=-50, upper=0, guess=GUESSED_TAU)
    guess = tangential_spiral(thrust * (1 + GUESSED_TAU / 100), specific_impulse)

    spiral = problem.phase("spiral", start=0, end=po.free(GUESSED_TIME, lower=50000, upper=100000))
    x = [
        spiral.state(name, initial=START[name], lower=lower, upper=upper, guess=guess[name])
        for name, (lower, upper) in BOUNDS.items()
    ]
    u = spiral.direction("u", guess=guess["u"])
    spiral.dynamics(**rates(x, u, full_thrust * (1 + tau / 100), isp))

    p, f, g, h, k, _, w = (spiral.final(state) for state in x)
    problem.constrain(p == 40007346.015232, name="semi-latus rectum")
    problem.constrain(ca.sqrt(f**2 + g**2) == 0.73550320568829, name="eccentricity")
    problem.constrain(ca.sqrt(h**2 + k**2) == 0.61761258786099, name="inclination")
    problem.constrain(f * h + g * k == 0, name="apsides normal to the nodes")
    problem.constrain(g * h - k * f <= 0, name="perigee in the south")
    problem.maximize(w)
    return problem
