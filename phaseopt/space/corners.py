"""What holds between the end of one leg and the start of the next, as jumps for `Problem.link`."""

from typing import Any

import casadi as ca
import numpy as np

from phaseopt import ModelError, free
from phaseopt.space.bodies import Body
from phaseopt.space.encounters import Encounter, Relations, read_size, size_relations, unit, within_span
from phaseopt.space.flight import LEAST_MASS
from phaseopt.space.leg import Entry, Leg, Point
from phaseopt.space.state import State
from phaseopt.space.values import Array, Estimates, is_free, spatial

# A free swingby is guessed to turn by no more than this, in radians, however much more it could.
GUESSED_TURN = 0.5


def text(before: Leg, after: Leg) -> str:
    """What messages call the corner."""
    return f"the corner from {before.phase.name!r} to {after.phase.name!r}"


def offset(before: Leg, after: Leg, t: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The position and velocity of the old centre as seen from the new one."""
    old, new = before.design.forces.center, after.design.forces.center
    if old is new or old is None or new is None:
        return ca.SX.zeros(3), ca.SX.zeros(3)
    state = old.state(t, center=new)
    return state.position, state.velocity


def jumps(before: Leg, after: Leg, coast: Any = None, change: Any = None) -> dict[str, Any]:
    """Time, place, velocity and mass in the symbols of `after`, past any Kepler `coast` or `change` of velocity."""
    old, t = before.symbols, before.symbols["t"] + (0 if coast is None else coast)
    if (
        coast is None
        and change is None
        and before.system is after.system
        and ca.is_equal(before.mu, after.mu)
        and _same_center(before, after)
    ):
        values = {name: old[name] for name in after.system.states}
    else:
        r, v = before.vectors if coast is None else _vectors(before.state.after(coast))
        dr, dv = offset(before, after, t)
        dv = dv if change is None else dv + change
        values = after.coordinates(r + dr, v + dv, after.phase.initial, text(before, after))
    return {after.key(name): value for name, value in {**values, "t": t, "m": old["m"]}.items()}


def dates(before: Leg, after: Leg) -> Relations:
    """A change of centre must lie inside the ephemeris."""
    old, time = before.design.forces.center, after.phase.initial(after.symbols["t"])
    return {"date within the ephemeris": within_span([old] if old else [], after.design.forces.center, time)}


def entry(before: Leg, after: Leg, coast: Any = None, mass: Any = None) -> Entry:
    """The guess that goes with `jumps`. `mass` maps the estimates and the mass before to the mass after."""

    def place(values: Estimates, last: Point, sense: float) -> Point:
        t, r, v = last.t, last.r, last.v
        if coast is not None:
            span = values(coast).item()
            state = State(r, v, mu=values(before.mu).item()).after(span)
            t, r, v = t + span, state.position, state.velocity
        time = ca.SX.sym("time")
        dr, dv = values.function([time], [ca.SX(x) for x in offset(before, after, time)])(t)
        return Point(t, r + dr.full().ravel(), v + dv.full().ravel(), mass(values, last.m) if mass else last.m)

    return Entry(before, place, smooth=_same_center(before, after), gap=0.0 if coast is None else coast)


def kicked(before: Leg, after: Leg, change: Array, ratio: ca.SX) -> Entry:
    """The guess for an impulse: a `change` of velocity in the axes of `before`, which leaves this share of the mass."""
    system, joined = before.system, entry(before, after)

    def place(values: Estimates, last: Point, sense: float) -> Point:
        axes = system.axes(system.from_cartesian(ca.SX(last.r), ca.SX(last.v), before.mu))
        moved = last._replace(v=last.v + values(axes @ ca.SX(change)), m=last.m * values.of(ratio, 1.0))
        return joined.place(values, moved, sense)

    return Entry(before, place)


def _same_center(before: Leg, after: Leg) -> bool:
    return before.design.forces.center is after.design.forces.center


def _vectors(state: State) -> tuple[ca.SX, ca.SX]:
    return spatial(state.position), spatial(state.velocity)


def on_sphere(before: Leg, after: Leg, radius: ca.SX) -> ca.SX:
    """The relation that puts the corner on a sphere about whichever centre circles the other."""
    old, new = before.design.forces.center, after.design.forces.center
    if old and new and new.center is old:
        return after.phase.initial(after.state.radius) == radius
    if old and new and old.center is new:
        return before.phase.final(before.state.radius) == radius
    raise ModelError(f"{text(before, after)}: at a sphere of influence, one phase's centre must circle the other's.")


class Swingby:
    """The velocity w relative to a body turns by δ and keeps its length, where sin(δ/2) = 1/e.

    The hyperbola's eccentricity is e = 1 + r_p w²/μ, so the chord of the turn obeys e |w⁺ - w⁻| = 2 |w|. That
    holds in the plane and in space, and needs no angles as unknowns.
    """

    def __init__(self, before: Leg, after: Leg, body: Body, periapsis: Any) -> None:
        self.where = f"the swingby of {body.name!r} from {before.phase.name!r} to {after.phase.name!r}"
        if not _same_center(before, after) or before.system.size != after.system.size:
            raise ModelError(f"{self.where}: the two phases need the same centre and the same number of dimensions.")
        if ca.SX(body.mu).is_zero():
            raise ModelError(f"{self.where}: the body has no mu.")
        self.before, self.after, self.body, self.stated = before, after, body, periapsis
        self.size = read_size(periapsis, f"{self.where}: periapsis", or_zero=False)
        self.arrival = Encounter(before, before.phase.final, body, free(), self.where)
        self.incoming = self.arrival.relative_velocity
        self.chord = (after.phase.initial(after.vectors[1]) - before.phase.final(before.vectors[1]))[
            : before.system.size
        ]

    @property
    def periapsis(self) -> ca.SX:
        """The least distance from the body's centre."""
        return self.body.mu / ca.sumsqr(self.incoming) * (2 * ca.norm_2(self.incoming) / ca.norm_2(self.chord) - 1)

    def jumps(self) -> dict[str, Any]:
        """The time, the mass and the place go on, and the rest is left to the relations."""
        after, found = self.after, jumps(self.before, self.after)
        return found | {after.key(name): None for name in after.system.states if name not in after.system.placing}

    def relations(self) -> Relations:
        """The vehicle is at the body, and the turn is one that the periapsis allows."""
        before, after, squared = self.before, self.after, ca.sumsqr(self.incoming)
        found = self.arrival.relations()
        if not after.system.placing:
            found["place"] = [after.phase.initial(after.vectors[0]) == before.phase.final(before.vectors[0])]
        found["speed"] = [ca.sumsqr(self.incoming + self.chord) == squared]
        found["periapsis"] = size_relations(
            self.size, lambda radius: 4 * squared / (1 + radius * squared / self.body.mu) ** 2 - ca.sumsqr(self.chord)
        )
        return found

    def entry(self, behind: bool) -> Entry:
        """A turn toward the body's own velocity, which gains energy, if it passes `behind`, or else away."""

        def place(values: Estimates, last: Point, sense: float) -> Point:
            r, velocity = self.arrival.guess(values, last.t, last.r)
            w = last.v - velocity
            ratio = w @ w / values(self.body.mu).item()
            fixed, lower, upper = self.size
            stated = self.stated.guess if is_free(self.stated) else fixed
            most, least, turn = (
                2 * np.arcsin(1 / (1 + ratio * radius))
                for radius in (values.of(lower, 0.0), values.of(upper, np.inf), values.of(stated))
            )
            turn = turn if np.isfinite(turn) else np.clip(GUESSED_TURN, least, most)
            # A relative velocity along the body's own turns outward.
            across = np.cross(np.cross(w, unit(velocity) + 1e-6 * unit(r)), w)
            across = np.linalg.norm(w) * unit(across) * (1 if behind else -1)
            return last._replace(v=velocity + np.cos(turn) * w + np.sin(turn) * across)

        return Entry(self.before, place)


def share(jettison: ca.SX, leg: Leg, legs: list[Leg], values: Estimates, mass: float) -> float:
    """A guess of one vehicle's mass after a separation: the vehicles share what is left as their thrusts do."""
    thrusts = np.array([values.of(each.design.engine and each.design.engine.thrust) for each in legs])
    thrusts = thrusts if (thrusts > 0).all() else np.ones(len(legs))
    return float(max(mass - values.of(jettison, 0.0), LEAST_MASS * mass) * thrusts[legs.index(leg)] / thrusts.sum())
