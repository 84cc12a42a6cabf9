"""A low-thrust spiral of 100 revolutions, from an inclined low orbit to the geostationary one, in the least time.

The engine is always on, and its direction u = (radial, transverse, normal) is steered. The states are the modified
equinoctial elements p, f, g, h, k and the time. The independent variable is the true longitude, from the ascending
node where the flight starts. Units: km, s and kg.

Source: Edelbaum's transfer between inclined circles, without his averaging. His formula gives 17.6 days.
Optimum: 17.2439734 days.
"""

import casadi as ca

import phaseopt as po

MU = 398600.4418
DAY = 86400
LOW_RADIUS, GEOSTATIONARY_RADIUS = 7000, 42164
INCLINATION = 28.5 * ca.pi / 180
MASS, EXHAUST_VELOCITY = 1000, 20


def radius(fraction: float) -> float:
    """The radius on a spiral with steady thrust along the velocity, where 1/r² falls evenly with the longitude."""
    return ((1 - fraction) / LOW_RADIUS**2 + fraction / GEOSTATIONARY_RADIUS**2) ** -0.5


def build(revolutions: int = 100) -> po.Problem:
    """Minimise the time, in days. The thrust suits the number of revolutions, and is 3.3 N for 100."""
    problem = po.Problem("Spiral to the geostationary orbit")
    thrust = problem.parameter("thrust", 330 / revolutions) / 1000

    spiral = problem.phase("spiral", start=0, end=2 * ca.pi * revolutions)
    p = spiral.state("p", initial=LOW_RADIUS, final=GEOSTATIONARY_RADIUS, guess=radius)
    f = spiral.state("f", initial=0, final=0)
    g = spiral.state("g", initial=0, final=0)
    h = spiral.state("h", initial=ca.tan(INCLINATION / 2), final=0)
    k = spiral.state("k", initial=0, final=0)
    t = spiral.state("t", initial=0, guess=po.ramp(0, 0.18 * DAY * revolutions))
    # Edelbaum's steering: along the velocity, yawed to and fro once a revolution, and more so higher up.
    u = spiral.direction("u", guess=lambda s: [0, 1, -(0.4 + 1.5 * s**4) * ca.cos(2 * ca.pi * revolutions * s)])

    cos, sin = ca.cos(spiral.time), ca.sin(spiral.time)
    w, z, s2 = 1 + f * cos + g * sin, h * sin - k * cos, 1 + h**2 + k**2
    acceleration = thrust / (MASS - thrust / EXHAUST_VELOCITY * t) * u
    radial, transverse, normal = ca.vertsplit(ca.sqrt(p / MU) / w * acceleration)
    longitude_rate = ca.sqrt(MU * p) * (w / p) ** 2 + z * normal
    rates = {
        "p": 2 * p * transverse,
        "f": w * sin * radial + ((w + 1) * cos + f) * transverse - g * z * normal,
        "g": -w * cos * radial + ((w + 1) * sin + g) * transverse + f * z * normal,
        "h": s2 * cos * normal / 2,
        "k": s2 * sin * normal / 2,
        "t": 1,
    }
    spiral.dynamics(**{name: rate / longitude_rate for name, rate in rates.items()})
    problem.minimize(spiral.final(t) / DAY)
    return problem
