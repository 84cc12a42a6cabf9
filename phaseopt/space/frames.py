"""A flight's centre, axes, epoch and units, checked, and its states and dates in standard form."""

import numbers
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phaseopt import ModelError
from phaseopt.space.dates import DAY, date_of, seconds_of
from phaseopt.space.ephemeris import AXES, OBLIQUITY
from phaseopt.space.values import Array

Ticks = NDArray[np.int64]

EXAMPLES = {
    "center": "Earth",
    "axes": "ICRF",
    "epoch": "2030-01-01T12:00",
    "time_scale": "TDB",
    "length_unit": 1.0,
    "time_unit": 1.0,
}
TIME_SCALES = ("TDB", "TT", "TAI", "GPS", "UTC", "TCB", "TCG", "UT1")
ECLIPTIC = AXES["ecliptic"]


@dataclass(frozen=True)
class Frame:
    """The `epoch` is the date of time zero in the `time_scale`. The units are in km and in s."""

    center: str
    axes: str
    epoch: datetime
    time_scale: str
    length_unit: float
    time_unit: float

    @property
    def written_axes(self) -> str:
        """The ecliptic is not among the standard's frames, so such states are turned to the equator."""
        return "ICRF" if self.axes == ECLIPTIC else self.axes

    def states(self, position: Array, velocity: Array) -> Array:
        """Rows of six numbers in km and km/s, in the written axes. A planar flight lies in the xy plane."""
        tilt = OBLIQUITY if self.axes == ECLIPTIC else 0.0
        turn = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)], [0, -np.sin(tilt), np.cos(tilt)]])
        turn = self.length_unit * turn[: position.shape[1]]
        return np.hstack([position @ turn, velocity @ turn / self.time_unit])

    def holds(self, seconds: Array) -> bool:
        """Whether these times from the epoch have dates in the calendar."""
        first, last = ((limit - self.epoch).total_seconds() for limit in (datetime.min, datetime.max))
        return bool(((seconds > first) & (seconds < last - DAY)).all())

    def dates(self, microseconds: Ticks) -> list[str]:
        """ISO text for times from the epoch."""
        if self.time_scale == "UTC":
            return self._utc_dates(microseconds)
        return list(np.datetime_as_string(np.datetime64(self.epoch, "us") + microseconds.astype("timedelta64[us]")))

    def _utc_dates(self, microseconds: Ticks) -> list[str]:
        """Time elapses in TAI, so a flight may cross a leap second."""
        import erfa

        seconds = self.epoch.second + self.epoch.microsecond / 1e6
        days, rest = np.divmod(microseconds, round(DAY * 1e6))
        with warnings.catch_warnings():
            # ERFA calls any year dubious whose leap seconds are not yet announced.
            warnings.simplefilter("ignore", erfa.ErfaWarning)
            day, fraction = erfa.utctai(*erfa.dtf2d("UTC", *self.epoch.timetuple()[:5], seconds))
            found = erfa.d2dtf("UTC", 6, *erfa.taiutc(day + days, fraction + rest / (DAY * 1e6)))
        layout = "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:06}"
        return [layout.format(*date, *clock) for *date, clock in zip(*found, strict=True)]


def read_frame(phase: str, own: Mapping[str, Any], overrides: Any) -> Frame:
    """A phase's own frame with the user's additions."""
    if not isinstance({} if overrides is None else overrides, Mapping):
        raise ModelError(f"frame must be a dict such as {EXAMPLES}, not {overrides!r}.")
    for key in (overrides or {}).keys() - EXAMPLES.keys():
        raise ModelError(f"A frame has no entry {key!r}. It has: {', '.join(EXAMPLES)}.")
    given = {**own, **(overrides or {})}
    if missing := {key: example for key, example in EXAMPLES.items() if key not in given}:
        raise ModelError(
            f"The frame of phase {phase!r} does not state its {', '.join(missing)}. Add them, as in frame={missing}. "
            "The length unit is in km and the time unit in s."
        )
    center, axes, scale = (_text(given[key], key) for key in ("center", "axes", "time_scale"))
    if scale.upper() not in TIME_SCALES:
        raise ModelError(f"frame: time_scale must be one of {', '.join(TIME_SCALES)}, not {scale!r}.")
    units = (_unit(given[key], key) for key in ("length_unit", "time_unit"))
    return Frame(
        center, AXES.get(axes.lower(), axes.upper()), _epoch(given["epoch"], scale.upper()), scale.upper(), *units
    )


def _text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ModelError(f"frame: {key} must be text such as {EXAMPLES[key]!r}, not {value!r}.")
    return value.strip()


def _unit(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise ModelError(f"frame: {key} must be a positive number, not {value!r}.")
    return float(value)


def _epoch(value: Any, scale: str) -> datetime:
    seconds = seconds_of(value, "frame: epoch")
    moment = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    if not isinstance(moment, datetime):
        return date_of(seconds)
    if moment.utcoffset() is None:
        return moment
    if scale not in ("UTC", "TDB", "TT"):
        raise ModelError(f"frame: an epoch with a time zone cannot be converted to {scale}. Give it in {scale}.")
    return moment.astimezone(UTC).replace(tzinfo=None) if scale == "UTC" else date_of(seconds)
