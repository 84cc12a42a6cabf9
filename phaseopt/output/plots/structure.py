"""The phase graph, the mesh and the error on it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.numeric import Array
from phaseopt.output.plots.strands import Strand, drawable, strands, successions
from phaseopt.output.plots.style import GREY, INK, SINGLE_SIZE, THIN, Axes, axes, colour, legend, text
from phaseopt.output.sampling import solution_in, ties
from phaseopt.solution.solution import Solution
from phaseopt.solver.error import interval_errors
from phaseopt.solver.junctions import placed
from phaseopt.solver.plan import Segment

# More rows than this get a label for every few, and more intervals get no mark at each break.
MOST_ROWS, MOST_MARKS = 12, 200
# An error under this is rounding, and would only stretch the axis.
LEAST_ERROR = 1e-12


def graph(solution: Solution, *, ax: Any = None) -> Axes:
    """Each phase as a bar in time, with an arrow for each link and a dashed line for each other coupling."""
    chosen = strands(solution)
    ax, count = axes(ax, size=(SINGLE_SIZE[0], graph_height(len(chosen)))), len(chosen)
    ends = np.nan_to_num([strand.clock[[0, -1]] for strand in chosen])
    colours, ax.use_sticky_edges = [colour(k) for k in range(count)], False
    ax.barh(range(count), ends[:, 1] - ends[:, 0], 0.4, ends[:, 0], color=colours, edgecolor=colours, linewidth=1)
    _mark_switches(ax, chosen)
    at_once = {(before.index, after.index) for before, after in successions(chosen)}
    for tie in ties(solution_in(solution, "A plot")):
        points = [(ends[end], end.phase) for end in tie.ends]
        if tie.link:
            _link(
                ax,
                points[0],
                points[1],
                straight=tuple(end.phase for end in tie.ends) in at_once,
                thin=count > MOST_ROWS,
            )
        else:
            look = {"color": INK, "linestyle": (0, (3, 2)), "linewidth": THIN, "marker": "o", "markersize": 3}
            ax.plot(*np.transpose(points), label="coupled ends", **look)
    labelled = chosen[:: -(-count // MOST_ROWS)]
    ax.set_yticks([strand.index for strand in labelled], [text(strand.arc.name, 24) for strand in labelled])
    ax.set(xlabel="time", ylim=(count - 0.4, -0.6))
    ax.grid(False, axis="y")
    legend(ax)
    return ax


def graph_height(count: int) -> float:
    """The height in inches that suits a graph of this many phases."""
    return 1.0 + 0.3 * min(count, MOST_ROWS)


def _mark_switches(ax: Axes, chosen: Sequence[Strand]) -> None:
    with np.errstate(all="ignore"):
        marks = [
            (time, strand.index)
            for strand in chosen
            for name in strand.arc._dynamics.controls
            for time in strand.clock_at(strand.arc.switches(name))
        ]
    if marks:
        times, rows = np.transpose(marks)
        ax.vlines(times, rows - 0.27, rows + 0.27, color=INK, linewidth=THIN, label="switch")


def _link(ax: Axes, first: Any, second: Any, straight: bool, thin: bool) -> None:
    """An arrow, which bends where the clock jumps, so that it clears the bars."""
    arrow = {"arrowstyle": "-" if thin else "-|>", "color": INK, "linewidth": THIN, "mutation_scale": 8}
    bend = "arc3" if straight else "arc3,rad=0.15"
    ax.annotate("", second, first, arrowprops={**arrow, "connectionstyle": bend, "shrinkA": 0, "shrinkB": 0})


def mesh(solution: Solution, *, phases: Any = None, ax: Any = None) -> Axes:
    """The mean time between nodes in each interval of the mesh, with a mark at each break."""
    chosen = strands(solution, phases)
    spacings = [np.diff(s.clock_at(s.arc._trajectory.breaks)) / s.arc._trajectory.degrees for s in chosen]
    return _stairs(ax, chosen, spacings, "time between nodes")


def error(solution: Solution, *, phases: Any = None, ax: Any = None) -> Axes:
    """The estimated relative error in each interval of the mesh. It needs the problem's equations."""
    chosen, solution = strands(solution, phases), solution_in(solution, "A plot")
    record = solution._record
    plan = solution._plan or tuple((Segment(0, 1, Grid(p.fractions, p.degrees)),) for p in record.trajectories)
    with np.errstate(all="ignore"):
        misplaced = max(placed(arcs, *phase[1:])[1] for arcs, phase in zip(plan, record.phases, strict=True))
    errors = interval_errors(record, plan, misplaced)
    return _stairs(ax, chosen, [np.maximum(errors[s.index], LEAST_ERROR) for s in chosen], "estimated error")


def _stairs(ax: Any, chosen: Sequence[Strand], heights: Sequence[Array], label: str) -> Axes:
    """A level for each interval, on a logarithmic axis of whole decades."""
    from matplotlib.ticker import NullLocator

    from phaseopt.output.plots.sheet import decade

    ax, heights = axes(ax), [np.where(levels > 0, drawable(levels), np.nan) for levels in heights]
    known = np.concatenate(heights)
    decades = np.log10(known[np.isfinite(known)]) if np.isfinite(known).any() else np.zeros(1)
    ax.set(yscale="log", ylim=10 ** np.array([np.floor(decades.min() - 0.1), np.ceil(decades.max() + 0.1)]))
    ax.yaxis.set_major_formatter(decade)
    ax.yaxis.set_minor_locator(NullLocator())
    for strand, levels in zip(chosen, heights, strict=True):
        breaks = strand.clock_at(strand.arc._trajectory.breaks)
        ax.plot(np.ravel(list(pairwise(breaks))), np.repeat(levels, 2), **strand.style)
        if len(known) <= MOST_MARKS:
            marks = {"marker": "|", "markersize": 5, "markeredgewidth": THIN, "color": GREY, "linestyle": ""}
            ax.plot(breaks, np.full(len(breaks), 0.025), transform=ax.get_xaxis_transform(), **marks)
    ax.set(xlabel="time", ylabel=label)
    legend(ax)
    return ax
