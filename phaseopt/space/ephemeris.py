"""The Sun, the planets and the Moon between two dates, smooth in time and in the user's units."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from phaseopt import ModelError
from phaseopt.space import sources
from phaseopt.space.bodies import Body
from phaseopt.space.chebyshev import Path
from phaseopt.space.dates import DAY, date_of, seconds_of, text_of
from phaseopt.space.sources import PLANETS, center_of
from phaseopt.space.state import State
from phaseopt.space.values import Array, choose, positive, scalar

# The obliquity that defines the ecliptic axes of J2000 at JPL, in radians.
OBLIQUITY = np.radians(84381.448 / 3600)
AXES = {"ecliptic": "ECLIPJ2000", "equatorial": "ICRF"}
# This keeps a body's series under 10 MB.
MOST_PIECES = 20_000
# The last term of a real path's series is far below this fraction of its radius. A damaged record's is not.
ROUGH = 1e-8


class Ephemeris:
    """Bodies by name, as in `ephemeris["mars"]`, from the date `first` to the date `last`.

    Time is zero at the `epoch`, by default `first`. The unit of length is `length_unit` kilometres and that of
    time `time_unit` seconds. The `axes` are `"ecliptic"` or `"equatorial"`, of J2000. States come from ERFA's
    series, or from the JPL `kernel` at the given path. A date is ISO text, a `datetime` or a Julian date, in
    TDB; one with a time zone is converted from UTC.
    """

    def __init__(
        self,
        first: Any,
        last: Any,
        *,
        epoch: Any = None,
        length_unit: float = 1.0,
        time_unit: float = 1.0,
        axes: str = "ecliptic",
        kernel: Any = None,
    ) -> None:
        self._window = np.array([seconds_of(first, "Ephemeris: first"), seconds_of(last, "Ephemeris: last")])
        if self._window[1] <= self._window[0]:
            raise ModelError(f"Ephemeris: the last date, {last}, must be after the first, {first}.")
        self._epoch = float(self._window[0]) if epoch is None else seconds_of(epoch, "Ephemeris: epoch")
        self._length, self._time = _unit(length_unit, "length_unit"), _unit(time_unit, "time_unit")
        self._axes, self._kernel = choose(axes, AXES, "Ephemeris: the axes"), kernel
        self._span: tuple[float, float] = tuple(((self._window - self._epoch) / self._time).tolist())
        self._bodies: dict[str, Body] = {}
        if kernel is None:
            sources.check_series_span(self._window)
        else:
            sources.from_kernel(kernel, "sun", self._window)

    def __repr__(self) -> str:
        return f"<Ephemeris from {' to '.join(map(text_of, self._window))} TDB, {self._axes} axes>"

    def __iter__(self) -> Iterator[str]:
        """The names of the bodies."""
        return iter(PLANETS)

    def __getitem__(self, name: str) -> Body:
        """A body, with its constants and its orbit in these units."""
        name = choose(name, PLANETS, "Ephemeris: the body")
        if name not in self._bodies:
            moves = name != "sun"
            self._bodies[name] = Body(
                name,
                mu=PLANETS[name].mu * self._time**2 / self._length**3,
                radius=PLANETS[name].radius / self._length,
                center=self[center_of(name)] if moves else None,
                orbit=self._orbit(name) if moves else None,
                span=self._span,
                frame={
                    "axes": AXES[self._axes],
                    "epoch": date_of(self._epoch).isoformat(),
                    "time_scale": "TDB",
                    "length_unit": self._length,
                    "time_unit": self._time,
                },
            )
        return self._bodies[name]

    def time(self, date: Any) -> float:
        """The time of a date, from the epoch."""
        seconds = seconds_of(date, "Ephemeris.time: the date")
        if not self._window[0] <= seconds <= self._window[1]:
            first, last = map(text_of, self._window)
            raise ModelError(
                f"The date {text_of(seconds)} is outside the ephemeris, which runs from {first} to {last}."
            )
        return (seconds - self._epoch) / self._time

    def date(self, time: float) -> datetime:
        """The TDB date of a time."""
        try:
            return date_of(self._epoch + float(scalar(time, "Ephemeris.date: the time")) * self._time)
        except (OverflowError, ValueError) as error:
            raise ModelError(f"Ephemeris.date: the time {time!r} has no date ({error}).") from None

    def _orbit(self, name: str) -> Callable[[Any], State]:
        count = int(np.ptp(self._window) / (PLANETS[name].piece * DAY)) + 1
        if count > MOST_PIECES:
            years = MOST_PIECES * PLANETS[name].piece / 365.25
            raise ModelError(f"Ephemeris: for {name!r}, the two dates may be at most {years:.0f} years apart.")
        with np.errstate(all="ignore"):
            path = Path(partial(self._positions, name), *self._span, count)
            sizes = np.linalg.norm(path.coefficients, axis=-1)
        if not (sizes[-1] < ROUGH * sizes[0]).all():
            raise ModelError(f"Ephemeris: the kernel {str(self._kernel)!r} is damaged: {name!r} jumps about.")
        return lambda time: State(*path(ca.SX(time)))

    def _positions(self, name: str, times: Array) -> Array:
        seconds = np.clip(self._epoch + times * self._time, *self._window)
        if self._kernel is None:
            found = sources.from_series(name, seconds) / self._length
        else:
            found = sources.from_kernel(self._kernel, name, seconds) / self._length
        tilt = OBLIQUITY if self._axes == "ecliptic" else 0.0
        return np.asarray(found @ [[1, 0, 0], [0, np.cos(tilt), -np.sin(tilt)], [0, np.sin(tilt), np.cos(tilt)]])


def _unit(value: Any, name: str) -> float:
    unit = positive(value, f"Ephemeris: {name}")
    if not unit.is_constant():
        raise ModelError(f"Ephemeris: {name} must be a number, not {value!r}.")
    return float(unit)
