"""A plan as a model of its own, with a stage for each arc.

Neighbouring arcs share the entries of z for the time and the state between them. On a boundary arc of a
state constraint c of order K, the program holds c⁽ᴷ⁾ = 0 along the arc and c = ... = c⁽ᴷ⁻¹⁾ = 0 at one
point of it. Holding c itself at every node would leave the control undetermined at the junctions.
"""

from dataclasses import replace
from itertools import pairwise

import casadi as ca
import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.collocation.start import Start
from phaseopt.model.consistency import independent_conditions
from phaseopt.model.freeze import at_point
from phaseopt.model.frozen import Boundary, Dynamics, Model, Stage
from phaseopt.model.numeric import Mask, marked, stack
from phaseopt.model.relations import Relations, Row
from phaseopt.model.structs import struct
from phaseopt.pontryagin.angles import turning_limits, unwrap
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.pontryagin.structure import chain_of, with_derivatives
from phaseopt.solution.record import Record
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.plan import Arcs, Plan, Segment, is_split

# Keeps an arc's own end points on its own side of a jump.
INSIDE = 1e-12


@struct
class Split:
    """What `solve_mesh` needs for a plan."""

    model: Model
    grids: list[Grid]
    start: Start


def boundary_rows(stage: Stage, arcs: Arcs) -> list[int]:
    """The state constraints that have a boundary arc in this phase."""
    return sorted({i for segment in arcs for i in segment.held if stage.dynamics.state_limits[i]})


def left_out(dynamics: Dynamics, arcs: Arcs, k: int) -> frozenset[int]:
    """The inequalities that the program does not impose on one arc.

    Beside a junction the limit is left out, so that the free arc shows where it really ends.
    """
    rows = set(arcs[k].implied)
    for neighbour, knot in ((k - 1, k), (k + 1, k + 1)):
        if 0 <= neighbour < len(arcs):
            rows |= {i for i in arcs[neighbour].held if dynamics.state_limits[i] or not arcs[knot].switch}
    return frozenset(rows - arcs[k].held)


def unwatched(dynamics: Dynamics, arcs: Arcs) -> Mask:
    """`left_out` for each interval of a phase. Breaking such a limit shows wrong arcs, not a coarse mesh."""
    masks = [marked(len(dynamics.limits), left_out(dynamics, arcs, k)) for k in range(len(arcs))]
    return np.repeat(masks, [len(segment.grid.degrees) for segment in arcs], axis=0)


def touch_text(stage: Stage, knot: int, row: int) -> str:
    """The text of the condition whose multiplier is the point mass of a touch."""
    return f"phase {stage.name!r}: touching limit {row} at knot {knot}"


def split(plan: Plan, source: Record) -> Split:
    """The source's model cut up by the plan, and the source as its starting point."""
    model = source.model
    symbols, z, rows = [model.boundary.z], [source.z], list(model.conditions.rows)
    stages, points, periods, unwanted = [], [], [], []
    for stage, arcs, trajectory in zip(model.stages, plan, source.trajectories, strict=True):
        knots = trajectory.at_fractions(np.array([segment.start for segment in arcs[1:]]))
        added = sum(map(len, z)) + np.arange(knots.t.size + knots.x.size).reshape(len(knots.t), 1 + stage.dynamics.nx)
        symbols.append(ca.SX.sym("knot", added.size))
        z.append(np.column_stack([knots.t, knots.x]).ravel())
        ends = np.vstack([[stage.start, *stage.initial], added, [stage.end, *stage.final]])
        parts = _stages(
            stage,
            arcs,
            ends,
            frozenset(np.flatnonzero(turning_limits(stage.dynamics, model.p, trajectory.periods)).tolist()),
        )
        if is_split((arcs,)):
            rows += _junction_rows(stage, arcs, ends, stack(symbols))
        for side in (0, -1):
            unwanted += [stage.end_limits[i][side] for i in arcs[side].held if i in stage.end_limits]
        stages += parts
        points += [_sample(trajectory, segment, part) for segment, part in zip(arcs, parts, strict=True)]
        periods += [trajectory.periods] * len(arcs)
    if len(rows) > len(model.conditions):
        conditions = Relations(tuple(rows), stack(symbols), model.boundary.p)
        imposed = independent_conditions(conditions, model.p)
        imposed[unwanted] = False
        boundary = Boundary(conditions.unknowns, conditions.p, model.boundary.cost, conditions)
        model = replace(model, boundary=boundary, imposed=imposed)
    multipliers = np.append(source.multipliers, np.zeros(len(rows) - len(source.multipliers)))
    grids = [segment.grid for arcs in plan for segment in arcs]
    return Split(replace(model, stages=tuple(stages)), grids, Start(np.concatenate(z), points, periods, multipliers))


