"""One burn or coast: an ordinary phase, and what corners and guesses need to know of it."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from phaseopt import ModelError, Phase
from phaseopt.space.coordinates import SYSTEMS, Cartesian, Coordinates
from phaseopt.space.forces import Engine, Forces, central_mu, perturbation
from phaseopt.space.state import State
from phaseopt.space.values import Array, Estimates, choose, positive, scalar, spatial, wrapped


class Point(NamedTuple):
    """A guessed time, position, velocity and mass, with vectors of three components."""

    t: float
    r: Array
    v: Array
    m: float


@dataclass(frozen=True)
class Entry:
    """How a leg begins: `place` guesses its first point from the last of the leg `before`, if there is one.

    `place` also gets the numbers of the symbols, and +1 if the leg must gain energy or -1 if it must lose some.
    A `smooth` entry stays on one conic, for the time `gap`.
    """

    before: "Leg | None"
    place: Callable[[Estimates, Any, float], Point]
    smooth: bool = False
    gap: Any = 0.0


@dataclass(frozen=True)
class Design:
    """What the user asked of a leg, checked. `throttle` is None if free, and `engine` may be None on a coast."""

    where: str
    system: Coordinates
    independent: str
    forces: Forces
    engine: Engine | None
    throttle: Any
    times: dict[str, Any]
    initial: Mapping[str, Any]
    final: Mapping[str, Any]
    guess: Mapping[str, Any]

    def __post_init__(self) -> None:
        if self.forces.center is None and not isinstance(self.system, Cartesian):
            raise ModelError(f"{self.where}: a uniform field needs the coordinates 'cartesian' or 'cartesian-2d'.")
        for option in ("initial", "final", "guess"):
            values, names = getattr(self, option), [*self.states, *(self.controls if option == "guess" else ())]
            if not isinstance(values, Mapping):
                raise ModelError(f"{self.where}: {option} must be a dict by name, not {values!r}.")
            for name in values:
                if choose(name, names, f"{self.where}: in {option}, the name") != name:
                    raise ModelError(f"{self.where}: {option} has {name!r}. Its names are: {', '.join(names)}.")
        for side in ("initial", "final"):
            for name, value in getattr(self, side).items():
                if name in (*self.system.positive, "m") and isinstance(value, int | float):
                    positive(value, f"{self.where}: {side} {name!r}")
                elif name == "r" and self.forces.center and _is_origin(value):
                    raise ModelError(f"{self.where}: the {side} position is zero, which is the centre of attraction.")
        # The forces are tried on symbols of their own, so that a fault in them leaves the problem as it was.
        size = self.system.size
        r, v = (spatial(ca.SX.sym(name, size)) for name in "rv")
        if not perturbation(self.forces, ca.SX.sym("t"), r, v, ca.SX.sym("m"), size)[size:].is_zero():
            raise ModelError(f"{self.where}: its forces leave the xy plane, and its coordinates are planar.")

    @property
    def sizes(self) -> dict[str, int]:
        """The size of each coordinate, then of the time and the mass."""
        return {**self.system.states, "t": 1, "m": 1}

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return [name for name in self.sizes if name != self.independent]

    @property
    def coasts(self) -> bool:
        """Whether the engine is off throughout."""
        return self.throttle is not None and bool(ca.SX(self.throttle).is_zero())

    @property
    def controls(self) -> list[str]:
        """The names of the controls."""
        return ["u", "throttle"] if self.engine and self.engine.throttled else [] if self.coasts else ["u"]


def _is_origin(value: Any) -> bool:
    parts = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return all(isinstance(part, numbers.Real) and part == 0 for part in parts)


def read_system(coordinates: Any, independent: Any, where: str) -> tuple[Coordinates, str]:
    """The coordinates of this name, and the name of the independent variable, in which time is "t"."""
    system = SYSTEMS[choose(coordinates, SYSTEMS, f"{where}: the system of coordinates")]
    scalars = [name for name, size in system.states.items() if size == 1]
    independent = choose(independent, ["time", *scalars], f"{where}: the independent variable")
    return system, "t" if independent == "time" else independent


def read_throttle(engine: Engine, throttle: Any, where: str) -> Any:
    """The throttle of a burn: None where it is free."""
    if throttle is None:
        return None if engine.throttled else 1.0
    if not engine.throttled:
        raise ModelError(f"{where}: throttle= needs an Engine with throttled=True.")
    value = scalar(throttle, f"{where}: throttle")
    if value.is_constant() and not 0 <= float(value) <= 1:
        raise ModelError(f"{where}: throttle is a fraction of the thrust, from 0 to 1, and was given {throttle}.")
    return throttle


@dataclass(eq=False)
class Leg:
    """A phase with its `symbols`: the coordinates, "t" and "m", one of which is the independent variable.

    `goal` guesses where the leg should end, and `revolutions` how many turns it takes to get there.
    """

    phase: Phase
    design: Design
    symbols: dict[str, ca.SX] = field(default_factory=dict)
    entry: Entry | None = None
    goal: Any = None
    revolutions: int | None = None

    @property
    def system(self) -> Coordinates:
        """The coordinates."""
        return self.design.system

    @property
    def mu(self) -> ca.SX:
        """The centre's gravitational parameter."""
        return central_mu(self.design.forces)

    @property
    def x(self) -> ca.SX:
        """The coordinates in a column."""
        return ca.vertcat(*(self.symbols[name] for name in self.system.states))

    @property
    def vectors(self) -> tuple[ca.SX, ca.SX]:
        """Position and velocity along the phase, with three components."""
        return self.system.to_cartesian(self.x, self.mu)

    @property
    def state(self) -> State:
        """The same as a `State` with the phase's own number of components."""
        r, v = (vector[: self.system.size] for vector in self.vectors)
        return State(r, v, mu=self.mu if self.design.forces.center else None)

    def key(self, name: str) -> str:
        """What `Problem.link` calls one of the symbols."""
        return "time" if name == self.design.independent else name

    def coordinates(self, r: ca.SX, v: ca.SX, at: Callable[[ca.SX], ca.SX] | None, where: str) -> dict[str, ca.SX]:
        """The coordinates of a position and a velocity. The angle is on the turn that the end `at` is on."""
        if self.system.size == 2 and not (r[2].is_zero() and v[2].is_zero()):
            raise ModelError(f"{where} is outside the xy plane, and the coordinates of {self.phase.name!r} are planar.")
        if self.design.forces.center and r.is_zero():
            raise ModelError(f"{where}: the position is zero, which is the centre of attraction.")
        values, angle = self.system.named(self.system.from_cartesian(r, v, self.mu)), self.system.angle
        if any(not x.is_regular() for x in values.values() if x.is_constant()):
            raise ModelError(f"{where}: the coordinates of {self.phase.name!r} are singular there. Use 'cartesian'.")
        if angle and at:
            values[angle] = at(self.symbols[angle]) - wrapped(at(self.symbols[angle]) - values[angle])
        return values


