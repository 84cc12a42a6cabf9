"""The gradient method: every iterate follows the state equations, and the control moves against ∂H/∂u.

The costates of the result go into the boundary-value problem, which measures how far it is from an extremal, and
shows where the control needs shorter segments.
"""

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.indirect.arcs import plain_plan, with_lasting_limits
from phaseopt.indirect.bvp import linearize
from phaseopt.indirect.descent import MET, Descent
from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.flow import gauss_points
from phaseopt.indirect.leg import Leg
from phaseopt.indirect.pose import LONGEST_SHARE, divided, pose
from phaseopt.indirect.rollout import POINTS
from phaseopt.model.frozen import Stage
from phaseopt.model.numeric import Array, Index
from phaseopt.pontryagin.structure import linear_in_hamiltonian
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution
from phaseopt.solver.activity import Activity, activities
from phaseopt.solver.plan import Arcs, Plan, Segment

# The first segments are short enough for the boundary-value problem to take them as they are.
FIRST_SEGMENTS = int(1 / LONGEST_SHARE) + 1
MOST_ROUNDS, MOST_STRIDES = 7, 40
# The gradient and the segments' misses are brought this far below the tolerance, since they add up.
MARGIN = 0.2
SMOOTH_ONLY = "this method is for smooth problems. Use method='shooting'"


def descend(solution: Solution, tol: float) -> tuple[Plan, Record, int]:
    """The arcs and the record at the end of the descent, and the number of steps."""
    record, steps = solution._record, 0
    given = solution._plan or plain_plan(record)
    held = [_held(*parts) for parts in zip(record.model.stages, given, activities(record), strict=True)]
    meshes = [np.linspace(0, 1, FIRST_SEGMENTS + 1) for _ in held]
    goal = MARGIN * tol
    for _ in range(MOST_ROUNDS):
        record, count = _descended(record, held, meshes, goal)
        steps += count
        grids = [Grid(mesh, np.full(len(mesh) - 1, POINTS)) for mesh in meshes]
        plan = tuple((Segment(0.0, 1.0, grid, rows),) for grid, rows in zip(grids, held, strict=True))
        found = linearize(pose(plan, record, 1e-2 * tol))
        if found.residual <= tol / 2:
            break
        counts = [
            _parts(*phase, found.residuals, tol)
            for phase in zip(meshes, found.iterate.legs, found.defects, strict=True)
        ]
        meshes = [divided(mesh, parts) for mesh, parts in zip(meshes, counts, strict=True)]
        if all(parts.max() == 1 for parts in counts):
            goal /= 10
    return plan, record, steps


def _descended(record: Record, held: list[frozenset[int]], meshes: list[Array], goal: float) -> tuple[Record, int]:
    """Descend in strides of bounded length, until one ends inside its bounds."""
    steps = 0
    for _ in range(MOST_STRIDES):
        descent = Descent(record, held, meshes)
        point, count = descent.run(goal)
        steps, miss = steps + count, descent.miss(point)
        if not np.isfinite(miss):
            raise Unsolved("the state equations have no finite solution with these controls")
        record = descent.record_at(point)
        if not descent.stretched(point):
            break
    if miss > np.sqrt(MET):
        raise Unsolved(f"it diverged: after {steps} steps the end conditions still miss by {miss:.1e}")
    if (phase := descent.bounded_phase(point)) is not None:
        raise Unsolved(f"a control of phase {phase!r} meets its bound, and {SMOOTH_ONLY}")
    return record, steps


def _parts(mesh: Array, leg: Leg, rows: Index, residuals: Array, tol: float) -> Index:
    """Into how many parts to cut each segment, by how far the extremals from its nodes miss the next ones."""
    owners = np.searchsorted(mesh, gauss_points(leg.history.fractions)[:, 0]) - 1
    misses = np.bincount(owners, np.abs(residuals[rows]).max(axis=1, initial=0), len(mesh) - 1)
    return 1 + (misses > MARGIN * tol) + (misses > 1e2 * tol)


def _held(stage: Stage, arcs: Arcs, activity: Activity | None) -> frozenset[int]:
    """The inequalities that stay met. Raises unless the phase is one smooth arc."""
    d = stage.dynamics
    if activity is None:
        return frozenset()
    steering = np.asarray(d.limit_controls[:, activity.linear].any(axis=1) | activity.pressed.all(axis=0))
    held = frozenset(i for i in with_lasting_limits(arcs, activity)[0].held if steering[i])
    # Controls that enter linearly, and that a curved limit such as a ball keeps from switching, stay on that limit.
    curved = activity.free & d.derive(linear_in_hamiltonian) & ~activity.linear
    curved &= ~d.limit_controls[d.limits.equality].any(axis=0)
    held |= set(np.flatnonzero(d.limit_controls[:, curved].sum(axis=1) > 1).tolist())
    loose = activity.linear & ~d.limit_controls[[*held, *np.flatnonzero(d.limits.equality)]].any(axis=0)
    if len(arcs) > 1 or d.state_limits[list(arcs[0].held)].any() or (loose & d.limit_controls.any(axis=0)).any():
        raise Unsolved(f"phase {stage.name!r} has a switch, a singular arc or a boundary arc, and {SMOOTH_ONLY}")
    return held