def _stages(stage: Stage, arcs: Arcs, ends: np.ndarray, turning: frozenset[int]) -> list[Stage]:
    d, boundary = stage.dynamics, boundary_rows(stage, arcs)
    extended = d.derive(with_derivatives, *boundary) if boundary else d
    stand_in = {i: len(d.limits) + k for k, i in enumerate(boundary)}
    parts = []
    for k, segment in enumerate(arcs):
        held = {stand_in.get(i, i) for i in segment.held}
        dropped = {*stage.dropped, *turning, *left_out(d, arcs, k), *segment.held, *stand_in.values()}
        parts.append(
            replace(
                stage,
                dynamics=extended,
                start=int(ends[k, 0]),
                end=int(ends[k + 1, 0]),
                initial=ends[k, 1:],
                final=ends[k + 1, 1:],
                held=frozenset(held),
                dropped=frozenset(dropped - held),
                tied=segment.tied,
            )
        )
    return parts


def _junction_rows(stage: Stage, arcs: Arcs, ends: np.ndarray, z: ca.SX) -> list[Row]:
    d, times, rows = stage.dynamics, [z[int(j)] for j in ends[:, 0]], []
    knots = [segment.start for segment in arcs] + [1.0]
    free = [0, *(k for k in range(1, len(arcs)) if arcs[k].switch), len(arcs)]

    def add(value: ca.SX, equality: bool) -> None:
        rows.append(Row(value, equality, "limit", f"phase {stage.name!r}: a condition between its arcs"))

    def at(expression: ca.SX, k: int) -> ca.SX:
        return at_point(d, expression, z, int(ends[k, 0]), ends[k, 1:])

    for left, right in pairwise(free):
        if len(free) > 2:
            add(times[left] - times[right], False)
        for k in range(left + 1, right):
            share = (knots[k] - knots[left]) / (knots[right] - knots[left])
            add(times[k] - (1 - share) * times[left] - share * times[right], True)
    for k, segment in enumerate(arcs):
        for i in segment.touches:
            add(at(chain_of(d, i).derivatives[1], k), True)
            if k > 0:
                rows.append(Row(at(d.limits.rows[i].value, k), True, "limit", touch_text(stage, k, i)))
        for i in segment.final_touches:
            add(at(chain_of(d, i).derivatives[1], len(arcs)), True)
        for i in boundary_rows(stage, (segment,)):
            if k == 0 or i not in arcs[k - 1].held:
                # At the end of the phase if the arc reaches it, where the user may have said the same.
                last = k > 0 and all(i in later.held for later in arcs[k:])
                for derivative in chain_of(d, i).derivatives[:-1]:
                    add(at(derivative, len(arcs) if last else k), True)
    return rows


def _sample(trajectory: Trajectory, segment: Segment, part: Stage) -> Point:
    point = trajectory.at_fractions(segment.fractions(np.clip(segment.grid.points + INSIDE, 0, 1 - INSIDE)))
    u = unwrap(point.u, trajectory.periods)
    if segment.seed is not None:
        u = np.where(np.isnan(segment.seed), u, segment.seed)
    multipliers = np.zeros((len(u), len(part.dynamics.limits)))
    multipliers[:, : point.multipliers.shape[1]] = point.multipliers
    return point._replace(u=u, multipliers=multipliers)
