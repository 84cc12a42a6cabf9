"""Rendezvous with known answers, and random ones, as the arguments of `space.optimize_impulses`."""

import itertools
from typing import Any

import numpy as np

import phaseopt as po
from phaseopt import space

# From pykep's documentation, which has 5937.92739 m/s with four impulses. Metres and seconds.
EARTH_VENUS = (
    [-77310392520.5891, -130158155639.95819, 147108.35686371813],
    [25126.38412487125, -15324.0242317188, 0.017319637130567115],
    [-13587329395.522686, -107835070067.45769, -689845413.6226778],
    [34510.778377374605, -4515.1531552484175, -2053.713672761537],
    360 * 86400.0,
    1.32712440041279419e20,
)
# A target half a circle ahead, met after 2.3 periods: Luo, Zhang, Li and Tang (2010), via py2iopt.
_ANGLE = 5.6 * np.pi
PHASING = ([1, 0], [0, 1], [np.cos(_ANGLE), np.sin(_ANGLE)], [-np.sin(_ANGLE), np.cos(_ANGLE)], 4.6 * np.pi, 1.0)
# The last mass of phases/jezewski.py by thrust in g, from independent shooting. The first has three burns.
JEZEWSKI_MASSES = {
    0.31: 0.7758287,
    9e-4: 0.7717621,
    5e-4: 0.7675643,
    3e-4: 0.7595359,
    2e-4: 0.7459758,
    1.5e-4: 0.7271667,
    1.2e-4: 0.7005774,
    1e-4: 0.6603207,
    9e-5: 0.6162369,
    8.5e-5: 0.5711772,
    8.3e-5: 0.5362587,
    8.23e-5: 0.5155883,
}


def random_rendezvous(seed: int) -> tuple[Any, ...]:
    """Two places on ellipses of e < 0.4 and i < 0.35, with periapses from 0.7 to 2, and a time from 1 to 20."""
    random = np.random.default_rng(seed)
    ends = []
    for _ in range(2):
        periapsis, e, inclination, *angles = random.uniform([0.7, 0, 0, 0, 0, 0], [2, 0.4, 0.35, *[2 * np.pi] * 3])
        orbit = space.Orbit(
            periapsis=periapsis, eccentricity=e, inclination=inclination, node=angles[0], argument=angles[1]
        )
        state = orbit.at(angles[2], mu=1)
        ends += [state.position, state.velocity]
    return *ends, random.uniform(1, 20)


def best_lambert(r0: Any, v0: Any, r1: Any, v1: Any, duration: float) -> float:
    """The least Δv of any Lambert arc, either way round and with any number of revolutions, for μ = 1."""
    costs = []
    for revolutions in itertools.count():
        poles = np.outer([1, -1], np.cross(r0, r1))
        arcs = [arc for pole in poles for arc in space.lambert(r0, r1, duration, revolutions=revolutions, pole=pole)]
        if not arcs:
            break
        costs += [np.linalg.norm(a.velocity - v0) + np.linalg.norm(v1 - b.velocity) for a, b in arcs]
    return float(min(costs))


def unseeded(problem: po.Problem) -> po.Problem:
    """A rendezvous that starts from its spiral guess alone, for comparison."""
    problem.__class__ = type("Unseeded", (type(problem),), {"__slots__": (), "_seeds": po.Problem._seeds})
    return problem