def build_leg(phase: Phase, design: Design, guess: Callable[[str], Any], frame: dict[str, Any]) -> Leg:
    """Give the phase its states, controls and equations. `guess` gives the guess of each by name."""
    leg, system, engine = Leg(phase, design), design.system, design.engine
    for name, size in design.sizes.items():
        if name == design.independent:
            leg.symbols[name] = phase.time
        else:
            ends = {"initial": design.initial.get(name), "final": design.final.get(name)}
            lower = 0 if name in (*system.positive, "m") else None
            leg.symbols[name] = phase.state(name, size, lower=lower, guess=guess(name), **ends)
    t, m, (r, v), axes = leg.symbols["t"], leg.symbols["m"], leg.vectors, system.axes(leg.x)

    push, flow = ca.SX.zeros(system.size), ca.SX(0)
    if engine is not None and design.controls:
        u, thrust = phase.direction("u", system.size, guess=guess("u")), engine.thrust
        if engine.throttled:
            thrust = thrust * phase.control("throttle", lower=0, upper=1, pin=design.throttle, guess=guess("throttle"))
        push, flow = thrust / m * u, thrust / engine.exhaust_velocity

    a = push + axes.T @ perturbation(design.forces, t, r, v, m, system.size)
    rates = {**system.named(system.rates(leg.x, a, leg.mu)), "t": 1, "m": -flow}
    pace = rates.pop(design.independent)
    phase.dynamics(**{name: rate / pace for name, rate in rates.items()})

    center = design.forces.center
    phase.motion(
        position=r[: system.size],
        velocity=v[: system.size],
        thrust=(axes @ push)[: system.size],
        mass=m,
        exhaust_velocity=engine and engine.exhaust_velocity,
        time=t,
        frame={"center": center.name, **center.frame, **frame} if center else frame,
    )
    return leg
