"""Flights with finite burns and their multipliers, to start a rendezvous from: of impulses, or of a spiral.

Jezewski makes each impulse a burn of the same Δv. The last mass is m₁ = m₀ exp(-Δv/c), so for the cost -m₁ the
multipliers of the impulsive course are

    λ_v = -(m₁/c) p,    λ_r = (m₁/c) p',    λ_m = -m₁/m.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaseopt import SolveError, solve
from phaseopt.space.bodies import Body
from phaseopt.space.forces import Engine
from phaseopt.space.impulses import conic
from phaseopt.space.impulses.course import Course, Task
from phaseopt.space.impulses.primer import Primer
from phaseopt.space.impulses.units import Units
from phaseopt.space.mission import Mission
from phaseopt.space.state import State
from phaseopt.space.values import Array, length

# Enough samples of the shortest arc to fit it.
FEWEST_SAMPLES = 9
# Spreading an impulse moves |p| elsewhere by about this many times its change over the burn.
DROWNED = 2.0
# A spiral is solved only well enough to show its burns.
SEED_TOL = 1e-4


class Samples(NamedTuple):
    """A flight and its multipliers in a task's units, with the time of each switch twice."""

    time: Array
    states: Array
    masses: Array
    headings: Array
    throttle: Array
    costates: Array
    on_mass: Array

    def outward(self, units: Units, mass: float) -> tuple[dict[str, Array], dict[str, Array]]:
        """The arc and the costates that `candidate` takes, in the user's units."""
        arc = {
            "time": units.times(self.time),
            "r": units.vectors(self.states[:, :3]) * units.length,
            "v": units.vectors(self.states[:, 3:]) * units.speed,
            "m": mass * self.masses,
            "u": units.vectors(self.headings / length(self.headings)[:, None]),
            "throttle": self.throttle,
        }
        costates = {
            "r": mass * units.vectors(self.costates[:, :3]) / units.length,
            "v": mass * units.vectors(self.costates[:, 3:]) / units.speed,
            "m": self.on_mass,
        }
        return arc, costates


@dataclass(frozen=True)
class Burns:
    """The burns for a course, at a thrust per first mass and an exhaust speed in the course's units."""

    course: Course
    thrust: float
    speed: float

    @cached_property
    def masses(self) -> Array:
        """The mass before each burn and after the last, as a share of the first."""
        return np.asarray(np.exp(-np.append(0, np.cumsum(self.course.sizes)) / self.speed))

    @cached_property
    def durations(self) -> Array:
        """The length of each burn."""
        return np.asarray(-np.diff(self.masses) * self.speed / self.thrust)

    @cached_property
    def edges(self) -> Array:
        """The times of the start, of each ignition and cut-off, and of the end. A burn is centred if it has room."""
        duration = self.course.task.duration or 0.0
        starts = np.clip(self.course.times - self.durations / 2, 0, duration - self.durations)
        ends = np.where(starts == duration - self.durations, duration, starts + self.durations)
        return np.concatenate([[0], np.column_stack([starts, ends]).ravel(), [duration]])

    @property
    def apart(self) -> bool:
        """Whether the burns fit in the flight without meeting."""
        gaps = np.diff(self.edges)[::2]
        return bool((gaps >= 0).all() and (gaps[1:-1] > 0).all())

    @property
    def sweep(self) -> float:
        """The longest burn in the local scale of time, which on a circle is its angle."""
        return float((self.durations / conic.pace(self.course.at(self.course.times))).max(initial=0))

    def suffice(self, primer: Primer) -> bool:
        """Whether the primer's peak is too slight to need a burn, beside the change of |p| over these burns."""
        ends = np.clip(self.edges[1:-1], 0, self.edges[-1])
        return bool(primer.peak - 1 < DROWNED * np.abs(length(primer.at(ends)[:, :3]) - 1).max(initial=0))

    def samples(self, primer: Primer) -> Samples:
        """The flight with these burns."""
        course, edges = self.course, self.edges
        natural = np.unique(np.concatenate([piece.times for piece in primer.pieces]))
        t, spans = _sample_times(edges, natural, np.arange(len(natural)))
        m = np.interp(t, edges, np.repeat(self.masses, 2))
        x, (p, rate) = course.at(t), np.split(primer.at(t), 2, axis=1)
        for when, kick, burn in zip(course.times, course.kicks, edges[1:-1].reshape(-1, 2), strict=True):
            # The velocity changes over the burn. The position is left on the course, for the solve to mend.
            share = np.interp(t, burn, [0, 1])
            x += np.outer(share - (t >= when), np.append(np.zeros(3), kick))
        heading = np.where(p.any(axis=1, keepdims=True), p, [1, 0, 0])
        worth = self.masses[-1] / self.speed
        return Samples(t, x, m, heading, spans % 2, worth * np.hstack([rate, -p]), -self.masses[-1] / m)


def spiral(task: Task, thrust: float, speed: float, turns: int | None, seconds: float) -> tuple[Samples, int] | None:
    """The optimum of a flight of several revolutions, and its iterations. None if none is found in time.

    It is solved from a spiral in equinoctial elements, which change slowly where Cartesian states wind.
    """
    assert task.goal is not None and task.duration is not None
    slowest = max(conic.period(task.start), conic.period(task.goal))
    if task.duration < slowest or conic.elements(task.goal)[0][2] <= 0 or seconds <= 0:
        return None
    mission = Mission("Spiral", Body("centre", mu=1), coordinates="equinoctial")
    engine = Engine(thrust=thrust, exhaust_velocity=speed, throttled=True)
    flight = mission.burn("flight", engine, start=0, end=task.duration)
    mission.depart(flight, State(*task.start.reshape(2, 3)))
    mission.arrive(flight, State(*task.goal.reshape(2, 3)), revolutions=turns)
    mission.maximize(flight.final(flight["m"]))
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            solution = solve(mission, tol=SEED_TOL, verbose=False, time_limit=seconds if seconds < np.inf else None)
    except SolveError as error:
        if "interrupted" in error.diagnosis:
            raise
        return None
    arc = solution["flight"]
    edges = np.concatenate([[0], arc.switches("throttle"), [task.duration]])
    steps = np.diff(arc.time) / conic.pace(np.hstack([(x := arc.motion()).position, x.velocity]))[1:]
    t, parts = _sample_times(edges, arc.time, np.append(0, np.cumsum(steps)) / conic.STEP)
    throttle = np.round(arc.sample("throttle", (edges[:-1] + edges[1:]) / 2))[parts]
    x = arc.motion(t)
    costates = np.hstack([x.primer_rate, -x.primer])
    states, on_mass = np.hstack([x.position, x.velocity]), arc.costate("m", t)
    return Samples(t, states, x.mass, x.primer, throttle, costates, on_mass), solution.stats.iterations


def _sample_times(edges: Array, times: Array, counts: Array) -> tuple[Array, Array]:
    """Times across each span between edges, and the span of each. `counts` samples are due by the given `times`."""
    ranks, spans, parts = np.interp(edges, times, counts), np.flatnonzero(np.diff(edges) > 0), []
    for k in spans:
        along = np.linspace(ranks[k], ranks[k + 1], max(FEWEST_SAMPLES, int(ranks[k + 1] - ranks[k]) + 2))
        parts.append([edges[k], *np.interp(along[1:-1], counts, times), edges[k + 1]])
    return np.concatenate(parts), np.repeat(spans, [len(part) for part in parts])
