"""From Earth's orbit to Mars's by a burn, a coast and a burn.

Both orbits are circles in one plane, and the times and the range are free. The engine is throttled, so the
certificate checks that it is on and off at the right times. Units: AU, the circular speed at 1 AU, and the
first mass. One unit of time is 58.17 days.

Source: the problem of Mason (1967), section 3.2. The extremal that he prints, of 73.379 %, is a saddle point.
Optimum: 89.327957 % of the mass, with 86.4688 days of thrust, 183.2591 of coast and 68.7293 of thrust.
"""

import phaseopt as po
from phaseopt import space

FLOW, EXHAUST_VELOCITY = 0.04, 1.666667


def build(coordinates: str = "polar") -> po.Problem:
    """Maximise the payload, as a percentage of the first mass."""
    mission = space.Mission("Burn, coast and burn to Mars's orbit", space.Body("Sun", mu=1), coordinates=coordinates)
    engine = space.Engine(thrust=FLOW * EXHAUST_VELOCITY, exhaust_velocity=EXHAUST_VELOCITY, throttled=True)

    leave = mission.burn("leave", engine, throttle=1, start=0, duration=po.free(1.5))
    coast = mission.coast("coast", engine, duration=po.free(3))
    enter = mission.burn("enter", engine, throttle=1, duration=po.free(1.2))

    mission.depart(leave, space.State([1, 0], [0, 1]))
    mission.join(leave, coast, enter)
    mission.arrive(enter, space.Orbit(radius=mission.parameter("radius", 1.5237)))
    mission.maximize(100 * enter.final(enter["m"]))
    return mission
