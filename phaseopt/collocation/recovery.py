"""From the program's values and duals to trajectories, costates and multipliers, in the user's units.

With defect duals Λ and Radau weights w, the costate at a node is Λ/w. A limit's dual Γ gives the density
Γ/(w h T/2). Between nodes the costate is integrated back from each interval's end, which makes it
continuous and one order more accurate than the polynomial through Λ/w.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from phaseopt.collocation.assembly import Scaling
from phaseopt.collocation.layout import Layout, StageLayout
from phaseopt.collocation.radau import end_costate
from phaseopt.collocation.start import Start
from phaseopt.model.frozen import Boundary
from phaseopt.model.numeric import Array, Evaluator, generic, marked
from phaseopt.model.relations import Box, Relations
from phaseopt.pontryagin.angles import unwrap
from phaseopt.pontryagin.hamiltonian import Gradient, Point, hamiltonian_of
from phaseopt.pontryagin.idle import best_idle_controls
from phaseopt.solution.polynomials import gauss, gauss_fit, padded
from phaseopt.solution.record import Record
from phaseopt.solution.scales import Scales
from phaseopt.solution.trajectory import Trajectory

# A derivative that does not exist at a fixed point is taken this fraction of each size away from it.
ASIDE = 1e-10
# The points on each interval at which idle controls are computed. No error estimate watches them.
IDLE_POINTS = 13


def recover(
    layout: Layout, scaling: Scaling, start: Start, scales: Scales, values: Array, rows: Array, bounds: Array
) -> Record:
    """The record of a solve that ended with these unscaled values and duals of rows and bounds."""
    model = layout.model
    duals = np.append(rows, 0.0)
    bounds = _with_fixed(layout, scaling.sizes, values, duals, bounds)
    multipliers = duals[layout.conditions] + _from_bounds(model.conditions, model.p, model.box, bounds[layout.z])
    z = values[layout.z]
    trajectories, sensitivities = [], np.zeros(len(model.p))
    for part, periods, before in zip(layout.stages, start.periods, start.points, strict=True):
        point = _at_nodes(layout, part, scaling.sizes, values, duals, bounds)
        point = point._replace(u=unwrap(point.u, periods, near=before.u))
        gradient = _gradient(part, point, scaling.sizes)
        trajectories.append(_trajectory(part, point, gradient, values, periods, scaling.sizes))
        shares = part.grid.quadrature * trajectories[-1].duration
        sensitivities += shares @ gradient.p
        running = marked(len(z), layout.running)[part.stage.integrals]
        if running.any():
            integrands = hamiltonian_of(part.stage.dynamics).values(point).integrands
            z[part.stage.integrals[running]] += shares @ integrands[:, running]
    cost, slopes = model.boundary.derive(_cost_and_slopes)(z, model.p, multipliers)
    scales = replace(scales, cost=1 / scaling.gains[0])
    return Record(model, z, multipliers, tuple(trajectories), scales, float(cost[0]), sensitivities + slopes)


def _cost_and_slopes(boundary: Boundary) -> Evaluator:
    multipliers, slopes = ca.SX.sym("multiplier", len(boundary.conditions)), boundary.p
    if slopes.numel():
        slopes = ca.gradient(boundary.cost + ca.dot(multipliers, boundary.conditions.values), boundary.p)
    return Evaluator([boundary.z, boundary.p, multipliers], [boundary.cost, slopes])


def _with_fixed(layout: Layout, sizes: Array, values: Array, duals: Array, bounds: Array) -> Array:
    """The bounds' duals, with those of the fixed values, which IPOPT never sees, from stationarity."""
    system = layout.system
    slopes = system.slopes(values).copy()
    for step in (ASIDE, -ASIDE):
        if not np.isfinite(slopes).all():
            slopes = np.where(np.isfinite(slopes), slopes, system.slopes(values + step * sizes * generic(len(values))))
    rows, columns, factors = system.slope_pattern
    pulls = np.where(rows < layout.count, slopes * factors * duals[rows], 0.0)
    rows, linear_columns, slopes = system.linear
    fixed = -np.bincount(np.append(columns, linear_columns), np.append(pulls, slopes * duals[rows]), layout.size)
    fixed = fixed.astype(float, copy=False)
    fixed[layout.free] = bounds[layout.free]
    fixed[layout.held_still] = 0.0
    return fixed


def _from_bounds(relations: Relations, p: Array, box: Box, pulls: Array) -> Array:
    """Multipliers of the simple rows, from the dual of each unknown's bound, which is positive at the upper."""
    multipliers = np.zeros((*pulls.shape[:-1], len(relations)))
    slope = relations.affine(p).slope
    for rows, side in ((box.lower_row, np.minimum), (box.upper_row, np.maximum)):
        bounded = np.flatnonzero(rows[: pulls.shape[-1]] >= 0)
        multipliers[..., rows[bounded]] += side(pulls[..., bounded], 0) / slope[rows[bounded]]
    return multipliers


