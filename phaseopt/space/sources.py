"""Where the planets are, by ERFA's series or from a JPL kernel.

Both give kilometres in the equatorial axes of J2000, from the Sun (the Moon's from the Earth), at TDB seconds
from J2000.
"""

import os
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phaseopt import ModelError
from phaseopt.space.dates import DAY, J2000_JULIAN, seconds_of, text_of
from phaseopt.space.values import Array

AU = 149597870.7
"""Kilometres in an astronomical unit."""


class Planet(NamedTuple):
    """μ in km³/s², the equatorial radius in km, NAIF's number, and the days that one series covers."""

    mu: float
    radius: float
    number: int
    piece: float


# μ is DE440's, with the moons included from Mars outward. Radii are those of the IAU's report of 2015.
# The pieces are short enough for the series to converge; the outer planets show the Sun's motion about the inner ones.
PLANETS = {
    "sun": Planet(132712440041.279419, 695700.0, 10, 32),
    "mercury": Planet(22031.868551, 2440.53, 1, 8),
    "venus": Planet(324858.592, 6051.8, 2, 32),
    "earth": Planet(398600.435507, 6378.1366, 399, 8),
    "moon": Planet(4902.800118, 1737.4, 301, 4),
    "mars": Planet(42828.375816, 3396.19, 4, 32),
    "jupiter": Planet(126712764.1, 71492.0, 5, 32),
    "saturn": Planet(37940584.8418, 60268.0, 6, 32),
    "uranus": Planet(5794556.4, 25559.0, 7, 32),
    "neptune": Planet(6836527.10058, 24764.0, 8, 32),
}
# ERFA states the accuracy of its series for the Earth over these years.
SERIES_SPAN = ("1900-01-01", "2100-01-01")
# A planetary kernel has a few records of summaries. A chain of more than this is a loop in a damaged file.
MOST_RECORDS = 10_000
# NAIF's numbers for the barycentre of the solar system and for the axes of J2000.
BARYCENTRE, J2000_AXES = 0, 1


def center_of(name: str) -> str:
    """The body from which a body's position is given."""
    return "earth" if name == "moon" else "sun"


def check_series_span(seconds: Array) -> None:
    """Refuse dates that the series do not cover."""
    first, last = (seconds_of(text, "") for text in SERIES_SPAN)
    for time in seconds[(seconds < first) | (seconds > last)][:1]:
        raise ModelError(
            f"Ephemeris: {text_of(time)} is outside the built-in ephemeris, which runs from {SERIES_SPAN[0]} to "
            f"{SERIES_SPAN[1]}. For other dates, give a JPL kernel as kernel=."
        )


def from_series(name: str, seconds: Array) -> Array:
    """Positions by ERFA: `epv00` for the Earth, `moon98` for the Moon and `plan94` for the rest."""
    import erfa

    dates = J2000_JULIAN, seconds / DAY
    if name == "moon":
        return np.asarray(AU * erfa.moon98(*dates)["p"])
    found = erfa.epv00(*dates)[0] if name == "earth" else erfa.plan94(*dates, PLANETS[name].number)
    return np.asarray(AU * found["p"])


def from_kernel(path: Any, name: str, seconds: Array) -> Array:
    """Positions from an SPK file, which is closed again."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"Ephemeris: kernel must be the path of a .bsp file, not {path!r}.")
    where = f"Ephemeris: the kernel {os.fspath(path)!r}"
    if not Path(path).is_file():
        raise ModelError(f"{where} is not a file that exists.")
    try:
        from jplephem.daf import DAF
        from jplephem.spk import SPK
    except ImportError:
        raise ModelError(f"{where} needs jplephem: pip install 'phaseopt[kernels]'.") from None
    try:
        with open(path, "rb") as file, np.errstate(all="ignore"):
            daf = DAF(file)
            if next(islice(daf.summary_records(), MOST_RECORDS, None), None):
                raise ValueError("its list of segments has no end")
            segments = SPK(daf).segments
            body, center = (
                _barycentric(segments, n, PLANETS[n].number, seconds, where) for n in (name, center_of(name))
            )
            return np.asarray(body - center)
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"{where} is damaged, or is no SPK file: {error}.") from None


def _barycentric(segments: list[Any], name: str, number: int, seconds: Array, where: str) -> Array:
    """Add up the segments from a body down to the barycentre. Later segments take precedence, as in SPICE."""
    found, missing = np.zeros((len(seconds), 3)), np.full(len(seconds), number != BARYCENTRE)
    own = [segment for segment in segments if segment.target == number and segment.frame == J2000_AXES]
    for segment in reversed(own):
        inside = missing & (seconds >= segment.start_second) & (seconds <= segment.end_second)
        if inside.any():
            found[inside] = segment.compute(J2000_JULIAN, seconds[inside] / DAY)[:3].T
            found[inside] += _barycentric(segments, name, segment.center, seconds[inside], where)
            missing &= ~inside
    if missing.any() and not own:
        raise ModelError(f"{where} has no data for {name!r} (NAIF number {number}, in the axes of J2000).")
    if missing.any():
        first, last = min(s.start_second for s in own), max(s.end_second for s in own)
        raise ModelError(
            f"{where} runs from {text_of(first)} to {text_of(last)} for {name!r}, "
            f"and {text_of(seconds[missing][-1])} is outside it."
        )
    return found
