"""The guess of every leg, made from the whole mission when a solve first asks for it.

Legs are flown in order from their departure. A run of legs that stay on one conic at their corners is then
reshaped as a whole to reach its goal, if it has one.
"""

from functools import cache, partial
from typing import Any

import casadi as ca
import numpy as np

from phaseopt import ModelError
from phaseopt.space.encounters import Encounter, unit
from phaseopt.space.flight import Track, bend, fly, spiral, stated_profile, throttle_of
from phaseopt.space.leg import Leg, Point
from phaseopt.space.orbit import completed
from phaseopt.space.state import State
from phaseopt.space.values import Array, Estimates

# A launch is guessed to reach its orbit at this true anomaly, climbing. Descending is a second local optimum.
INJECTION = 0.5


class Guesses:
    """The guesses of these legs. `values` has numbers for the parameters and the variables."""

    def __init__(self, legs: dict[str, Leg]) -> None:
        self._legs, self.values = legs, Estimates()
        self._plan: _Plan | None = None

    def forget(self) -> None:
        """The mission has changed."""
        self._plan = None

    def at(self, phase: str, name: str, fraction: float) -> Array:
        """A state or a control at a fraction of its phase."""
        self._plan = self._plan or _Plan(list(self._legs.values()), Estimates(self.values))
        leg = self._legs[phase]
        if name == "throttle":
            return self._plan.throttle(leg)(fraction)
        with np.errstate(all="ignore"):
            fractions, columns = self._plan.table(leg)
        return np.array([np.interp(fraction, fractions, column) for column in columns[name]])


