"""`solve`: from a problem to a solution, or to an error that explains itself."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from phaseopt.collocation.mesh import Mesh
from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import freeze
from phaseopt.model.frozen import Model
from phaseopt.model.problem import Problem
from phaseopt.solution.solution import Solution
from phaseopt.solution.tables import table_warnings
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.plan import node_count
from phaseopt.solver.progress import Progress
from phaseopt.solver.search import search, solution_of
from phaseopt.solver.session import Attempt, Session, Stopped
from phaseopt.solver.settings import read_settings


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
        max_nodes: The most nodes in one solve: by default 20,000, or more for many phases or a large mesh.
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
        solution, messages = run_session(session, read_guess(model, guess))
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return solution


def read_guess(model: Model, guess: Any) -> Solution | None:
    """The `guess` argument, in a form that a solve of this model can start from."""
    if guess is not None and not isinstance(guess, Solution):
        raise ModelError(f"guess must be the Solution of an earlier solve, not {guess!r}.")
    return guess and guess._as_guess(model)


def run_session(session: Session, earlier: Solution | None, resume_only: bool = False) -> tuple[Solution, list[str]]:
    """A solution and its warnings. With `resume_only`, give up at once if the earlier arcs and mesh do not serve."""
    try:
        attempt, reason = search(session, earlier, resume_only)
    except Stopped as stop:
        raise _stopped(session, str(stop)) from None
    tol = session.settings.tol
    solution = solution_of(session, attempt, "converged" if attempt.error <= tol else "inaccurate")
    messages = [] if solution.status == "converged" else [_inaccurate(attempt, tol, reason)]
    return solution, [*messages, *table_warnings(attempt.record)]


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
    return SolveError("\n  ".join(lines), solution_of(session, attempt, "failed"))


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
