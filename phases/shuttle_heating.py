"""Space Shuttle re-entry for the greatest crossrange, with a limit on the heating rate.

The orbiter glides from 260,000 ft, heading east along the equator, to the start of its approach at
80,000 ft. It steers by angle of attack α and bank β. The states are altitude h, longitude φ, latitude θ,
speed v, flight-path angle γ and azimuth ψ. Units: ft, s, slug and radians.
The heating rate, in BTU/(ft² s), depends on both the state and α: it is a mixed path constraint.

Source: Betts, Practical Methods for Optimal Control and Estimation Using Nonlinear Programming, as
stated in the MAPTOR and ASSET examples.
Optimum: a latitude of 30.625471°, after 2198.67 s.
"""

import casadi as ca

import phaseopt as po

DEGREE = ca.pi / 180
MU = 1.4076539e16
EARTH_RADIUS = 20902900
SEA_LEVEL_DENSITY = 0.002378
SCALE_HEIGHT = 23800
G0 = 32.174


def build() -> po.Problem:
    """Maximise the final latitude, in degrees."""
    problem = po.Problem("Shuttle re-entry with a heating limit")
    mass = problem.parameter("weight", 203000) / G0
    area = problem.parameter("area", 2690)
    heating_limit = problem.parameter("heating_limit", 70)

    entry = problem.phase("entry", start=0, end=po.free(2000))
    h = entry.state("h", initial=260000, final=80000, lower=0)
    entry.state("phi", initial=0, guess=0)
    theta = entry.state("theta", initial=0, lower=-89 * DEGREE, upper=89 * DEGREE, guess=0)
    v = entry.state("v", initial=25600, final=2500, lower=1)
    gamma = entry.state("gamma", initial=-DEGREE, final=-5 * DEGREE, lower=-89 * DEGREE, upper=89 * DEGREE)
    psi = entry.state("psi", initial=90 * DEGREE, guess=90 * DEGREE)
    alpha = entry.control("alpha", lower=-90 * DEGREE, upper=90 * DEGREE, guess=0)
    beta = entry.control("beta", lower=-90 * DEGREE, upper=DEGREE, guess=-45 * DEGREE)

    r = EARTH_RADIUS + h
    g = MU / r**2
    density = SEA_LEVEL_DENSITY * ca.exp(-h / SCALE_HEIGHT)
    a = alpha / DEGREE  # the fits take degrees
    lift = 0.5 * density * v**2 * area * (-0.20704 + 0.029244 * a)
    drag = 0.5 * density * v**2 * area * (0.07854 - 0.61592e-2 * a + 0.621408e-3 * a**2)
    horizontal = v * ca.cos(gamma)

    entry.dynamics(
        h=v * ca.sin(gamma),
        phi=horizontal * ca.sin(psi) / (r * ca.cos(theta)),
        theta=horizontal * ca.cos(psi) / r,
        v=-drag / mass - g * ca.sin(gamma),
        gamma=lift * ca.cos(beta) / (mass * v) + (v / r - g / v) * ca.cos(gamma),
        psi=lift * ca.sin(beta) / (mass * horizontal) + horizontal * ca.sin(psi) * ca.tan(theta) / r,
    )

    attitude_factor = 1.0672181 - 0.19213774e-1 * a + 0.21286289e-3 * a**2 - 0.10117e-5 * a**3
    heating = 17700 * ca.sqrt(density) * (1e-4 * v) ** 3.07 * attitude_factor
    entry.constrain(heating <= heating_limit, name="heating")

    problem.maximize(entry.final(theta) / DEGREE)
    return problem
