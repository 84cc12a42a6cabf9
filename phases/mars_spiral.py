"""From Earth's orbit to Mars's with the engine always on, in Mason's polar-velocity coordinates.

Both orbits are circles in one plane, and the time and the range are free. Units: AU, the circular speed at
1 AU, and the first mass. One unit of time is 58.17 days.

Source: Mason (1967), section 3.2 and table 3.1. He does not state the final radius: 1.514824 gives his 81.299 %.
Optimum: 81.15204 % of the mass, after 274.096 days and 200.812°. Near day 142 the primer almost vanishes, and
the thrust swings through the backward direction.
"""

import phaseopt as po
from phaseopt import space

FLOW, EXHAUST_VELOCITY = 0.04, 1.666667


def build(coordinates: str = "polar-velocity") -> po.Problem:
    """Maximise the payload, as a percentage of the first mass."""
    mission = space.Mission("Spiral to Mars's orbit", space.Body("Sun", mu=1), coordinates=coordinates)
    engine = space.Engine(thrust=FLOW * EXHAUST_VELOCITY, exhaust_velocity=EXHAUST_VELOCITY)

    burn = mission.burn("burn", engine, start=0, duration=po.free(4.5))
    mission.depart(burn, space.State([1, 0], [0, 1]))
    mission.arrive(burn, space.Orbit(radius=mission.parameter("radius", 1.5237)))
    mission.maximize(100 * burn.final(burn["m"]))
    return mission
