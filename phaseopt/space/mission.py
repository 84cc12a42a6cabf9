"""A problem whose phases are burns and coasts."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from phaseopt import ModelError, Phase, Problem, free
from phaseopt.space import corners
from phaseopt.space.bodies import Body
from phaseopt.space.encounters import Encounter, Relations, read_size, within_span
from phaseopt.space.forces import Engine, Forces
from phaseopt.space.guess import Guesses
from phaseopt.space.kick import Impulse, impulse
from phaseopt.space.leg import Design, Entry, Leg, Point, build_leg, read_system, read_throttle
from phaseopt.space.orbit import Orbit
from phaseopt.space.state import State
from phaseopt.space.values import Estimates, choose, expect, numeric, positive, whole

Named = Mapping[str, Any] | None


class Mission(Problem):
    """A `Problem` that can also make burns and coasts, tie them with corners, and guess their trajectories.

    `forces` is a central `Body` or a `Forces`, and `coordinates` is one of "cartesian", "cartesian-2d", "polar",
    "polar-velocity", "polar-momentum", "spherical" and "equinoctial". Each phase may have its own. `frame` adds
    text and numbers that describe the axes to every phase's `Motion`.
    """

    __slots__ = ("_coordinates", "_forces", "_frame", "_guesses", "_legs")

    def __init__(
        self,
        name: str = "",
        forces: Body | Forces | None = None,
        *,
        coordinates: str = "cartesian",
        frame: Named = None,
    ) -> None:
        super().__init__(name)
        read_system(coordinates, "time", "Mission")
        self._forces = None if forces is None else _read_forces(forces, "Mission")
        if not isinstance(frame or {}, Mapping):
            raise ModelError(f"Mission: frame must be a dict of text and numbers, not {frame!r}.")
        self._coordinates, self._frame = coordinates, dict(frame or {})
        self._legs: dict[str, Leg] = {}
        self._guesses = Guesses(self._legs)

    def __getitem__(self, name: str) -> Phase:
        """The phase of this name, as in `mission["flight"].constrain(...)`."""
        return self._phases[choose(name, self._phases, "The phase")]

    def parameter(self, name: str, value: Any) -> ca.SX:
        """Add a named constant, as `Problem.parameter` does. Guesses are made at this value."""
        symbol = super().parameter(name, value)
        self._guesses.values.set(symbol, np.ravel(value))
        return symbol

    def variable(self, name: str, size: int = 1, *, lower: Any = None, upper: Any = None, guess: Any = None) -> ca.SX:
        """Add a static unknown, as `Problem.variable` does. Guesses are made at its guess."""
        symbol = super().variable(name, size, lower=lower, upper=upper, guess=guess)
        self._guesses.values.set(symbol, self._guesses.values.each(free(guess, lower=lower, upper=upper), size, 0.0))
        return symbol

    def burn(
        self,
        name: str,
        engine: Engine,
        *,
        start: Any = None,
        end: Any = None,
        duration: Any = None,
        throttle: Any = None,
        forces: Body | Forces | None = None,
        coordinates: str | None = None,
        independent: str = "time",
        initial: Named = None,
        final: Named = None,
        guess: Named = None,
    ) -> Phase:
        """Add a phase under thrust. Its states are the coordinates and the mass "m"; "u" is the thrust direction.

        A throttled engine adds the control "throttle", which is free in [0, 1] unless pinned by `throttle`.
        `independent` may name a coordinate that increases, which `start`, `end` and `duration` then measure; time
        becomes the state "t". `initial`, `final` and `guess` hold, by name, what `Phase.state` takes.
        """
        where = f"phase {name!r}"
        expect(engine, (Engine,), f"{where}: the engine")
        times = {"start": start, "end": end, "duration": duration}
        throttle = read_throttle(engine, throttle, where)
        return self._add(name, engine, throttle, times, forces, coordinates, independent, (initial, final, guess))

    def coast(
        self,
        name: str,
        engine: Engine | None = None,
        *,
        start: Any = None,
        end: Any = None,
        duration: Any = None,
        forces: Body | Forces | None = None,
        coordinates: str | None = None,
        independent: str = "time",
        initial: Named = None,
        final: Named = None,
        guess: Named = None,
    ) -> Phase:
        """Add a phase with the engine off. The options are those of `burn`.

        With an `engine` it has a switching function. If that is throttled, the certificate also checks that
        lighting it would not help.
        """
        if engine is not None:
            expect(engine, (Engine,), f"phase {name!r}: the engine")
        times = {"start": start, "end": end, "duration": duration}
        return self._add(name, engine, 0.0, times, forces, coordinates, independent, (initial, final, guess))

    def state(self, phase: Phase) -> State:
        """The Cartesian state and the osculating elements along a phase, as expressions."""
        return self._leg(phase, "state").state

    def propellant(self, *phases: Phase) -> ca.SX:
        """The mass that these phases use."""
        masses = [(phase, self._leg(phase, "propellant").symbols["m"]) for phase in phases]
        return ca.SX(sum(phase.initial(m) - phase.final(m) for phase, m in masses))

    def depart(self, phase: Phase, origin: State | Orbit | Body, *, mass: Any = 1.0, excess_speed: Any = 0.0) -> ca.SX:
        """Start a phase at a state, anywhere on an orbit, or at a body. Returns the excess velocity.

        The `excess_speed` relative to a state or a body has a free direction. It and the `mass` are each fixed
        by a value, or given as `free(...)`.
        """
        leg = self._leg(phase, "depart")
        encounter = Encounter(leg, phase.initial, origin, excess_speed, f"phase {phase.name!r}: the departure")
        fixed, lower, upper = read_size(mass, f"phase {phase.name!r}: the mass", or_zero=False)
        m, relations = phase.initial(leg.symbols["m"]), encounter.relations(first=True)
        bounds = [sign * (m - bound) <= 0 for sign, bound in ((-1, lower), (1, upper)) if bound is not None]
        self._constrain_all(leg, "departure", {**relations, "mass": bounds if fixed is None else [m == fixed]})
        self._keep_positive(leg, "departure mass", fixed)

        def place(values: Estimates, t: float, sense: float) -> Point:
            if not values.of(mass) > 0:
                raise ModelError(f"phase {phase.name!r}: give the departure mass a guess, as in mass=po.free(1000).")
            return encounter.departure(values, t, sense, values.of(mass))

        leg.entry = Entry(None, place)
        return encounter.relative_velocity

    def arrive(
        self, phase: Phase, target: State | Orbit | Body, *, excess_speed: Any = 0.0, revolutions: int | None = None
    ) -> ca.SX:
        """End a phase at a state, anywhere on an orbit, or at a body. Returns the excess velocity.

        `excess_speed=free()` makes it a flyby. `revolutions` is the number of whole turns that the guess makes
        since the departure or the last swingby; by default it suits the flight time.
        """
        leg, turns = self._leg(phase, "arrive"), whole(revolutions, "revolutions")
        encounter = Encounter(leg, phase.final, target, excess_speed, f"phase {phase.name!r}: the arrival")
        self._constrain_all(leg, "arrival", encounter.relations())
        leg.goal, leg.revolutions = encounter, turns
        return encounter.relative_velocity

    def join(self, *phases: Phase) -> None:
        """Fly phases one after another, whatever their coordinates, independent variables and centres."""
        if len(phases) < 2:
            raise ModelError("join takes two or more phases, in the order in which they are flown.")
        pairs = [self._pair(*pair, "join") for pair in pairwise(phases)]
        for (before, after), jumps in [(pair, corners.jumps(*pair)) for pair in pairs]:
            self._link(before, after, jumps, corners.entry(before, after))

    def kepler(self, before: Phase, after: Phase, *, duration: Any) -> ca.SX:
        """Join two phases by a coast on a conic about the first one's centre, with no phase of its own.

        The `duration` is a value or `free(guess)`, and is returned. `continue_motion` recovers the coast.
        """
        first, second = self._pair(before, after, "kepler")
        fixed, lower, upper = read_size(duration, f"{corners.text(first, second)}: duration", or_zero=True)
        if first.design.forces.center is None:
            raise ModelError(f"{corners.text(first, second)}: a Kepler coast needs a central body.")
        corners.jumps(first, second)
        if fixed is None:
            lower = 0 if lower is None else lower
            fixed = self.variable(f"{after.name}: coast", lower=lower, upper=upper, guess=duration.guess)
        self._link(first, second, corners.jumps(first, second, fixed), corners.entry(first, second, fixed))
        return fixed

    def impulse(self, before: Phase, after: Phase, *, guess: Any, exhaust_velocity: Any = None) -> Impulse:
        """Join two phases by a sudden change of velocity, which is returned.

        It and its `guess` are in the axes that the thrust direction has on `before`. With an `exhaust_velocity`
        the mass falls by the rocket equation. For an impulse at an end of the flight, add a coast of no duration.
        """
        first, second = self._pair(before, after, "impulse")
        where = f"{corners.text(first, second)}: the impulse's"
        guess = numeric(guess, f"{where} guess", (first.system.size,))
        speed = None if exhaust_velocity is None else positive(exhaust_velocity, f"{where} exhaust_velocity")
        corners.jumps(first, second)
        kick = impulse(self, f"{after.name}: impulse", guess=guess)
        ratio = ca.SX(1) if speed is None else ca.exp(-kick.delta_v / speed)
        jumps = corners.jumps(first, second, change=first.system.axes(first.x) @ kick.vector)
        self._link(first, second, jumps | {"m": ratio * before["m"]}, corners.kicked(first, second, guess, ratio))
        return kick

    def cross_sphere(self, before: Phase, after: Phase, *, radius: Any) -> None:
        """Join phases about two centres, one circling the other, at this distance from the one that circles."""
        first, second = self._pair(before, after, "cross_sphere")
        relation = corners.on_sphere(first, second, positive(radius, f"{corners.text(first, second)}: radius"))
        self.join(before, after)
        self._constrain_all(second, "sphere", {"": [relation]})

    def swingby(
        self,
        before: Phase,
        after: Phase,
        body: Body,
        *,
        periapsis: Any = None,
        behind: bool = True,
        revolutions: int | None = None,
    ) -> ca.SX:
        """Join two phases at a body, which turns the relative velocity in an instant. Returns the periapsis.

        The `periapsis` is a distance from the body's centre, or `free(...)`. By default it is free above the
        body's radius. The guess passes `behind` the body, which gains energy, or else ahead of it.
        """
        (first, second), turns = self._pair(before, after, "swingby"), whole(revolutions, "revolutions")
        expect(body, (Body,), "swingby: the body")
        periapsis = free(lower=body.radius) if periapsis is None else periapsis
        swingby = corners.Swingby(first, second, body, periapsis)
        jumps = swingby.jumps()
        self._constrain_all(second, "swingby", swingby.relations())
        self._link(first, second, jumps, swingby.entry(behind))
        first.goal, first.revolutions = swingby.arrival, turns
        return swingby.periapsis

    def stage(self, before: Phase, *after: Phase, jettison: Any = 0.0) -> None:
        """Drop the mass `jettison`, and go on as one vehicle or as several that share what is left.

        For structure in proportion to propellant, `jettison=0.1 * mission.propellant(before)`.
        """
        if not after:
            raise ModelError("stage takes the phase before the separation, and then one or more after it.")
        pairs = [self._pair(before, phase, "stage") for phase in after]
        jettison = positive(jettison, f"phase {before.name!r}: jettison", or_zero=True)
        all_jumps = [corners.jumps(*pair) | {"m": None} for pair in pairs]
        remaining = sum(phase.initial(phase["m"]) for phase in after)
        self._constrain_all(pairs[0][0], "staging", {"": [before.final(before["m"] - jettison) == remaining]})
        legs = [leg for _, leg in pairs]
        for (first, second), jumps in zip(pairs, all_jumps, strict=True):
            mass = partial(corners.share, before.final(jettison), second, legs)
            self._link(first, second, jumps, corners.entry(first, second, mass=mass))

    def _add(
        self,
        name: str,
        engine: Engine | None,
        throttle: Any,
        times: dict[str, Any],
        forces: Body | Forces | None,
        coordinates: str | None,
        independent: str,
        values: tuple[Named, Named, Named],
    ) -> Phase:
        where = f"phase {name!r}"
        system, independent = read_system(self._coordinates if coordinates is None else coordinates, independent, where)
        forces = _read_forces(self._forces if forces is None else forces, where)
        initial, final, guess = ({} if named is None else named for named in values)
        design = Design(where, system, independent, forces, engine, throttle, times, initial, final, guess)
        for quantity in ("thrust", "exhaust_velocity") if engine else ():
            if (estimate := self._guesses.values.of(getattr(engine, quantity))) < 0:
                positive(estimate, f"{where}: the engine's {quantity}")

        def guess_of(key: str) -> Callable[[float], Any]:
            return guess[key] if key in guess else partial(self._guesses.at, name, key)

        phase = self.phase(name, **times)
        leg = self._legs[name] = build_leg(phase, design, guess_of, self._frame)
        ends = ca.vertcat(phase.initial(leg.symbols["t"]), phase.final(leg.symbols["t"]))
        self._constrain_all(
            leg, "dates within the ephemeris", {"": within_span(forces.third_bodies, forces.center, ends)}
        )
        for quantity in ("thrust", "exhaust_velocity") if engine else ():
            self._keep_positive(leg, quantity, getattr(engine, quantity))
        return phase

    def _leg(self, phase: Any, method: str) -> Leg:
        leg = self._legs.get(phase.name) if isinstance(phase, Phase) else None
        if leg is None or leg.phase is not phase:
            raise ModelError(f"{method} takes phases that this mission's burn() or coast() returned, not {phase!r}.")
        return leg

    def _pair(self, before: Any, after: Any, method: str) -> tuple[Leg, Leg]:
        if before is after:
            raise ModelError(f"{method} takes different phases, and was given {before!r} twice.")
        return self._leg(before, method), self._leg(after, method)

    def _link(self, before: Leg, after: Leg, jumps: dict[str, Any], entry: Entry) -> None:
        self.link(before.phase, after.phase, **jumps)
        self._constrain_all(after, f"corner after {before.phase.name}", corners.dates(before, after))
        after.entry = after.entry or entry

    def _constrain_all(self, leg: Leg, event: str, relations: Relations) -> None:
        self._guesses.forget()
        for part, rows in relations.items():
            if rows:
                self.constrain(rows, name=f"{leg.phase.name}: {event} {part}".rstrip())

    def _keep_positive(self, leg: Leg, what: str, value: Any) -> None:
        """A parameter may be overridden at a solve, and a variable may wander."""
        if isinstance(value, ca.SX) and not value.is_constant() and np.isfinite(self._guesses.values(value)).all():
            self._constrain_all(leg, f"{what} is not negative", {"": [value >= 0]})


def _read_forces(forces: Any, where: str) -> Forces:
    expect(forces, (Body, Forces), f"{where}: forces")
    return Forces(forces) if isinstance(forces, Body) else forces
