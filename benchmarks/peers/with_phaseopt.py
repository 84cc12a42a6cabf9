"""phaseopt, through its public interface and at its default settings."""

from typing import Any

import casadi as ca
import numpy as np

import phaseopt as po
from peers.problems import FREE, Phase, Problem, dot


def _ramp(waypoints: Any) -> Any:
    return po.ramp(*waypoints) if len(waypoints) > 1 else waypoints[0]


def _add_phase(problem: po.Problem, k: int, data: Phase) -> tuple[Any, list[ca.SX], list[ca.SX]]:
    earliest, latest = data.end
    end = latest if earliest == latest else po.free(data.span[1], lower=earliest, upper=latest)
    phase = problem.phase(f"phase {k}", start=po.free(data.span[0]) if k else 0, end=end)
    x = []
    for i, guess in enumerate(np.transpose(data.state_guess)):
        lower, upper = data.bounds.get(i, FREE)
        ends = {side: fixed[i] for side, fixed in (("initial", data.initial), ("final", data.final)) if i in fixed}
        x.append(phase.state(f"x{i}", lower=lower, upper=upper, guess=_ramp(guess), **ends))
    if data.controls is None:
        u = ca.vertsplit(phase.direction("u", size=data.nu, guess=_ramp(data.control_guess)))
    else:
        u = []
        for i, ((lower, upper), guess) in enumerate(zip(data.controls, np.transpose(data.control_guess), strict=True)):
            limits = {"pin": lower} if lower == upper else {"lower": lower, "upper": upper, "guess": _ramp(guess)}
            u.append(phase.control(f"u{i}", **limits))
    phase.dynamics(**{f"x{i}": rate for i, rate in enumerate(data.rates(ca, x, u))})
    for residual in data.along(ca, x, u):
        phase.constrain(residual == 0)
    if data.above_ground:
        phase.constrain(dot(x[:3], x) >= 1)
    if residuals := data.arrival(ca, x):
        problem.constrain(phase.final(ca.vertcat(*residuals)) == 0)
    return phase, x, u


def solve(name: str, data: Problem) -> tuple[float, bool, int]:
    """The objective, whether it converged, and the number of nodes."""
    problem, before = po.Problem(name), None
    for k, stage in enumerate(data.phases):
        phase, x, u = _add_phase(problem, k, stage)
        if before is not None:
            problem.link(before, phase, **{f"x{i}": None for i in stage.initial})
        before = phase
    if data.maximize is not None:
        problem.maximize(phase.final(x[data.maximize]))
    else:
        problem.minimize(phase.integral(data.integrand(x, u)) if data.integrand else phase.end)
    solution = po.solve(problem)
    return solution.objective, solution.status == "converged", solution.stats.nodes
