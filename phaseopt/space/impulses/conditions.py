"""Lawden's conditions on a course, as a certificate in the user's units."""

from collections.abc import Iterator

import numpy as np

from phaseopt import Certificate, Check
from phaseopt.space.impulses import conic
from phaseopt.space.impulses.primer import Primer
from phaseopt.space.impulses.units import Units
from phaseopt.space.values import Array, length

# The condition that each kind of equality belongs to, and what its failure means.
MEANINGS = {
    "continuity": ("primer", "Lawden's (a): p' jumps here, so moving the place of this impulse would save Δv."),
    "direction": ("primer", "Lawden's (b): no primer is the unit direction of every impulse, so turn this one."),
    "level": ("primer", "Lawden's (d): |p| is not level at this impulse, so moving it in time would save Δv."),
    "first": ("primer", "Lawden's (d): |p| rises from the first impulse, so a coast before it would save Δv."),
    "last": ("primer", "Lawden's (d): |p| falls to the last impulse, so a coast after it would save Δv."),
    "free": ("transversality", "The time is free, but p·g - p'·v is not zero: another duration would save Δv."),
    "energy": ("transversality", "Only the last energy is given, but (p, p') is not along (v, g) on the last arc."),
}


def certificate_of(primer: Primer, units: Units, tol: float, notes: list[str]) -> Certificate:
    """The worst place for each condition that applies."""
    checks = [
        Check(
            condition,
            "pass" if residual <= tol else "fail" if residual > tol else "inconclusive",
            float(residual),
            tol,
            None,
            None if time is None else float(time * units.time),
            "" if residual <= tol else advice,
        )
        for condition, residual, time, advice in _measures(primer, units)
    ]
    return Certificate(checks, notes)


def _measures(primer: Primer, units: Units) -> Iterator[tuple[str, float, float | None, str]]:
    course = primer.course
    yield "constraints", course.miss, course.task.duration, "Flown from the start, these impulses miss the goal."
    if course.task.bounded:
        k = np.argmax(course.trespasses)
        text = f"The radius is {course.extremes[1][k] * units.length:.6g} here, which is out of bounds."
        yield "constraints", max(course.trespasses[k], 0.0), course.extremes[0][k], text
    if gaps := list(_disagreements(primer)):
        yield "adjoint", *max(gaps), "The transition matrix and Lawden's closed forms give different primers."
    for kind, (condition, advice) in MEANINGS.items():
        if misses := [(primer.residual(e), e.time) for e in primer.equalities if e.kind == kind]:
            yield condition, *max(misses), advice
    if primer.touches:
        k = np.argmin(primer.pushes)
        text = "The bound on the radius pulls here, so leaving it would save Δv."
        yield "complementarity", max(-primer.pushes[k], 0.0), list(primer.touches)[k], text
    time, p = (part[0] for part in primer.peaks)
    heading = ", ".join(f"{x:.3f}" for x in units.vectors(p / max(primer.peak, 1)).round(3) + 0.0)
    text = (
        f"Lawden's (c): |p| reaches {primer.peak:.6g} at time {time * units.time:.6g}. One more impulse there, along "
        f"({heading}), would lower the total Δv at the rate of {primer.peak - 1:.3g} times its size."
    )
    yield "primer", np.maximum(primer.peak - 1, 0.0), time, text


def _disagreements(primer: Primer) -> Iterator[tuple[float, float]]:
    """On each coast where the closed forms hold, how far they are from the transition matrix, and when."""
    for j, piece in enumerate(primer.pieces):
        closed = conic.lawden(piece.coast.state, piece.times - piece.coast.epoch)
        if closed is not None:
            own: Array = primer.unknowns[6 * j : 6 * j + 6]
            gaps = length((closed @ piece.change - piece.bases)[:, :3] @ own) / max(primer.peak, 1)
            yield float(gaps.max()), float(piece.times[np.argmax(gaps)])
