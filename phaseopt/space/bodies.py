"""Stars, planets and moons: their constants, and where they are."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import casadi as ca

from phaseopt import ModelError
from phaseopt.space.orbit import Orbit, is_plain_circle
from phaseopt.space.state import State
from phaseopt.space.values import expect, positive, scalar, spatial


@dataclass(frozen=True, eq=False)
class Body:
    """A body of gravitational parameter `mu` and `radius`, which may move on an `orbit` about a `center`.

    The orbit is one of:

    - a `State` at time 0, from which it moves on a conic. Unless the state has its own `mu`, that of the two
      bodies together is used;
    - a function from a time to a `State`, which must work on symbols;
    - `Orbit(radius=R)`: a circle in the xy plane, on which the body is wherever the vehicle needs it to be.

    `span` gives the first and last times at which the orbit is known. `frame` describes the axes and units, and
    is passed on to the `Motion` of phases about this body.
    """

    name: str
    _: KW_ONLY
    mu: Any = 0.0
    radius: Any = 0.0
    center: "Body | None" = None
    orbit: Any = None
    span: tuple[float, float] | None = None
    frame: dict[str, str | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ModelError(f"The name of a body must be text, not {self.name!r}.")
        where = f"body {self.name!r}"
        positive(self.mu, f"{where}: mu", or_zero=True)
        positive(self.radius, f"{where}: radius", or_zero=True)
        if (self.center is None) != (self.orbit is None):
            raise ModelError(f"{where}: give center= and orbit= together.")
        if self.center is not None:
            expect(self.center, (Body,), f"{where}: center")
            if not (isinstance(self.orbit, State) or callable(self.orbit) or is_unphased(self)):
                raise ModelError(f"{where}: orbit must be a State at time 0, a function of time, or Orbit(radius=).")

    def __repr__(self) -> str:
        return f"<Body {self.name!r}: mu {self.mu}, radius {self.radius}>"

    def state(self, time: Any = 0.0, *, center: "Body | None" = None) -> State:
        """The position and velocity at a time or an expression, from its own centre or from another body."""
        time, center = scalar(time, f"body {self.name!r}: time"), center or self.center or self
        expect(center, (Body,), f"body {self.name!r}: center")
        r, v = ca.SX.zeros(3), ca.SX.zeros(3)
        for sign, body in path(self, center):
            state = body._own_state(time)
            r, v = r + sign * spatial(state.position), v + sign * spatial(state.velocity)
        return State(r, v, mu=None if r.is_zero() or ca.SX(center.mu).is_zero() else center.mu)

    def _own_state(self, time: ca.SX) -> State:
        assert self.center is not None
        if is_unphased(self):
            raise ModelError(f"body {self.name!r} has no place at a given time, since its orbit is only a radius.")
        if self.span and time.is_constant() and not self.span[0] <= float(time) <= self.span[1]:
            raise ModelError(
                f"body {self.name!r}: time {float(time):g} is outside its ephemeris, "
                f"which runs from {self.span[0]:g} to {self.span[1]:g}."
            )
        if isinstance(self.orbit, State):
            mu = self.center.mu + self.mu if self.orbit.mu is None else self.orbit.mu
            return State(self.orbit.position, self.orbit.velocity, mu=mu).after(time)
        state = self.orbit(time)
        expect(state, (State,), f"body {self.name!r}: what its orbit returns")
        return state


def is_unphased(body: Body) -> bool:
    """Whether a body is on a circle, at no set place."""
    return isinstance(body.orbit, Orbit) and is_plain_circle(body.orbit)


def _lineage(body: Body | None) -> Iterator[Body]:
    while body is not None:
        yield body
        body = body.center


def path(body: Body, center: Body) -> list[tuple[int, Body]]:
    """The signs and bodies whose own orbits add up to the place of `body` as seen from `center`."""
    up, down = list(_lineage(body)), list(_lineage(center))
    if up[-1] is not down[-1]:
        raise ModelError(
            f"body {body.name!r} has no place relative to {center.name!r}. Give one of them center= and orbit=, "
            "or take both from the same Ephemeris."
        )
    return [(1, b) for b in up if b not in down] + [(-1, b) for b in down if b not in up]


def common_span(bodies: Any, center: Body) -> tuple[float, float] | None:
    """The times at which all these bodies are known from `center`, if there is a limit."""
    spans = [b.span for body in bodies for _, b in path(body, center) if b.span]
    return (max(first for first, _ in spans), min(last for _, last in spans)) if spans else None
