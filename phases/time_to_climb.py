"""The least time for a supersonic interceptor to climb to 65,600 ft, with tabulated thrust and drag.

The aircraft starts at sea level, flies at full power and steers by its angle of attack α. The states are
altitude h, speed v, flight-path angle γ and weight w. Units: ft, s, lbf and radians.

Source: Bryson, Desai and Hoffman (1969), as stated in the PSOPT examples. Twenty-three entries in the
corners of the thrust table are later authors' additions to the original data.
Optimum: 321.109 s, of which the first 21 are flown level at h = 0. The figure depends on the model:
natural cubic splines through the tables, and the 1976 standard atmosphere.
"""

import casadi as ca

import phaseopt as po

DEGREE = ca.pi / 180
FOOT = 0.3048  # metres
MU = 1.4076539e16
EARTH_RADIUS = 20902900
G0 = 32.174

AERO_MACH = [0.0, 0.4, 0.8, 0.9, 1.0, 1.2, 1.4, 1.6, 1.8]
LIFT_SLOPE = [3.44, 3.44, 3.44, 3.58, 4.44, 3.44, 3.01, 2.86, 2.44]
ZERO_LIFT_DRAG = [0.013, 0.013, 0.013, 0.014, 0.031, 0.041, 0.039, 0.036, 0.035]
INDUCED_DRAG_FACTOR = [0.54, 0.54, 0.54, 0.75, 0.79, 0.78, 0.89, 0.93, 0.93]

# A row of THRUST for each Mach number, and a column for each altitude.
THRUST_MACH = [0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8]
THRUST_ALTITUDE = [0, 5000, 10000, 15000, 20000, 25000, 30000, 40000, 50000, 70000]
THRUST = [
    [24200, 24000, 20300, 17300, 14500, 12200, 10200, 5700, 3400, 100],
    [28000, 24600, 21100, 18100, 15200, 12800, 10700, 6500, 3900, 200],
    [28300, 25200, 21900, 18700, 15900, 13400, 11200, 7300, 4400, 400],
    [30800, 27200, 23800, 20500, 17300, 14700, 12300, 8100, 4900, 800],
    [34500, 30300, 26600, 23200, 19800, 16800, 14100, 9400, 5600, 1100],
    [37900, 34300, 30400, 26800, 23300, 19800, 16800, 11200, 6800, 1400],
    [36100, 38000, 34900, 31300, 27300, 23600, 20100, 13400, 8300, 1700],
    [34300, 36600, 38500, 36100, 31600, 28100, 24200, 16200, 10000, 2200],
    [32500, 35200, 42100, 38700, 35700, 32000, 28100, 19300, 11900, 2900],
    [30700, 33800, 45700, 41300, 39800, 34600, 31100, 21700, 13300, 3100],
]


def atmosphere(h: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Return the density (slug/ft³) and speed of sound (ft/s) of the 1976 standard atmosphere, to 32 km."""
    kilometres = h * FOOT / 1000
    z = 6369 * kilometres / (6369 + kilometres)  # geopotential altitude
    hydrostatic = 34.163195  # K/km

    def by_layer(troposphere: ca.SX, tropopause: ca.SX | float, stratosphere: ca.SX) -> ca.SX:
        return ca.if_else(z < 11, troposphere, ca.if_else(z < 20, tropopause, stratosphere))

    temperature = by_layer(288.15 - 6.5 * z, 216.65, 216.65 + (z - 20))
    pressure_ratio = by_layer(
        (temperature / 288.15) ** (hydrostatic / 6.5),
        0.2233611 * ca.exp(-hydrostatic * (z - 11) / 216.65),
        0.05403295 * (216.65 / temperature) ** hydrostatic,
    )
    return 0.00237730 * pressure_ratio * 288.15 / temperature, 20.0468 * ca.sqrt(temperature) / FOOT


def build() -> po.Problem:
    """Minimise the time of the climb, in seconds."""
    problem = po.Problem("Minimum time to climb")
    area = problem.parameter("area", 530)
    specific_impulse = problem.parameter("specific_impulse", 1600)

    climb = problem.phase("climb", start=0, end=po.free(500, lower=200, upper=500))
    h = climb.state("h", initial=0, final=65600, lower=0, upper=69000)
    v = climb.state("v", initial=424.26, final=968.148, lower=1, upper=2000)
    gamma = climb.state("gamma", initial=0, final=0, lower=-89 * DEGREE, upper=89 * DEGREE)
    w = climb.state("w", initial=42000, lower=0, upper=45000, guess=po.ramp(42000, 33600))
    alpha = climb.control("alpha", lower=-20 * DEGREE, upper=20 * DEGREE, guess=0)

    density, speed_of_sound = atmosphere(h)
    mach = v / speed_of_sound
    thrust = po.table([THRUST_MACH, THRUST_ALTITUDE], THRUST)(mach, h)
    cl_alpha = po.table(AERO_MACH, LIFT_SLOPE)(mach)
    cd0 = po.table(AERO_MACH, ZERO_LIFT_DRAG)(mach)
    eta = po.table(AERO_MACH, INDUCED_DRAG_FACTOR)(mach)
    lift = 0.5 * density * v**2 * area * cl_alpha * alpha
    drag = 0.5 * density * v**2 * area * (cd0 + eta * cl_alpha * alpha**2)

    m = w / G0
    r = EARTH_RADIUS + h
    g = MU / r**2
    climb.dynamics(
        h=v * ca.sin(gamma),
        v=(thrust * ca.cos(alpha) - drag) / m - g * ca.sin(gamma),
        gamma=(thrust * ca.sin(alpha) + lift) / (m * v) + (v / r - g / v) * ca.cos(gamma),
        w=-thrust / specific_impulse,
    )
    problem.minimize(climb.end)
    return problem
