"""`save_oem`: a flight as a CCSDS Orbit Ephemeris Message, in keyword-value notation.

Section numbers are those of Orbit Data Messages, CCSDS 502.0-B-3. Only what version 2.0 has is used.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from phaseopt import Arc, ModelError, Solution
from phaseopt.output.disk import replacing
from phaseopt.output.sampling import across_intervals, arc_edges, chosen_arcs, has_motion, solution_in, title_of
from phaseopt.space.frames import Frame, Ticks, read_frame
from phaseopt.space.values import Array

LONGEST_LINE = 254  # 7.3.2
# Lagrange interpolation of this degree, on this many states to a mesh interval, adds nothing to the solve's error.
DEGREE, PER_INTERVAL = 7, 10
# Ends that are this close, as a share of the whole flight, are one instant as far as a solve can tell.
SAME_INSTANT = 1e-8
MICROSECONDS = 1e6


@dataclass(frozen=True)
class _Segment:
    """States in km and km/s, at whole microseconds from the frame's epoch."""

    phase: str
    frame: Frame
    ticks: Ticks
    states: Array


def save_oem(
    solution: Solution,
    path: str | os.PathLike[str],
    *,
    frame: Mapping[str, Any] | None = None,
    phases: Any = None,
    name: str | None = None,
    object_id: str = "UNKNOWN",
    originator: str = "PHASEOPT",
) -> None:
    """Write the phases that declare their motion as a CCSDS OEM, with a segment for each burn and each coast.

    Args:
        solution: A solution of one vehicle's flight.
        path: The file to write.
        frame: What the phases' own frame lacks or should have otherwise: `center`, `axes`, `epoch` (the date of
            time zero), `time_scale`, `length_unit` (in km) and `time_unit` (in s). Nothing is assumed.
        phases: The phases to write. Those of a branched graph must be one vehicle's.
        name: The `OBJECT_NAME`. By default, the problem's name.
        object_id: The `OBJECT_ID`, such as an international designator.
        originator: The `ORIGINATOR`.

    Raises:
        ModelError: No phase has a motion, the frame is incomplete, or two phases overlap in time.
    """
    solution = solution_in(solution, "save_oem")
    fields = {"name": title_of(solution) if name is None else name, "object_id": object_id}
    for key, value in {**fields, "originator": originator}.items():
        if not isinstance(value, str):
            raise ModelError(f"save_oem: {key} must be text, not {value!r}.")
    arcs = [arc for arc in chosen_arcs(solution, phases) if phases is not None or has_motion(arc)]
    if not arcs:
        raise ModelError("No phase has declared its motion, which an OEM needs. Use phase.motion() or phaseopt.space.")
    with np.errstate(all="ignore"):
        segments = _in_order([segment for arc in arcs for segment in _segments(solution, arc, frame)])
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        _line(f"COMMENT Status {solution.status}, estimated relative error {solution.stats.error:.1e}."),
        "COMMENT Positions are in km and velocities in km/s.",
        _field("CREATION_DATE", datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")),
        _field("ORIGINATOR", originator),
        *(line for segment in segments for line in _block(segment, **fields)),
    ]
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode("ascii"))


def _segments(solution: Solution, arc: Arc, overrides: Any) -> Iterator[_Segment]:
    """One for each stretch over which a reader may interpolate (5.2.4.6)."""
    frame, breaks = read_frame(arc.name, arc.motion(arc.start).frame, overrides), across_intervals(arc, 2)[:, 0]
    for start, end in pairwise(arc_edges(solution, arc)):
        knots = np.concatenate([[start], breaks[(breaks > start) & (breaks < end)], [end]])
        steps = np.linspace(0, len(knots) - 1, PER_INTERVAL * (len(knots) - 1) + 1)
        motion = arc.motion(np.interp(steps, np.arange(len(knots)), knots))
        seconds, states = motion.time * frame.time_unit, frame.states(motion.position, motion.velocity)
        if not (np.isfinite(states).all() and frame.holds(seconds)):
            raise ModelError(
                f"phase {arc.name!r} has a state that is not finite, or a date outside the years 1 to 9999."
            )
        ticks = np.round(seconds * MICROSECONDS).astype(np.int64)
        if (np.diff(seconds) < -SAME_INSTANT * np.abs(seconds).max()).any():
            raise ModelError(f"phase {arc.name!r} runs backwards in time, which an OEM cannot hold.")
        # Each position moves to its rounded time.
        states[:, :3] += states[:, 3:] * (ticks / MICROSECONDS - seconds)[:, None]
        yield _Segment(arc.name, frame, ticks, states)


def _in_order(segments: list[_Segment]) -> list[_Segment]:
    """By time, with rising epochs, and no overlap but for a shared end (5.2.4.4)."""
    first = segments[0]
    for other in segments:
        if (other.frame.epoch, other.frame.time_scale) != (first.frame.epoch, first.frame.time_scale):
            raise ModelError(f"Phases {first.phase!r} and {other.phase!r} differ in epoch or time scale. Give frame=.")
    near = max(1, SAME_INSTANT * np.ptp(np.concatenate([segment.ticks for segment in segments])))
    kept: list[_Segment] = []
    for segment in sorted((s for s in segments if np.ptp(s.ticks) > near), key=lambda s: s.ticks[0]):
        ticks, gap = segment.ticks.copy(), segment.ticks[0] - kept[-1].ticks[-1] if kept else np.inf
        if gap < -near:
            raise ModelError(
                f"Phases {kept[-1].phase!r} and {segment.phase!r} overlap in time, and an OEM is of one object. "
                "Pick one vehicle's phases with phases=."
            )
        if gap <= near:
            ticks[0] -= gap
        rising = np.append(True, ticks[1:] > np.maximum.accumulate(ticks)[:-1])
        kept.append(replace(segment, ticks=ticks[rising], states=segment.states[rising]))
    if not kept:
        raise ModelError("The flight takes no time, so there is no ephemeris to write. Check the time_unit.")
    return kept


def _block(segment: _Segment, name: str, object_id: str) -> Iterator[str]:
    frame, dates = segment.frame, segment.frame.dates(segment.ticks)
    metadata = {
        "OBJECT_NAME": name,
        "OBJECT_ID": object_id,
        "CENTER_NAME": frame.center.upper(),
        "REF_FRAME": frame.written_axes,
        "TIME_SYSTEM": frame.time_scale,
        "START_TIME": dates[0],
        "STOP_TIME": dates[-1],
        "INTERPOLATION": "LAGRANGE",
        "INTERPOLATION_DEGREE": str(min(DEGREE, len(dates) - 1)),
    }
    yield from ["", "META_START", _line(f"COMMENT Phase: {segment.phase}")]
    yield from [*(_field(key, value) for key, value in metadata.items()), "META_STOP", ""]
    for date, state in zip(dates, segment.states.tolist(), strict=True):
        # A mantissa has at most 16 digits (7.5.7).
        yield " ".join([date, *(f"{value: .15E}" for value in state)])


def _field(key: str, value: str) -> str:
    """A value is never empty (7.5.1). Some readers split a line at its last equals sign, so a value has none."""
    return _line(f"{key} = " + (value.strip().replace("=", r"\x3d") or "UNKNOWN"))


def _line(text: str) -> str:
    """Printable ASCII (7.3.4), in which any other character is spelled as Python would."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)[:LONGEST_LINE].rstrip()
