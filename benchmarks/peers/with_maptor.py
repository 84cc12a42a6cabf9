"""MAPTOR, refining to 1e-6 from an even mesh."""

import math
from itertools import pairwise
from typing import Any

import casadi as ca
import maptor
import numpy as np

from peers.problems import FREE, Phase, Problem, Range, dot

# The first mesh of each phase: intervals, and points in each.
MESHES = {"orbit": (8, 5), "goddard": (2, 5), "delta3": (2, 4), "shuttle": (11, 3), "hyper": (10, 4), "brach": (1, 8)}
OPTIONS = {
    "expand": True,
    "print_time": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.linear_solver": "mumps",
    "ipopt.mu_strategy": "monotone",
}


def _limits(limits: Range) -> tuple[float | None, ...]:
    return tuple(float(side) if math.isfinite(side) else None for side in limits)


def _constrain(phase: Any, data: Phase, x: Any, u: Any) -> None:
    path = [residual == 0 for residual in data.along(ca, x, u)]
    if data.controls is None:
        # The orbit raising takes the convex |u| <= 1, which has the same optimum.
        path.append(dot(u, u) == 1 if data.above_ground else dot(u, u) <= 1)
    if data.above_ground:
        path.append(dot(x[:3], x) >= 1 - 1e-6)
    if path:
        phase.path_constraints(*path)
    if residuals := data.arrival(ca, [state.final for state in x]):
        phase.event_constraints(*(residual == 0 for residual in residuals))


def _start(phase: Any, data: Phase, intervals: int, points: int) -> None:
    edges = np.linspace(0, 1, intervals + 1)
    phase.mesh(intervals * [points], 2 * edges - 1)
    _, states, controls = zip(*(data.guess(np.linspace(a, b, points + 1)) for a, b in pairwise(edges)), strict=True)
    start, end = map(float, data.span)
    phase.guess(states=list(states), controls=[u[:, :-1] for u in controls], initial_time=start, terminal_time=end)


def solve(name: str, data: Problem) -> tuple[float, bool, int]:
    """The objective, whether it converged, and the number of nodes."""
    if name == "goddard":  # the mass rests on its bound throughout the coast, so the bounds are eased
        eased = {i: (lower - 0.1, upper + 0.1) for i, (lower, upper) in data.phases[0].bounds.items()}
        data = data.with_phases(bounds=eased, end=(0.1, 10))
    problem, start, carried = maptor.Problem(name), 0.0, {}
    for k, stage in enumerate(data.phases):
        phase, fixed = problem.set_phase(k + 1), stage.end[0] == stage.end[1]
        time = phase.time(initial=start, final=stage.end[1] if fixed else _limits(stage.end))
        initial, x = carried | dict(stage.initial), []
        for i in range(stage.nx):
            limits = _limits(stage.bounds.get(i, FREE))
            x.append(phase.state(f"x{i}", initial=initial[i], final=stage.final.get(i), boundary=limits))
        ranges = stage.controls or stage.nu * [(-1.1, 1.1)]
        u = [phase.control(f"u{i}", boundary=_limits(limits)) for i, limits in enumerate(ranges)]
        phase.dynamics(dict(zip(x, stage.rates(ca, x, u), strict=True)))
        _constrain(phase, stage, x, u)
        _start(phase, stage, *MESHES[name])
        start, carried = stage.end[1] if fixed else time.final, {i: state.final for i, state in enumerate(x)}
    if data.maximize is not None:
        problem.minimize(-carried[data.maximize])
    else:
        problem.minimize(phase.add_integral(data.integrand(x, u)) if data.integrand else time.final)
    solution = maptor.solve_adaptive(problem, error_tolerance=1e-6, nlp_options=OPTIONS, show_summary=False)
    nodes = sum(sum(phase["mesh"]["polynomial_degrees"]) for phase in solution.phases.values())
    return abs(solution.status["objective"]), solution.status["success"], nodes
