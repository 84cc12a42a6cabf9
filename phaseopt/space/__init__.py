"""Spaceflight: burns, coasts and the corners between them, as ordinary phases and expressions."""

from phaseopt.space.bodies import Body
from phaseopt.space.dates import DAY
from phaseopt.space.ephemeris import Ephemeris
from phaseopt.space.forces import Drag, Engine, Forces
from phaseopt.space.impulses.given import fly_impulses
from phaseopt.space.impulses.lambert import lambert
from phaseopt.space.impulses.optimize import optimize_escape, optimize_impulses, optimize_transfer
from phaseopt.space.impulses.transfer import Transfer
from phaseopt.space.kick import Impulse, impulse
from phaseopt.space.mission import Mission
from phaseopt.space.oem import save_oem
from phaseopt.space.orbit import Orbit
from phaseopt.space.primer import continue_motion
from phaseopt.space.rendezvous import rendezvous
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
    "Impulse",
    "Mission",
    "Orbit",
    "State",
    "Transfer",
    "continue_motion",
    "fly_impulses",
    "impulse",
    "lambert",
    "optimize_escape",
    "optimize_impulses",
    "optimize_transfer",
    "rendezvous",
    "save_oem",
]
