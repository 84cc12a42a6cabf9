"""Jezewski's first step from impulses to finite thrust: each impulse becomes a burn of the same Δv.

The last mass is m₁ = m₀ exp(-Δv/c), so for the cost -m₁ the multipliers of the impulsive course are

    λ_v = -(m₁/c) p,    λ_r = (m₁/c) p',    λ_m = -m₁/m.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phaseopt.space.impulses import conic
from phaseopt.space.impulses.course import Course
from phaseopt.space.impulses.primer import Primer
from phaseopt.space.impulses.units import Units
from phaseopt.space.values import Array, length

# Enough samples of the shortest arc to fit it.
FEWEST_SAMPLES = 9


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

    def samples(self, primer: Primer, units: Units, mass: float) -> tuple[dict[str, Array], dict[str, Array]]:
        """The arc and the costates that `candidate` takes, in the user's units."""
        course, edges = self.course, self.edges
        natural = np.unique(np.concatenate([piece.times for piece in primer.pieces]))
        ranks, spans = np.interp(edges, natural, np.arange(len(natural))), np.flatnonzero(np.diff(edges) > 0)
        parts = []
        for k in spans:
            along = np.linspace(ranks[k], ranks[k + 1], max(FEWEST_SAMPLES, int(ranks[k + 1] - ranks[k]) + 2))
            parts.append([edges[k], *np.interp(along[1:-1], np.arange(len(natural)), natural), edges[k + 1]])
        t, throttle = np.concatenate(parts), np.repeat(spans % 2, [len(part) for part in parts])

        m = np.interp(t, edges, np.repeat(self.masses, 2))
        x, (p, rate) = course.at(t), np.split(primer.at(t), 2, axis=1)
        for when, kick, burn in zip(course.times, course.kicks, edges[1:-1].reshape(-1, 2), strict=True):
            # The velocity changes over the burn. The position is left on the course, for the solve to mend.
            share = np.interp(t, burn, [0, 1])
            x += np.outer(share - (t >= when), np.append(np.zeros(3), kick))
        heading = np.where(p.any(axis=1, keepdims=True), p, [1, 0, 0])
        worth = mass * self.masses[-1] / self.speed
        arc = {
            "time": units.times(t),
            "r": units.vectors(x[:, :3]) * units.length,
            "v": units.vectors(x[:, 3:]) * units.speed,
            "m": mass * m,
            "u": units.vectors(heading / length(heading)[:, None]),
            "throttle": throttle,
        }
        costates = {
            "r": worth * units.vectors(rate) / units.length,
            "v": -worth * units.vectors(p) / units.speed,
            "m": -self.masses[-1] / m,
        }
        return arc, costates
