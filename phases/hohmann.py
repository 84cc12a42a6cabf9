"""Between two circles in one plane by two impulses, each a corner of the phase graph.

The place of arrival and the time of the transfer are free. A coast on each circle shows the primer there.
Units: the first radius and its circular speed.

Source: Lawden (1963), section 6.5.
Optimum: half an ellipse, for Δv = √(2ρ/(1 + ρ)) - 1 + (1 - √(2/(1 + ρ)))/√ρ, which is 0.28445705 at ρ = 2.
"""

import phaseopt as po
from phaseopt import space


def build() -> po.Problem:
    """Minimise the sum of the impulses."""
    mission = space.Mission("Hohmann's transfer", space.Body("centre", mu=1), coordinates="polar")
    inner = mission.coast("inner", start=-2, end=0)
    transfer = mission.coast("transfer", duration=po.free(5))
    outer = mission.coast("outer", duration=5)

    mission.depart(inner, space.State([1, 0], [0, 1]))
    first = mission.impulse(inner, transfer, guess=[0, 0.1])
    second = mission.impulse(transfer, outer, guess=[0, 0.1])
    mission.arrive(outer, space.Orbit(radius=mission.parameter("radius", 2)))
    mission.minimize(first.delta_v + second.delta_v)
    return mission
