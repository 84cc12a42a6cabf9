"""An iterate as a record in the user's phases, and whether its arcs were the right ones."""

from dataclasses import replace

import numpy as np

from phaseopt.certificate.ends import end_checks
from phaseopt.certificate.pointwise import pointwise_checks
from phaseopt.collocation.mesh import Grid
from phaseopt.indirect.bvp import BoundaryFunctions, Iterate
from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.flow import ORDERS, arguments_at, gauss_points
from phaseopt.indirect.leg import Leg
from phaseopt.indirect.pose import divided
from phaseopt.indirect.structure import best_multipliers
from phaseopt.model.numeric import Array, largest, marked
from phaseopt.pontryagin.angles import unwrap
from phaseopt.pontryagin.idle import best_idle_controls
from phaseopt.solution.polynomials import gauss, gauss_fit
from phaseopt.solution.record import Record
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.collapsed import with_best_controls
from phaseopt.solver.plan import Plan
from phaseopt.solver.stitch import ends_on_boundary, rebalanced, stitch

# A scaled eigenvalue of ∂²H/∂w² beyond this has a sign.
CURVED = 1e-8
# Idle controls change nothing, but give the switching function. They are fitted this well, in so many tries.
IDLE_ERROR, IDLE_ROUNDS = 1e-9, 5


def record_of(iterate: Iterate, plan: Plan, source: Record) -> tuple[Plan, Record]:
    """The iterate as the solver would report it. `source` is the record that the problem was posed from."""
    frame = iterate.frame
    z, multipliers, _, p = (iterate.values[places] for places in frame.places)
    functions = frame.model.boundary.derive(BoundaryFunctions)
    cost, gradient, _, slopes, _ = functions.evaluate(z, p, multipliers)
    rows, columns = functions.slope_pattern
    sensitivities = (gradient + np.bincount(columns, np.nan_to_num(slopes) * multipliers[rows], len(gradient)))[
        len(z) :
    ]
    trajectories = tuple(_resolved(leg, iterate.values, p) for leg in iterate.legs)
    grids = (Grid(trajectory.fractions, trajectory.degrees) for trajectory in trajectories)
    for trajectory in trajectories:
        sensitivities += trajectory.integral(trajectory.hamiltonian.gradient(trajectory.between).p).sum(axis=0)
    pieces = Record(frame.model, z, multipliers, trajectories, source.scales, float(cost[0]), sensitivities)
    plan = tuple(tuple(replace(segment, grid=next(grids)) for segment in arcs) for arcs in plan)
    plan, record = stitch(source.model, plan, pieces)
    return plan, with_best_controls(rebalanced(record) if ends_on_boundary(source.model, plan) else record)


def _resolved(leg: Leg, values: Array, p: Array) -> Trajectory:
    """A leg's trajectory, on segments that are short enough for its idle controls too."""
    if not leg.arc.structure.resting or leg.arc.yardsticks.collapsed:
        return _trajectory(leg, values, p)
    for _ in range(IDLE_ROUNDS):
        trajectory = _with_idle_controls(leg, _trajectory(leg, values, p))
        rough = largest(trajectory.controls[:, -2:] / leg.arc.yardsticks.controls, axis=(1, 2)) > IDLE_ERROR
        if not rough.any():
            break
        leg = replace(leg, history=leg.history.on(divided(leg.history.fractions, 1 + 2 * rough)))
    return trajectory


def _trajectory(leg: Leg, values: Array, p: Array) -> Trajectory:
    arc, history, seed = leg.arc, leg.history, values[leg.seeds[0]]
    grid = Grid(history.fractions, np.full(len(history.y), ORDERS - 1))
    stage, d, count = arc.stage, arc.stage.dynamics, len(history.y)
    (start, end), statics, weights, _ = np.split(seed[arc.ny :], np.cumsum([2, d.s.numel(), len(stage.integrals)]))
    multipliers = np.zeros((count, ORDERS, len(d.limits)))
    multipliers[..., list(arc.structure.active)] = history.w[..., d.nu :]
    return Trajectory(
        dynamics=d,
        start=float(start),
        end=float(max(start, end)),
        fractions=grid.breaks,
        degrees=grid.degrees,
        nodes=grid.points,
        states=history.y[..., : d.nx],
        controls=history.w[..., : d.nu],
        costates=history.y[..., d.nx :],
        multipliers=multipliers,
        masses=np.zeros((count + 1, len(d.limits))),
        held=np.tile(stage.equality & ~d.limits.equality, (count, 1)),
        periods=arc.periods,
        statics=statics,
        p=p,
        weights=weights,
    )


def _with_idle_controls(leg: Leg, trajectory: Trajectory) -> Trajectory:
    """Idle controls as they would be if they acted, and the multipliers that go with that."""
    arc, count = leg.arc, len(trajectory.degrees)
    idle = marked(arc.field.nu, arc.structure.resting)
    point = trajectory.at(np.repeat(np.arange(count), ORDERS), np.tile(gauss(ORDERS)[0], count), raw=True)
    u = unwrap(best_idle_controls(arc.stage, point, idle, arc.yardsticks.controls, arc.periods), arc.periods)
    multipliers = best_multipliers(trajectory.dynamics, point._replace(u=u), arc.structure.active, arc.yardsticks)
    controls, multipliers = (gauss_fit(ORDERS) @ part.reshape(count, ORDERS, -1) for part in (u, multipliers))
    return replace(trajectory, controls=controls, multipliers=multipliers)


def check_minimum(iterate: Iterate) -> None:
    """Raise unless the root of ∂H/∂u that was followed is a minimum."""
    for leg in iterate.legs:
        arc, inside = leg.arc, gauss_points(leg.history.fractions).ravel()
        y, w = leg.history.at(inside)
        v = arguments_at(iterate.values[leg.seeds[0]], y, inside)
        wrong = arc.field.curvature(arc.field.matrix(v, w)) < -CURVED
        if wrong.any():
            raise Unsolved(
                f"it reached controls that make H stationary but not least, in phase {arc.stage.name!r} "
                f"at t = {v[np.argmax(wrong), arc.ny]:.6g}"
            )


def check_arcs(record: Record, tol: float) -> None:
    """Raise unless the inequalities hold. The equations know nothing of them, nor of their multipliers' signs."""
    failures = [c for family in (pointwise_checks, end_checks) for c in family(record, tol) if c.status == "fail"]
    if failures:
        worst = max(failures, key=lambda check: check.residual)
        where = f" in phase {worst.phase!r}" * bool(worst.phase) + (f" at t = {worst.time:.6g}" if worst.time else "")
        raise Unsolved(
            f"its sequence of arcs is not that of an extremal. On those arcs, {worst.condition} fails by "
            f"{worst.residual:.1e}{where}. {worst.advice.split('. ')[0].rstrip('.')}"
        )
