"""The least Δv between two states in a given time, between two orbits, and to escape."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from phaseopt import ModelError, SolveError
from phaseopt.space.impulses import conic, starts
from phaseopt.space.impulses.course import Course, Task
from phaseopt.space.impulses.search import Search
from phaseopt.space.impulses.transfer import Transfer
from phaseopt.space.impulses.units import Units, read_state, task_of, units_of
from phaseopt.space.orbit import Orbit
from phaseopt.space.state import State
from phaseopt.space.values import Array, amount, expect, length, whole

# With free time and no bounds, the search keeps within these multiples of the orbits' least and greatest radii.
# A course that comes within `PRESSING` of one is on its way to the centre or to infinity.
FLOOR, CEILING, PRESSING = 0.01, 300.0, 0.9
# With no bounds to go to, a detour starts from these multiples of those radii.
NEAR, FAR = 0.5, 2.0
# A saving below this share is rounding error.
NO_SAVING = 1e-9


def optimize_impulses(
    r0: Any,
    v0: Any,
    r1: Any,
    v1: Any,
    duration: float,
    mu: float = 1.0,
    *,
    max_impulses: int | None = None,
    min_radius: float | None = None,
    max_radius: float | None = None,
) -> Transfer:
    """The number, times and vectors of the impulses that join two states in a given time for the least Δv.

    The search starts from Lambert arcs of every number of revolutions, with and without coasts, and adds, moves
    and drops impulses until Lawden's conditions hold. The result is the best of the local optima that it finds.
    If `max_impulses` stops it, the certificate says where one more would help.

    Raises:
        ModelError: An argument is wrong, or the transfer needs more than `max_impulses`.
        SolveError: No course was found within the bounds on the radius.
    """
    where = "optimize_impulses"
    first = read_state(r0, v0, where, "0")
    last = read_state(r1, v1, where, "1", first.shape[1:])
    units = units_of(first, last, amount(duration, f"{where}: duration"), mu, where)
    search = Search(task_of(units, first, last, (min_radius, max_radius), where), _most(max_impulses, where))
    with np.errstate(all="ignore"):
        return Transfer(search.primer(_some(search.run(), search, where)[0]), units)


def optimize_transfer(
    origin: State | Orbit,
    target: State | Orbit,
    *,
    mu: float | None = None,
    max_impulses: int | None = None,
    min_radius: float | None = None,
    max_radius: float | None = None,
) -> Transfer:
    """The impulses of least Δv from one closed orbit to another, with the times and the places free.

    Each orbit is that of a `State`, or an `Orbit` with zero for the angles that it leaves out. `mu` is by default
    that of a state, or 1. It warns if the result is a local optimum that a detour toward infinity would beat.

    Raises:
        ModelError: An argument is wrong, or the transfer needs more than `max_impulses`.
        SolveError: No optimum exists, since the Δv falls as the apoapsis grows. Give `max_radius`.
    """
    where = "optimize_transfer"
    mu, (first, last) = _read_orbits({"origin": origin, "target": target}, mu, where)
    units = units_of(first, last, None, mu, where)
    task = task_of(units, first, last, (min_radius, max_radius), where)
    return _time_free(task, units, _most(max_impulses, where), where)


def optimize_escape(
    origin: State | Orbit,
    excess_speed: float = 0.0,
    *,
    mu: float | None = None,
    max_impulses: int | None = None,
    min_radius: float | None = None,
    max_radius: float | None = None,
) -> Transfer:
    """The impulses of least Δv that leave a closed orbit with this speed at infinity, in any direction.

    The rest is as in `optimize_transfer`. `max_radius` holds until the last impulse. A fast escape has no optimum
    without `min_radius`, since a lower periapsis always saves Δv.
    """
    where = "optimize_escape"
    mu, (first,) = _read_orbits({"origin": origin}, mu, where)
    units = units_of(first, None, None, mu, where)
    speed = amount(excess_speed, f"{where}: excess_speed", or_zero=True) / units.speed
    task = replace(task_of(units, first, None, (min_radius, max_radius), where), energy=speed**2 / 2)
    return _time_free(task, units, _most(max_impulses, where), where)


def _most(value: Any, where: str) -> int | None:
    return whole(value, f"{where}: max_impulses")


def _read_orbits(orbits: dict[str, Any], mu: Any, where: str) -> tuple[float, list[Array]]:
    """μ, and a position and a velocity on each orbit, all with the same number of components."""
    for name, orbit in orbits.items():
        expect(orbit, (State, Orbit), f"{where}: {name}")
    stated = [mu, *(orbit.mu for orbit in orbits.values() if isinstance(orbit, State))]
    values = sorted({amount(value, f"{where}: mu") for value in stated if value is not None}) or [1.0]
    if len(values) > 1:
        raise ModelError(f"{where}: mu is given as both {values[0]:g} and {values[1]:g}.")
    states = [orbit.at(mu=values[0]) if isinstance(orbit, Orbit) else orbit for orbit in orbits.values()]
    found = [read_state(x.position, x.velocity, f"{where}: {name}", "") for name, x in zip(orbits, states, strict=True)]
    size = max(x.shape[1] for x in found)
    return values[0], [np.pad(x, ((0, 0), (0, size - x.shape[1]))) for x in found]


def _some(courses: list[Course], search: Search, where: str) -> list[Course]:
    """The courses, or the reason why there are none."""
    if courses:
        return courses
    if search.most < 2:
        needed = 1 if Search(search.task, 1).run() else 2
        raise ModelError(f"{where}: max_impulses is {search.most}, and this transfer needs at least {needed}.")
    raise SolveError(
        f"{where}: no course of up to {search.most} impulses was found within min_radius and max_radius. "
        "Allow more impulses, more time or more room."
    )


def _time_free(task: Task, units: Units, most: int | None, where: str) -> Transfer:
    radii = [radius for x in (task.start, task.goal) if x is not None for radius in conic.apsides(x)]
    fenced = replace(task, lowest=task.lowest or FLOOR * min(radii))
    fenced = fenced if task.highest < np.inf else replace(fenced, highest=CEILING * max(radii))

    def runs_to(course: Course) -> list[str]:
        """The bounds that the user left out and the course needs."""
        reached = course.extremes[1]
        falls = not task.lowest and PRESSING * reached.min() < fenced.lowest
        rises = task.highest == np.inf and reached.max() > PRESSING * fenced.highest
        return ["min_radius"] * bool(falls) + ["max_radius"] * bool(rises)

    with np.errstate(all="ignore"):
        search, near = Search(fenced, most), task.lowest or NEAR * min(radii)
        detours = list(starts.detours(fenced, min(FAR * max(radii), task.highest), near))
        if task.highest < np.inf:
            detours += starts.detours(fenced, task.highest, near)
        courses = _some(search.run(detours), search, where)
        limit = _limit(task) if search.most > 2 else np.inf
        best, needs = (
            courses[0],
            runs_to(courses[0]) or ["max_radius"] * bool(limit < courses[0].cost * (1 - NO_SAVING)),
        )
        if not needs:
            return Transfer(search.primer(best), units)
        text = _no_optimum(needs, limit * units.speed)
        for course in courses:
            local = Transfer(search.primer(course), units, notes=[f"This optimum is local, and {text}"])
            if not runs_to(course) and local.certificate.passed:
                warnings.warn(f"{where}: the result is a local optimum, and {text}", stacklevel=3)
                return local
    raise SolveError(f"{where}: {text}")


def _limit(task: Task) -> float:
    """The Δv by way of infinity, where turning is free: a parabola from each periapsis. Infinite if out of bounds."""
    if task.highest < np.inf:
        return np.inf
    cost = 0.0
    for x in (task.start, task.goal):
        if x is not None:
            periapsis = conic.apsides(x)[0]
            cost += np.sqrt(2 / periapsis) - float(length(conic.elements(x)[0])) / periapsis
        elif task.lowest:
            cost += np.sqrt(2 * task.energy + 2 / task.lowest) - np.sqrt(2 / task.lowest)
    return cost


def _no_optimum(needs: list[str], limit: float) -> str:
    ways = {"min_radius": "the periapsis falls to the centre", "max_radius": "the apoapsis runs to infinity"}
    toward = f" toward {limit:.8g}" if np.isfinite(limit) else ""
    return (
        f"no global optimum exists: the Δv keeps falling{toward} as {' and '.join(ways[name] for name in needs)}. "
        f"Give {' and '.join(needs)}, or lower max_impulses."
    )
