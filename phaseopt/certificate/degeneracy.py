"""What makes a solution degenerate without making it wrong."""

import numpy as np

from phaseopt.certificate.estimate import adjoined_cost
from phaseopt.certificate.units import variation_sizes
from phaseopt.model.numeric import largest
from phaseopt.solution.record import Record

MOST_NAMED = 6


def is_abnormal(record: Record, tol: float) -> bool:
    """Whether the multipliers are so large that the cost has no say in the conditions."""
    slopes = adjoined_cost(record, record.multipliers)[1]
    return bool(0 < largest(slopes * record.scales.z) < tol * record.cost_yardstick)


def notes_on(record: Record, dependent: list[str] | None, tol: float) -> list[str]:
    """A sentence on each degeneracy."""
    model, notes = record.model, []
    sizes = variation_sizes(record)
    unfixed = [
        uses
        for uses, kept in zip(model.conditions.uses, model.imposed & ~model.conditions.equality, strict=True)
        if kept
    ]
    for stage, trajectory, yardsticks in record.phases:
        if yardsticks.collapsed:
            notes.append(
                f"Phase {stage.name!r} has zero length, so its controls mean nothing. "
                "Only its ends are checked, and whether it would pay to lengthen it."
            )
        elif trajectory.duration <= tol * sizes[stage.end] and [stage.start, stage.end] in unfixed:
            notes.append(
                f"Phase {stage.name!r} has zero length, to within the tolerance: it lasts {trajectory.duration:.2g}."
            )
    if is_abnormal(record, tol):
        notes.append(
            "The multipliers are abnormal: they dwarf the cost, so the constraints alone decide this trajectory. "
            "Look for a condition that can only just be met, or whose gradient vanishes."
        )
    if dependent is not None:
        named = "; ".join(dependent[:MOST_NAMED]) + ("; ..." if len(dependent) > MOST_NAMED else "")
        notes.append(
            f"The multipliers are not unique: the constraints are dependent here ({named or 'the path constraints'}), "
            "so an abnormal set can be added to them. Sensitivities may be one-sided."
        )
    stated = np.array([row.origin == "constraint" for row in model.conditions.rows]) & model.conditions.equality
    if repeated := [model.conditions.rows[i].text for i in np.flatnonzero(stated & ~model.imposed)[:MOST_NAMED]]:
        notes.append(f"The multipliers are not unique: other conditions already imply {'; '.join(repeated)}.")
    return notes
