"""`solve`: from a problem to a solution, or to an error that explains itself."""

import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.collocation.mesh import Mesh
from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import freeze
from phaseopt.model.frozen import Model
from phaseopt.model.problem import Problem
from phaseopt.solution.solution import Solution, Stats
from phaseopt.solution.tables import table_warnings
from phaseopt.solver.diagnosis import SolveError, diagnose, is_infeasible, is_unbounded
from phaseopt.solver.feasibility import nearest_miss
from phaseopt.solver.first import FirstSolves
from phaseopt.solver.guess import Guess
from phaseopt.solver.loop import Loop
from phaseopt.solver.plan import node_count
from phaseopt.solver.progress import Progress
from phaseopt.solver.session import Attempt, Session, Stopped
from phaseopt.solver.settings import read_settings

# A result with a larger error that refinement could not mend is no solution at all.
WORTHLESS = 0.05
# Refinement is tried from this many different first solutions.
MOST_STARTS = 3


def solve(
    problem: Problem,
    *,
    tol: float = 1e-6,
    guess: Solution | None = None,
    parameters: Mapping[str, Any] | None = None,
    mesh: Mesh | Mapping[str, Mesh] | None = None,
    refine: bool = True,
    max_nodes: int | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
    ipopt: Mapping[str, Any] | None = None,
) -> Solution:
    """Find a local optimum and its multipliers. The problem is left as it was.

    Args:
        problem: The phase graph.
        tol: The relative error allowed in states and costates between the nodes.
        guess: An earlier solution, matched by name. It may come from another graph or mesh.
        parameters: Values that override the problem's own, by name.
        mesh: The first mesh, for all phases or by phase.
        refine: If false, the first mesh is final and no arcs are sought.
        max_nodes: The most nodes in one solve: by default 5,000, or more for many phases or a large mesh.
        time_limit: Seconds after which to give up with a `SolveError` that holds the last iterate.
        verbose: True prints a line per run of IPOPT and False nothing. None shows progress on a terminal.
        ipopt: IPOPT's own options, which override the solver's in every run.

    Raises:
        ModelError: The statement or an argument is wrong.
        SolveError: No solution was found.
    """
    with np.errstate(all="ignore"), Progress(verbose) as progress:
        began, model = time.perf_counter(), freeze(problem, parameters)
        session = Session(model, read_settings(model, tol, mesh, refine, max_nodes, time_limit, ipopt), progress, began)
        if guess is not None and not isinstance(guess, Solution):
            raise ModelError(f"guess must be the Solution of an earlier solve, not {guess!r}.")
        try:
            attempt, reason = _search(session, guess and guess._as_guess(model))
        except Stopped as stop:
            raise _stopped(session, str(stop)) from None
        solution = _solution(session, attempt, "converged" if attempt.error <= tol else "inaccurate")
        messages = [] if solution.status == "converged" else [_inaccurate(attempt, tol, reason)]
        messages += table_warnings(attempt.record)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return solution


def _search(session: Session, earlier: Solution | None) -> tuple[Attempt, str]:
    """The best attempt, and why it is no better."""
    guess = Guess(session.model, None if earlier is None else earlier._record)
    firsts, loops = FirstSolves(session, guess), []
    for first in chain(_resumed(session, earlier), firsts):
        if not session.settings.refine:
            return first, "refine=False keeps the mesh"
        loops.append(Loop(session, first))
        best = loops[-1].converge()
        failure = loops[-1].failure
        if best.error <= session.settings.tol or loops[-1].out_of_nodes:
            return best, loops[-1].reason
        if best.error < WORTHLESS and not (failure and (is_infeasible(failure) or is_unbounded(failure))):
            return best, loops[-1].reason
        if len(loops) == MOST_STARTS or (failure and is_infeasible(failure) and best.error < WORTHLESS):
            break
    failures = [loop.failure for loop in loops if loop.failure] or firsts.failures
    if not failures:
        loop = min(loops, key=lambda loop: loop.best.error)
        return loop.best, loop.reason
    # The failure that got farthest says the most.
    unbounded = [failure for failure in failures if is_unbounded(failure)]
    failure = (unbounded or sorted(failures, key=lambda attempt: attempt.outcome.violations.max()))[0]
    miss = None
    if not unbounded and failure.outcome.status != "Invalid_Number_Detected":
        source = Guess(session.model, loops[-1].best.record) if loops else guess
        miss = nearest_miss(session, failure.plan, source)
    raise SolveError(diagnose(failure, miss), _solution(session, failure, "failed"))


def _resumed(session: Session, earlier: Solution | None) -> Iterator[Attempt]:
    """A solve from the earlier solution's own arcs, mesh and multipliers, if it has the same structure."""
    model = session.model
    if earlier is None or earlier._plan is None or any(session.settings.grids):
        return
    record = earlier._record
    if _structure(record.model) == _structure(model) and node_count(earlier._plan) <= session.settings.max_nodes:
        pairs = zip(record.trajectories, model.stages, strict=True)
        trajectories = tuple(replace(trajectory, dynamics=stage.dynamics, p=model.p) for trajectory, stage in pairs)
        source = replace(record, model=model, trajectories=trajectories)
        fresh = Guess(model, record).start([arcs[0].grid for arcs in earlier._plan]).periods
        if all(np.array_equal(periods, t.periods) for periods, t in zip(fresh, trajectories, strict=True)):
            try:
                attempt = session.solve(
                    "from the earlier solution", earlier._plan, source, Run(session.tolerance, 50, barrier=1e-6)
                )
            except ModelError:
                # The earlier arcs contradict the boundary conditions at these parameters.
                return
            if attempt.outcome.solved and (session.settings.refine or attempt.error <= session.settings.tol):
                yield attempt


def _structure(model: Model) -> list[Any]:
    rows = [model.conditions.rows, *(stage.dynamics.limits.rows for stage in model.stages)]
    unknowns = [(stage.dynamics.labels, stage.statics.tolist()) for stage in model.stages]
    return [model.labels, unknowns, [[(row.text, row.equality) for row in part] for part in rows]]


def _solution(session: Session, attempt: Attempt, status: str) -> Solution:
    solved = attempt.outcome.solved
    stats = Stats(
        node_count(attempt.plan), session.iterations, session.seconds, attempt.error if solved else float("inf")
    )
    return Solution(attempt.record, status, stats, attempt.plan if solved else None)


def _stopped(session: Session, why: str) -> SolveError:
    assert session.latest is not None
    attempt = session.latest
    objective = session.model.sense * attempt.record.cost
    lines = [
        f"the solve stopped because {why}.",
        f"The last iterate has {node_count(attempt.plan)} nodes, objective {objective:.8g} "
        f"and scaled violation {attempt.outcome.violations.max():.1e}.",
        "To go on from there, pass this error's .solution to solve() as guess.",
    ]
    return SolveError("\n  ".join(lines), _solution(session, attempt, "failed"))


def _inaccurate(attempt: Attempt, tol: float, reason: str) -> str:
    errors = [
        np.maximum(found, faults.sizes.max(axis=1))
        for found, faults in zip(attempt.errors, attempt.faults, strict=True)
    ]
    phase = int(np.argmax([found.max() for found in errors]))
    trajectory, k = attempt.record.trajectories[phase], int(np.argmax(errors[phase]))
    return (
        f"The solution is inaccurate: its estimated error is {attempt.error:.1e} against tol={tol:g}, and {reason}. "
        f"The error is largest in phase {trajectory.dynamics.name!r} between times "
        f"{trajectory.breaks[k]:.6g} and {trajectory.breaks[k + 1]:.6g}."
    )
