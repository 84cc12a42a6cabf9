"""Phases as sampled for drawing, and lines that show a jump as a jump."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from phaseopt.model.numeric import Array, Mask
from phaseopt.output.plots.style import DASHES, GREY, INK, LINE, MOST_KEYS, PHASE, Axes, colour, ramp, text
from phaseopt.output.sampling import across_intervals, as_columns, chosen_arcs, has_motion, solution_in, ties
from phaseopt.solution.arc import Arc
from phaseopt.solution.motion import Motion
from phaseopt.solution.scales import PhaseScales
from phaseopt.solution.solution import Solution

# Points to a solution: enough for a smooth line, and beyond the most, only the ends of each interval.
FEWEST_POINTS, MOST_POINTS, PER_INTERVAL = 400, 6000, 12
# A step of less than this share of a plot's range is within the width of its line.
VISIBLE = 0.01
# Ends this close, relative to the size of what they measure, are the same as far as a solve can tell.
SAME = 1e-5
# Larger values, in a failed solve, would overflow Matplotlib's own arithmetic.
HUGE = 1e150


@dataclass(eq=False)
class Leg:
    """A stretch of a flight at its `times`, which have a row for each smooth part. `before` lists the legs linked to
    its start, by their `index`."""

    index: int
    name: str
    times: Array
    before: list[int]
    motion: Motion | None
    style: dict[str, Any]

    @cached_property
    def clock(self) -> Array:
        """The horizontal axis: true time where a motion says what that is, and else the independent variable."""
        return drawable(self.times.ravel() if self.motion is None else self.motion.time)

    def clock_at(self, times: Any) -> Array:
        """The horizontal axis at values of the independent variable."""
        return np.asarray(np.interp(times, self.times.ravel(), self.clock))


@dataclass(eq=False)
class Strand(Leg):
    """A leg that is a phase of a solution, with the sizes of its quantities and of the cost."""

    arc: Arc
    scales: PhaseScales
    cost: float

    def read(self, method: Callable[..., Any], *names: Any) -> Array:
        """What a method of the arc gives at these times, with a column for each component and NaN for infinity."""
        with np.errstate(all="ignore"):
            return drawable(as_columns(method(*names, self.times.ravel()), self.times.size))


L = TypeVar("L", bound=Leg)
_SAMPLED: WeakKeyDictionary[Solution, list[Strand]] = WeakKeyDictionary()


def strands(result: Any, phases: Any = None) -> list[Strand]:
    """The chosen phases of a solution. They are sampled once for all its plots."""
    solution = solution_in(result, "A plot")
    if solution not in _SAMPLED:
        with np.errstate(all="ignore"):
            _SAMPLED[solution] = list(_sample(solution))
    names = {arc.name for arc in chosen_arcs(solution, phases)}
    return [strand for strand in _SAMPLED[solution] if strand.arc.name in names]


def _sample(solution: Solution) -> Iterator[Strand]:
    record, links = solution._numbers, [tie.ends for tie in ties(solution) if tie.link]
    total = sum(len(path.degrees) for path in record.trajectories)
    count = max(2, FEWEST_POINTS // total, min(PER_INTERVAL, MOST_POINTS // total))
    for k, name in enumerate(solution):
        arc, before = solution[name], [first.phase for first, second in links if second.phase == k]
        times = across_intervals(arc, count)
        motion = arc.motion(times.ravel()) if has_motion(arc) else None
        style = {"color": colour(k), "label": text(name), "gid": PHASE, "linewidth": LINE}
        yield Strand(k, name, times, before, motion, style, arc, record.scales.phases[name], record.scales.cost)


def is_transfer(result: Any) -> bool:
    """Whether this is a `space.Transfer`, which lies in a layer above."""
    return hasattr(result, "_coasts")


def coasts(transfer: Any) -> list[Leg]:
    """The legs between a transfer's impulses."""
    style = {"color": colour(0), "gid": PHASE, "linewidth": LINE}
    return [Leg(k, "", m.time[None], [k - 1] if k else [], m, style) for k, m in enumerate(transfer._coasts())]


def drawable(values: Array) -> Array:
    """The values, with NaN for those that no axis can hold."""
    return np.where(np.abs(values) < HUGE, values, np.nan)


def extent(arrays: Sequence[Array]) -> tuple[float, float]:
    """The least and the greatest value that is not NaN, or zeros if there is none."""
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)


