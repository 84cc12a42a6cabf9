"""A low-thrust rendezvous with Mars by way of Venus, on real ephemerides and with free dates.

The launcher gives an excess speed in a free direction. The dates of the launch and of the swingby are free, and
the arrival has a deadline. Units: km, s and kg, in the ecliptic axes of J2000.

Source: the data are invented for this library. The planets are ERFA's.
Optimum: 649.65406 kg, a local one. It leaves on 2031-05-16, coasts to Venus, passes 13,281 km from its centre on
2031-10-22, and meets Mars at the deadline after two burns.
"""

import phaseopt as po
from phaseopt import space

LEAST_ALTITUDE = 300


def build() -> po.Problem:
    """Maximise the mass on arrival, in kilograms."""
    sky = space.Ephemeris("2031-01-01", "2033-01-01")
    earth, venus, mars = sky["earth"], sky["venus"], sky["mars"]
    mission = space.Mission("Earth, Venus, Mars", sky["sun"], coordinates="equinoctial")
    engine = space.Engine(thrust=mission.parameter("thrust", 0.5) / 1000, exhaust_velocity=30, throttled=True)

    launch, encounter = po.free(sky.time("2031-05-20")), po.free(sky.time("2031-10-27"))
    arrival = po.free(sky.time("2032-10-11"), upper=sky.time("2032-12-10"))
    inward = mission.burn("to Venus", engine, start=launch, end=encounter)
    outward = mission.burn("to Mars", engine, end=arrival)

    mission.depart(inward, earth, mass=1000, excess_speed=mission.parameter("excess_speed", 2.5))
    mission.swingby(inward, outward, venus, periapsis=po.free(lower=venus.radius + LEAST_ALTITUDE))
    mission.arrive(outward, mars)
    mission.maximize(outward.final(outward["m"]))
    return mission
