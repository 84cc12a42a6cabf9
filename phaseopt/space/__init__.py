"""Spaceflight: burns, coasts and the corners between them, as ordinary phases and expressions."""

from phaseopt.space.bodies import Body
from phaseopt.space.dates import DAY
from phaseopt.space.ephemeris import Ephemeris
from phaseopt.space.forces import Drag, Engine, Forces
from phaseopt.space.mission import Mission
from phaseopt.space.orbit import Orbit
from phaseopt.space.primer import continue_motion
from phaseopt.space.sources import AU
from phaseopt.space.state import State

__all__ = [
    "AU",
    "DAY",
    "Body",
    "Drag",
    "Engine",
    "Ephemeris",
    "Forces",
    "Mission",
    "Orbit",
    "State",
    "continue_motion",
]
