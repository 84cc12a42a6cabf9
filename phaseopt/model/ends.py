"""Quantities with one value (times, end states, variables) that are fixed, or free within bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import minus
from phaseopt.model.relations import Row, bound_rows
from phaseopt.model.structs import struct
from phaseopt.model.symbols import Symbols
from phaseopt.model.values import Free, bounds, check_within, column, component, entries


@struct
class Hint:
    """The user's guess of a scalar expression of ends and variables."""

    quantity: ca.SX
    guess: ca.SX


@dataclass
class Ends:
    """The boundary rows and hints that a statement adds."""

    rows: list[Row] = field(default_factory=list)
    hints: list[Hint] = field(default_factory=list)

    def extend(self, other: "Ends") -> None:
        """Take in another's rows and hints."""
        self.rows += other.rows
        self.hints += other.hints


def _spread(value: Any, where: str, size: int) -> list[Any]:
    """One entry per component, with a `Free` of vectors dealt out among them."""
    if not isinstance(value, Free):
        return entries(value, where, size)
    sides = (entries(getattr(value, side), f"{where}: {side}", size) for side in ("guess", "lower", "upper"))
    return [Free(*parts) for parts in zip(*sides, strict=True)]


def read_end(
    symbols: Symbols, quantity: ca.SX, value: Any, where: str, within: Sequence[tuple[Any, Any]] | None = None
) -> Ends:
    """Fix or free each component of `quantity`. Numbers must lie `within` the given bounds."""
    ends, size = Ends(), quantity.numel()
    if value is None:
        return ends
    for i, entry in enumerate(_spread(value, where, size)):
        text = where + component(i, size)
        if isinstance(entry, Free):
            rows = list(bound_rows(quantity[i], bounds(entry.lower, entry.upper, text, 1), "bound", text))
            given = [entry.lower, entry.upper]
            if entry.guess is not None:
                ends.hints.append(Hint(quantity[i], column(entry.guess, f"{text}: guess", 1)))
                if not isinstance(entry.guess, float):
                    symbols.check_constant(ends.hints[-1].guess, f"{text}: guess")
        elif entry is not None:
            rows, given = [Row(minus(quantity[i], column(entry, text)), True, "fixed", text)], [entry]
            if within is not None:
                check_within(entry, within[i], text)
        else:
            continue
        # Plain numbers have been checked as they were read.
        for row in () if all(isinstance(part, float | None) for part in given) else rows:
            if row.value.is_constant():
                raise ModelError(f"{row.text} is stated in terms of itself.")
            symbols.check_point(row.value, row.text)
        ends.rows += rows
    return ends
