"""A flyby of Saturn with the engine always on, helped by a swingby of Jupiter or of Mars.

The swingby is a corner at which the velocity relative to the planet turns in an instant. The planets' orbits
are circles in one plane, and each planet is wherever the vehicle crosses its orbit. Units: AU, the circular
speed at 1 AU, and the first mass. One unit of time is 58.17 days.

Source: Mason (1967), section 3.4 and table 3.3. He gives no constants for the planets: these match his jumps.
Optimum: 56.707301 % of the mass by Jupiter, passing at 8.807 radii. By Mars it is 57.701713 %, grazing the
surface, or 57.196919 % at Mason's 1.75 radii.
"""

import phaseopt as po
from phaseopt import space

FLOW, EXHAUST_VELOCITY = 0.04, 2.5
SUN = space.Body("Sun", mu=1)
MARS = space.Body("Mars", mu=1 / 3098700, radius=3410 / space.AU, center=SUN, orbit=space.Orbit(radius=1.5237))
JUPITER = space.Body("Jupiter", mu=1 / 1047.35, radius=71400 / space.AU, center=SUN, orbit=space.Orbit(radius=5.2027))
SATURN = space.Body("Saturn", center=SUN, orbit=space.Orbit(radius=9.539))
# Each planet with a guess of the time to reach it.
PLANETS = {"Mars": (MARS, 2.3), "Jupiter": (JUPITER, 7.5)}


def build(planet: str = "Jupiter", radii: float | None = None) -> po.Problem:
    """Maximise the payload, as a percentage of the first mass. The periapsis is free unless given in `radii`."""
    body, encounter = PLANETS[planet]
    mission = space.Mission(f"Saturn by way of {planet}", SUN, coordinates="polar")
    engine = space.Engine(thrust=FLOW * EXHAUST_VELOCITY, exhaust_velocity=EXHAUST_VELOCITY)

    inner = mission.burn("inner", engine, start=0, end=po.free(encounter))
    outer = mission.burn("outer", engine, end=po.free(11))

    mission.depart(inner, space.State([1, 0], [0, 1]), excess_speed=0.05)
    mission.swingby(inner, outer, body, periapsis=radii * body.radius if radii else po.free(lower=body.radius))
    mission.arrive(outer, SATURN, excess_speed=po.free())
    mission.maximize(100 * outer.final(outer["m"]))
    return mission