class _Plan:
    """The tracks of the legs, each made once. `values` learns their ends as they are flown."""

    def __init__(self, legs: list[Leg], values: Estimates) -> None:
        self.legs, self.values = legs, values
        self.throttle = cache(partial(throttle_of, values=values))
        self._tracks: dict[Leg, Track] = {}
        self._tables: dict[Leg, tuple[Array, dict[str, Array]]] = {}

    def table(self, leg: Leg) -> tuple[Array, dict[str, Array]]:
        """Fractions of the phase, and the components of each state and of the direction there."""
        pending: list[list[Leg]] = []
        earlier: Leg | None = leg
        while earlier is not None and earlier not in self._tables:
            if any(earlier in run for run in pending):
                raise ModelError(f"{leg.design.where} is part of a cycle with no departure. Add one with depart().")
            pending.append(self._run(earlier))
            earlier = _before(pending[-1][0])
        for run in reversed(pending):
            self._make(run)
        return self._tables[leg]

    def _next(self, leg: Leg) -> list[Leg]:
        return [other for other in self.legs if _before(other) is leg]

    def _continues(self, leg: Leg) -> Leg | None:
        """The one leg that goes on toward the same goal, if there is one."""
        following = self._next(leg)
        smooth = len(following) == 1 and following[0].entry is not None and following[0].entry.smooth
        return following[0] if smooth and leg.goal is None else None

    def _run(self, leg: Leg) -> list[Leg]:
        run = [leg]
        while (before := _before(run[0])) and self._continues(before) and before not in run:
            run.insert(0, before)
        while (after := self._continues(run[-1])) and after not in run:
            run.append(after)
        return run

    def _make(self, run: list[Leg]) -> None:
        before, goal = _before(run[0]), run[-1].goal
        last = self._tracks[before].point(-1) if before else None
        sense, tracks = self._sense(run[0], last, goal), []
        for leg in run:
            first = self._first(leg, last, sense)
            tracks.append(fly(leg, first, self._span(leg, first), sense, self.values))
            self._record(leg, tracks[-1])
            last = self._tracks[leg].point(-1)
        if goal is not None:
            for leg, track in zip(run, self._reach(goal, tracks), strict=True):
                self._record(leg, track)

    def _first(self, leg: Leg, last: Point | None, sense: float) -> Point:
        if leg.entry is not None:
            return leg.entry.place(self.values, last or self._start_time(leg), sense)
        # With no departure and no corner, the user's own values must say where the leg starts.
        design, found = leg.design, {}
        for name, size in design.sizes.items():
            stated = stated_profile(leg, name, size, self.values)
            given = self.values.each(
                design.times["start"] if name == design.independent else design.initial.get(name), size
            )
            found[name] = np.where(np.isfinite(given) | (stated is None), given, stated(0.0) if stated else np.nan)
        found["t"] = np.nan_to_num(found["t"])
        if missing := [name for name, value in found.items() if not np.isfinite(value).all()]:
            raise ModelError(
                f"{design.where} has no start to guess from: nothing gives {', '.join(missing)}. "
                "Begin it with depart() or a corner such as join(), or use initial= or guess=."
            )
        x = np.concatenate([found[name] for name in leg.system.states])
        r, v = (self.values(part) for part in leg.system.to_cartesian(ca.SX(x), leg.mu))
        return Point(found["t"].item(), r, v, found["m"].item())

    def _start_time(self, leg: Leg) -> float:
        if leg.design.independent != "t":
            return self.values.of(leg.design.initial.get("t"), 0.0)
        start, end, duration = (self.values.of(value) for value in leg.design.times.values())
        return next(time for time in (start, end - duration, 0.0) if np.isfinite(time))

    def _span(self, leg: Leg, first: Point) -> float:
        """A leg's length in its independent variable. Legs of unknown length share the time to the next known."""
        values, independent = self.values, leg.design.independent
        start = first.t if independent == "t" else self._columns(leg, _as_track(first))[independent].item()
        start = values.of(leg.design.times["start"], start)
        open_legs, current, seen = 0, leg, {leg}
        while True:
            _, end, duration = (values.of(value) for value in current.design.times.values())
            if current is leg and np.isfinite(duration):
                return duration
            open_legs, start = (open_legs, start + duration) if np.isfinite(duration) else (open_legs + 1, start)
            following = [other for other in self._next(current) if other.design.independent == independent]
            gap = values.of(following[0].entry.gap, 0.0) if following and following[0].entry else 0.0
            end = end if np.isfinite(end) or not following else values.of(following[0].design.times["start"]) - gap
            if np.isfinite(end):
                return max(end - start, 0.0) / open_legs
            if not following or following[0] in seen:
                raise ModelError(f"{leg.design.where} needs a guess of its length, as in duration=po.free(100).")
            current, start = following[0], start + gap
            seen.add(current)

    def _sense(self, leg: Leg, last: Point | None, goal: Encounter | None) -> float:
        """-1 if the goal has less energy than the start, and otherwise +1."""
        mu, first = self.values(leg.mu).item(), self._first(leg, last, 0.0)
        there = self._target(goal, first, first.t) if goal and mu else None
        if there is None:
            return 1.0
        return -1.0 if State(*there, mu=mu).energy < State(first.r, first.v, mu=mu).energy else 1.0

    def _target(self, goal: Encounter, first: Point, t: float) -> tuple[Array, Array] | None:
        """A position and a velocity on the goal's orbit, if that is known well enough."""
        if goal.orbit is None:
            r, v = goal.guess(self.values, t, first.r)
            return (r, v) if np.isfinite([r, v]).all() else None
        mu = self.values(goal.leg.mu).item()
        like = State(first.r, first.v, mu=mu) if np.cross(first.r, first.v).any() else None
        orbit = completed(goal.orbit, mu, self.values, like)
        return None if orbit is None else (orbit.at(mu=mu).position, orbit.at(mu=mu).velocity)

    def _reach(self, goal: Encounter, tracks: list[Track]) -> list[Track]:
        """The flown tracks, reshaped to end at the goal."""
        first, center, phased = tracks[0].point(0), goal.leg.design.forces.center, goal.orbit is None
        there, mu = self._target(goal, first, tracks[-1].t[-1]), self.values(goal.leg.mu).item()
        if there is None or not (phased or goal.matches):
            return tracks
        r, v = there
        if center is not None and not goal.matches:
            # A flyby is guessed to have the speed of an ellipse that touches both ends.
            inner, outer = np.linalg.norm(first.r), np.linalg.norm(r)
            wanted = np.sqrt(2 * mu * inner / (outer * (inner + outer))) - np.linalg.norm(v)
            v = v + np.copysign(goal.guess_excess(self.values, v, abs(wanted)), wanted) * unit(v)
        if (
            center is not None
            and not phased
            and State(first.r, first.v, mu=mu).periapsis < self.values.of(center.radius)
        ):
            return bend(tracks, *_injection(tracks[-1].r[-1], State(r, v, mu=mu)))
        orbits = center and all(
            State(*x, mu=mu).periapsis > self.values.of(center.radius) for x in (first[1:3], (r, v))
        )
        shaped = spiral(tracks, r, v, mu, phased, goal.leg.revolutions) if orbits else None
        return shaped or (bend(tracks, r, v if goal.matches else None) if phased else tracks)

    def _record(self, leg: Leg, track: Track) -> None:
        columns = self._columns(leg, track)
        along = np.maximum.accumulate(columns[leg.design.independent][0])
        fractions = (along - along[0]) / np.ptp(along) if np.ptp(along) > 0 else np.linspace(0, 1, len(along))
        self._tracks[leg], self._tables[leg] = track, (fractions, columns)
        for name, symbol in leg.symbols.items():
            self.values.set(leg.phase.initial(symbol), columns[name][:, 0])
            self.values.set(leg.phase.final(symbol), columns[name][:, -1])

    def _columns(self, leg: Leg, track: Track) -> dict[str, Array]:
        """A track in the leg's own coordinates and axes, with a row for each component."""
        system, (r, v, heading) = leg.system, (ca.SX.sym("vector", 3) for _ in range(3))
        x = system.from_cartesian(r, v, leg.mu)
        convert = self.values.function([r, v, heading], [*system.named(x).values(), system.axes(x).T @ heading])
        parts = [part.full() for part in convert(track.r.T, track.v.T, track.heading.T)]
        columns = dict(zip([*system.states, "u"], parts, strict=True)) | {"t": track.t[None], "m": track.m[None]}
        if system.angle:
            angle = np.unwrap(columns[system.angle])
            columns[system.angle] = angle + 2 * np.pi * np.round(
                (self._angle(leg, angle[0, 0]) - angle[0, 0]) / (2 * np.pi)
            )
        return columns

    def _angle(self, leg: Leg, default: float) -> float:
        """Roughly where a leg's angle starts, to settle which turn it is on."""
        design, before, name = leg.design, _before(leg), str(leg.system.angle)
        if before is not None and before.system.angle and leg.entry is not None:
            last, gap = self._tracks[before].point(-1), self.values.of(leg.entry.gap, 0.0)
            mu = self.values(before.mu).item()
            pace = max(2 * mu / np.linalg.norm(last.r) - last.v @ last.v, 0) ** 1.5 / mu
            default = self._tables[before][1][before.system.angle][0, -1] + np.copysign(
                pace * gap, np.cross(last.r, last.v)[2]
            )
        return self.values.of(
            design.times["start"] if name == design.independent else design.initial.get(name), default
        )


def _injection(position: Array, orbit: State) -> tuple[Array, Array]:
    """The state above a position, in an orbit's plane and with its shape, that is just past periapsis."""
    pole, p, e = unit(orbit.momentum), orbit.semi_latus_rectum, orbit.eccentricity
    ahead = unit(np.cross(pole, position))
    up, q = np.cross(ahead, pole), 1 + e * np.cos(INJECTION)
    return p / q * up, np.sqrt(orbit.mu / p) * (e * np.sin(INJECTION) * up + q * ahead)


def _before(leg: Leg) -> Any:
    return leg.entry.before if leg.entry else None


def _as_track(point: Point) -> Track:
    """A track of one sample."""
    return Track(np.array([point.t]), point.r[None], point.v[None], np.array([point.m]), point.v[None])
