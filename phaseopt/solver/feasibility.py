"""How near the dynamics can come to the constraints, whatever the cost."""

from dataclasses import replace

import casadi as ca
import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.collocation.program import Outcome
from phaseopt.collocation.start import Start
from phaseopt.model.frozen import Boundary, Model, Stage
from phaseopt.model.numeric import Array, Mask, largest, pick, stack
from phaseopt.model.relations import Relations
from phaseopt.model.structs import struct
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of
from phaseopt.solution.record import Record
from phaseopt.solution.scales import Scales
from phaseopt.solver.guess import Guess
from phaseopt.solver.plan import Plan
from phaseopt.solver.session import Session

# A least-squares solve leaves relative misses up to this size on a target that can be reached.
REACHED = 1e-5
# A solve with a larger scaled violation has not found any trajectory.
ADRIFT = 1e-4


@struct
class Miss:
    """The trajectory that comes nearest, and what it misses, worst first. It misses nothing if it is feasible."""

    record: Record
    missed: list[str]


def nearest_miss(session: Session, plan: Plan, guess: Guess) -> Miss | None:
    """The least misses of the targets, or else of the path constraints. None if neither can be found."""
    start = guess.start([arcs[0].grid for arcs in plan])
    found = _miss_targets(session, plan, guess.model, start, guess.scales)
    return found or _miss_limits(session, plan, guess.model, start, guess.scales)


def condition_text(record: Record, row: int) -> str:
    """A boundary condition, with the phases and times that it concerns unless its text has them."""
    model, uses = record.model, set(record.model.conditions.uses[row])
    places = [
        f"phase {stage.name!r} at time {time:.6g}"
        for stage, path in zip(model.stages, record.trajectories, strict=True)
        for entries, time in (((stage.start, *stage.initial), path.start), ((stage.end, *stage.final), path.end))
        if uses.intersection(entries)
    ]
    text = model.conditions.rows[row].text
    return f"{text} ({', '.join(places[:2])})" if places and not text.startswith("phase") else text


def _on_final_states(model: Model, *origins: str) -> Mask:
    finals = {int(j) for stage in model.stages for j in stage.final}
    pairs = zip(model.conditions.rows, model.conditions.uses, strict=True)
    return np.array([row.origin in origins and not finals.isdisjoint(uses) for row, uses in pairs])


def _targets(model: Model) -> Mask:
    """The conditions that say where to arrive: the user's own, and those on final states."""
    stated = np.array([row.origin == "constraint" for row in model.conditions.rows])
    return np.asarray(model.imposed & (stated | _on_final_states(model, "fixed", "bound")))


def _solve(session: Session, plan: Plan, model: Model, start: Start, scales: Scales) -> Outcome | None:
    grids = [arcs[0].grid for arcs in plan]
    outcome = session.outcome("nearest miss", model, grids, start, scales, Run(1e-9, 300, mend=True))
    return outcome if outcome.violations.max() < ADRIFT else None


def _miss_targets(session: Session, plan: Plan, model: Model, start: Start, scales: Scales) -> Miss | None:
    conditions, relaxed = model.conditions, _targets(model)
    values, slopes, rows, columns = conditions.linearize(start.z, model.p)
    sizes = np.bincount(rows, np.nan_to_num(np.abs(slopes)) * scales.z[columns], len(conditions))
    sizes = np.maximum(sizes, np.nan_to_num(np.abs(values)))
    sizes[sizes == 0] = 1.0
    misses = [pick(conditions.values, [i]) / sizes[i] for i in np.flatnonzero(relaxed).tolist()]
    parts = [
        miss if equal else ca.fmax(miss, 0) for miss, equal in zip(misses, conditions.equality[relaxed], strict=True)
    ]
    boundary = Boundary(model.boundary.z, model.boundary.p, ca.densify(ca.sumsqr(stack(parts))), conditions)
    # A bound at the end of a phase may have been left out as a repeat of a value that is now free.
    imposed = (model.imposed & ~relaxed) | _on_final_states(model, "limit")
    outcome = _solve(session, plan, replace(model, boundary=boundary, imposed=imposed), start, scales)
    if outcome is None:
        return None
    record = replace(outcome.record, model=model)
    values = conditions.linearize(record.z, model.p)[0]
    found = np.where(relaxed, np.where(conditions.equality, np.abs(values), np.maximum(values, 0)), 0.0)
    texts = [f"{condition_text(record, i)} misses by {found[i]:.3g}" if relaxed[i] else "" for i in range(len(found))]
    return Miss(record, _worst_first(np.nan_to_num(found / sizes, nan=np.inf), texts))


def _miss_limits(session: Session, plan: Plan, model: Model, start: Start, scales: Scales) -> Miss | None:
    """Give up the targets, let every path constraint give way by one relative slack, and minimise that."""
    slack, boundary = ca.SX.sym("slack"), model.boundary
    z, stages, sizes = stack([boundary.z, slack]), [], []
    for stage, point in zip(model.stages, start.points, strict=True):
        sizes.append(_yielding(stage, point, scales))
        d = stage.dynamics
        rows = [
            replace(row, value=row.value - size * slack) for row, size in zip(d.limits.rows, sizes[-1], strict=True)
        ]
        limits = Relations(tuple(rows), stack([d.limits.unknowns, slack]), d.p)
        dynamics = replace(d, s=stack([d.s, slack]), limits=limits)
        stages.append(replace(stage, dynamics=dynamics, statics=np.append(stage.statics, len(start.z))))
    floor = replace(model.conditions.rows[0], value=-slack, equality=False)
    conditions = Relations((*model.conditions.rows, floor), z, boundary.p)
    imposed = np.append(model.imposed & ~_targets(model) & ~_on_final_states(model, "limit"), True)
    loose = replace(model, boundary=Boundary(z, boundary.p, slack, conditions), stages=tuple(stages), imposed=imposed)
    start, scales = replace(start, z=np.append(start.z, 1.0)), replace(scales, z=np.append(scales.z, 1.0))
    outcome = _solve(session, plan, loose, start, scales)
    if outcome is None or outcome.record.cost < REACHED:
        return None
    weights, texts = [], []
    for path, size in zip(outcome.record.trajectories, sizes, strict=True):
        point = path.collocated
        masses = point.multipliers * size * np.diff(path.time_at(path.nodes))[:, None]
        weights += masses.sum(axis=0).tolist()
        texts += [
            f"{row.text} in phase {path.dynamics.name!r} at time {point.t[k]:.6g} misses by {by:.3g}"
            for row, k, by in zip(
                path.dynamics.limits.rows, masses.argmax(axis=0), size * outcome.record.cost, strict=True
            )
        ]
    return Miss(outcome.record, _worst_first(np.array(weights), texts))


def _yielding(stage: Stage, point: Point, scales: Scales) -> Array:
    """The size of each inequality that may give way, and zero for the others. Bounds on controls stay."""
    d, own = stage.dynamics, scales.phases[stage.name]
    slopes = largest(hamiltonian_of(d).jacobians(point).limits, axis=0)
    sizes = slopes @ np.concatenate([own.states, own.controls, [own.time], scales.z[stage.statics]])
    stated = np.array([row.origin == "constraint" for row in d.limits.rows], dtype=bool)
    return np.where(~d.limits.equality & (stated | d.state_limits), sizes, 0.0)


def _worst_first(sizes: Array, texts: list[str]) -> list[str]:
    least = max(REACHED, 0.01 * min(sizes.max(), 1.0))
    return [texts[i] for i in np.argsort(-sizes) if sizes[i] > least]
