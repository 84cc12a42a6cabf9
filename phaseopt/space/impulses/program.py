"""The best times and vectors for a given number of impulses: a small nonlinear program on exact conics.

The unknowns are the gaps between impulses, and each impulse's size and unit direction, which stay smooth as the
size falls to zero. With a fixed duration the gaps are times, and the course is flown from both ends to a middle
impulse. With free time they are angles, which a distant apoapsis does not stretch.
"""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.space.impulses import conic
from phaseopt.space.impulses.course import ARRIVED, Course, Task
from phaseopt.space.values import Array, length, orbit_axes

IPOPT: dict[str, Any] = {
    "print_level": 0,
    # Left to choose, MUMPS may order with METIS, whose licence restricts its use.
    "mumps_pivot_order": 6,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-11,
    "acceptable_tol": 1e-8,
    "acceptable_iter": 4,
    "max_iter": 120,
    # A start is nearly feasible and should keep to its own valley.
    "mu_init": 1e-4,
    "bound_push": 1e-5,
    "bound_frac": 1e-5,
    "bound_mult_init_method": "mu-based",
    "bound_relax_factor": 0.0,
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 200,
}
# An impulse below this share of the total has vanished, and so has a gap below this many local scales of time.
NO_SIZE, NO_GAP = 1e-7, 2e-5
# Two impulses this near in time and in direction are one, since splitting an impulse hardly changes the cost.
SPLIT = 1e-3
# No impulse of a better course is larger than the total of the first. The margin is for starts that miss.
LARGEST = 3.0
# No gap changes by more than this many radians of its orbit in one run, which keeps Newton's steps in the valley.
REACH, MOST_RUNS = 1.0, 8
# Keeps the eccentricity smooth on a circle.
ROUND = 1e-10


def optimized(course: Course) -> tuple[Course | None, int]:
    """A feasible local optimum near a course, if one is found, without the impulses that vanish; and the iterations."""
    best, work = None, 0
    for _ in range(MOST_RUNS):
        found, settled, iterations = _run(course)
        work += iterations
        if not (np.isfinite(found.times).all() and np.isfinite(found.kicks).all() and found.cost > 0):
            break
        course = _pruned(found)
        if course.feasible:
            best = course
        elif course is found or not found.feasible:
            break
        if (settled and len(course.times) == len(found.times) and course.feasible) or len(course.times) < 2:
            break
    return best, work


def _pruned(course: Course) -> Course:
    """The course with no impulses of no size, one for those that have met, and those at an end exactly there."""
    times, kicks, duration = list[float](), list[Array](), course.task.duration
    paces = np.minimum(conic.pace(course.at(course.times)), duration or np.inf)
    for t, kick, size, pace in zip(course.times, course.kicks, course.sizes, paces, strict=True):
        if duration is not None:
            t = 0.0 if t < ARRIVED * pace else duration if duration - t < ARRIVED * pace else t
        parallel = bool(kicks) and length(kick / size - kicks[-1] / length(kicks[-1])) < SPLIT
        if times and t - times[-1] < (SPLIT if parallel else NO_GAP) * pace:
            times[-1] += (t - times[-1]) * size / (size + length(kicks[-1]))
            kicks[-1] = kicks[-1] + kick
        elif size > NO_SIZE * course.cost:
            times.append(t)
            kicks.append(kick)
    same = np.array_equal(times, course.times)
    return course if same else Course(course.task, np.array(times), np.reshape(kicks, (-1, 3)))


