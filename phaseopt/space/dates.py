"""Dates as seconds of barycentric dynamical time (TDB) from J2000."""

import numbers
from datetime import UTC, date, datetime, timedelta
from typing import Any

from phaseopt import ModelError

DAY = 86400.0
"""Seconds in a day."""

J2000, J2000_JULIAN = datetime(2000, 1, 1, 12), 2451545.0
TT_MINUS_TAI = 32.184
# The years 1 to 9999, which a datetime can hold.
JULIAN_RANGE = (1721425.5, 5373483.5)


def seconds_of(value: Any, where: str) -> float:
    """Read ISO text, a `datetime`, a `date` or a Julian date. It is TDB unless it has a time zone."""
    moment = value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if not JULIAN_RANGE[0] <= float(value) <= JULIAN_RANGE[1]:
            raise ModelError(f"{where}: {value!r} is no Julian date. For example, 2451545.0 is noon on 2000-01-01.")
        return (float(value) - J2000_JULIAN) * DAY
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value.strip())
        except ValueError as error:
            raise ModelError(f"{where}: {value!r} is no ISO date such as '2031-04-27T12:00' ({error}).") from None
    if not isinstance(moment, date):
        raise ModelError(f"{where} must be ISO text, a datetime or a Julian date, not {value!r}.")
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.utcoffset() is None:
        return (moment - J2000).total_seconds()

    import erfa

    # The bare function reports a year past the table of leap seconds by a status, not by a warning.
    utc = moment.astimezone(UTC).replace(tzinfo=None)
    leap_seconds, _ = erfa.ufunc.dat(utc.year, utc.month, utc.day, utc.hour / 24)
    return (utc - J2000).total_seconds() + float(leap_seconds) + TT_MINUS_TAI


def date_of(seconds: float) -> datetime:
    """The TDB date, with no time zone."""
    return J2000 + timedelta(seconds=seconds)


def text_of(seconds: float) -> str:
    """How messages write a date. A kernel may reach beyond the calendar."""
    julian = J2000_JULIAN + seconds / DAY
    return (
        date_of(seconds).isoformat(" ", "minutes") if JULIAN_RANGE[0] <= julian <= JULIAN_RANGE[1] else f"JD {julian}"
    )
