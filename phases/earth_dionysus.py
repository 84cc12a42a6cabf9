"""A low-thrust rendezvous with the asteroid Dionysus, in five revolutions and on the least propellant.

The flight time is fixed, and when the engine burns is for the optimum to say. Units: km, s and kg.

Source: Tafazzol and Taheri, arXiv:2409.01490, as recorded by the spacepdhcg project. They report 2718.33 kg.
Optimum: 2718.33724 kg, with six burns. The first lights on day 89.038 and the last ends on day 3264.318.
"""

import phaseopt as po
from phaseopt import space

G0 = 9.80665e-3  # km/s²
SUN = space.Body("Sun", mu=132712440018)
EARTH = space.State([-3637871.081, 147099798.784, -2261.441], [-30.265097, -0.8486854, 0.505e-4])
DIONYSUS = space.State([-302452014.884, 316097179.632, 82872290.0755], [-4.533473, -13.110309, 0.656163])


def build() -> po.Problem:
    """Maximise the mass on arrival, in kilograms."""
    mission = space.Mission("Earth to Dionysus", SUN, coordinates="equinoctial")
    newtons, specific_impulse = mission.parameter("thrust", 0.32), mission.parameter("specific_impulse", 3000)
    engine = space.Engine(thrust=newtons / 1000, exhaust_velocity=specific_impulse * G0, throttled=True)

    cruise = mission.burn("cruise", engine, start=0, end=3534 * space.DAY)
    mission.depart(cruise, EARTH, mass=4000)
    mission.arrive(cruise, DIONYSUS, revolutions=5)
    mission.maximize(cruise.final(cruise["m"]))
    return mission