def successions(chosen: Sequence[L]) -> Iterator[tuple[L, L]]:
    """The linked pairs of phases of which the second starts just as the first ends."""
    by_index, span = {strand.index: strand for strand in chosen}, np.ptp(extent([s.clock for s in chosen]))
    for after in chosen:
        for before in (by_index[k] for k in after.before if k in by_index):
            if abs(before.clock[-1] - after.clock[0]) <= SAME * span:
                yield before, after


@dataclass(frozen=True)
class Series(Generic[L]):
    """Values along one phase, with a column for each of the `labels`.

    A range under `noise` is error and not signal. An angle that wraps has its period in `turns`.
    """

    strand: L
    values: Array
    labels: list[str]
    noise: float = 0.0
    turns: Any = 0.0


def draw(ax: Axes, series: Sequence[Series], across: Sequence[Array] | None = None) -> None:
    """Lines against time, or against `across`, broken at each jump and joined there by a dotted line."""
    xs = {s.strand: s.strand.clock if across is None else across[k] for k, s in enumerate(series)}
    labels = list(dict.fromkeys(label for s in series for label in s.labels))
    least = VISIBLE * _make_room(ax, series), VISIBLE * np.ptp(extent(list(xs.values())))
    ends, steps = {}, []
    for s in series:
        x = xs[s.strand]
        for label, y, turn in zip(s.labels, s.values.T, np.broadcast_to(s.turns, len(s.labels)), strict=True):
            cuts = np.flatnonzero(_jumps(s.strand, y, least[0], turn) | _jumps(s.strand, x, least[1], 0)) + 1
            style = _style(s.strand, label, labels, alone=len(series) == 1)
            dot = "o" if s.strand.times.min() == s.strand.times.max() else ""
            ax.plot(np.insert(x, cuts, np.nan), np.insert(y, cuts, np.nan), marker=dot, markersize=3, **style)
            steps += [[(x[k - 1], y[k - 1]), (x[k], y[k])] for k in cuts]
            ends[s.strand, label] = (x[0], y[0]), (x[-1], y[-1])
    for before, after in successions(list(xs)):
        pairs = [[ends[before, n][1], ends[after, n][0]] for n in labels if (before, n) in ends and (after, n) in ends]
        steps += [[a, b] for a, b in pairs if abs(a[1] - b[1]) > least[0]]
    dotted(ax, steps)
    if all(np.isnan(s.values).all() for s in series):
        ax.text(0.5, 0.5, "not finite", transform=ax.transAxes, ha="center", color=GREY)
    if len(series) > 1 and 1 < len(labels) <= len(DASHES):
        for label, dashes in zip(labels, DASHES, strict=False):
            ax.plot([], [], color=INK, linestyle=dashes, linewidth=1.2, label=text(label))


def dotted(ax: Axes, steps: Sequence[Any]) -> None:
    """A thin dotted line between each pair of points."""
    if len(steps):
        points = np.pad(np.array(steps, dtype=float), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        ax.plot(*points.reshape(-1, 2).T, color=GREY, linestyle=(0, (1, 1.5)), linewidth=1, gid="jumps", zorder=1.8)


def _make_room(ax: Axes, series: Sequence[Series]) -> float:
    """The range of the plot. That of a constant is widened, so that its rounding error is not magnified."""
    (low, high), noise = extent([s.values for s in series]), min(s.noise for s in series)
    if high - low > noise or not np.isfinite(noise):
        return high - low
    middle = (low + high) / 2
    room = max(0.1 * abs(middle), 100 * noise) or 1.0
    ax.update_datalim([(0, middle - room), (0, middle + room)], updatex=False)
    return 2 * room


def _jumps(strand: Leg, values: Array, least: float, turn: float) -> Mask:
    """Whether the values jump after each point: where an interval ends, or where an angle wraps."""
    steps = np.abs(np.diff(values))
    at_break = np.arange(1, len(values)) % strand.times.shape[1] == 0
    return np.asarray((at_break & (steps > least)) | (steps > (turn / 2 or np.inf)))


def _style(strand: Leg, label: str, labels: list[str], alone: bool) -> dict[str, Any]:
    """Colour tells phases apart and dashes components. Components take the colours where phases need none."""
    k, count = labels.index(label), len(labels)
    if count == 1:
        return strand.style
    if not alone and count <= len(DASHES):
        return strand.style | {"linestyle": DASHES[k]} | ({"label": None} if k else {})
    keyed = count <= MOST_KEYS or k in (0, count - 1)
    shade = {"color": colour(k), "linestyle": DASHES[k]} if count <= len(DASHES) else {"color": ramp(k, count)}
    return {"label": text(label) if keyed else None, "linewidth": LINE if count <= MOST_KEYS else LINE / 2, **shade}
