"""From first solutions, tried in turn, to the best result or to a failure that explains itself."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.collocation.mesh import Grid
from phaseopt.model.errors import ModelError
from phaseopt.model.frozen import Model
from phaseopt.pontryagin.angles import periods
from phaseopt.solution.solution import Solution, Stats
from phaseopt.solver.diagnosis import SolveError, diagnose, is_infeasible, is_unbounded
from phaseopt.solver.feasibility import nearest_miss
from phaseopt.solver.first import FirstSolves
from phaseopt.solver.guess import Guess
from phaseopt.solver.loop import Loop
from phaseopt.solver.plan import Segment, node_count
from phaseopt.solver.seeded import seeded
from phaseopt.solver.session import Attempt, Session
from phaseopt.solver.shrunk import in_own_sizes

# A result with a larger error that refinement could not mend may be an artefact: another start is tried.
WORTHLESS = 0.05
# Refinement is tried from this many different first solutions.
MOST_STARTS = 3
# A finer mesh that fails with a scaled violation below this does not show the problem to be infeasible.
NEARLY = 1e-3


def search(session: Session, earlier: Solution | None, resume_only: bool) -> tuple[Attempt, str]:
    """The best attempt, and why it is no better."""
    firsts, loops = FirstSolves(session, None if earlier is None else earlier._record), []
    warm = seeded(session) if earlier is None else _resumed(session, earlier)
    for first in chain(warm, () if resume_only else firsts):
        first = in_own_sizes(session, first)
        if not session.settings.refine:
            return first, "refine=False keeps the mesh"
        loop = Loop(session, first)
        loops.append(loop)
        best, failure = loop.converge(), loop.failure
        refuted = failure is not None and (is_infeasible(failure) or is_unbounded(failure))
        if best.error <= session.settings.tol or loop.out_of_nodes or (best.error < WORTHLESS and not refuted):
            return best, loop.reason
        if len(loops) == MOST_STARTS or best.error < WORTHLESS:
            break
    if resume_only:
        raise SolveError("the earlier solution is too far from this one.")
    if not loops:
        raise _explained(session, firsts.failures, firsts.guess)[0]
    loop = min(loops, key=lambda loop: loop.best.error)
    failures = [loop.failure for loop in loops if loop.failure]
    if failures:
        error, decisive = _explained(session, failures, Guess(session.model, loop.best.record))
        if decisive:
            raise error
    return loop.best, loop.reason


def solution_of(session: Session, attempt: Attempt, status: str) -> Solution:
    """What the user gets."""
    solved = attempt.outcome.solved
    stats = Stats(node_count(attempt.plan), session.iterations, session.seconds, attempt.error if solved else np.inf)
    return Solution(attempt.record, status, stats, attempt.plan if solved else None)


def _explained(session: Session, failures: list[Attempt], guess: Guess) -> tuple[SolveError, bool]:
    """The error for these failures, and whether they show a result on a coarser mesh to be false."""
    # The failure that got farthest says the most.
    unbounded = [failure for failure in failures if is_unbounded(failure)]
    failure = (unbounded or sorted(failures, key=lambda attempt: attempt.outcome.violations.max()))[0]
    undefined = failure.outcome.status == "Invalid_Number_Detected"
    miss = None if unbounded or undefined else nearest_miss(session, failure.plan, guess)
    feasible = not miss.missed if miss else undefined or failure.outcome.violations.max() < NEARLY
    return SolveError(diagnose(failure, miss), solution_of(session, failure, "failed")), bool(unbounded) or not feasible


def _resumed(session: Session, earlier: Solution | None) -> Iterator[Attempt]:
    """A solve from an earlier solution of the same structure: its multipliers, and its arcs if no mesh is given."""
    model, settings = session.model, session.settings
    if earlier is None or earlier._plan is None:
        return
    record, plan = earlier._record, earlier._plan
    if _structure(record.model) != _structure(model):
        return
    if any(settings.grids):
        meshes = zip(settings.grids, record.trajectories, strict=True)
        plan = tuple((Segment(0.0, 1.0, grid or Grid(path.fractions, path.degrees)),) for grid, path in meshes)
    if node_count(plan) > settings.max_nodes:
        return
    pairs = zip(record.trajectories, model.stages, strict=True)
    paths = tuple(replace(path, dynamics=stage.dynamics, p=model.p) for path, stage in pairs)
    if not all(np.array_equal(periods(path.dynamics, path.across(np.zeros(1))), path.periods) for path in paths):
        return
    source = replace(record, model=model, trajectories=paths)
    for run in (Run(session.tolerance, 12, barrier=session.tolerance), Run(session.tolerance, 50, barrier=1e-4)):
        try:
            attempt = session.solve("from the earlier solution", plan, source, run)
        except ModelError:
            # The earlier arcs contradict the boundary conditions at these parameters.
            return
        if attempt.outcome.solved:
            if settings.refine or any(settings.grids) or attempt.error <= settings.tol:
                yield attempt
            return


def _structure(model: Model) -> list[Any]:
    rows = [model.conditions.rows, *(stage.dynamics.limits.rows for stage in model.stages)]
    unknowns = [(stage.dynamics.labels, stage.statics.tolist()) for stage in model.stages]
    return [model.labels, unknowns, [[(row.text, row.equality) for row in part] for part in rows]]
