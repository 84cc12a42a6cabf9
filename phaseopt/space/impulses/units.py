"""From the user's numbers to a task in units and axes of its own, so that neither can change the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phaseopt import ModelError
from phaseopt.space.impulses import conic
from phaseopt.space.impulses.course import ARRIVED, Task
from phaseopt.space.impulses.lambert import read_position
from phaseopt.space.values import STRAIGHT, Array, amount, length, numeric, orbit_axes

# A component this far below its vector is what rounding left of zero.
ROUNDING = 1e-13
# The work grows with the turns of the quicker orbit, and more than this is usually a mistake of units.
MOST_TURNS = 200
# Speeds and radii beyond this multiple of the circular speed and the first radius, or durations below its inverse
# square, leave too few digits for gravity.
MOST_RATIO = 1e6


@dataclass(frozen=True, eq=False)
class Units:
    """A `length`, a `speed`, three `axes` as rows, and the `size` of the user's vectors.

    `duration` is the user's own number, if the time is fixed.
    """

    length: float
    speed: float
    axes: Array
    size: int
    duration: float | None

    @property
    def time(self) -> float:
        """The unit of time."""
        return self.length / self.speed

    def times(self, times: Array) -> Array:
        """Times in the user's unit, exact at the end of the flight."""
        last = self.duration or np.inf
        return np.where(times == last / self.time, last, times * self.time)

    def inward(self, vectors: Array) -> Array:
        """The user's vectors in these axes."""
        found = vectors @ self.axes[:, : self.size].T
        return np.where(np.abs(found) > ROUNDING * length(found)[..., None], found, 0.0)

    def vectors(self, vectors: Array) -> Array:
        """Vectors in the user's axes."""
        return np.asarray(vectors @ self.axes[:, : self.size])

    def state(self, x: Array) -> Array:
        """The user's position and velocity, as rows, in six numbers."""
        return (self.inward(x) / [[self.length], [self.speed]]).ravel()


def read_state(r: Any, v: Any, where: str, end: str, sizes: tuple[int, ...] = (2, 3)) -> Array:
    """A position and a velocity, as rows."""
    position = read_position(r, f"{where}: r{end}", sizes)
    return np.array([position, numeric(v, f"{where}: v{end}", (len(position),))])


def units_of(first: Array, last: Array | None, duration: float | None, mu: Any, where: str) -> Units:
    """The first radius and its circular speed, with axes along the first position and its orbit's pole."""
    mu, size = amount(mu, f"{where}: mu"), first.shape[1]
    r, *others = np.pad(first if last is None else np.vstack([first, last]), ((0, 0), (0, 3 - size)))
    radius = float(np.hypot.reduce(r))
    with np.errstate(all="ignore"):
        speed = float(np.sqrt(np.float64(mu) / radius))
        ratios = length(np.array(others) / np.array([speed, radius, speed])[: len(others), None])
    if not (0 < speed < np.inf and ratios.max() < MOST_RATIO and (last is None or ratios[1] > 1 / MOST_RATIO)):
        raise ModelError(
            f"{where}: the radii must be within {MOST_RATIO:g} times each other, and the speeds below {MOST_RATIO:g} "
            f"times the circular speed, which is {speed:.3g}. Check the units of mu."
        )
    off_line = [x for x in others if length(np.cross(r / radius, x)) > STRAIGHT * length(x)]
    return Units(radius, speed, orbit_axes(r / radius, (off_line or others)[0]), size, duration)


def task_of(units: Units, first: Array, last: Array | None, radii: tuple[Any, Any], where: str) -> Task:
    """The task in these units, checked. `radii` are the user's bounds, each of which may be None."""
    lowest, highest = (
        default
        if value is None or (isinstance(value, float) and value == default)
        else amount(value, f"{where}: {name}", or_zero=not default) / units.length
        for value, name, default in zip(radii, ("min_radius", "max_radius"), (0.0, np.inf), strict=True)
    )
    start, goal, duration = units.state(first), None if last is None else units.state(last), units.duration
    for x, name in [(start, "first")] + ([] if goal is None else [(goal, "last")]):
        near, far = conic.apsides(x) if duration is None else [float(length(x[:3]))] * 2
        what = f"the {name} {'orbit' if duration is None else 'position'}"
        if duration is None and (far == np.inf or near < STRAIGHT):
            raise ModelError(f"{where}: {what} must be a circle or an ellipse when the time is free.")
        if near < lowest * (1 - ARRIVED / 10):
            raise ModelError(f"{where}: {what} has the radius {near * units.length:.9g}, below min_radius={radii[0]}.")
        if far > highest * (1 + ARRIVED / 10):
            raise ModelError(f"{where}: {what} has the radius {far * units.length:.9g}, above max_radius={radii[1]}.")
        if duration is not None:
            check_duration(duration / units.time, x, where)
    return Task(start, goal, None if duration is None else duration / units.time, lowest=lowest, highest=highest)


def check_duration(duration: float, x: Array, where: str) -> None:
    """Refuse a coast that is too long to search, or too short to compute."""
    turns = duration / min(conic.period(x), 2 * np.pi * float(length(x[:3])) ** 1.5 * MOST_TURNS)
    if not MOST_RATIO**-2 < turns <= MOST_TURNS:
        raise ModelError(
            f"{where}: the flight lasts {turns:.3g} revolutions, and the limits are {MOST_RATIO**-2:g} and "
            f"{MOST_TURNS}. Check the units of the times and of mu."
        )
