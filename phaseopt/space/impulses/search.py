"""Lawden's primer as a method: from each start, add impulses where |p| exceeds 1 until it nowhere does."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice, product

import numpy as np

from phaseopt.space.impulses import conic, starts
from phaseopt.space.impulses.course import Course, Task
from phaseopt.space.impulses.primer import Primer
from phaseopt.space.impulses.program import optimized
from phaseopt.space.values import length

# Six impulses are enough for any linear problem. Others have been seen to take a few more on their way.
MOST_IMPULSES = 10
# Starts from the Lambert families, and from arcs with coasts. A start is passed over if it costs this many times
# the best so far, once two of its kind have been tried.
DIRECT, COASTING, HOPELESS = 4, 6, 4.0
# Only so many of the cheapest arcs are looked at for those that keep within the bounds.
MOST_SCREENED = 60
# An excess of |p| below this would save about its square, which is rounding error.
EXCESS = 1e-6
# Costs this close, relatively, are the same optimum.
SAME = 1e-10
# A new impulse starts at this share of the mean. A small one may lose its direction and vanish, so a larger follows.
FIRST_SIZES = (3e-3, 0.1)
MOST_ROUNDS, MOST_PEAKS = 12, 2
# After this many of IPOPT's iterations, a few seconds, only a course that is the best so far is improved.
EFFORT = 3000


class Search:
    """Collects in `found` the feasible courses that have at most `most` impulses and are `wanted`."""

    def __init__(self, task: Task, most: int | None, wanted: Callable[[Course], bool] = lambda course: True) -> None:
        self.task, self.most, self._wanted = task, MOST_IMPULSES if most is None else min(most, MOST_IMPULSES), wanted
        self.found: list[Course] = []
        self.primer = cache(Primer)
        self._seen: list[float] = []
        self._effort = 0

    def run(self, extra: Iterable[Course] = (), effort: int = EFFORT) -> list[Course]:
        """The courses found from the usual starts and some `extra` ones, the best first."""
        task, self._effort = self.task, effort
        for course in starts.singles(task):
            if self._keep(course) and not len(course.times):
                return self.found
        for course in list(self.found) if self.most > 1 else []:
            self._descend(course)
        if self.most > 1 and task.duration is not None:
            self._try(starts.coasting(task), COASTING)
            self._try(starts.direct(task), DIRECT)
        elif self.most > 1 and task.goal is not None:
            self._try(starts.between_orbits(task), DIRECT)
        for course in extra:
            if 1 < len(course.times) <= self.most:
                self._improve(course)
        # Of equal costs, the best has the fewest impulses, and then was found first.
        tied = self._least * (1 + 10 * SAME)
        return sorted(self.found, key=lambda course: (max(course.cost, tied), len(course.times)))

    def _try(self, courses: Iterator[Course], count: int) -> None:
        """Improve the first few courses, and as many again of the later ones that are within the bounds."""
        screened = (course for course in islice(courses, MOST_SCREENED) if self._wanted(course))
        within = (course for course in screened if self.task.bounded and course.feasible)
        for part in (screened, within):
            for k, course in enumerate(islice(part, count)):
                if self._is_worth(course) and (k < 2 or course.cost < HOPELESS * self._least):
                    self._improve(course)

    @property
    def _least(self) -> float:
        return min((course.cost for course in self.found), default=np.inf)

    def _is_worth(self, course: Course) -> bool:
        return self._effort > 0 or course.cost <= self._least

    def _optimized(self, course: Course) -> Course | None:
        better, iterations = optimized(course)
        self._effort -= iterations
        return better

    def _improve(self, course: Course) -> None:
        self._keep(course)
        if self.task.bounded and not course.feasible and len(course.times) < self.most:
            course = _lifted(course)
        better = self._optimized(course)
        if better is not None and self._keep(better):
            self._descend(better)
        elif course.feasible:
            self._descend(course)

    def _keep(self, course: Course) -> bool:
        kept = len(course.times) <= self.most and course.feasible and self._wanted(course)
        if kept:
            self.found.append(course)
        return kept

    def _descend(self, course: Course) -> None:
        for _ in range(MOST_ROUNDS):
            if not self._is_worth(course) or any(abs(course.cost - cost) <= SAME * cost for cost in self._seen):
                return
            self._seen.append(course.cost)
            for trial in self._trials(course):
                better = self._optimized(trial)
                if better is not None and better.cost < course.cost * (1 - SAME / 100) and self._keep(better):
                    course = better
                    break
            else:
                return

    def _trials(self, course: Course) -> Iterator[Course]:
        """The course with a small impulse along the primer at one peak, at another, and then at both."""
        times, primers = self.primer(course).peaks
        chosen: list[int] = []
        for k in np.flatnonzero(length(primers) > 1 + EXCESS):
            others = np.append(course.times, times[chosen])
            if len(chosen) < MOST_PEAKS and np.abs(others - times[k]).min() > EXCESS:
                chosen.append(int(k))
        kicks = course.sizes.mean() * primers / np.maximum(length(primers), 1)[:, None]
        for size, group in product(FIRST_SIZES, [[k] for k in chosen] + [chosen] * (len(chosen) > 1)):
            # One too many may be tried, since another impulse may vanish in its favour.
            if len(course.times) + len(group) <= self.most + 1:
                yield course.adding(times[group], size * kicks[group])


def _lifted(course: Course) -> Course:
    """The course with a small impulse where it is farthest out of bounds, to steer round by."""
    time = course.extremes[0][[np.argmax(course.trespasses)]]
    x = course.at(time)[0]
    if np.abs(course.times - time).min() < EXCESS * conic.pace(x):
        return course
    return course.adding(time, -FIRST_SIZES[0] * course.cost * x[None, :3] / length(x[:3]))
