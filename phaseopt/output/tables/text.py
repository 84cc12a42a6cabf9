"""A file of delimited text as people save it: its encoding, its rows and its numbers."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array
from phaseopt.output.disk import refusal

# Cells take some five times the room of their text.
MAX_BYTES = 2**27
# The header must be among this many lines that are not blank.
MOST_PREAMBLE = 1000
# In order of preference. A space stands for any run of blanks.
DELIMITERS = ("\t", ";", ",", "|", " ")
COMMENT_MARKS = ("#", "%", "//", "!")
# UTF-32's little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
ARCHIVES = {b"PK\x03\x04": "a zip archive or a workbook", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}
_BLANKS = " \t\xa0\u2009\u202f\ufeff\u200b"
# Fortran writes D for E in double precision, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdD]([+-]?[0-9]+)|(?<=[0-9])([+-][0-9]{3}))?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([,.' \xa0\u2009\u202f’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")


class Row(NamedTuple):
    """Cells with no blanks around them, and the line on which they end."""

    line: int
    cells: list[str]


class Fault(Exception):
    """What is wrong with a table, and on which line if any."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line

    def naming(self, path: Path) -> ModelError:
        """The error that the user sees."""
        return ModelError(f"{path}{'' if self.line is None else f', line {self.line}'}: {self}")


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding."""
    try:
        with path.open("rb") as file:
            # A pipe states no size, and is cut off instead.
            data = b"" if (size := path.stat().st_size) > MAX_BYTES else file.read(size + 1 if size else MAX_BYTES + 1)
    except OSError as error:
        raise refusal("read", path, error) from None
    if max(size, len(data)) > MAX_BYTES:
        raise Fault(f"the file is over the size limit of {MAX_BYTES:,} bytes for a CSV.")
    for mark, kind in ARCHIVES.items():
        if data.startswith(mark):
            raise Fault(f"the file is {kind}, not text. Export or unpack it as CSV.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise Fault(f"the file begins as {encoding}, but is cut short or damaged at byte {error.start}.") from None
        # Numbers read the same in every code page, and a name that is misread will match nothing.
        text = data.decode("cp1252", errors="replace")
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise Fault("the file is binary, not text.")
    return text


def _encoding(data: bytes) -> str:
    """What a byte-order mark says. Without one, UTF-16 shows by the zero in every other byte."""
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    return "utf-16-le" if 2 * odd.count(0) > len(odd) else "utf-16-be" if 2 * even.count(0) > len(even) else "utf-8"


def read_table(text: str, score: Callable[[list[str]], int]) -> tuple[Row, Iterator[Row]]:
    """The header and the rows under it. The header is the line, split in the way, that has the highest `score`."""
    lines = io.StringIO(text, newline="").readlines()
    filled = list(islice((k for k, line in enumerate(lines) if line.strip(_BLANKS + "\r\n,;")), MOST_PREAMBLE))
    if not filled:
        raise Fault("the file is empty.")
    best, top = (0, 0, 0), (filled[0], ",")
    for k, following in zip(filled, [*filled[1:], None], strict=True):
        for delimiter in DELIMITERS if re.search(r"[^\W\d_eEdD]", lines[k]) else ():
            cells = _header_cells(lines[k], delimiter)
            # A title may name the columns too, but does not lie on numbers.
            fits = following is not None and len(_header_cells(lines[following], delimiter)) == len(cells)
            rank = (score(cells), fits, not lines[k].lstrip().startswith(COMMENT_MARKS))
            if rank[0] and rank > best:
                best, top = rank, (k, delimiter)
    k, delimiter = top
    if not best[0]:
        delimiter = max(DELIMITERS[:-1], key=lines[k].count)
    return Row(k + 1, _header_cells(lines[k], delimiter)), _rows(lines, k + 1, delimiter)


def _header_cells(line: str, delimiter: str) -> list[str]:
    """NumPy and MATLAB write the header as a comment."""
    line = re.sub(r"^[ \ufeff]*(#+|%+|//|!) *", "", line)
    try:
        return next(_split([line], delimiter), [])
    except csv.Error:
        return []


def _split(lines: Sequence[str], delimiter: str) -> Iterator[list[str]]:
    return ([cell.strip(_BLANKS) for cell in cells] for cells in _reader(lines, delimiter))


def _reader(lines: Sequence[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: list[str], first: int, delimiter: str) -> Iterator[Row]:
    reader = _reader(lines[first:], delimiter)
    try:
        for cells in reader:
            if any(cells := [cell.strip(_BLANKS) for cell in cells]):
                yield Row(first + reader.line_num, cells)
    except csv.Error as error:
        raise Fault(
            f"the text is not CSV ({error}). Look for a quote that is not closed.", first + reader.line_num
        ) from None


def is_number(cell: str) -> bool:
    """Whether a cell could be a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.replace("−", "-").replace(",", ".")) or _GROUPED.fullmatch(cell))


class Numbers:
    """Reads cells with the one decimal mark that a table uses. `cells` gives each with its line."""

    def __init__(self, cells: Iterator[tuple[int, str]]) -> None:
        certain: dict[str, tuple[int, str]] = {}
        doubtful: dict[str, tuple[int, str]] = {}
        for line, cell in cells:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else ""
            if mark and mark not in certain and is_number(cell):
                grouped = _GROUPED.fullmatch(cell.replace("−", "-"))
                (doubtful if grouped and grouped[1] == mark else certain).setdefault(mark, (line, cell))
        self._mark = _decimal_mark(certain, doubtful)

    def read(self, cells: Sequence[str], lines: Sequence[int], column: str) -> Array:
        """A column's values, which must be finite."""
        return np.array([self._number(cell, line, column) for cell, line in zip(cells, lines, strict=True)])

    def _number(self, cell: str, line: int, column: str) -> float:
        text = cell.replace("−", "-")
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != self._mark:
            text = text.replace(grouped[1], "")
        found = _NUMBER.fullmatch(text.replace(self._mark, "."))
        value = float(f"{found[1]}e{found[2] or found[3] or 0}") if found else np.nan
        if not np.isfinite(value):
            shown = f"has {cell[:40]!r}, which is not a finite number" if cell else "is empty"
            raise Fault(f"column {column!r} {shown}.", line)
        return value


def _decimal_mark(certain: dict[str, tuple[int, str]], doubtful: dict[str, tuple[int, str]]) -> str:
    """1,234 is doubtful, since its mark may group thousands. It counts as decimal only where others agree."""
    if len(marks := {**doubtful, **certain}) > 1 and not _groups_clearly(certain):
        (line, comma), (other, point) = marks[","], marks["."]
        cause = f"{comma!r} has a comma, and {point!r} on line {other} has a point."
        raise Fault(f"{cause} Use one decimal mark, and no thousands separator.", line)
    if not certain and "," in doubtful:
        line, cell = doubtful[","]
        raise Fault(f"the comma in {cell!r} may be a decimal mark or group thousands. Use decimal points.", line)
    return next(iter(certain), ".")


def _groups_clearly(certain: dict[str, tuple[int, str]]) -> bool:
    """Whether a cell such as 1,234.5 has shown what both marks mean."""
    return len(certain) == 1 and all("," in cell and "." in cell for _, cell in certain.values())