def _run(course: Course) -> tuple[Course, bool, int]:
    """One run of IPOPT, whether no gap was held back by its reach, and the iterations."""
    task, count, scale = course.task, len(course.times), course.cost
    gaps, unit, reach = _gaps(course)
    least, most = np.maximum(gaps - reach, 0), gaps + reach
    if task.duration is None:
        least[0], most[0] = (gaps[0], gaps[0]) if task.symmetric else (gaps[0] - reach[0], most[0])
    sideways = np.tile([2.0, 2.0, 0.0 if task.planar else 2.0], count)
    solver = _solver(count, task.duration is not None, task.goal is None, task.bounded)
    lower, upper = _row_bounds(task, count)
    result = solver(
        x0=np.concatenate([gaps / unit, course.sizes / scale, (course.kicks / course.sizes[:, None]).ravel()]),
        lbx=np.concatenate([least / unit, np.zeros(count), -sideways]),
        ubx=np.concatenate([most / unit, np.full(count, LARGEST), sideways]),
        lbg=lower,
        ubg=upper,
        p=np.concatenate([task.start, _goal(task), [scale, unit, task.duration or 0.0]]),
    )
    found, sizes, headings = np.split(result["x"].full().ravel(), [len(gaps), len(gaps) + count])
    found, kicks = found * unit, scale * sizes[:, None] * headings.reshape(-1, 3)
    settled, iterations = bool((np.abs(found - gaps) < 0.99 * reach).all()), solver.stats()["iter_count"]
    if task.duration is None:
        return _by_angles(task, found, kicks), settled, iterations
    return Course(task, np.minimum(np.cumsum(found[:-1]), task.duration), kicks), settled, iterations


def _gaps(course: Course) -> tuple[Array, float, Array]:
    """The gaps before each impulse, and with a fixed duration the last too; their unit; and their reach."""
    coasts, duration = course.coasts, course.task.duration
    if duration is None:
        angles = [conic.angle_swept(coast.state, coast.last - coast.epoch) for coast in coasts[:-1]]
        return np.array(angles), 1.0, np.full(len(angles), REACH)
    gaps = np.array([coast.last - coast.first for coast in coasts])
    paces = conic.pace(course.at(course.times))
    return gaps, min(duration, float(paces.max())), REACH * np.maximum(np.append(paces, 0), np.append(0, paces))


def _by_angles(task: Task, angles: Array, kicks: Array) -> Course:
    """The course whose impulses are these angles apart, and which leaves as early as it can."""
    x, gaps = task.start, []
    if task.symmetric:
        cos, sin = np.cos(angles[0]), np.sin(angles[0])
        angles[0], kicks = 0.0, kicks @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    for angle, kick in zip([(angles[0] + ARRIVED) % (2 * np.pi) - ARRIVED, *angles[1:]], kicks, strict=True):
        gaps.append(conic.time_to_sweep(x, max(angle, 0.0)))
        x = conic.coast(x, gaps[-1]) + np.append(np.zeros(3), kick)
    return Course(task, np.cumsum(gaps), kicks)


def _goal(task: Task) -> Array:
    """Twelve numbers: the last state, the energy, or an orbit's h and e and two axes of its plane."""
    if task.goal is None or task.duration is not None:
        return np.resize(task.energy if task.goal is None else task.goal, 12)
    return np.concatenate([*conic.elements(task.goal), *orbit_axes(task.goal[:3], task.goal[3:])[:2]])


def _row_bounds(task: Task, count: int) -> tuple[Array, Array]:
    """The bounds of the rows of `_solver`. Rows that hold by themselves have none, since they have no gradient."""
    flat = [2, 5] if task.duration is not None else [0, 1]
    room = np.zeros(count + (1 if task.goal is None else 5 if task.duration is None else 7))
    if task.planar and task.goal is not None:
        room[flat] = np.inf
    if not task.bounded:
        return -room, room
    # The rows are the greatest and the least 1/r of each coast. The slack lets a course start on a bound.
    lower, upper = np.full((count + 1, 2), -np.inf), np.full((count + 1, 2), np.inf)
    upper[:, 0] = (1 + ARRIVED / 10) / task.lowest if task.lowest else np.inf
    lower[:, 1] = (1 - ARRIVED / 10) / task.highest if task.highest < np.inf else -np.inf
    for k, x in ((0, task.start), (-1, task.goal)):
        near, far = (task.lowest, task.highest) if x is None else conic.apsides(x)
        if near >= task.lowest * (1 - ARRIVED) and far <= task.highest * (1 + ARRIVED):
            lower[k], upper[k] = -np.inf, np.inf
    return np.append(-room, lower), np.append(room, upper)


