"""Courses to start a search from: Lambert arcs after and before any coasts, single impulses, and half ellipses."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from phaseopt.space.impulses import conic
from phaseopt.space.impulses.course import ARRIVED, Coast, Course, Task
from phaseopt.space.impulses.lambert import velocities
from phaseopt.space.values import STRAIGHT, Array, length, orbit_axes

# Lambert arcs leave and arrive at this many times across the flight, and again across its first and last turns.
TIMES = 9
# Arcs with coasts make up to this many turns more or fewer than the terminal orbits would.
SPREAD = 2
# With free time, they join this many places on each orbit, in these multiples of Hohmann's time.
PLACES, LAPSES = 16, (0.15, 0.3, 0.5, 0.75, 1.0, 1.3, 1.7)
# Two starts are in one valley if their impulses are within this many radians of each other.
APART = 1.3
# Costs that agree to this many digits keep their order, so that rounding does not choose among mirror images.
TIED = 9
POLE = np.array([0.0, 0.0, 1.0])


def singles(task: Task) -> Iterator[Course]:
    """The courses of no impulse or one that may arrive."""
    yield Course(task, np.zeros(0), np.zeros((0, 3)))
    if task.goal is None:
        yield _chain(task, _apse_line(task), [])
    elif task.duration is None:
        for direction in _crossings(task.start, task.goal):
            yield _chain(task, direction, [])
    else:
        coasts = Coast(task.start, 0, 0, task.duration), Coast(task.goal, task.duration, 0, task.duration)
        for t in _meetings(*coasts):
            yield Course(task, np.array([t]), (coasts[1].at(t) - coasts[0].at(t))[None, 3:])


def direct(task: Task) -> Iterator[Course]:
    """Every Lambert arc from the start to the goal, the cheapest first."""
    assert task.goal is not None and task.duration is not None
    # No ellipse through both ends is smaller than this.
    least = (length(task.start[:3]) + length(task.goal[:3]) + length(task.goal[:3] - task.start[:3])) / 4
    turns = np.arange(int(task.duration / (2 * np.pi * least**1.5)) + 1)
    times = np.array([[0, task.duration]])
    for _, _, kicks in _arcs(task.start[None], task.goal[None], np.diff(times)[0], turns[None]):
        yield Course(task, times[0], kicks)


def coasting(task: Task) -> Iterator[Course]:
    """Lambert arcs between the two orbits at many times, the cheapest first, and only one from each valley."""
    assert task.goal is not None and task.duration is not None
    duration, periods = task.duration, np.array([conic.period(task.start), conic.period(task.goal)])
    spans, grid = np.minimum(periods, duration / 2), np.linspace(0, 1, TIMES)
    times = np.unique(np.concatenate([grid, grid * spans[0] / duration, 1 - grid * spans[1] / duration]).round(9))
    pairs = duration * times[np.column_stack(np.triu_indices(len(times), 1))]
    leaving, arriving = conic.coast(task.start, pairs[:, 0]), conic.coast(task.goal, pairs[:, 1] - duration)
    lapses = pairs[:, 1] - pairs[:, 0]
    turns = np.floor(lapses * np.mean(1 / periods))[:, None] + np.arange(-SPREAD, SPREAD + 1)
    paces, taken = np.minimum(periods / (2 * np.pi), duration / 4), list[tuple[Array, int]]()
    for k, family, kicks in _arcs(leaving, arriving, lapses, turns):
        if all(other != family or (np.abs(pairs[k] - pair) > APART * paces).any() for pair, other in taken):
            taken.append((pairs[k], family))
            yield Course(task, pairs[k], kicks)


def between_orbits(task: Task) -> Iterator[Course]:
    """The same with free time. The places include the ends of the line of nodes, or of the apse line."""
    assert task.goal is not None
    line, angles = _apse_line(task), np.linspace(0, 2 * np.pi, PLACES, endpoint=False)
    rings = [conic.by_angle()(x, _angle_to(x, line) + angles[None])[0].full().T for x in (task.start, task.goal)]
    i, j, lapse = (part.ravel() for part in np.meshgrid(np.arange(PLACES), np.arange(PLACES), LAPSES))
    lapse = lapse * np.pi * ((length(rings[0][i, :3]) + length(rings[1][j, :3])) / 2) ** 1.5
    taken: list[Array] = []
    for k, _, kicks in _arcs(rings[0][i], rings[1][j], lapse, np.zeros((1, 1))):
        place = angles[[i[k], j[k]]]
        if all((np.cos(place - other) < np.cos(APART)).any() for other in taken):
            taken.append(place)
            first = conic.time_to_sweep(task.start, _angle_to(task.start, rings[0][i[k], :3]))
            yield Course(task, np.array([first, first + lapse[k]]), kicks)


def detours(task: Task, far: float, near: float) -> Iterator[Course]:
    """Half ellipses by way of a distant apoapsis, and for an escape by way of a close periapsis too."""
    line = _apse_line(task)
    if task.goal is None:
        yield _chain(task, -line, [near])
        yield _chain(task, line, [far, near])
    else:
        for direction in (line, -line):
            yield _chain(task, direction, [far, float(length(_towards(task.goal, direction)[:3]))])


def _arcs(leaving: Array, arriving: Array, lapses: Array, turns: Array) -> Iterator[tuple[int, int, Array]]:
    """Lambert arcs for pairs of states, the cheapest first: the pair, the family and the two impulses.

    `turns` has a row of whole revolutions to try for each pair.
    """
    x, y = leaving[:, None, None, None], arriving[:, None, None, None]
    # The poles are just off the axis, to tell the two ways round apart for an arc in a plane through it.
    poles = np.array([[1], [-1]]) * (POLE + STRAIGHT * np.array([0.3, 0.7, 0]) * arriving[:, [2, 5]].any())
    first, last = velocities(
        x[..., :3], y[..., :3], lapses[:, None, None, None], poles, turns[..., None, None], np.array([[0], [1]])
    )
    kicks = np.stack([first - x[..., 3:], y[..., 3:] - last], axis=-2)
    costs, sizes = length(kicks).sum(-1), length(kicks).min(-1)
    costs = np.where(sizes > 0, costs, np.nan)
    for flat in np.argsort(np.log(costs).round(TIED), axis=None, kind="stable")[: np.isfinite(costs).sum()]:
        index = np.unravel_index(flat, costs.shape)
        yield int(index[0]), int(flat % costs[0].size), kicks[index]


def _meetings(first: Coast, second: Coast) -> Array:
    """The times at which two coasts come nearest."""

    def closing(times: Array) -> Array:
        apart = second.at(times) - first.at(times)
        return np.asarray(-(apart[:, :3] * apart[:, 3:]).sum(1))

    times = np.union1d(first.samples(), second.samples())
    times = np.append(times[[0, -1]], conic.descents(closing, times, closing(times)))
    return np.asarray(times[length((second.at(times) - first.at(times))[:, :3]) < ARRIVED])


def _apse_line(task: Task) -> Array:
    """The line of nodes if the planes differ, and otherwise the way to a periapsis, or to the start."""
    h, e = conic.elements(task.start)
    goal_h, goal_e = (h, e) if task.goal is None else conic.elements(task.goal)
    lines = np.cross(h / length(h), goal_h / length(goal_h)), e, goal_e, task.start[:3]
    return np.asarray(next(line / length(line) for line in lines if length(line) > STRAIGHT))


def _crossings(x: Array, y: Array) -> list[Array]:
    """The directions in which two orbits may have the same position, where (1 + e·d)/p is the same for both."""
    (h, e), (other_h, other_e) = conic.elements(x), conic.elements(y)
    if length(node := np.cross(h, other_h)) > STRAIGHT * length(h) * length(other_h):
        return [node / length(node), -node / length(node)]
    slope, level = e / (h @ h) - other_e / (other_h @ other_h), 1 / (other_h @ other_h) - 1 / (h @ h)
    if length(slope) < STRAIGHT:
        return [x[:3]]
    spread = np.arccos(np.clip(level / length(slope), -1, 1))
    angles = np.arctan2(slope[1], slope[0]) + np.array([spread, -spread])
    return list(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))


def _angle_to(x: Array, direction: Array) -> float:
    along, ahead, _ = orbit_axes(x[:3], x[3:]) @ direction
    return max((float(np.arctan2(ahead, along)) + STRAIGHT) % (2 * np.pi) - STRAIGHT, 0.0)


def _towards(x: Array, direction: Array) -> Array:
    """The state of an orbit in a direction from the centre."""
    return np.asarray(conic.by_angle()(x, _angle_to(x, direction))[0].full().ravel())


def _chain(task: Task, direction: Array, radii: list[float]) -> Course:
    """Leave in a direction, fly half ellipses to these radii, and there take the goal's velocity or energy."""
    x = _towards(task.start, direction)
    times, kicks = [conic.time_to_sweep(task.start, _angle_to(task.start, direction))], []
    poles = [POLE, POLE if task.goal is None else orbit_axes(task.goal[:3], task.goal[3:])[2]]
    for pole, (here, there) in zip(poles, pairwise([float(length(x[:3])), *radii]), strict=False):
        v = np.sqrt(2 * there / (here * (here + there))) * np.cross(pole, x[:3] / here)
        kicks.append(v - x[3:])
        times.append(times[-1] + np.pi * ((here + there) / 2) ** 1.5)
        x = np.append(-x[:3] * there / here, -v * here / there)
    if task.goal is None:
        kicks.append(x[3:] * (np.sqrt(2 * task.energy + 2 / length(x[:3])) / length(x[3:]) - 1))
    else:
        kicks.append(_towards(task.goal, x[:3])[3:] - x[3:])
    real = length(np.array(kicks)) > STRAIGHT**1.5
    return Course(task, np.array(times)[real], np.array(kicks)[real])
