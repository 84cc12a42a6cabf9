"""A flyby of an outer planet with the engine always on, after a launch with excess speed in a free direction.

The planets' orbits are circles in one plane, and the planet is wherever the vehicle crosses its orbit. Units:
AU, the circular speed at 1 AU, and the first mass. One unit of time is 58.17 days.

Source: Mason (1967), section 3.3 and table 3.2. The excess speed of 0.05 is inferred from his angles.
Optimum: 90.827226 % of the mass for Mars, 70.008702 % for Jupiter and 56.412498 % for Saturn. The excess
velocity lies along the first thrust.
"""

import phaseopt as po
from phaseopt import space

FLOW, EXHAUST_VELOCITY = 0.04, 2.5
# The radius of each orbit, and a guess of the flight time.
PLANETS = {"Mars": (1.5237, 2.3), "Jupiter": (5.2027, 7.5), "Saturn": (9.539, 11)}


def build(planet: str = "Saturn") -> po.Problem:
    """Maximise the payload, as a percentage of the first mass."""
    radius, flight_time = PLANETS[planet]
    sun = space.Body("Sun", mu=1)
    target = space.Body(planet, center=sun, orbit=space.Orbit(radius=radius))
    mission = space.Mission(f"Flyby of {planet}", sun, coordinates="polar")
    engine = space.Engine(thrust=FLOW * EXHAUST_VELOCITY, exhaust_velocity=EXHAUST_VELOCITY)

    burn = mission.burn("burn", engine, start=0, duration=po.free(flight_time))
    mission.depart(burn, space.State([1, 0], [0, 1]), excess_speed=mission.parameter("excess_speed", 0.05))
    mission.arrive(burn, target, excess_speed=po.free())
    mission.maximize(100 * burn.final(burn["m"]))
    return mission
