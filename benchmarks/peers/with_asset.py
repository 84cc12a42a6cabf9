"""ASSET, refining to 1e-6 from an even mesh, with the settings that suit each problem.

It addresses a variable by its place in the list of states, time and controls.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import asset_asrl
import numpy as np

from peers.problems import DEGREE, FREE, Delta, Phase, Problem, Range

vf, oc = asset_asrl.VectorFunctions, asset_asrl.OptimalControl
MATH = SimpleNamespace(sin=vf.sin, cos=vf.cos, exp=vf.exp, sqrt=vf.sqrt, acos=vf.arccos)
STEEP, WIDE = (-89 * DEGREE, 89 * DEGREE), (-50.0, 50.0)


@dataclass(frozen=True)
class Settings:
    """Each inequality costs ASSET a slack, so it gets only `bounds`. No bound on a state binds an optimum."""

    intervals: int
    bounds: Mapping[int, Range] = field(default_factory=dict)
    control_mode: str | None = None
    ordering: str | None = None
    feasible_first: bool = False


SETTINGS = {
    "orbit": Settings(16),
    "goddard": Settings(8, control_mode="NoSpline"),
    "delta3": Settings(5, control_mode="HighestOrderSpline"),
    "shuttle": Settings(20, bounds={2: STEEP, 4: STEEP}, feasible_first=True),
    "hyper": Settings(100, bounds={0: WIDE, 2: WIDE}, control_mode="NoSpline", ordering="MINDEG"),
    "brach": Settings(4),
}


def _delta_rates(stage: int, arguments: Any) -> list[Any]:
    """`Delta.rates` in vectors, which ASSET evaluates faster than scalars."""
    r, v, mass = arguments.XVec().head3(), arguments.XVec().segment3(3), arguments.XVar(6)
    wind = v + r.cross(np.array([0, 0, Delta.SPIN])) + np.array([Delta.BREEZE, 0, 0])
    drag = Delta.DRAG * vf.exp((1 - r.norm()) / Delta.SCALE_HEIGHT) * wind.norm() * wind
    thrust = float(Delta.THRUST[stage]) * arguments.UVec().normalized()
    return [v, (thrust - drag) / mass - r.normalized_power3(), -float(Delta.FLOW[stage])]


def _stack(rows: list[Any]) -> Any:
    return vf.stack(*rows) if len(rows) > 1 else rows[0]


def _new_phase(name: str, k: int, data: Phase) -> Any:
    arguments = oc.ODEArguments(data.nx, data.nu)
    if name == "delta3":
        rates = _delta_rates(k, arguments)
    else:  # a direction is normalised in the equations, as in ASSET's own examples
        u = [arguments.UVar(i) for i in range(data.nu)] if data.controls else arguments.UVec().normalized()
        rates = data.rates(MATH, arguments.XVec().tolist(), u)
    t, x, u = data.guess(np.linspace(0, 1, 50))
    settings = SETTINGS[name]
    phase = oc.ODEBase(_stack(rates), data.nx, data.nu).phase("LGL5", list(np.vstack([x, t, u]).T), settings.intervals)
    if settings.control_mode:
        phase.setControlMode(settings.control_mode)
    for i, limits in settings.bounds.items():
        phase.addLUVarBound("Path", i, *limits)
    phase.MeshTol, phase.MeshErrorEstimator, phase.MaxMeshIters = 1e-6, "deboor", 20
    return phase


def _constrain_ends(phase: Any, k: int, data: Phase) -> None:
    clock, (earliest, latest) = data.nx, data.end
    initial = dict(data.initial) | ({} if k else {clock: 0.0})
    final = dict(data.final) | ({clock: latest} if earliest == latest else {})
    for side, values in (("Front", initial), ("Back", final)):
        if values:
            phase.addBoundaryValue(side, list(values), list(values.values()))
    if latest == np.inf:
        phase.addLowerDeltaTimeBound(0.0)
    elif earliest < latest:
        phase.addUpperVarBound("Back", clock, latest)
    if residuals := data.arrival(MATH, vf.Arguments(data.nx).tolist()):
        phase.addEqualCon("Back", _stack(residuals), range(data.nx))


def _constrain_path(phase: Any, data: Phase) -> None:
    controls = list(range(data.nx + 1, data.nx + 1 + data.nu))
    point = vf.Arguments(data.nx + data.nu).tolist()
    if residuals := data.along(MATH, point[: data.nx], point[data.nx :]):
        phase.addEqualCon("Path", _stack(residuals), [*range(data.nx), *controls])
    elif data.controls is None:
        phase.addLUNormBound("Path", controls, 0.5, 1.5)
    else:
        for i, (lower, upper) in zip(controls, data.controls, strict=True):
            if lower == upper:
                phase.addBoundaryValue("Path", [i], [float(lower)])
            elif (lower, upper) != FREE:
                phase.addLUVarBound("Path", i, lower, upper)
    if data.above_ground:
        phase.addLowerNormBound("Path", [0, 1, 2], 1 - 1e-6)


def solve(name: str, data: Problem) -> tuple[float, bool, int]:
    """The objective, whether it converged, and the number of nodes."""
    settings, phases = SETTINGS[name], []
    for k, stage in enumerate(data.phases):
        phases.append(phase := _new_phase(name, k, stage))
        _constrain_ends(phase, k, stage)
        _constrain_path(phase, stage)
    if data.maximize is not None:
        phase.addValueObjective("Back", data.maximize, -1.0)
    elif data.integrand:
        x, u = vf.Arguments(2).tolist()
        phase.addIntegralObjective(data.integrand([x], [u]), [0, 2])
    else:
        phase.addDeltaTimeObjective(1.0)

    problem = phase
    if len(phases) > 1:
        problem = oc.OptimalControlProblem()
        for each in phases:
            problem.addPhase(each)
        problem.addForwardLinkEqualCon(phases[0], phase, [i for i in range(stage.nx + 1) if i not in stage.initial])
    problem.setThreads(1, 1)
    problem.setAdaptiveMesh(True)
    problem.PrintMeshInfo = False
    optimizer = problem.optimizer
    optimizer.PrintLevel = 3  # its quietest
    optimizer.set_tols(*4 * [1e-8])
    optimizer.set_OptLSMode("L1")
    optimizer.set_SoeLSMode("L1")
    if settings.ordering:
        optimizer.set_QPOrderingMode(settings.ordering)
    flag = problem.solve_optimize() if settings.feasible_first else problem.optimize()
    converged = flag == asset_asrl.Solvers.ConvergenceFlags.CONVERGED and problem.MeshConverged
    return abs(optimizer.LastObjVal), converged, sum(len(each.returnTraj()) for each in phases)
