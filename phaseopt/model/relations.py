"""Constraints of every kind as scalar rows, each `value <= 0` or `value == 0`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any, Literal, TypeVar

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array, Evaluator, Index, Mask, generic, keys_of, minus, nonzeros, stack, used_keys
from phaseopt.model.structs import struct
from phaseopt.model.values import bounds, column, component

T = TypeVar("T")
# "limit" is a phase's state constraint, repeated at one of its ends.
Origin = Literal["constraint", "bound", "fixed", "pin", "unit", "link", "duration", "limit"]


@struct
class Row:
    """One scalar relation. `text` names it in messages; `name` and `index` find its multiplier.

    An upper bound that has a lower one beside it keeps their difference in `room`.
    """

    value: ca.SX
    equality: bool
    origin: Origin
    text: str
    name: str | None = None
    index: int = 0
    size: int = 1
    room: Any = None

    @cached_property
    def uses(self) -> frozenset[int]:
        """The hashes of its symbols."""
        parts = [self.value.dep(0), self.value.dep(1)] if self.value.is_op(ca.OP_SUB) else [self.value]
        # Most rows compare a symbol with a number or another symbol, and need no search.
        if all(part.is_leaf() for part in parts):
            return frozenset(part.element_hash() for part in parts if part.is_symbolic())
        return used_keys(self.value)


def bound_rows(
    value: ca.SX, pairs: Sequence[tuple[Any, Any]], origin: Origin, text: str, name: str | None = None
) -> Iterator[Row]:
    """Rows for `lower <= value <= upper`."""
    size = len(pairs)
    for i, (low, high) in enumerate(pairs):
        item = text + component(i, size)
        if isinstance(low, float) and isinstance(high, float) and low == high:
            yield Row(minus(value[i], low), True, origin, f"the bounds of {item}", name, i, size)
            continue
        if low is not None:
            yield Row(minus(low, value[i]), False, origin, f"the lower bound of {item}", name, i, size)
        if high is not None:
            room = None if low is None else high - low
            yield Row(minus(value[i], high), False, origin, f"the upper bound of {item}", name, i, size, room)


def constraint_rows(relation: Any, lower: Any, upper: Any, name: str | None, text: str, where: str) -> list[Row]:
    """Rows for either form of `constrain`."""
    if lower is not None or upper is not None:
        value = _expression(relation, where)
        if any(is_relation(value[i]) for i in range(value.numel())):
            raise ModelError(f"{where} has both a comparison and lower= or upper=. Use one of the two forms.")
        rows = list(bound_rows(value, bounds(lower, upper, where, value.numel()), "constraint", text, name))
    else:
        value = _expression(relation, where)
        rows = list(_comparisons(value, name, text, where))
    if rows or name is None:
        return rows
    # With only infinite bounds, a row that always holds keeps the name, and its multiplier of zero.
    return [Row(ca.SX(-1), False, "constraint", text, name, 0, value.numel())]


def _comparisons(value: ca.SX, name: str | None, text: str, where: str) -> Iterator[Row]:
    size = value.numel()
    for i in range(size):
        entry = value[i]
        if not is_relation(entry):
            raise ModelError(
                f"{where}{component(i, size)} is not a relation. "
                "Write a == b, a <= b or a >= b, or give lower= or upper=."
            )
        left, right = entry.dep(0), entry.dep(1)
        if is_relation(left) or is_relation(right):
            raise ModelError(f"{where} chains comparisons. Give the expression with lower= and upper=.")
        equality = entry.is_op(ca.OP_EQ)
        if not equality and (float(left) == -np.inf or float(right) == np.inf):
            continue
        for side in (left, right):
            column(side, where)
        yield Row(minus(left, right), equality, "constraint", text + component(i, size), name, i, size)


def is_relation(entry: ca.SX) -> bool:
    """Whether a scalar is a comparison."""
    return any(entry.is_op(op) for op in (ca.OP_EQ, ca.OP_LE, ca.OP_LT))


def _expression(relation: Any, where: str) -> ca.SX:
    parts = relation if isinstance(relation, list | tuple) else [relation]
    if any(isinstance(p, bool) or getattr(p, "dtype", None) == np.bool_ for p in parts):
        raise _collapsed(where)
    value = column(relation, where)
    for i in range(value.numel()):
        if value[i].is_constant():
            raise _collapsed(where + component(i, value.numel()))
    return value


def _collapsed(where: str) -> ModelError:
    return ModelError(
        f"{where} collapsed to a constant before it reached the problem, so it constrains nothing. "
        "That happens when it has no symbols, or is always true or false, as x**2 >= 0 and x == x are."
    )


@struct
class Affine:
    """The rows that are affine in the unknowns, at given parameters: `offset + Σ slope * unknown`.

    `column` is the unknown that a row bounds or fixes, or -1 if it is not such a simple row.
    """

    mask: Mask
    offset: Array
    rows: Index
    columns: Index
    slopes: Array
    column: Index
    slope: Array

    def terms(self) -> list[dict[int, float]]:
        """For each row, the slope of each unknown that enters with a constant one."""
        found: list[dict[int, float]] = [{} for _ in self.mask]
        for i, j, slope in zip(self.rows.tolist(), self.columns.tolist(), self.slopes.tolist(), strict=True):
            if slope and np.isfinite(slope):
                found[i][j] = slope
        return found


@struct
class Relations:
    """Rows as functions of some unknowns and the parameters."""

    rows: tuple[Row, ...]
    unknowns: ca.SX
    p: ca.SX
    _latest: dict[Any, tuple[bytes, Any]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def values(self) -> ca.SX:
        """All rows as one column."""
        return stack([row.value for row in self.rows])

    @cached_property
    def equality(self) -> Mask:
        """Which rows are equalities."""
        return np.array([row.equality for row in self.rows], dtype=bool)

    @cached_property
    def uses(self) -> list[list[int]]:
        """For each row, the positions of the unknowns that it holds."""
        position = {key: j for j, key in enumerate(keys_of(self.unknowns))}
        return [sorted(position[key] for key in row.uses if key in position) for row in self.rows]

    @cached_property
    def _jacobian(self) -> tuple[Evaluator, Index, Index]:
        slopes, rows, columns = nonzeros(ca.jacobian(self.values, self.unknowns))
        return Evaluator([self.unknowns, self.p], [self.values, slopes]), rows, columns

    def linearize(self, unknowns: Array, p: Array) -> tuple[Array, Array, Index, Index]:
        """The rows' values, and their Jacobian as entries, rows and columns."""
        evaluate, rows, columns = self._jacobian
        values, slopes = evaluate(unknowns, p)
        return values, slopes, rows, columns

    def affine(self, p: Array) -> Affine:
        """Which rows are affine, and which of those bound or fix one unknown."""
        return self.latest(Relations._find_affine, p)

    def latest(self, find: Callable[..., T], p: Array, *rest: Any) -> T:
        """`find(self, p, *rest)`, kept until a parameter that the rows hold changes."""
        key, slot = p[self._held_parameters].tobytes(), (find, *rest)
        if slot not in self._latest or self._latest[slot][0] != key:
            self._latest[slot] = key, find(self, p, *rest)
        return self._latest[slot][1]

    @cached_property
    def _held_parameters(self) -> Mask:
        held = frozenset().union(*(row.uses for row in self.rows))
        return np.array([key in held for key in keys_of(self.p)], dtype=bool)

    def _find_affine(self, p: Array) -> Affine:
        count, n = len(self), self.unknowns.numel()
        probe = 1e3 * generic(n)
        # A slope that survives NaN in every unknown is constant, unless a step function or a table hides the
        # dependence. Steps are found by name, since they may lie anywhere, and the two probes catch the rest.
        points = np.stack([np.full(n, np.nan), np.zeros(n), probe, -probe])
        values, slopes, rows, columns = self.linearize(points, p)
        slope, offset = slopes[0], values[1]
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.bincount(rows, slope * probe[columns], count)
            room = 1e-9 * (np.abs(offset) + np.bincount(rows, np.abs(slope * probe[columns]), count))
            mask = (np.abs(values[2:] - offset - [change, -change]) <= room).all(axis=0) & np.isfinite(room)
        used = np.array([len(uses) for uses in self.uses], dtype=int)
        mask &= np.bincount(rows, minlength=count) == used
        if not self.values.is_smooth():
            for i in np.flatnonzero(mask).tolist():
                mask[i] = ca.extract_parametric(self.rows[i].value, self.p)[0].is_smooth()
        simple = (mask & (used == 1))[rows] & (slope != 0)
        target, gain = np.full(count, -1), np.ones(count)
        target[rows[simple]], gain[rows[simple]] = columns[simple], slope[simple]
        return Affine(mask, offset, rows, columns, slope, target, gain)

    def named(self) -> dict[str, list[int]]:
        """The rows under each name. A constraint's name hides a state's or a control's."""
        stated = {row.name for row in self.rows if row.origin == "constraint"}
        found: dict[str, list[int]] = {}
        for i, row in enumerate(self.rows):
            if row.name is not None and (row.origin == "constraint" or row.name not in stated):
                found.setdefault(row.name, []).append(i)
        return found


