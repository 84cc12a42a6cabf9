"""Which plots a solution calls for, and `plot`, which puts them on one figure."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import largest
from phaseopt.output.plots import flight, histories, structure, sweeps
from phaseopt.output.plots.strands import Leg, Strand, coasts, is_transfer, strands
from phaseopt.output.plots.style import (
    FONT,
    MOST_KEYS,
    SINGLE_SIZE,
    Axes,
    Figure,
    add_axes,
    legend,
    legend_style,
    new_figure,
    text,
)
from phaseopt.output.sampling import component_names, has_equations, solution_in
from phaseopt.solution.solution import Solution

# A vector with this many components is likely to mix units, so each gets a plot. A longer one is a field.
SEPARATE = range(4, 9)
# The most plots of one kind. Each takes about a tenth of a second, and nobody reads a hundred.
MOST_PANELS = {"States": 12, "Controls": 6, "Costates": 12, "Switching functions": 4, "Path multipliers": 4}
PANEL_SIZE = (3.5, 2.35)
# A row that holds a plot to scale is this much taller.
SQUARE = 1.45
# A constraint's multiplier is a solver's residue if it changes the cost by less than this share.
IDLE = 1e-5


@dataclass(frozen=True)
class Panel:
    """One plot, which `draw` puts on given axes. A `square` one needs more height, and a `solid` one 3-D axes."""

    title: str
    draw: Callable[..., Axes]
    square: bool = False
    solid: bool = False


@dataclass(frozen=True)
class Section:
    """Plots of one kind, and the names of those that there was no room for."""

    title: str
    panels: list[Panel]
    omitted: Sequence[str] = ()


def plot(solution: Any, *, phases: Any = None, figure: Any = None) -> Figure:
    """Draw a whole result on one Matplotlib figure. `phaseopt.plots` has each plot by itself.

    The figure is unknown to pyplot: use its `savefig` or its `show`, or end a notebook's cell with it.

    Args:
        solution: A `Solution`, a `SolveError` for its last iterate, a `Sweep` or a `space.Transfer`.
        phases: The names of the phases to draw. By default, all.
        figure: An empty figure to draw on, such as `pyplot.figure()`. It is resized to fit.
    """
    if sweeps.is_sweep(solution):
        figure = _sized(figure, SINGLE_SIZE)
        sweeps.sweep(solution, ax=add_axes(figure))
        return figure
    if is_transfer(solution):
        figure = _sized(figure, (3 * PANEL_SIZE[0], SQUARE * PANEL_SIZE[1]))
        grid = figure.add_gridspec(1, 3, wspace=0.08)
        for k, panel in enumerate(_flight(solution, coasts(solution))):
            panel.draw(ax=add_axes(figure, grid[k], solid=panel.solid))
        return figure
    solution = solution_in(solution, "plot")
    found, chosen = sections(solution, phases), strands(solution, phases)
    panels = [panel for section in found for panel in section.panels]
    if phases is None and len(chosen) > 1:
        panels.insert(sum(panel.square for panel in panels), Panel("", partial(structure.graph, solution)))
    columns = 2 if len(panels) <= 4 else 3 if len(panels) <= 15 else 4
    rows = [panels[k : k + columns] for k in range(0, len(panels), columns)]
    heights = [PANEL_SIZE[1] * (SQUARE if any(panel.square for panel in row) else 1) for row in rows]
    figure = _sized(figure, (columns * PANEL_SIZE[0], sum(heights) + 0.6))
    grid = figure.add_gridspec(len(rows), columns, height_ratios=heights, wspace=0.06, hspace=0.05)
    for k, panel in enumerate(panels):
        legend(panel.draw(ax=add_axes(figure, grid[k], solid=panel.solid)), phases=False)
    _caption(figure, solution, chosen, sum(len(section.omitted) for section in found))
    return figure


def _sized(figure: Any, size: tuple[float, float]) -> Figure:
    import matplotlib.figure

    if figure is None:
        return new_figure(size)
    if not isinstance(figure, matplotlib.figure.Figure):
        raise ModelError(f"figure must be a Matplotlib Figure, not {figure!r}.")
    figure.set_size_inches(size)
    figure.set_layout_engine("constrained")
    return figure


def _caption(figure: Figure, solution: Solution, chosen: Sequence[Strand], omitted: int) -> None:
    from matplotlib.lines import Line2D

    name = solution._numbers.model.name
    notes = [text(name, 70)] if name else []
    notes += {"converged": [], "failed": ["last iterate of a failed solve"]}.get(
        solution.status, [text(solution.status)]
    )
    notes += [f"{omitted} more plots are left out"] if omitted else []
    if notes:
        figure.suptitle(" · ".join(notes), fontsize=FONT + 3)
    if 1 < len(chosen) <= MOST_KEYS:
        keys = [Line2D([], [], **strand.style) for strand in chosen]
        style = legend_style([strand.style["label"] for strand in chosen], 0.8 * figure.get_figwidth())
        figure.legend(handles=keys, loc="outside lower center", **style | {"fontsize": FONT, "borderaxespad": 0.4})


def sections(solution: Solution, phases: Any = None) -> list[Section]:
    """Every plot that has something to show, but for the phase graph."""
    chosen = strands(solution, phases)

    def each(title: str, function: Callable[..., Axes], names: Sequence[str]) -> Section:
        shown, omitted = names[: MOST_PANELS[title]], names[MOST_PANELS[title] :]
        panels = [Panel(f"{title}: {name}", partial(function, solution, name, phases=phases)) for name in shown]
        return Section(title, panels, omitted)

    def one(title: str, function: Callable[..., Axes]) -> Panel:
        return Panel(title, partial(function, solution, phases=phases))

    states, errors = _names(chosen, "state", SEPARATE), [one("Error", structure.error)] * has_equations(solution)
    bounded = [
        n for n in _names(chosen, "control", range(9)) if any(histories.bound_arcs(strands(solution), n, chosen))
    ]
    found = [
        Section("Flight", list(_flight(solution, chosen))),
        each("States", histories.state, states),
        each("Controls", histories.control, _names(chosen, "control", SEPARATE)),
        each("Switching functions", histories.switching, bounded),
        each("Costates", histories.costate, states),
        each("Path multipliers", histories.multiplier, list(dict.fromkeys(_active_constraints(chosen)))),
        Section(
            "Hamiltonian and mesh", [one("Hamiltonian", histories.hamiltonian), one("Mesh", structure.mesh), *errors]
        ),
    ]
    return [section for section in found if section.panels]


def _names(chosen: Sequence[Strand], noun: str, separate: range) -> list[str]:
    names = []
    for strand in chosen:
        for name, rows in histories.names_in(strand, noun).items():
            size = rows.stop - rows.start
            names += component_names(name, size) if size in separate else [name]
    return list(dict.fromkeys(names))


def _active_constraints(chosen: Sequence[Strand]) -> Iterator[str]:
    """Constraints that shape the solution. A control's own bounds show in its switching function."""
    for strand in chosen:
        path, d = strand.arc._trajectory, strand.arc._dynamics
        for name, rows in histories.names_in(strand, "constraint").items():
            size = largest(strand.scales.states[d.states[name]]) if name in d.states else 1.0
            pulls = size * histories.total_pull(strand, rows) > IDLE * strand.cost
            if name not in d.controls and (pulls or path.held[:, rows].any()):
                yield name


def _flight(solution: Any, chosen: Sequence[Leg]) -> Iterator[Panel]:
    moving = [leg for leg in chosen if leg.motion is not None]
    for group in flight.by_centre(moving).values():
        draw = partial(flight.orbit, solution, phases=[leg.name for leg in group])
        yield Panel("Path in space", draw, square=True, solid=flight.is_solid(group))
    if names := [leg.name for leg in moving]:
        yield Panel("Primer locus", partial(flight.primer_locus, solution, phases=names), square=True)
        yield Panel("Primer magnitude", partial(flight.primer, solution, phases=names), square=True)
