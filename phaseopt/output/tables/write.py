"""`save_csv`: a solution as one table."""

import csv
import io
import numbers
import os
from collections.abc import Iterator

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array, largest
from phaseopt.output.disk import replacing
from phaseopt.output.sampling import across_intervals, arc_edges, as_columns, just_before, solution_in
from phaseopt.output.tables.columns import PHASE, all_columns, guarded, phase_columns, variable_columns
from phaseopt.solution.solution import Solution

# Rows to an interval beyond its degree. With fewer, a reader could not tell how well they resolve it.
EXTRA_ROWS = 4
MOST_POINTS = 1_000_000


def save_csv(solution: Solution, path: str | os.PathLike[str], *, points: int | None = None) -> None:
    """Write a table with a row for each time of each phase, which `load_csv` reads back.

    Its columns are the phase, the time, the states, controls, costates and variables, and the Hamiltonian.
    By default the rows resolve every interval of the mesh, and the time of a jump has two. `points` gives each
    phase that many evenly spaced rows instead.
    """
    solution = solution_in(solution, "save_csv")
    if points is not None and (not isinstance(points, numbers.Integral) or not 2 <= int(points) <= MOST_POINTS):
        raise ModelError(f"points must be a whole number from 2 to {MOST_POINTS:,}, not {points!r}.")
    columns = all_columns(solution._numbers.model)
    headings = list(dict.fromkeys(heading for column in columns[1:] for heading in column.headings))
    # A byte-order mark is what makes a spreadsheet read UTF-8, and only other alphabets need that.
    encoding = "ascii" if "".join([*headings, *solution]).isascii() else "utf-8-sig"
    energy = "hamiltonian"
    while energy in headings:
        energy += "'"
    with replacing(path) as file, np.errstate(all="ignore"):
        text = io.TextIOWrapper(file, encoding, errors="backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow([*PHASE.headings, *headings, energy])
        for index in range(len(list(solution))):
            writer.writerows(_rows(solution, index, headings, points))
        text.detach()


def _rows(solution: Solution, index: int, headings: list[str], points: int | None) -> Iterator[tuple[object, ...]]:
    model = solution._numbers.model
    arc = solution[model.stages[index].name]
    times, shown = (np.linspace(arc.start, arc.end, points),) * 2 if points else _resolving_times(solution, index)
    cells, count = {"time": shown.tolist()}, len(times)
    for column in [*phase_columns(model, index, "value"), *phase_columns(model, index, "costate")]:
        values = (arc.sample if column.kind == "value" else arc.costate)(column.name, times)
        cells |= zip(column.headings, as_columns(values, count).T.tolist(), strict=True)
    for column in variable_columns(model):
        cells |= zip(column.headings, np.outer(solution.value(column.name), np.ones(count)).tolist(), strict=True)
    table = [cells.get(heading, [""] * count) for heading in headings]
    return zip([guarded(arc.name)] * count, *table, arc.hamiltonian(times).tolist(), strict=True)


def _resolving_times(solution: Solution, index: int) -> tuple[Array, Array]:
    """The times to sample at, and those to write: the first row of a jump is sampled an instant before it."""
    arc = solution[solution._numbers.model.stages[index].name]
    grid = across_intervals(arc, int(largest(arc._trajectory.degrees * 1.0)) + EXTRA_ROWS + 1)
    edges = arc_edges(solution, arc)[1:-1]
    times, shown = (np.concatenate([grid[:, :-1].ravel(), extra, [arc.end]]) for extra in (just_before(edges), edges))
    order = np.argsort(times, kind="stable")
    return times[order], shown[order]