@struct
class Box:
    """The bounds that simple rows put on unknowns, and the row behind each (-1 for none)."""

    lower: Array
    upper: Array
    lower_row: Index
    upper_row: Index


def box_of(relations: Relations, p: Array, equality: Mask, wanted: Mask) -> Box:
    """The tightest bounds among the wanted simple rows. An equality overrules inequalities."""
    return relations.latest(_find_box, p, equality.tobytes(), wanted.tobytes())


def _find_box(relations: Relations, p: Array, *masks: bytes) -> Box:
    equality, wanted = (np.frombuffer(mask, dtype=bool) for mask in masks)
    affine, n = relations.affine(p), relations.unknowns.numel()
    box = Box(np.full(n, -np.inf), np.full(n, np.inf), np.full(n, -1), np.full(n, -1))
    simple = np.flatnonzero(wanted & (affine.column >= 0))
    for i in (*simple[~equality[simple]], *simple[equality[simple]][::-1]):
        j, value = affine.column[i], -affine.offset[i] / affine.slope[i] + 0.0
        if equality[i] or (affine.slope[i] < 0 and value > box.lower[j]):
            box.lower[j], box.lower_row[j] = value, i
        if equality[i] or (affine.slope[i] > 0 and value < box.upper[j]):
            box.upper[j], box.upper_row[j] = value, i
    box.lower.flags.writeable = box.upper.flags.writeable = False
    return box
