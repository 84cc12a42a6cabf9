"""Pieces of HTML for notebooks and reports. Whatever is not `Markup` already is escaped on the way in."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

# Longer vectors and tables are cut short, and say so.
MOST_COMPONENTS, MOST_ROWS = 12, 200


class Markup(str):
    """Text that is HTML."""


def printable(text: str) -> str:
    """One line of text, with control characters spelled out."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def join(*parts: str) -> Markup:
    """Markup as it is and text escaped, one after another."""
    return Markup("".join(part if isinstance(part, Markup) else _escaped(part) for part in parts))


def _escaped(text: str) -> str:
    # A notebook's MathJax looks for dollars in one run of text, so each gets an element of its own.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """An element. `class_` stands for `class`."""
    listed = "".join(f' {key.rstrip("_")}="{html.escape(printable(value))}"' for key, value in attributes.items())
    return Markup(f"<{name}{listed}>{join(*children)}</{name}>")


def numbers(value: Any, digits: int = 8) -> str:
    """A number, or the components of a vector."""
    values = np.atleast_1d(value)
    more = f", … ({len(values)} in all)" if len(values) > MOST_COMPONENTS else ""
    return ", ".join(f"{number + 0.0:.{digits}g}" for number in values[:MOST_COMPONENTS]) + more


def table(heading: Sequence[str], rows: Iterable[Sequence[Any]], most: int = MOST_ROWS) -> Markup:
    """A table of text and numbers, or nothing if it has no rows."""

    def line(kind: str, cells: Sequence[Any]) -> Markup:
        shown = (cell if isinstance(cell, str) else numbers(cell) for cell in cells)
        return tag("tr", *(tag(kind, cell, style="text-align:left") for cell in shown))

    listed = list(rows)
    body = [line("td", row) for row in listed[:most]]
    if len(listed) > most:
        body.append(tag("tr", tag("td", f"… and {len(listed) - most} more", colspan=str(len(heading)))))
    whole = tag("table", tag("thead", line("th", heading)), tag("tbody", *body))
    return tag("div", whole, style="overflow-x:auto") if listed else Markup()