def _at_nodes(layout: Layout, part: StageLayout, sizes: Array, values: Array, duals: Array, bounds: Array) -> Point:
    stage, grid, p = part.stage, part.grid, layout.model.p
    start, duration = values[stage.start], values[stage.end] - values[stage.start]
    pulls = np.column_stack([bounds[part.states[:-1]], bounds[part.controls] * part.control_shares])
    pulls[0, : stage.dynamics.nx] = 0.0
    multipliers = duals[part.limits] * part.limit_shares + _from_bounds(stage.dynamics.limits, p, part.box, pulls)
    return Point(
        t=start + grid.points[:-1] * duration,
        x=values[part.states[:-1]],
        u=values[part.controls],
        s=values[stage.statics],
        p=p,
        costates=duals[part.defects] / grid.weights[:, None],
        multipliers=multipliers / (grid.quadrature[:, None] * max(duration, ASIDE * sizes[stage.end])),
        weights=duals[layout.integral_rows[stage.integrals]] * layout.integral_factors[stage.integrals],
    )


def _gradient(part: StageLayout, point: Point, sizes: Array) -> Gradient:
    hamiltonian = hamiltonian_of(part.stage.dynamics)
    gradient = hamiltonian.gradient(point)
    for sign in (1, -1):
        if not np.isfinite(gradient.x).all() or not np.isfinite(gradient.p).all():
            step = sign * ASIDE * sizes[part.states[:-1]] * generic(point.x.shape)
            aside = hamiltonian.gradient(point._replace(x=point.x + step))
            gradient = Gradient(*(np.where(np.isfinite(a), a, b) for a, b in zip(gradient, aside, strict=True)))
    return gradient


def _trajectory(
    part: StageLayout, point: Point, gradient: Gradient, values: Array, periods: Array, sizes: Array
) -> Trajectory:
    stage, grid, d = part.stage, part.grid, part.stage.dynamics
    start = float(values[stage.start])
    end = max(float(values[stage.end]), start)
    count, orders = len(grid.degrees), int(grid.degrees.max()) + 1
    if part.idle.any():
        orders = max(orders, IDLE_POINTS)
    states, costates, controls, multipliers = (np.zeros((count, orders, n)) for n in (d.nx, d.nx, d.nu, len(d.limits)))
    u, slopes = point.u, -gradient.x * (grid.half_widths * (end - start))[:, None]
    for group in grid.groups:
        rule, k, nodes = group.rule, group.intervals, group.nodes
        states[k] = padded(rule.fit_state @ values[part.states[group.points]], orders)
        controls[k] = padded(rule.fit @ u[nodes], orders)
        multipliers[k] = padded(rule.fit @ point.multipliers[nodes], orders)
        costates[k] = padded(rule.fit_integral @ slopes[nodes], orders)
        costates[k, 0] += end_costate(rule, rule.weights[:, None] * point.costates[nodes])
    trajectory = Trajectory(
        dynamics=d,
        start=start,
        end=end,
        fractions=grid.breaks,
        degrees=grid.degrees,
        nodes=grid.points,
        states=states,
        controls=controls,
        costates=costates,
        multipliers=multipliers,
        masses=np.zeros((count + 1, len(d.limits))),
        held=np.tile(stage.equality & ~d.limits.equality, (count, 1)),
        periods=periods,
        statics=point.s,
        p=point.p,
        weights=point.weights,
    )
    return _with_idle_controls(part, trajectory, sizes[part.controls[0]]) if part.idle.any() else trajectory


def _with_idle_controls(part: StageLayout, trajectory: Trajectory, sizes: Array) -> Trajectory:
    count = len(trajectory.degrees)
    point = trajectory.at(np.repeat(np.arange(count), IDLE_POINTS), np.tile(gauss(IDLE_POINTS)[0], count))
    best = unwrap(best_idle_controls(part.stage, point, part.idle, sizes, trajectory.periods), trajectory.periods)
    # The multipliers that hold the other controls on their bounds depend on the idle ones.
    d, box = part.stage.dynamics, part.box
    pulls = np.zeros((len(best), d.nx + d.nu))
    pulls[:, d.nx :] = (
        -trajectory.hamiltonian.gradient(point._replace(u=best)).u * (box.lower == box.upper)[d.nx : d.nx + d.nu]
    )
    changes = _from_bounds(d.limits, point.p, box, np.nan_to_num(pulls))

    def fitted(samples: Array) -> Array:
        return padded(gauss_fit(IDLE_POINTS) @ samples.reshape(count, IDLE_POINTS, -1), trajectory.orders)

    controls = np.where(part.idle, fitted(best), trajectory.controls)
    return replace(trajectory, controls=controls, multipliers=trajectory.multipliers + fitted(changes))
