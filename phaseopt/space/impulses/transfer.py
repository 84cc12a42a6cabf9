"""The answer to an impulsive problem, in the user's units and axes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from phaseopt import Certificate, ModelError, Motion
from phaseopt.space.impulses import conic
from phaseopt.space.impulses.conditions import certificate_of
from phaseopt.space.impulses.primer import Primer
from phaseopt.space.impulses.units import Units
from phaseopt.space.values import Array, choose

# The default of `verify`, so that a verdict means the same here.
DEFAULT_TOL = 1e-4
# A time this far outside the flight, relatively, is its end in other arithmetic.
ROUNDING = 1e-12
# A picture has this many points to a coast. With free time, it waits on each terminal orbit for this share of a turn.
POINTS, WAIT = 600, 0.5


class Transfer:
    """Impulses between conics, with their primer and the evidence that it gives.

    Time is zero at the first state. With free time the vehicle may wait on the terminal orbits, so any time
    can be asked for.
    """

    def __init__(self, primer: Primer, units: Units, tol: float = DEFAULT_TOL, notes: Sequence[str] = ()) -> None:
        self._primer, self._course, self._units = primer, primer.course, units
        self._tol, self._notes = tol, list(notes)

    def __repr__(self) -> str:
        return f"<Transfer: {len(self.times)} impulses, Δv {self.delta_v:.10g}, {self.certificate.verdict}>"

    @property
    def delta_v(self) -> float:
        """The sum of the impulses' lengths."""
        return self._course.cost * self._units.speed

    @property
    def times(self) -> Array:
        """The time of each impulse, in order."""
        return self._units.times(self._course.times)

    @property
    def impulses(self) -> Array:
        """The change of velocity at each time, as rows."""
        return self._units.vectors(self._course.kicks) * self._units.speed

    @property
    def peak(self) -> float:
        """The greatest length of the primer, which is 1 on an optimum."""
        return self._primer.peak

    @cached_property
    def certificate(self) -> Certificate:
        """Lawden's conditions, measured on the course that these impulses give from the first state."""
        return certificate_of(self._primer, self._units, self._tol, self._notes)

    def primer(self, times: Any, *, method: str = "transition") -> Array:
        """The primer vector, as a row for each time. At an impulse it is the impulse's unit direction.

        The `method` that carries it along each conic is Kepler's "transition" matrix, or "lawden" for his
        closed forms.
        """
        closed = choose(method, ("transition", "lawden"), "primer: the method") == "lawden"
        times = self._inward(times, "primer")
        found = self._primer.at(times.ravel(), _closed_forms if closed else conic.transition)
        return self._units.vectors(found[:, :3].reshape(*times.shape, 3))

    def position(self, times: Any) -> Array:
        """The position, as a row for each time."""
        return self._units.vectors(self._states(times, "position")[..., :3]) * self._units.length

    def velocity(self, times: Any) -> Array:
        """The velocity, as a row for each time. At an impulse it is the one after."""
        return self._units.vectors(self._states(times, "velocity")[..., 3:]) * self._units.speed

    def _coasts(self) -> Iterator[Motion]:
        """For plots: the motion before, between and after the impulses. Its switching function is |p| - 1."""
        times, duration, unit = self.times, self._course.task.duration, self._units.time
        if duration is None:
            ends = np.array([min(times, default=0.0), max(times, default=0.0)])
            radii = np.linalg.norm(self.position(ends), axis=1) / self._units.length
            first, last = ends + WAIT * 2 * np.pi * unit * radii**1.5 * [-1, 1]
        else:
            first, last = 0.0, duration * unit
        for k, (start, end) in enumerate(pairwise([first, *times, last])):
            t = self._spread(start, end)
            r, v, p = self.position(t), self.velocity(t), self.primer(t)
            if k < len(times):
                v = v - np.outer(t == end, self.impulses[k])
            excess = np.linalg.norm(p, axis=1) - 1
            yield Motion(t, r, v, 0 * r, p, np.nan * p, 1.0, 1.0, excess, {"center": "centre"})

    def _spread(self, start: float, end: float) -> Array:
        """Times that crowd where the vehicle is near the centre, and turns fast."""
        t = np.linspace(start, end, POINTS)
        for _ in range(3):
            pace = np.linalg.norm(self.position((t[1:] + t[:-1]) / 2), axis=1) ** -1.5
            progress = np.append(0, np.cumsum(pace * np.diff(t)))
            t = np.interp(np.linspace(0, progress[-1], POINTS), progress, t)
        return t

    def _states(self, times: Any, where: str) -> Array:
        times = self._inward(times, where)
        return self._course.at(times.ravel()).reshape(*times.shape, 6)

    def _inward(self, times: Any, where: str) -> Array:
        try:
            given = np.asarray_chkfinite(times, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(f"{where}: times must be finite numbers, not {times!r}.") from None
        found, duration = given / self._units.time, self._course.task.duration
        if duration is not None and (outside := np.abs(found / duration - 0.5) > 0.5 + ROUNDING).any():
            last = duration * self._units.time
            raise ModelError(f"{where}: time {given[outside][0]:g} is outside the flight, from 0 to {last:g}.")
        # Dividing by the unit must not move an impulse's own time to the coast before it.
        for outer, inner in zip(self.times, self._course.times, strict=True):
            found = np.where(given == outer, inner, found)
        return np.asarray(found)


def _closed_forms(x: Array, times: Array) -> Array:
    matrices = conic.lawden(x, times)
    if matrices is None:
        raise ModelError(
            "primer: Lawden's closed forms fail on a parabola or a straight line. Use method='transition'."
        )
    return matrices
