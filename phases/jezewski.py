"""From the Earth to Mars in 213 days, with bounded thrust and the least propellant.

The solve starts from the best impulses, as Jezewski's does. Units: AU, the circular speed at 1 AU, and the first
mass. One unit of time is 58.132441 days.

Source: Jezewski (1967), table I. He does not print the first state, which is the Earth-Moon barycentre's at
JD 2442680.0 in the ecliptic of 1950.0.
Optimum: 0.7717621 of the mass at 9e-4 g, with cut-off on day 5.61603 and relight on day 209.50232. No transfer
has been found below 8.222068e-5 g.
"""

import phaseopt as po
from phaseopt import space

EARTH = [1.003113524, 0.008071894, 0], [-0.024393349, 0.996574504, 0]
MARS = [-1.330504948, 0.994883895, 0.053520819], [-0.455502990, -0.582608945, -0.001088127]
DURATION, EXHAUST_VELOCITY = 3.66404707, 1.0231545
# His g, of 32.2 ft/s².
G = 1655.0457


def build(acceleration: float = 9e-4) -> po.Problem:
    """Maximise the last mass, for a thrust that first gives this `acceleration` in g."""
    return space.rendezvous(*EARTH, *MARS, DURATION, thrust=acceleration * G, exhaust_velocity=EXHAUST_VELOCITY)
