"""The boundary conditions, their multipliers, and transversality at every end of every phase.

An entry of z is part of a `corner` when a boundary condition ties it to another phase. One routine checks
them all: staging, branches, rendezvous and gaps differ only in their conditions.
"""

from collections.abc import Iterator

import numpy as np

from phaseopt.certificate.check import Check, judge
from phaseopt.certificate.pointwise import slackness
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array, Index, Mask
from phaseopt.solution.record import Record
from phaseopt.solution.residuals import balance


def end_checks(record: Record, tol: float) -> Iterator[Check]:
    """`transversality` and `corner` by phase, and `complementarity` at the boundary."""
    model, found = record.model, balance(record)
    conditions, times = model.conditions, times_of(record)
    corner, relative = _corners(model), found.residuals / found.sizes
    entries: dict[tuple[str, str | None], list[int]] = {}
    for j, phase in enumerate(model.phase_of):
        entries.setdefault(("corner" if corner[j] else "transversality", phase), []).append(j)
    for (condition, phase), members in entries.items():
        j = _worst(relative, np.array(members))
        # The residual is the slope of the cost along this entry, with the constraints priced in.
        text = (
            f"The multipliers do not balance for {model.labels[j]}: at their prices, "
            f"{'lowering' if relative[j] > 0 else 'raising'} it would lower the cost. Solve again from here."
        )
        yield judge(condition, relative[[j]], times[j], phase, tol, [text].__getitem__)
    residuals = slackness(boundary_pulls(record), boundary_slacks(record))
    implicit = np.array([row.origin == "duration" for row in conditions.rows]) & (np.abs(residuals) <= tol)
    advice = "The multiplier of {} is negative, or is not zero although there is slack. Solve again from here."
    yield from _at_row(record, "complementarity", residuals, ~conditions.equality & ~implicit, tol, advice)


def boundary_checks(record: Record, tol: float, integrals: bool) -> Iterator[Check]:
    """`constraints` for the boundary conditions that hold an integral, or for those that hold none."""
    conditions, slacks = record.model.conditions, boundary_slacks(record)
    entries = {j for stage in record.model.stages for j in stage.integrals}
    chosen = np.array([entries.isdisjoint(uses) != integrals for uses in conditions.uses])
    broken = np.where(conditions.equality, slacks, np.minimum(slacks, 0))
    yield from _at_row(
        record, "constraints", broken, chosen & (conditions.equality | (broken != 0)), tol, "It breaks {}."
    )


def boundary_slacks(record: Record) -> Array:
    """How far each boundary condition is below zero, relative to how much z can change it."""
    found = balance(record)
    return -found.values / found.row_sizes(record.z_yardsticks)


def boundary_pulls(record: Record) -> Array:
    """The multiplier of each boundary condition, relative to the terms that it is balanced with."""
    found, reach = balance(record), np.zeros(len(record.multipliers))
    np.maximum.at(reach, found.rows, np.abs(found.slopes) / found.sizes[found.columns])
    return record.multipliers * reach


def _at_row(record: Record, condition: str, residuals: Array, rows: Mask, tol: float, advice: str) -> Iterator[Check]:
    model, conditions = record.model, record.model.conditions
    # With nothing left to vary, a row has no size to be measured by. `freeze` has checked it.
    rows = rows & [bool(uses) for uses in conditions.uses]
    if rows.any():
        i = _worst(residuals, np.flatnonzero(rows))
        j = next((j for j in conditions.uses[i][::-1] if model.phase_of[j] is not None), None)
        phase, time = (None, None) if j is None else (model.phase_of[j], times_of(record)[j])
        yield judge(condition, residuals[[i]], time, phase, tol, lambda _: advice.format(conditions.rows[i].text))


def _worst(residuals: Array, members: Index) -> int:
    return int(members[np.argmax(np.nan_to_num(np.abs(residuals[members]), nan=np.inf))])


def _corners(model: Model) -> Mask:
    """The entries of z that a condition ties to the other end of a phase or to another phase."""
    side = np.full(len(model.labels), -1)
    for k, stage in enumerate(model.stages):
        side[[stage.start, *stage.initial]], side[[stage.end, *stage.final]] = 2 * k, 2 * k + 1
    corner = np.zeros(len(side), dtype=bool)
    for row, uses in zip(model.conditions.rows, model.conditions.uses, strict=True):
        ends = [j for j in uses if side[j] >= 0]
        if len({side[j] // 2 for j in ends}) > 1 or row.origin == "link":
            corner[ends] = True
    return corner


def times_of(record: Record) -> list[float | None]:
    """The time at which each entry of z sits, if it has one."""
    times: list[float | None] = [None] * len(record.z)
    for stage, trajectory, _ in record.phases:
        for j in (stage.start, *stage.initial):
            times[j] = trajectory.start
        for j in (stage.end, *stage.final):
            times[j] = trajectory.end
    return times
