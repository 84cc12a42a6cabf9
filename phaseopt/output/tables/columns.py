"""The names of a table's columns: how they are written, and which of the problem's each one means."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from phaseopt.model.frozen import Model
from phaseopt.output.sampling import component_names
from phaseopt.output.tables.text import Fault, Row

# A spreadsheet runs a cell that starts with one of the first six. The others start a comment, or the guard itself.
GUARDED = ("=", "+", "-", "@", "\t", "\r", "#", "%", "//", "!", "'")
# What may stand before a name, by the kind of column. The first is written.
PREFIXES = {"value": ("",), "costate": ("costate ", "lambda ", "λ "), "variable": ("variable ", "")}
SYNONYMS = {"time": ("t",), "phase": ("arc",)}
_UNITS = re.compile(r"\s*(\([^()]*[^\d()][^()]*\)|\[[^\[\]]*[^\d\[\]][^\[\]]*\]|\[-\]|\(-\))$")


class Column(NamedTuple):
    """A state or control ("value"), a "costate", a "variable", or the "time" or the "phase"."""

    kind: str
    name: str = ""
    size: int = 1

    @property
    def headings(self) -> list[str]:
        """As they are written."""
        return component_names(PREFIXES[self.kind][0] + self.name, self.size) if self.kind in PREFIXES else [self.kind]


TIME, PHASE = Column("time"), Column("phase")


def guarded(name: str) -> str:
    """A name as a cell that a spreadsheet shows as text."""
    return f"'{name}" if name.lstrip().startswith(GUARDED) or name != name.strip() or not name else name


def unguarded(cell: str) -> str:
    """The name in a cell, without the apostrophe that `guarded` may have put first."""
    return cell.removeprefix("'")


def phase_columns(model: Model, index: int, kind: str) -> list[Column]:
    """One phase's states and controls, or its costates."""
    d = model.stages[index].dynamics
    names = d.states if kind == "costate" else d.states | d.controls
    return [Column(kind, name, rows.stop - rows.start) for name, rows in names.items()]


def variable_columns(model: Model) -> list[Column]:
    """The static unknowns."""
    return [Column("variable", name, rows.stop - rows.start) for name, rows in model.variables.items()]


def all_columns(model: Model) -> list[Column]:
    """Every column of a model's table, in the order in which they are written."""
    along = [
        c for kind in ("value", "costate") for k in range(len(model.stages)) for c in phase_columns(model, k, kind)
    ]
    return [PHASE, TIME, *dict.fromkeys(along), *variable_columns(model)]


@lru_cache(maxsize=4096)
def loosely(name: str) -> str:
    """A name without its case, blanks, brackets and underscores."""
    return re.sub(r"[\s_.:()\[\]{}]", "", unicodedata.normalize("NFKC", name)).casefold()


def _spellings(column: Column) -> Iterator[list[str]]:
    """Each set of headings that could stand for the column."""
    if column.kind not in PREFIXES:
        yield from ([name] for name in (column.kind, *SYNONYMS[column.kind]))
        return
    counts = [range(column.size), range(1, column.size + 1), *(["xyz"[: column.size]] if column.size <= 3 else [])]
    for prefix in PREFIXES[column.kind]:
        for suffixes in counts if column.size > 1 else [[""]]:
            yield [f"{prefix}{column.name}{suffix}" for suffix in suffixes]


class Headings:
    """Finds a model's columns in a header: by their exact names first, and then loosely."""

    def __init__(self, columns: Iterable[Column]) -> None:
        self._options = {c: [[*map(loosely, names)] for names in _spellings(c)] for c in columns}
        self._known = {name for options in self._options.values() for names in options for name in names}

    def score(self, cells: list[str]) -> int:
        """How many of a line's cells are known headings."""
        return len({self._key(cell) for cell in cells} & self._known)

    def _key(self, cell: str) -> str:
        """Units in brackets are dropped, unless they are part of a name."""
        return key if (key := loosely(cell)) in self._known else loosely(_UNITS.sub("", cell))

    def locate(self, header: Row) -> dict[Column, list[int]]:
        """The position of each component of each column that the header has."""
        found = self._exactly(header)
        taken, places = {k for positions in found.values() for k in positions}, dict[str, list[int]]()
        for k, cell in enumerate(header.cells):
            if k not in taken:
                places.setdefault(self._key(cell), []).append(k)
        owners: dict[int, Column] = {}
        # "t" is the time only if nothing else answers to it.
        for column in sorted((c for c in self._options if c not in found), key=lambda c: c.kind in SYNONYMS):
            options = [names for names in self._options[column] if all(name in places for name in names)]
            options = options[:1] if column.kind in SYNONYMS else options
            matches = sorted({k for names in options for name in names for k in places[name]})
            if len(matches) > column.size:
                listed = ", ".join(repr(header.cells[k]) for k in matches)
                raise Fault(f"columns {listed} are too many for {_title(column)}. Keep or rename some.", header.line)
            if options:
                found[column] = [places[name][0] for name in options[0]]
                _claim(owners, column, found[column], header)
        return found

    def _exactly(self, header: Row) -> dict[Column, list[int]]:
        places: dict[str, list[int]] = {}
        for k, cell in enumerate(header.cells):
            places.setdefault(cell, []).append(k)
        found, phase_state = {}, Column("value", "phase") in self._options
        for column in self._options:
            names = [name.strip() for name in column.headings]
            if all(name in places for name in names):
                # A state called "phase" comes after the column of phases.
                if any(len(places[name]) > 1 + (name == "phase" and phase_state) for name in names):
                    raise Fault(f"{_title(column)} has two columns of the same name.", header.line)
                if column != PHASE or len(places["phase"]) > phase_state:
                    found[column] = [places[name][0 if column == PHASE else -1] for name in names]
        return found


def _claim(owners: dict[int, Column], column: Column, positions: Sequence[int], header: Row) -> None:
    for k in positions:
        if (other := owners.setdefault(k, column))[:2] != column[:2]:
            cause = f"column {header.cells[k]!r} could be {_title(other)} or {_title(column)}."
            raise Fault(f"{cause} Spell each as the problem does.", header.line)


def _title(column: Column) -> str:
    return repr(column.headings[0] if column.size == 1 else PREFIXES[column.kind][0] + column.name)
