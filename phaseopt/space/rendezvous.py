"""A rendezvous in a given time with a throttled engine, started from the best impulses."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from phaseopt import ModelError, Problem, Solution, candidate
from phaseopt.space.bodies import Body
from phaseopt.space.burns import Burns, Samples, spiral
from phaseopt.space.forces import Engine
from phaseopt.space.impulses import starts
from phaseopt.space.impulses.course import Course, Task
from phaseopt.space.impulses.search import Search
from phaseopt.space.impulses.units import Units, read_state, task_of, units_of
from phaseopt.space.mission import Mission
from phaseopt.space.state import State
from phaseopt.space.values import Array, amount, whole

PHASE = "flight"
# Impulses model burns that sweep up to this many radians. Longer ones are reached from a higher thrust.
SHORT = 0.6
# Past this sweep, a burn would be better split over several revolutions, and a spiral is the better guess.
LONG = 4.0
# The best Lambert arc's burns are seldom more than this many times as long as the optimum's.
ROUGH = 3.0
# The iterations that the search for impulses may take before it keeps to its best course.
EFFORT = 600
# Each try at a higher thrust multiplies it by this.
RAISE = 1.5
# Courses whose costs are within this share lie in one valley, and differ by small impulses.
ALIKE = 1e-3
# Seeds come from this many valleys, if their costs are within this factor of the least.
MOST_SEEDS, DEARER = 2, 1.2


def rendezvous(
    r0: Any,
    v0: Any,
    r1: Any,
    v1: Any,
    duration: float,
    *,
    thrust: float,
    exhaust_velocity: float,
    mass: float = 1.0,
    mu: float = 1.0,
    revolutions: int | None = None,
) -> Problem:
    """The problem of joining two states in a given time with the greatest last mass. It needs no guess.

    Its one phase, `problem["flight"]`, has the Cartesian states "r", "v" and "m", the direction "u" and the "throttle".
    "thrust" and "exhaust_velocity" are parameters. A solve starts from the burns, states and multipliers of the
    best impulses, or from a spiral where the thrust is too low for those. `revolutions` is the number of whole
    turns that either start makes; it picks a local optimum, and is not a constraint.
    """
    where = "rendezvous"
    first = read_state(r0, v0, where, "0")
    last = read_state(r1, v1, where, "1", first.shape[1:])
    units = units_of(first, last, amount(duration, f"{where}: duration"), mu, where)
    stated = {"thrust": thrust, "exhaust_velocity": exhaust_velocity}
    stated = {name: amount(value, f"{where}: {name}") for name, value in stated.items()}
    mass, turns = amount(mass, f"{where}: mass"), whole(revolutions, f"{where}: revolutions")

    mission = _Rendezvous(task_of(units, first, last, (None, None), where), units, amount(mu, "mu"), mass, turns)
    engine = Engine(throttled=True, **{name: mission.parameter(name, value) for name, value in stated.items()})
    flight = mission.burn(PHASE, engine, start=0, end=units.duration, initial={"r": first[0], "v": first[1], "m": mass})
    mission.arrive(flight, State(*last), revolutions=turns)
    mission.maximize(flight.final(flight["m"]))
    return mission


class _Rendezvous(Mission):
    """A mission that seeds its own solve. The impulses are sought once, when first needed."""

    __slots__ = ("_courses", "_mass", "_search", "_turns", "_units")

    def __init__(self, task: Task, units: Units, mu: float, mass: float, turns: int | None) -> None:
        coordinates = "cartesian" if units.size == 3 else "cartesian-2d"
        super().__init__("Rendezvous", Body("centre", mu=mu), coordinates=coordinates)
        self._units, self._mass, self._turns = units, mass, turns
        self._search = Search(task, None, lambda course: turns is None or course.revolutions == turns)
        self._courses: list[Course] | None = None

    def _seeds(self, parameters: dict[str, Array], seconds: float) -> Iterator[tuple[Solution, int]]:
        units, mass, task, began = self._units, self._mass, self._search.task, time.perf_counter()
        force = mass * units.speed / units.time
        thrust, speed = parameters["thrust"].item() / force, parameters["exhaust_velocity"].item() / units.speed
        if not (thrust > 0 and speed > 0):
            return

        def seed(samples: Samples, used: float) -> Solution:
            arc, costates = samples.outward(units, mass)
            values = {**parameters, "thrust": parameters["thrust"] * (used / thrust)}
            return candidate(self, {PHASE: arc}, costates={PHASE: costates}, parameters=values)

        # A candidate is refused if the user has added phases or unknowns, of which the seeds say nothing.
        with suppress(ModelError):
            for burns in islice(self._plans(thrust, speed), MOST_SEEDS):
                while burns.sweep > SHORT or not burns.apart:
                    burns = replace(burns, thrust=RAISE * burns.thrust)
                yield seed(burns.samples(self._search.primer(burns.course)), burns.thrust), 0
            left = seconds - (time.perf_counter() - began)
            if (found := spiral(task, thrust, speed, self._turns, left)) is not None:
                yield seed(found[0], thrust), found[1]

    def _plans(self, thrust: float, speed: float) -> Iterator[Burns]:
        """The burns for the best course of each valley, where impulses are a fair model of them."""
        if self._courses is None:
            rough = next(starts.coasting(self._search.task), None)
            if rough is not None and Burns(rough, thrust, speed).sweep > ROUGH * LONG:
                return
            self._courses = self._search.run(effort=EFFORT)
        rest = self._courses
        while rest and rest[0].cost <= DEARER * self._courses[0].cost:
            alike = [course for course in rest if course.cost <= (1 + ALIKE) * rest[0].cost]
            best, rest = Burns(alike[0], thrust, speed), rest[len(alike) :]
            if best.sweep > LONG or best.durations.sum() > (self._search.task.duration or 0):
                return
            fewer = [replace(best, course=course) for course in alike if len(course.times) < len(best.course.times)]
            enough = [burns for burns in fewer if burns.suffice(self._search.primer(burns.course))]
            yield min([best, *enough], key=lambda burns: len(burns.course.times))
