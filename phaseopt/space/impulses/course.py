"""What a transfer must do, and the course that some impulses give."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaseopt.space.impulses import conic
from phaseopt.space.values import Array, length

# A course that misses by less than this, relatively, arrives. Rounding grows over many revolutions.
ARRIVED = 1e-8
# An eccentricity below this is the rounding of a circle.
CIRCLE = 1e-12
# A radius this near a bound, relatively, is on it.
ON_BOUND = 1e-6
# The last arc of an escape is followed for this many of its first scales of time. The speed only falls after that.
ESCAPE_SPAN = 30.0


@dataclass(frozen=True, eq=False)
class Task:
    """From the state `start` at time 0 to the state `goal` after `duration`, between two radii.

    With no duration, the goal is the orbit of that state, and the vehicle may wait on both orbits. With no
    goal either, it is to have this `energy`.
    """

    start: Array
    goal: Array | None
    duration: float | None = None
    energy: float = 0.0
    lowest: float = 0.0
    highest: float = np.inf

    @property
    def bounded(self) -> bool:
        """Whether the radius has a bound."""
        return self.lowest > 0 or self.highest < np.inf

    @property
    def planar(self) -> bool:
        """Whether both ends lie in the xy plane."""
        return self.goal is None or not self.goal[[2, 5]].any()

    @cached_property
    def symmetric(self) -> bool:
        """Whether the time is free between circles in one plane, so that every place to leave from is alike."""
        ends = [x for x in (self.start, self.goal) if x is not None]
        return self.duration is None and self.planar and all(length(conic.elements(x)[1]) < CIRCLE for x in ends)

    def miss(self, x: Array) -> float:
        """How far a last state is from the goal, relatively."""
        if self.goal is None:
            return abs(conic.energy(x) - self.energy) / (1 + abs(self.energy))
        if self.duration is None:
            (h, e), (goal_h, goal_e) = conic.elements(x), conic.elements(self.goal)
            return float(np.maximum(length(h - goal_h) / length(goal_h), length(e - goal_e)))
        radius = length(self.goal[:3])
        return float(np.max(length((x - self.goal).reshape(2, 3)) / [radius, radius / conic.pace(self.goal)]))


class Coast(NamedTuple):
    """A conic from the time `first` to `last`, which has the `state` at the time `epoch`."""

    state: Array
    epoch: float
    first: float
    last: float

    def at(self, times: Array | float) -> Array:
        """The state at each time."""
        return conic.coast(self.state, times - self.epoch)

    def samples(self) -> Array:
        """Times that follow the motion, both ends included."""
        times = self.epoch + conic.sample_times(self.state, self.first - self.epoch, self.last - self.epoch)
        times[[0, -1]] = self.first, self.last
        return times

    def apsis_times(self) -> Array:
        """The times at which the radius turns."""

        def climb(times: Array) -> Array:
            x = self.at(times)
            return np.asarray((x[:, :3] * x[:, 3:]).sum(1))

        times = self.samples()
        values = climb(times)
        return np.sort([*conic.descents(climb, times, values), *conic.descents(lambda t: -climb(t), times, -values)])


@dataclass(frozen=True, eq=False)
class Course:
    """Impulses, as rows, at times in order. Everything else is found by flying them from the start."""

    task: Task
    times: Array
    kicks: Array

    @cached_property
    def sizes(self) -> Array:
        """The length of each impulse."""
        return length(self.kicks)

    @property
    def cost(self) -> float:
        """The total Δv."""
        return float(self.sizes.sum())

    @cached_property
    def coasts(self) -> list[Coast]:
        """The coast before each impulse, and the last. With free time, a whole turn of each terminal orbit."""
        task, epochs, states = self.task, np.append(0.0, self.times), [self.task.start]
        for gap, kick in zip(np.diff(epochs), self.kicks, strict=True):
            states.append(conic.coast(states[-1], gap) + np.append(np.zeros(3), kick))
        first, last = 0.0, task.duration
        if last is None:
            before, after = (
                conic.period(x) if conic.energy(x) < -ON_BOUND and closed else ESCAPE_SPAN * float(conic.pace(x))
                for x, closed in ((states[0], True), (states[-1], task.goal is not None))
            )
            first, last = epochs[min(1, len(self.times))] - before, epochs[-1] + after
        edges = [first, *self.times, last]
        return [Coast(*parts) for parts in zip(states, epochs, edges[:-1], edges[1:], strict=True)]

    @cached_property
    def miss(self) -> float:
        """How far the course ends from its goal, relatively."""
        last = self.coasts[-1]
        return self.task.miss(last.state if self.task.duration is None else last.at(last.last))

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The times at which the radius may be least or greatest, and the radius then."""
        times, radii = [], []
        for k, coast in enumerate(self.coasts):
            ends = [coast.first] if self.task.goal is None and k == len(self.times) else [coast.first, coast.last]
            times.append(np.append(ends, coast.apsis_times()))
            radii.append(length(coast.at(times[-1])[:, :3]))
        return np.concatenate(times), np.concatenate(radii)

    @property
    def trespasses(self) -> Array:
        """How far each of the `extremes` is outside the bounds, relatively."""
        radii = self.extremes[1]
        return np.asarray(np.maximum(self.task.lowest / radii, radii / self.task.highest) - 1)

    @cached_property
    def feasible(self) -> bool:
        """Whether the course arrives, and keeps within the bounds."""
        if not (np.isfinite(self.times).all() and np.isfinite(self.kicks).all() and self.miss < ARRIVED):
            return False
        return not self.task.bounded or bool(self.trespasses.max() < ARRIVED)

    @property
    def revolutions(self) -> int:
        """The whole turns that a course of fixed duration makes."""
        angle = sum(conic.angle_swept(coast.state, coast.last - coast.first) for coast in self.coasts)
        return int(angle / (2 * np.pi) + ON_BOUND)

    def at(self, times: Array) -> Array:
        """The state at each time, which at an impulse is the one after it."""
        found, which = np.zeros((len(times), 6)), np.searchsorted(self.times, times, side="right")
        for k, coast in enumerate(self.coasts):
            found[which == k] = coast.at(times[which == k])
        return found

    def adding(self, times: Array, kicks: Array) -> "Course":
        """The course with further impulses."""
        order = np.argsort(np.append(self.times, times), kind="stable")
        return Course(self.task, np.append(self.times, times)[order], np.vstack([self.kicks, kicks])[order])
