"""The first mesh: coarse, but fine enough to follow the guess and the dynamics along it."""

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.frozen import Stage
from phaseopt.model.numeric import Array, largest
from phaseopt.pontryagin.hamiltonian import hamiltonian_of
from phaseopt.solution.polynomials import gauss, gauss_fit
from phaseopt.solver.guess import Guess
from phaseopt.solver.plan import Plan, Segment
from phaseopt.solver.settings import Settings

DEGREE = 4
# The intervals of the longest phase. Short phases, and those of a long chain, get fewer.
INTERVALS, FEWEST, MOST = 8, 3, 2048
# An interval is halved, this often at most, until it follows the guess and its rates to this fraction of their size.
HALVINGS, RESOLVED = 8, 0.02
# Below this fraction of its natural size, the shape of a guess does not matter.
NOISE = 1e-4


def first_plan(guess: Guess, settings: Settings, finer: float = 1, smooth: bool = False) -> Plan:
    """One arc for each phase, on the user's mesh if there is one. `smooth` lowers the degree of the controls."""
    stages, times = guess.model.stages, [phase.time for phase in guess.scales.phases.values()]
    longest = max(*times, sum(times) / 4)
    breaks = {i: guess.derive(_breaks, stage, longest) for i, stage in enumerate(stages) if settings.grids[i] is None}
    wanted = finer * DEGREE * sum(len(found) - 1 for found in breaks.values())
    room = settings.max_nodes - sum(grid.size for grid in settings.grids if grid)
    plan = []
    for i, (stage, grid) in enumerate(zip(stages, settings.grids, strict=True)):
        if grid is None:
            nodes = max(int(min(room / wanted, 1) * finer * DEGREE * (len(breaks[i]) - 1)), 1)
            count = max(nodes // DEGREE, 1)
            spread = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(breaks[i])), breaks[i])
            grid = Grid(spread, np.full(count, min(nodes, DEGREE)))
        d = stage.dynamics
        loose = np.flatnonzero(~d.limit_controls[d.limits.equality].any(axis=0)).tolist()
        plan.append((Segment(0.0, 1.0, grid, tied=tuple((j, 1) for j in loose if smooth and settings.refine)),))
    return tuple(plan)


def _breaks(guess: Guess, stage: Stage, longest: float) -> Array:
    scales, points = guess.scales.phases[stage.name], DEGREE + 2
    count = max(INTERVALS * np.sqrt(scales.time / longest), FEWEST, min(_half_turns(guess, stage), MOST))
    breaks, sizes = np.linspace(0, 1, round(count) + 1), NOISE * np.append(scales.states, scales.states / scales.time)
    for _ in range(HALVINGS):
        point = guess.point(stage, (breaks[:-1, None] + np.outer(np.diff(breaks), gauss(points)[0] + 1) / 2).ravel())
        tracks = np.hstack([point.x, hamiltonian_of(stage.dynamics).values(point).rates])
        sizes = np.maximum(sizes, largest(tracks, axis=0))
        tracks = np.nan_to_num(tracks / sizes, posinf=0, neginf=0).reshape(len(breaks) - 1, points, -1)
        rough = np.abs(gauss_fit(points) @ tracks)[:, DEGREE:].sum(axis=1).max(axis=1, initial=0) > RESOLVED
        if not rough.any() or len(breaks) + rough.sum() > MOST:
            break
        breaks = np.sort(np.append(breaks, (breaks[:-1] + breaks[1:])[rough] / 2))
    return breaks


def _half_turns(guess: Guess, stage: Stage) -> float:
    """How many half periods the dynamics oscillate through along the guess, even if the guess does not."""
    point, nx = guess.point(stage, np.linspace(0.1, 0.9, 5)), stage.dynamics.nx
    slopes = np.nan_to_num(hamiltonian_of(stage.dynamics).jacobians(point).rates[..., :nx], posinf=0, neginf=0)
    frequencies = largest(np.linalg.eigvals(slopes).imag, axis=1) if nx else np.zeros(1)
    return float(frequencies.min() * (guess.z[stage.end] - guess.z[stage.start]) / np.pi)
