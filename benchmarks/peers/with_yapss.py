"""YAPSS. It cannot refine, so it gets Radau meshes that were picked, knowing the answers, for errors below 1e-6."""

from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
import yapss
import yapss.math

from peers.problems import Phase, Problem, dot

MATH = SimpleNamespace(acos=yapss.math.arccos, **{f: getattr(yapss.math, f) for f in ("sin", "cos", "exp", "sqrt")})

# The hypersensitive mesh crowds into the two boundary layers.
LAYER = np.diff([0, *np.geomspace(0.3, 30, 5), 300]) / 1e4
# For each phase: the widths of the intervals, and the points in each.
MESHES = {
    "orbit": (6 * [1 / 6], 8),
    "goddard": ([1.0], 6),
    "delta3": (2 * [1 / 2], 5),
    "shuttle": (8 * [1 / 8], 8),
    "hyper": ([*LAYER, 1 - 2 * LAYER.sum(), *LAYER[::-1]], 8),
    "brach": ([1.0], 6),
}


def _path_rows(data: Phase, m: Any, x: Any, u: Any) -> list[tuple[Any, float, float]]:
    """Each path constraint with its bounds."""
    rows = [(residual, 0.0, 0.0) for residual in data.along(m, x, u)]
    if data.controls is None:
        # The orbit raising takes the convex |u| <= 1, which has the same optimum.
        rows.append((dot(u, u), 1.0 if data.above_ground else -np.inf, 1.0))
    if data.above_ground:
        rows.append((dot(x[:3], x), 1.0, np.inf))
    return rows


def _end_rows(data: Problem, m: Any, ends: Any) -> list[Any]:
    rows = [row for phase, at in zip(data.phases, ends, strict=True) for row in phase.arrival(m, at.final_state)]
    for (earlier, before), (later, after) in pairwise(zip(data.phases, ends, strict=True)):
        if earlier.end[0] < earlier.end[1]:
            rows.append(before.final_time - after.initial_time)
        rows += [before.final_state[i] - after.initial_state[i] for i in range(later.nx) if i not in later.initial]
    return rows


def _limit(bounds: Any, ranges: Any) -> None:
    for i, (lower, upper) in ranges:
        bounds.lower[i], bounds.upper[i] = lower, upper


def solve(name: str, data: Problem) -> tuple[float, bool, int]:
    """The objective, whether it converged, and the number of nodes."""
    if name == "hyper":
        data = data.with_phases(bounds={0: (-50, 50)}, controls=[(-50, 50)])
    phases = data.phases

    def continuous(arg: Any) -> None:
        for k in arg.phase_list:
            at = arg.phase[k]
            at.dynamics[:] = phases[k].rates(MATH, at.state, at.control)
            if paths[k]:
                at.path[:] = [row for row, _, _ in _path_rows(phases[k], MATH, at.state, at.control)]
            if data.integrand:
                at.integrand[:] = [data.integrand(at.state, at.control)]

    def discrete(arg: Any) -> None:
        arg.discrete[:] = _end_rows(data, MATH, arg.phase)

    def objective(arg: Any) -> None:
        last = arg.phase[len(phases) - 1]
        if data.maximize is not None:
            arg.objective = -last.final_state[data.maximize]
        else:
            arg.objective = last.integral[0] if data.integrand else last.final_time

    # YAPSS wants the numbers of constraints first. Evaluating them at the guess counts them.
    paths = [_path_rows(phase, np, phase.state_guess[-1], phase.control_guess[-1]) for phase in phases]
    guessed = [
        SimpleNamespace(initial_time=0, final_time=0, initial_state=p.state_guess[0], final_state=p.state_guess[-1])
        for p in phases
    ]
    conditions = len(_end_rows(data, np, guessed))
    problem = yapss.Problem(
        name=name,
        nx=[phase.nx for phase in phases],
        nu=[phase.nu for phase in phases],
        nq=[int(data.integrand is not None)] * len(phases),
        nh=[len(rows) for rows in paths],
        nd=conditions,
    )
    problem.functions.objective, problem.functions.continuous = objective, continuous
    if conditions:
        problem.functions.discrete = discrete
        _limit(problem.bounds.discrete, enumerate(conditions * [(0, 0)]))

    widths, points = MESHES[name]
    for k, phase in enumerate(phases):
        bounds, guess, mesh = problem.bounds.phase[k], problem.guess.phase[k], problem.mesh.phase[k]
        bounds.initial_time.lower, bounds.initial_time.upper = phases[k - 1].end if k else (0, 0)
        bounds.final_time.lower, bounds.final_time.upper = phase.end
        _limit(bounds.state, phase.bounds.items())
        _limit(bounds.initial_state, ((i, (value, value)) for i, value in phase.initial.items()))
        _limit(bounds.final_state, ((i, (value, value)) for i, value in phase.final.items()))
        _limit(bounds.control, enumerate(phase.controls or phase.nu * [(-1.1, 1.1)]))
        _limit(bounds.path, enumerate(row[1:] for row in paths[k]))
        guess.time, guess.state, guess.control = phase.guess(np.linspace(0, 1, 9))
        mesh.collocation_points, mesh.fraction = len(widths) * [points], widths

    problem.spectral_method = "lgr"
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    problem.ipopt_options.print_level, problem.ipopt_options.mu_strategy = 0, "adaptive"
    solution = problem.solve()
    return abs(solution.objective), solution.nlp_info.ipopt_status == 0, len(phases) * len(widths) * points
