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
    """`transversality` and `corner` by phase, and `constraints` and `complementarity` at the boundary."""
    model, found = record.model, balance(record)
    conditions, times = model.conditions, _times(record)
    corner, relative = _corners(model), found.residuals / found.sizes
    entries: dict[tuple[str, str | None], list[int]] = {}
    for j, phase in enumerate(model.phase_of):
        entries.setdefault(("corner" if corner[j] else "transversality", phase), []).append(j)
    for (condition, phase), members in entries.items():
        j = _worst(relative, np.array(members))
        text = f"The multipliers do not balance for {model.labels[j]}: moving it would lower the cost."
        yield judge(condition, relative[[j]], times[j], phase, tol, lambda _, text=text: text)  # type: ignore[misc]

    def at_row(condition: str, residuals: Array, rows: Mask, advice: str) -> Iterator[Check]:
        if rows.any():
            i = _worst(residuals, np.flatnonzero(rows))
            j = next((j for j in conditions.uses[i][::-1] if model.phase_of[j] is not None), None)
            phase, time = (None, None) if j is None else (model.phase_of[j], times[j])
            yield judge(condition, residuals[[i]], time, phase, tol, lambda _: advice.format(conditions.rows[i].text))

    values = found.values / found.row_sizes(record.z_yardsticks)
    # With nothing left to vary, a row has no size to be measured by. `freeze` has checked it.
    stated = np.array([bool(uses) for uses in conditions.uses])
    broken = np.where(conditions.equality, values, np.maximum(values, 0))
    yield from at_row("constraints", broken, stated & conditions.equality | stated & (broken != 0), "It breaks {}.")
    pulls = np.zeros(len(conditions))
    np.maximum.at(pulls, found.rows, np.abs(found.slopes) / found.sizes[found.columns])
    residuals = slackness(record.multipliers * pulls, -values)
    implicit = np.array([row.origin == "duration" for row in conditions.rows]) & (np.abs(residuals) <= tol)
    advice = "The multiplier of {} is negative, or is not zero although there is slack."
    yield from at_row("complementarity", residuals, stated & ~conditions.equality & ~implicit, advice)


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


def _times(record: Record) -> list[float | None]:
    """The time at which each entry of z sits, if it has one."""
    times: list[float | None] = [None] * len(record.z)
    for stage, trajectory, _ in record.phases:
        for j in (stage.start, *stage.initial):
            times[j] = trajectory.start
        for j in (stage.end, *stage.final):
            times[j] = trajectory.end
    return times
