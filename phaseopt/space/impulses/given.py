"""Impulses from anywhere, flown and put to Lawden's conditions."""

from dataclasses import replace
from typing import Any

import numpy as np

from phaseopt import ModelError
from phaseopt.space.impulses import conic
from phaseopt.space.impulses.course import Course, Task
from phaseopt.space.impulses.primer import Primer
from phaseopt.space.impulses.transfer import DEFAULT_TOL, ROUNDING, Transfer
from phaseopt.space.impulses.units import MOST_RATIO, Units, check_duration, read_state, task_of, units_of
from phaseopt.space.values import Array, amount, length, numeric

# The fit of the primer is dense, and grows with the cube of this.
MOST_IMPULSES = 100


def fly_impulses(
    r0: Any,
    v0: Any,
    times: Any,
    impulses: Any,
    duration: float | None = None,
    mu: float = 1.0,
    *,
    escape: bool = False,
    min_radius: float | None = None,
    max_radius: float | None = None,
    tol: float = DEFAULT_TOL,
) -> Transfer:
    """Fly given impulses from a state at time 0, to get their primer and their certificate. Nothing is optimised.

    They are judged as a way to where they lead: to the state after `duration`, or without one to the last orbit in
    any time, or with `escape` to the last energy. A check passes when its residual is at most `tol`.
    """
    where = "fly_impulses"
    first, tol = read_state(r0, v0, where, "0"), amount(tol, f"{where}: tol")
    if escape and duration is not None:
        raise ModelError(f"{where}: an escape has free time, so leave out the duration.")
    units = units_of(first, None, None if duration is None else amount(duration, f"{where}: duration"), mu, where)
    task = task_of(units, first, None, (min_radius, max_radius), where)
    with np.errstate(all="ignore"):
        course = _reaching(Course(task, *_read_impulses(times, impulses, units, task, where)), escape, where)
        return Transfer(Primer(course), units, tol)


def _read_impulses(times: Any, impulses: Any, units: Units, task: Task, where: str) -> tuple[Array, Array]:
    """The distinct times, and the sum of the impulses at each if that is not zero."""
    try:
        count, rows = len(times), len(impulses)
    except TypeError:
        raise ModelError(f"{where}: times must be a list, and impulses a list with a vector for each time.") from None
    if count != rows or count > MOST_IMPULSES:
        raise ModelError(f"{where}: there are {count} times and {rows} impulses. Give as many, up to {MOST_IMPULSES}.")
    given = numeric(list(times), f"{where}: times", (count,))
    vectors = [numeric(row, f"{where}: impulse {k}", (units.size,)) for k, row in enumerate(impulses)]
    last = units.duration or np.inf
    if (np.diff(given, prepend=0) < 0).any() or (given > last * (1 + ROUNDING)).any():
        raise ModelError(f"{where}: times must be in order, from 0 to the duration, and are {given}.")
    given = np.where(given > last * (1 - ROUNDING), last, given)
    distinct = np.unique(given)
    kicks = units.inward((distinct[:, None] == given) @ np.reshape(vectors, (count, units.size))) / units.speed
    if not (length(kicks) < MOST_RATIO).all():
        raise ModelError(f"{where}: an impulse is over {MOST_RATIO:g} times the circular speed. Check its units.")
    real = kicks.any(axis=1)
    return distinct[real] / units.time, kicks[real]


def _reaching(course: Course, escape: bool, where: str) -> Course:
    """The same impulses, with the goal that they reach."""
    task, last = course.task, course.coasts[-1]
    for coast in course.coasts:
        check_duration(max(coast.last - coast.epoch, float(conic.pace(coast.state))), coast.state, where)
    if escape:
        return replace(course, task=replace(task, energy=conic.energy(last.state)))
    if task.duration is None and conic.energy(last.state) >= 0:
        raise ModelError(f"{where}: the last orbit is open. Give a duration, or escape=True.")
    return replace(course, task=replace(task, goal=last.state if task.duration is None else last.at(last.last)))
