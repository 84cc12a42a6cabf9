"""Conditions that contradict or merely repeat each other, found before any solve."""

from collections.abc import Iterable

import numpy as np

from phaseopt.model.elimination import Elimination, Form
from phaseopt.model.errors import ModelError
from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Mask, generic
from phaseopt.model.relations import Relations, box_of

# Two statements of one value may differ by this much, relatively: ten digits typed, or rounding.
AGREEMENT = 1e-9


def repeated_limits(dynamics: Dynamics, p: Array) -> frozenset[int]:
    """The limits of a phase that others make needless. Raises if bounds and pins cannot hold together."""
    return frozenset(np.flatnonzero(~independent_conditions(dynamics.limits, p, f"phase {dynamics.name!r}: ")).tolist())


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
    imposed &= ~_copies(relations, p, imposed & (affine.column < 0))

    box = box_of(relations, p, relations.equality, imposed)
    for j in np.flatnonzero(box.lower > box.upper):
        low, high = (relations.rows[side[j]].text for side in (box.lower_row, box.upper_row))
        raise ModelError(f"{prefix}{low} ({box.lower[j]:g}) and {high} ({box.upper[j]:g}) are crossed.")
    return imposed


def _copies(relations: Relations, p: Array, among: Mask) -> Mask:
    """The rows that are a multiple of an earlier one, which would make the program's Jacobian singular."""
    copies, seen = np.zeros(len(relations), dtype=bool), set()
    points = generic((6, relations.unknowns.numel())) * np.array([1, 1, 1e-3, 1e3, 1e3, 1e6])[:, None]
    values = relations.linearize(np.vstack([points, np.abs(points)]), p)[0]
    for i in np.flatnonzero(among):
        finite = values[np.isfinite(values[:, i]) & (values[:, i] != 0), i]
        if len(set(finite.tolist())) > 3:
            ratios = finite / (finite[0] if relations.equality[i] else abs(finite[0]))
            key = (relations.rows[i].uses, relations.equality[i], *(f"{ratio:.9e}" for ratio in ratios))
            copies[i] = key in seen
            seen.add(key)
    return copies


def _conflict(relations: Relations, prefix: str, row: int, miss: float, others: Iterable[int]) -> ModelError:
    texts = [relations.rows[k].text for k in sorted(set(others) - {row})]
    listed = "; ".join(texts[:6]) + ("; ..." if len(texts) > 6 else "")
    cause = f"what is already fixed ({listed})" if texts else "the parameters"
    return ModelError(f"{prefix}{relations.rows[row].text} cannot hold: given {cause}, it misses by {abs(miss):g}.")
