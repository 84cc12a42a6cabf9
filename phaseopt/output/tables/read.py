"""`load_csv`: another tool's table as a candidate, or as a guess."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phaseopt.certificate.candidate import candidate
from phaseopt.certificate.samples import SAME_TIME
from phaseopt.model.errors import ModelError, unknown_name
from phaseopt.model.freeze import freeze
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array
from phaseopt.model.problem import Problem
from phaseopt.output.disk import path_of
from phaseopt.output.tables.columns import (
    PHASE,
    TIME,
    Column,
    Headings,
    all_columns,
    loosely,
    phase_columns,
    unguarded,
    variable_columns,
)
from phaseopt.output.tables.text import COMMENT_MARKS, Fault, Numbers, Row, is_number, read_table, read_text
from phaseopt.solution.solution import Solution

MOST_LISTED = 12


def load_csv(
    path: str | os.PathLike[str],
    problem: Problem,
    *,
    parameters: Mapping[str, Any] | None = None,
    costates: bool = True,
) -> Solution:
    """Read a trajectory from a table, as `candidate` would from arrays: to verify it, or to start a solve from it.

    Args:
        path: A text file with a header, and columns for the time, the states, the controls and the variables. With
            several phases it needs a column `phase`. Other columns are ignored.
        problem: The phase graph.
        parameters: Values that override the problem's own, by name.
        costates: If false, they are estimated even where the file has them.

    Raises:
        ModelError: The file cannot be read, or is ambiguous. The message gives the line and the cause.
    """
    file, model = path_of(path), freeze(problem, parameters)
    try:
        table = _Table(file, model, costates)
        arcs, variables = table.arcs("value", complete=True), table.variables(complete=True)
        given = table.arcs("costate", complete=True) if table.has_costates else None
    except Fault as fault:
        raise fault.naming(file) from None
    try:
        return candidate(problem, arcs, costates=given, variables=variables, parameters=parameters)
    except ModelError as error:
        raise ModelError(f"{file}: {error}") from None


def guess_from_csv(path: str | os.PathLike[str], problem: Problem) -> Solution:
    """A guess from whichever phases and columns a table has. It belongs to a problem of those names alone."""
    file, model, outline = path_of(path), freeze(problem), Problem()
    try:
        table = _Table(file, model, costates=False)
        arcs, variables = table.arcs("value", complete=False), table.variables(complete=False)
    except Fault as fault:
        raise fault.naming(file) from None
    for name, values in variables.items():
        outline.variable(name, len(values))
    costates: dict[str, dict[str, Array]] = {}
    for d in (stage.dynamics for stage in model.stages if stage.name in arcs):
        phase, given, costates[d.name] = outline.phase(d.name), arcs[d.name], {}
        for name in (name for name in d.states if name in given):
            phase.state(name, given[name].shape[1])
            phase.dynamics(**{name: 0})
            costates[d.name][name] = np.zeros(given[name].shape)
        for name in (name for name in d.controls if name in given):
            phase.control(name, given[name].shape[1])
    outline.minimize(0)
    return candidate(outline, arcs, costates=costates, variables=variables)


class _Table:
    """A file's rows by phase, and its columns by the model's names."""

    def __init__(self, path: Path, model: Model, costates: bool) -> None:
        self._model, headings = model, Headings(all_columns(model))
        self._header, rows = read_table(read_text(path), headings.score)
        self._places = {c: k for c, k in headings.locate(self._header).items() if costates or c.kind != "costate"}
        self._require([TIME, *([PHASE] if len(model.stages) > 1 else [])], "")
        self._width = max(k for k, cell in enumerate(self._header.cells) if cell) + 1
        # The columns that some rows may rightly lack.
        self._partial = {
            k for c, places in self._places.items() if c.kind == "variable" or len(model.stages) > 1 for k in places
        }
        self._phases = self._by_phase(list(self._data(rows)))
        used = sorted({k for column, positions in self._places.items() if column != PHASE for k in positions})
        self._numbers = Numbers((r.line, r.cells[k]) for own in self._phases.values() for r in own for k in used)
        self.has_costates = any(column.kind == "costate" for column in self._places)

    def arcs(self, kind: str, complete: bool) -> dict[str, dict[str, Array]]:
        """For each phase, its times and the columns of one kind. If `complete`, all that it needs must be there."""
        found = {}
        for index, stage in enumerate(self._model.stages):
            rows, columns = self._phases.get(stage.name, []), phase_columns(self._model, index, kind)
            if len(rows) < 2 and (rows or complete):
                raise Fault(f"phase {stage.name!r} has {len(rows)} rows, and needs at least its start and its end.")
            needed = [column for column in columns if complete and not self._is_pinned(index, column)]
            self._require(needed, f" of phase {stage.name!r}" * (len(self._model.stages) > 1))
            given = [c for c in columns if c in needed or any(self._cells(rows, c))]
            if rows:
                found[stage.name] = {"time": self._times(rows)} | {c.name: self._read(rows, c) for c in given}
        if not complete and all(len(arc) == 1 for arc in found.values()):
            self._require(phase_columns(self._model, 0, kind), "")
        return found

    def variables(self, complete: bool) -> dict[str, Array]:
        """Each variable, which may be given in one row or the same in all."""
        rows, found = [row for own in self._phases.values() for row in own], {}
        self._require(variable_columns(self._model) if complete else [], "")
        for column in variable_columns(self._model):
            filled = [row for row in rows if any(self._cells([row], column))] or rows[:complete]
            if filled:
                values = self._read(filled, column)
                for k in np.flatnonzero((values != values[0]).any(axis=1)):
                    raise Fault(f"variable {column.name!r} differs from line {filled[0].line}.", filled[k].line)
                found[column.name] = values[0]
        return found

    def _require(self, columns: Sequence[Column], whose: str) -> None:
        if missing := [heading for column in columns if column not in self._places for heading in column.headings]:
            has = _listed([cell for cell in self._header.cells if cell])
            raise Fault(f"there is no column {_listed(missing)}{whose}. The header has: {has}.", self._header.line)

    def _is_pinned(self, index: int, column: Column) -> bool:
        d = self._model.stages[index].dynamics
        if column.kind != "value" or column.name not in d.controls:
            return False
        box = d.box(self._model.p)
        return bool((box.lower == box.upper)[d.nx :][d.controls[column.name]].all())

    def _data(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The rows of numbers, without comments, a repeated header, or a row of units under the header."""
        header, started = self._header.cells, False
        names = {stage.name.strip() for stage in self._model.stages}
        for row in rows:
            if (row.cells[0].startswith(COMMENT_MARKS) and row.cells[0] not in names) or row.cells == header:
                continue
            if started or any(is_number(cell) and cell != "1" for cell in row.cells) or self._is_timed(row):
                started = True
                yield self._fitted(row)
        if not started:
            raise Fault("there are no rows of numbers under the header.", self._header.line)

    def _is_timed(self, row: Row) -> bool:
        return any(map(is_number, row.cells[self._places[TIME][0] :][:1]))

    def _fitted(self, row: Row) -> Row:
        """A row as wide as the header. It may be short only of cells that other phases use."""
        cells, width = row.cells, self._width
        short = len(cells) < width and not self._partial.issuperset(range(len(cells), width))
        if short or any(cells[width:]):
            cause = "It may be cut short" if short else "A decimal comma needs quotes, or semicolons between cells"
            raise Fault(f"the row has {len(cells)} cells, and the header has {width}. {cause}.", row.line)
        return Row(row.line, cells + [""] * (width - len(cells)))

    def _by_phase(self, rows: list[Row]) -> dict[str, list[Row]]:
        names = [stage.name for stage in self._model.stages]
        if PHASE not in self._places:
            return {names[0]: rows}
        k, found = self._places[PHASE][0], dict[str, list[Row]]()
        firsts = {row.cells[k]: row.line for row in reversed(rows)}
        numbered = {
            str(first + i): name for first in (0, 1) for i, name in enumerate(names) if _counts(firsts, first, names)
        }
        meanings = {cell: _phase_named(cell, names, numbered, line) for cell, line in reversed(firsts.items())}
        for row in rows:
            found.setdefault(meanings[row.cells[k]], []).append(row)
        return found

    def _cells(self, rows: Sequence[Row], column: Column) -> Iterator[str]:
        return (row.cells[k] for row in rows for k in self._places.get(column, ()))

    def _read(self, rows: Sequence[Row], column: Column) -> Array:
        lines, header = [row.line for row in rows], self._header.cells
        parts = [self._numbers.read([row.cells[k] for row in rows], lines, header[k]) for k in self._places[column]]
        return np.column_stack(parts)

    def _times(self, rows: Sequence[Row]) -> Array:
        t = self._read(rows, TIME)[:, 0]
        for k in np.flatnonzero(np.diff(t) < -SAME_TIME * np.abs(t).max()).tolist():
            cause = f"time {t[k + 1]:.12g} follows {t[k]:.12g}. Within a phase, sort the rows by rising time."
            raise Fault(cause, rows[k + 1].line)
        return t


def _counts(cells: Mapping[str, int], first: int, names: list[str]) -> bool:
    """Whether the cells number all the phases from `first`, and are not their names."""
    return cells.keys() == {str(first + i) for i in range(len(names))} and cells.keys().isdisjoint(names)


def _phase_named(cell: str, names: list[str], numbered: Mapping[str, str], line: int) -> str:
    for same in (str, str.strip, loosely):
        for spelled in dict.fromkeys((unguarded(cell), cell)):
            matches = [name for name in names if same(name) == same(spelled)]
            if len(matches) > 1:
                raise Fault(f"phase {cell!r} could be {' or '.join(map(repr, matches))}. Spell it exactly.", line)
            if matches:
                return matches[0]
    if cell in numbered:
        return numbered[cell]
    raise Fault(str(unknown_name("the problem", "phase", cell[:80], names)) if cell else "the phase is empty.", line)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:MOST_LISTED]) + (", ..." if len(names) > MOST_LISTED else "")
