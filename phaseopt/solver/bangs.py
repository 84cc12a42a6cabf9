"""Bang, singular and boundary arcs of a group of linear controls, read from a survey.

In the survey each such control is constant on each interval. It cannot chatter, so it sits at a vertex of
its limits where the switching function has a sign, and inside them where that function vanishes. An
interval that holds a switch takes the mean of the two sides, which tells where in it the switch lies.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from phaseopt.model.numeric import TINY, Array, Index, Mask
from phaseopt.model.structs import struct

# Fewer intervals than this off the vertices are a switch; this many are a singular arc.
SINGULAR = 3
# This many short stretches in a row are a singular arc that rings.
RINGING = 5
# A pulse that fills less of its interval than this is the barrier's doing.
FAINTEST = 1e-6


@struct
class Mode:
    """The limits that hold, and from which side. A `vertex` leaves the group no freedom."""

    held: frozenset[int]
    implied: frozenset[int]
    sides: tuple[float, ...]
    vertex: bool


@struct
class Stretch:
    """A mode from a fraction of the phase on, and the group's controls there."""

    start: float
    mode: Mode
    controls: Array


@struct
class Group:
    """Linear controls that share limits. Arrays run over the survey's intervals, in scaled controls.

    `rows` lists the limits, those on controls before those on states, and `mixed` marks the former.
    """

    breaks: Array
    controls: Array
    rows: Index
    mixed: Mask
    active: Mask
    values: Array
    slopes: Array

    def among(self, limits: frozenset[int]) -> Mask:
        """Which of `rows` are these limits."""
        return np.array([row in limits for row in self.rows.tolist()], dtype=bool)

    def mode(self, k: int, active: Mask) -> Mode:
        """The mode that these active limits make in an interval."""
        slopes = self.slopes[k] / (np.linalg.norm(self.slopes[k], axis=1, keepdims=True) + TINY)
        members = np.flatnonzero(active & self.mixed).tolist()
        # At a degenerate vertex, keep the limits whose multipliers can stand in for the others'.
        for i in reversed(members[:] if len(members) > 1 else []):
            others = [j for j in members if j != i]
            shares = np.linalg.lstsq(slopes[others].T, slopes[i], rcond=None)[0]
            if others and np.allclose(slopes[others].T @ shares, slopes[i], atol=1e-8) and (shares > -1e-8).all():
                members = others
        held: list[int] = []
        for i in members + np.flatnonzero(active & ~self.mixed).tolist():
            if np.linalg.matrix_rank(slopes[[*held, i]], tol=1e-8) > len(held):
                held.append(i)
        sides = np.sign(slopes[[i for i in held if self.mixed[i]]].round(8)).ravel() + 0.0
        rows = frozenset(self.rows[held].tolist())
        implied = frozenset(self.rows[active & self.mixed].tolist()) - rows
        return Mode(rows, implied, tuple(sides.tolist()), len(held) == self.controls.shape[1])


def stretches(group: Group) -> list[Stretch]:
    """The group's arcs, in order."""
    modes = _without_ringing(group, [group.mode(k, active) for k, active in enumerate(group.active)])
    count, solid = len(modes), []
    for mode, first, last in _grouped(modes):
        on_boundary = not group.mixed[group.among(mode.held)].all()
        if (mode.vertex and not on_boundary) or last - first + 1 >= min(SINGULAR, count):
            # The edges of a singular stretch hold its junctions.
            trim = not mode.vertex and last - first >= SINGULAR
            solid.append((mode, first + (trim and first > 0), last - (trim and last < count - 1)))
    if not solid:
        return [Stretch(0.0, group.mode(0, np.zeros(len(group.rows), dtype=bool)), group.controls[0])]
    mode, first, _ = solid[0]
    found = [Stretch(0.0, mode, group.controls[first])]
    if (pulse := _pulse(group, range(first), first, mode)) is not None:
        found = [replace(pulse, start=0.0), replace(found[0], start=pulse.start)]
    for (mode, _, last), following in zip(solid, [*solid[1:], None], strict=True):
        gap = range(last + 1, count if following is None else following[1])
        if following is not None and (following[0].held, following[0].sides) != (mode.held, mode.sides):
            found.append(Stretch(_switch(group, last, following[1]), following[0], group.controls[following[1]]))
        elif (pulse := _pulse(group, gap, last, mode)) is not None:
            middle = (group.breaks[gap.start] + group.breaks[gap.stop]) / 2
            start = 1 - pulse.start if following is None else middle - pulse.start / 2
            found.append(replace(pulse, start=start))
            if following is not None:
                found.append(Stretch(start + pulse.start, following[0], group.controls[following[1]]))
        else:
            both = found[-1].mode.implied | (following[0].implied if following else frozenset())
            found[-1] = replace(found[-1], mode=replace(found[-1].mode, implied=both))
    return found


def _grouped(modes: list[Mode]) -> list[tuple[Mode, int, int]]:
    found = []
    for _, members in groupby(range(len(modes)), key=lambda k: (modes[k].held, modes[k].sides)):
        span = list(members)
        implied = frozenset().union(*(modes[k].implied for k in span))
        found.append((replace(modes[span[0]], implied=implied), span[0], span[-1]))
    return found


def _without_ringing(group: Group, modes: list[Mode]) -> list[Mode]:
    for short, members in groupby(_grouped(modes), key=lambda run: run[2] - run[1] < SINGULAR - 1):
        row = list(members)
        if short and len(row) >= RINGING:
            first, last = row[0][1], row[-1][2]
            modes[first : last + 1] = [group.mode(first, np.asarray(group.active[first : last + 1].all(axis=0)))] * (
                last - first + 1
            )
    return modes


def _switch(group: Group, left: int, right: int) -> float:
    """Where a single jump gives the intervals between two others the same mean controls."""
    step = group.controls[left] - group.controls[right]
    shares = (group.controls[left + 1 : right] - group.controls[right]) @ step / (step @ step + TINY)
    return float(group.breaks[left + 1] + np.clip(shares, 0, 1) @ np.diff(group.breaks)[left + 1 : right])


def _pulse(group: Group, gap: range, beside: int, around: Mode) -> Stretch | None:
    """The short bang that would give a gap its mean controls. Its `start` is its length."""
    if not len(gap) or not around.vertex:
        return None
    widths = np.diff(group.breaks)[gap.start : gap.stop]
    steps = group.controls[gap.start : gap.stop] - group.controls[beside]
    k = gap.start + int(np.argmax(np.linalg.norm(steps, axis=1)))
    step = steps[k - gap.start]
    rates = group.slopes[k] @ step
    blocking = group.mixed & ~group.active[k] & (rates > 0)
    if not blocking.any():
        return None
    reach = np.where(blocking, 1 - group.values[k] / np.where(blocking, rates, 1), np.inf)
    if reach.min() > 1 / FAINTEST:
        return None
    mode = group.mode(k, group.active[k] | (reach <= reach.min() * (1 + 1e-6)))
    length = np.clip(steps @ step / (step @ step), 0, 1) @ widths / reach.min()
    return Stretch(float(length), mode, group.controls[beside] + reach.min() * step)
