"""How near the dynamics can come to the end conditions, whatever the cost."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from phaseopt.collocation.ipopt import MEND, Run
from phaseopt.model.frozen import Boundary, Model
from phaseopt.model.numeric import Array, Mask, pick
from phaseopt.solution.record import Record
from phaseopt.solution.scales import infer_scales
from phaseopt.solver.guess import Guess
from phaseopt.solver.plan import Plan
from phaseopt.solver.session import Session

# A least-squares solve leaves relative misses up to this size on a target that can be reached.
REACHED = 1e-5


@dataclass(frozen=True)
class Miss:
    """The trajectory that comes nearest, and each condition's miss there, absolute and relative."""

    record: Record
    misses: Array
    relative: Array

    @property
    def reached(self) -> bool:
        """Whether every condition is met."""
        return bool(self.relative.max() < REACHED)


def targets(model: Model) -> Mask:
    """The conditions that say where to arrive: the user's own, and those on final states."""
    finals = {int(j) for stage in model.stages for j in stage.final}
    pairs = zip(model.conditions.rows, model.conditions.uses, strict=True)
    wanted = [
        row.origin == "constraint" or (row.origin in ("fixed", "bound") and bool(finals & set(uses)))
        for row, uses in pairs
    ]
    return model.imposed & np.array(wanted)


def nearest_miss(session: Session, plan: Plan, guess: Guess) -> Miss | None:
    """Minimise the squared relative misses of the targets. None if even that has no solution."""
    model, conditions, grids = guess.model, guess.model.conditions, [arcs[0].grid for arcs in plan]
    relaxed, start = targets(model), guess.start(grids)
    if not relaxed.any():
        return None
    scales = infer_scales(model, start.z, start.points)
    values, slopes, rows, columns = conditions.linearize(start.z, model.p)
    sizes = np.bincount(rows, np.nan_to_num(np.abs(slopes)) * scales.z[columns], len(conditions))
    sizes = np.maximum(sizes, np.nan_to_num(np.abs(values)))
    sizes[sizes == 0] = 1.0
    misses = pick(conditions.values, np.flatnonzero(relaxed)) / ca.DM(sizes[relaxed])
    cost = ca.sumsqr(ca.if_else(ca.DM(conditions.equality[relaxed].astype(float)), misses, ca.fmax(misses, 0)))
    # A bound at the end of a phase may have been left out as a repeat of a value that is now free.
    imposed = (model.imposed & ~relaxed) | np.array(
        [row.origin == "limit" and not row.equality for row in conditions.rows]
    )
    imposed &= model.imposed | np.array(
        [bool({int(j) for s in model.stages for j in s.final} & set(u)) for u in conditions.uses]
    )
    loose = replace(model, boundary=Boundary(model.boundary.z, model.boundary.p, cost, conditions), imposed=imposed)
    run = Run(1e-9, 100)
    attempt = session.run("nearest miss", plan, loose, grids, start, scales, MEND)
    points = [t.at_fractions(t.nodes, raw=True) for t in attempt.record.trajectories]
    start = replace(start, z=attempt.record.z, points=points) if attempt.outcome.solved else start
    attempt = session.run("nearest miss", plan, loose, grids, start, scales, replace(run, iterations=300))
    if attempt.outcome.violations.max() > 1e-4:
        return None
    values = conditions.linearize(attempt.record.z, model.p)[0]
    found = np.where(relaxed, np.where(conditions.equality, np.abs(values), np.maximum(values, 0)), 0.0)
    return Miss(attempt.record, found, np.nan_to_num(found / sizes, nan=np.inf))