@cache
def _solver(count: int, timed: bool, escape: bool, bounded: bool) -> ca.Function:
    """The rows are the conditions of arrival, the lengths of the directions, and then any radii."""
    z, p = ca.MX.sym("z", 5 * count + timed), ca.MX.sym("p", 21)
    gaps, sizes, headings = ca.vertsplit(z, [0, count + timed, 2 * count + timed, z.numel()])
    start, goal, scale, unit, duration = ca.vertsplit(p, [0, 6, 18, 19, 20, 21])
    gaps, headings = unit * gaps, ca.vertsplit(headings, 3)
    kicks = [ca.vertcat(0, 0, 0, scale * sizes[k] * heading) for k, heading in enumerate(headings)]
    step, middle = (conic.by_time(), (count - 1) // 2) if timed else (_turning(), count - 1)

    ends, x, y = {}, start, goal[:6]
    for k in range(middle + 1):
        ends[k] = x, step(x, gaps[k])
        x = ends[k][1] + kicks[k]
    if timed:
        for k in range(count, middle, -1):
            ends[k] = step(y, -gaps[k]), y
            y = ends[k][0] - kicks[k - 1]
        arrival = ca.vertcat((x - ends[middle + 1][0]) / ca.vertcat(unit, unit, unit, 1, 1, 1) / scale)
        arrival = ca.vertcat(arrival, (ca.sum1(gaps) - duration) / unit)
    elif escape:
        arrival = (ca.sumsqr(x[3:]) / 2 - 1 / ca.norm_2(x[:3]) - goal[0]) / scale
    else:
        (h, e, first, second), own = ca.vertsplit(goal, 3), conic.eccentricity(x)
        arrival = ca.vertcat(ca.cross(x[:3], x[3:]) - h, ca.dot(own - e, first), ca.dot(own - e, second)) / scale
    rows = [arrival, *(ca.sumsqr(heading) - 1 for heading in headings)]
    if bounded:
        rows += [_radii(timed)(*ends[k], gaps[k]) if k in ends else ca.MX.zeros(2) for k in range(count + 1)]
    options = {
        "ipopt": IPOPT,
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
    }
    return ca.nlpsol("impulses", "ipopt", {"x": z, "p": p, "f": ca.sum1(sizes), "g": ca.vertcat(*rows)}, options)


@cache
def _turning() -> ca.Function:
    x, angle = conic.by_angle().sx_in()
    return ca.Function("turning", [x, angle], [conic.by_angle()(x, angle)[0]])


@cache
def _radii(timed: bool) -> ca.Function:
    """(first state, last state, gap) → the greatest and the least 1/r of a coast, which have continuous slopes."""
    x, y, gap = ca.SX.sym("x", 6), ca.SX.sym("y", 6), ca.SX.sym("gap")
    near, far = 1 / ca.norm_2(x[:3]), 1 / ca.norm_2(y[:3])
    p, e = ca.sumsqr(ca.cross(x[:3], x[3:])), ca.sqrt(ca.sumsqr(conic.eccentricity(x)) + ROUND**2)
    turns = gap / (2 * np.pi) * (ca.fmax(2 * near - ca.sumsqr(x[3:]), 0) ** 1.5 if timed else 1)
    leaves_rising, ends_rising = ca.dot(x[:3], x[3:]) > 0, ca.dot(y[:3], y[3:]) > 0
    both = ca.logic_or(turns >= 1, ca.logic_and(leaves_rising == ends_rising, turns > 0.5))
    greatest = ca.if_else(ca.logic_or(both, leaves_rising < ends_rising), (1 + e) / p, ca.fmax(near, far))
    least = ca.if_else(ca.logic_or(both, leaves_rising > ends_rising), (1 - e) / p, ca.fmin(near, far))
    return ca.Function("radii", [x, y, gap], [ca.vertcat(greatest, least)])
