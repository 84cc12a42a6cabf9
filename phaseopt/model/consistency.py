"""Conditions that contradict or merely repeat each other, found before any solve."""

from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from phaseopt.model.copies import copies
from phaseopt.model.elimination import Elimination, Form
from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array, Evaluator, Mask, stack
from phaseopt.model.relations import Relations, box_of

# Two statements of one value may differ by this much, relatively: ten digits typed, or rounding.
AGREEMENT = 1e-9
MOST_LISTED = 6

# The slopes of a linear form, up to a positive factor.
Direction = tuple[tuple[int, str], ...]


def independent_conditions(relations: Relations, p: Array, prefix: str = "") -> Mask:
    """Which rows add something to the affine equalities among them. Raises if one contradicts them."""
    affine = relations.affine(p)
    terms = affine.terms()
    forms = [Form(terms[i], float(affine.offset[i]), frozenset([i])) for i in range(len(relations))]
    imposed = np.ones(len(relations), dtype=bool)

    def settle(i: int, miss: float, size: float, others: Iterable[int]) -> None:
        if np.isnan(miss):
            raise ModelError(f"{prefix}{relations.rows[i].text} is NaN at the fixed values and parameters.")
        if (abs(miss) if relations.equality[i] else miss) > AGREEMENT * size or miss == np.inf:
            raise _conflict(relations, prefix, i, miss, others)
        imposed[i] = False

    # Rows that fix one unknown go first, since the solver imposes those exactly.
    known = Elimination()
    equalities = np.flatnonzero(affine.mask & relations.equality)
    for i in sorted(equalities.tolist(), key=lambda i: len(terms[i])):
        form = known.add(forms[i])
        if not form.terms:
            settle(i, form.constant, form.size, form.sources)
    for i in np.flatnonzero(affine.mask & ~relations.equality).tolist():
        form = known.reduce(forms[i])
        if not form.terms:
            settle(i, form.constant, form.size, form.sources)

    reduced = [known.reduce(Form({j: 1.0})) for j in range(relations.unknowns.numel())]
    point = np.array([form.constant for form in reduced])
    values, slopes, rows, columns = relations.linearize(point, p)
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.bincount(rows, np.nan_to_num(np.abs(slopes * point[columns])), len(relations))
    for i in np.flatnonzero(~affine.mask).tolist():
        if not any(reduced[j].terms for j in relations.uses[i]):
            settle(i, values[i], sizes[i], {k for j in relations.uses[i] for k in reduced[j].sources})
    imposed &= ~copies(relations, p, imposed & (affine.column < 0))

    box = box_of(relations, p, relations.equality, imposed)
    for j in np.flatnonzero(box.lower > box.upper):
        low, high = (relations.rows[side[j]].text for side in (box.lower_row, box.upper_row))
        raise ModelError(f"{prefix}{low} ({box.lower[j]:g}) and {high} ({box.upper[j]:g}) are crossed.")
    return imposed


def check_ranges(relations: Relations, p: Array, prefix: str = "") -> None:
    """Refuse bounds and linear inequalities that leave no room at these parameters, and linear rows of NaN."""
    affine, rows = relations.affine(p), relations.rows
    terms = affine.terms()
    for i in np.flatnonzero(np.isnan(affine.offset)).tolist():
        if len(terms[i]) == len(relations.uses[i]):
            raise ModelError(f"{prefix}{rows[i].text} is NaN at these parameters.")
    ranged = [row for row in rows if isinstance(row.room, ca.SX) and not ca.depends_on(row.room, relations.unknowns)]
    if ranged:
        rooms = Evaluator([relations.unknowns, relations.p], [stack([row.room for row in ranged])])
        for row, room in zip(ranged, rooms(np.full(relations.unknowns.numel(), np.nan), p)[0], strict=True):
            if room < 0:
                raise ModelError(f"{prefix}{row.text} is {-room:g} below its lower bound: the bounds are crossed.")

    known, forms = Elimination(), [Form(terms[i], float(affine.offset[i]), frozenset([i])) for i in range(len(rows))]
    for i in np.flatnonzero(affine.mask & relations.equality).tolist():
        known.add(forms[i])
    reduced = {int(i): known.reduce(forms[i]) for i in np.flatnonzero(affine.mask & ~relations.equality)}
    for i, form in _contradictions(reduced):
        texts = "; ".join(rows[k].text for k in sorted(form.sources - {i})[:MOST_LISTED])
        raise ModelError(f"{prefix}{rows[i].text} cannot hold together with {texts}: it misses by {form.constant:g}.")


def _contradictions(forms: dict[int, Form]) -> Iterator[tuple[int, Form]]:
    """The inequalities `form <= 0` that become `positive <= 0` when an opposite one, or bounds, are added."""
    tightest: dict[Direction, Form] = {}
    for form in forms.values():
        if form.terms:
            unit = Form({}).plus(1 / abs(form.terms[min(form.terms)]), form)
            if unit.constant >= tightest.get(_direction(unit.terms), unit).constant:
                tightest[_direction(unit.terms)] = unit
    for i, form in forms.items():
        opposite = {j: -slope for j, slope in form.terms.items()}
        for parts in ([opposite], [{j: slope} for j, slope in opposite.items()]):
            total = form
            for part in parts:
                if part and _direction(part) in tightest:
                    total = total.plus(abs(part[min(part)]), tightest[_direction(part)])
            if not total.terms and total.constant > AGREEMENT * total.size:
                yield i, total


def _direction(terms: dict[int, float]) -> Direction:
    if len(terms) == 1:
        return tuple((j, "+" if slope > 0 else "-") for j, slope in terms.items())
    return tuple((j, f"{slope / abs(terms[min(terms)]):.9e}") for j, slope in sorted(terms.items()))


def _conflict(relations: Relations, prefix: str, row: int, miss: float, others: Iterable[int]) -> ModelError:
    texts = [relations.rows[k].text for k in sorted(set(others) - {row})]
    listed = "; ".join(texts[:MOST_LISTED]) + ("; ..." if len(texts) > MOST_LISTED else "")
    cause = f"what is already fixed ({listed})" if texts else "the parameters"
    return ModelError(f"{prefix}{relations.rows[row].text} cannot hold: given {cause}, it misses by {abs(miss):g}.")
