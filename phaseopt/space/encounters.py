"""Meeting a state, an orbit or a body at one end of a leg: the conditions, and guesses that satisfy them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from phaseopt import ModelError
from phaseopt.space.bodies import Body, common_span, is_unphased
from phaseopt.space.leg import Leg, Point
from phaseopt.space.orbit import Orbit, completed, conditions
from phaseopt.space.state import State
from phaseopt.space.values import Array, Estimates, expect, is_free, positive, spatial

# With nothing better to go by, an excess speed is guessed as this fraction of the body's own speed.
TYPICAL_EXCESS = 0.05

# Relations by the last word of their constraint's name.
Relations = dict[str, Any]


def read_size(value: Any, where: str, *, or_zero: bool) -> tuple[Any, Any, Any]:
    """A speed or a radius as (fixed value, lower bound, upper bound), with None for what it does not have."""
    if not is_free(value):
        return positive(value, where, or_zero=or_zero), None, None
    lower, upper = (None if isinstance(x, float) and np.isinf(x) else x for x in (value.lower, value.upper))
    lower = None if lower is None else positive(lower, f"{where}: lower", or_zero=True)
    upper = None if upper is None else positive(upper, f"{where}: upper")
    if lower is not None and upper is not None and ca.SX(lower > upper).is_one():
        raise ModelError(f"{where}: the bounds are crossed, lower {lower} and upper {upper}.")
    return None, None if lower is None or lower.is_zero() else lower, upper


def size_relations(size: tuple[Any, Any, Any], excess: Callable[[ca.SX], ca.SX]) -> list[ca.SX]:
    """Relations for a size, given a function of a value that is positive where the size is over that value."""
    fixed, lower, upper = size
    if fixed is not None:
        return [excess(fixed) == 0]
    return [sign * excess(bound) <= 0 for sign, bound in ((-1, lower), (1, upper)) if bound is not None]


def within_span(bodies: Any, center: Body | None, times: ca.SX) -> list[ca.SX]:
    """Relations that keep times inside the ephemeris of these bodies."""
    span = center and common_span(bodies, center)
    return [times >= span[0], times <= span[1]] if span else []


@dataclass(frozen=True)
class Encounter:
    """The end of a leg that `at` picks, at a `target`, with an `excess` speed relative to it."""

    leg: Leg
    at: Callable[[Any], ca.SX]
    target: State | Orbit | Body
    excess: Any
    where: str

    def __post_init__(self) -> None:
        expect(self.target, (State, Orbit, Body), self.where)
        center = self.leg.design.forces.center
        if center is None and not isinstance(self.target, State):
            raise ModelError(f"{self.where} must be a State, since the field is uniform.")
        if self.target is center:
            raise ModelError(f"{self.where} is the phase's own centre. Give an Orbit about it, or a State.")
        if isinstance(self.target, Body) and is_unphased(self.target) and self.target.center is not center:
            raise ModelError(f"{self.where}: {self.target.name!r} does not circle the centre of this phase.")
        if isinstance(self.target, Orbit) and not self.matches:
            raise ModelError(f"{self.where}: an excess speed is relative to a Body or a State, not to an Orbit.")

    @property
    def _size(self) -> tuple[Any, Any, Any]:
        return read_size(self.excess, f"{self.where}: excess_speed", or_zero=True)

    @property
    def matches(self) -> bool:
        """Whether the velocity is the target's own."""
        return self._size[0] is not None and bool(self._size[0].is_zero())

    @property
    def orbit(self) -> Orbit | None:
        """The orbit on which the place is free, if it is."""
        if isinstance(self.target, Body) and is_unphased(self.target):
            return Orbit(radius=self.target.orbit.radius, inclination=0)
        return self.target if isinstance(self.target, Orbit) else None

    def vectors(self, t: ca.SX, r: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The position and velocity of a state or a body, for a vehicle at time t and position r."""
        if self.orbit is not None:
            radius, out = self.orbit.radius, spatial(r[:2]) / ca.norm_2(r[:2])
            return radius * out, ca.sqrt(self.leg.mu / radius) * ca.vertcat(-out[1], out[0], 0)
        target: Any = self.target
        state = target.state(t, center=self.leg.design.forces.center) if isinstance(target, Body) else target
        return spatial(state.position), spatial(state.velocity)

    @property
    def relative_velocity(self) -> ca.SX:
        """The excess velocity, with the leg's number of components."""
        if isinstance(self.target, Orbit):
            return ca.SX.zeros(self.leg.system.size)
        r, v = self.leg.vectors
        return self.at(v - self.vectors(self.leg.symbols["t"], r)[1])[: self.leg.system.size]

    def relations(self, *, first: bool = False) -> Relations:
        """The conditions. At the `first` point of a flight, a fixed angle is taken in (-π, π]."""
        leg, at = self.leg, self.at
        if self.orbit is not None and self.matches:
            zero, signs = conditions(self.orbit, leg.state, self.where)
            return {"": [at(zero) == 0] if zero.numel() else [], "sense": [at(signs) >= 0] if signs.numel() else []}
        found, (r, _) = {}, leg.vectors
        if self.orbit is not None:
            found[""] = [at(ca.vertcat(ca.norm_2(r) - self.orbit.radius, *ca.vertsplit(r)[2 : leg.system.size])) == 0]
        else:
            position, velocity = self.vectors(at(leg.symbols["t"]), r)
            values = leg.coordinates(position, velocity, None if first and position.is_constant() else at, self.where)
            names = leg.system.states if self.matches else leg.system.placing
            found[""] = [at(leg.symbols[name]) == values[name] for name in names] or [at(r) == position]
        if isinstance(self.target, Body):
            found["date within the ephemeris"] = within_span(
                [self.target], leg.design.forces.center, at(leg.symbols["t"])
            )
        if not self.matches:
            found["speed"] = size_relations(self._size, lambda speed: ca.sumsqr(self.relative_velocity) - speed**2)
        return found

    def guess(self, values: Estimates, t: float, r: Array) -> tuple[Array, Array]:
        """`vectors` in numbers."""
        time = ca.SX.sym("time")
        position, velocity = values.function([time], list(self.vectors(time, ca.SX(r))))(t)
        return position.full().ravel(), velocity.full().ravel()

    def guess_excess(self, values: Estimates, velocity: Array, wanted: float = 0.0) -> float:
        """An excess speed within the bounds: the user's guess, or else the greater of `wanted` and a typical one."""
        fixed, lower, upper = self._size
        stated = values.of(self.excess if fixed is not None else self.excess.guess)
        speed = stated if np.isfinite(stated) else max(wanted, TYPICAL_EXCESS * float(np.linalg.norm(velocity)))
        return float(np.clip(speed, values.of(lower, 0.0), values.of(upper, np.inf)))

    def departure(self, values: Estimates, t: float, sense: float, mass: float) -> Point:
        """A first point, with any excess speed along the target's velocity if `sense` is +1, or against it."""
        if isinstance(self.target, Orbit):
            mu = values(self.leg.mu).item()
            orbit = completed(self.target, mu, values)
            if orbit is None:
                raise ModelError(f"{self.where}: the orbit's shape is open, so give every state a guess with guess=.")
            state = orbit.at(mu=mu)
            return Point(t, state.position, state.velocity, mass)
        r, v = self.guess(values, t, np.array([1.0, 0, 0]))
        return Point(t, r, v + sense * self.guess_excess(values, v) * unit(v), mass)


def unit(vector: Array) -> Array:
    """A vector's direction, or the x axis if it has none."""
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else np.array([1.0, 0, 0])
