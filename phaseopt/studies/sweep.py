"""`sweep`: one problem at many values of its parameters."""

import os
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from phaseopt.collocation.mesh import Mesh
from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import parameter_values, structure_of
from phaseopt.model.frozen import Model
from phaseopt.model.problem import Problem
from phaseopt.output.files.store import BrokenFileError
from phaseopt.solution.arc import plain
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.settings import Settings, read_settings
from phaseopt.solver.solve import read_guess
from phaseopt.studies.arguments import Points, read_points
from phaseopt.studies.continuation import SolvePoint
from phaseopt.studies.folder import Folder
from phaseopt.studies.meter import Meter
from phaseopt.studies.result import SavedSolutions, Sweep
from phaseopt.studies.route import followers
from phaseopt.studies.tasks import Outcome, perform
from phaseopt.studies.transport import has_guess_functions
from phaseopt.studies.workers import LostError, Workers, check_workers


def sweep(
    problem: Problem,
    values: Mapping[str, Iterable[Any]],
    *,
    paired: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    tol: float = 1e-6,
    guess: Solution | None = None,
    parameters: Mapping[str, Any] | None = None,
    mesh: Mesh | Mapping[str, Mesh] | None = None,
    refine: bool = True,
    max_nodes: int | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
    ipopt: Mapping[str, Any] | None = None,
) -> Sweep:
    """Solve at each value of some parameters, by continuation from the first. A failed point loses no other.

    Args:
        problem: The phase graph.
        values: A list of values for each swept parameter. Several parameters make a grid of all combinations.
        paired: Take the lists side by side instead.
        executor: Processes or a cluster to solve on. The results do not depend on it.
        workers: Without an executor, the number of local processes; 1 is this process alone. By default all
            cores are used once the work left is worth it.
        folder: Where each finished point is saved, and found again by a later sweep.
        guess: An earlier solution to start the first point from.
        parameters: Values that override the problem's own at every point.
        time_limit: Seconds for the continuation to one point, and as many for a cold solve if that fails.
        verbose: True prints a line per point and False nothing. None shows progress in a terminal or a notebook.
        tol, mesh, refine, max_nodes, ipopt: As in `solve`.

    Raises:
        ModelError: An argument is wrong, the statement is wrong at every point, or the folder is another problem's.
    """
    check_workers(executor, workers)
    with np.errstate(all="ignore"):
        model = structure_of(problem)
        model = replace(model, p=parameter_values(model, parameters))
        points = read_points(model, values, paired)
        for name in points.values.keys() & (parameters or {}).keys():
            raise ModelError(f"Parameter {name!r} is both swept and fixed. Give it once.")
        settings = read_settings(model, tol, mesh, refine, max_nodes, time_limit, ipopt)
        guess = read_guess(model, guess)
    saved = None if folder is None else Folder(folder, model, points, settings)
    with Meter(len(points), "points", verbose) as meter, Workers[_Ticket](model, executor, workers, meter) as pool:
        run = _Run(model, points, settings, guess, saved, pool, meter)
        result = run.finish()
    if all(isinstance(error, ModelError) for error in result.errors):
        raise ModelError(f"At {points.label(0)}: {result.errors[0]}")
    if run.warnings:
        first = min(run.warnings)
        more = f" {len(run.warnings) - 1} more points have warnings." if len(run.warnings) > 1 else ""
        warnings.warn(f"At {points.label(first)}: {run.warnings[first]}{more}", stacklevel=2)
    return result


@dataclass(frozen=True)
class _Trail:
    """The last solution on the route to a point, and the fewest nodes of any."""

    solution: Solution
    lean: int


def _extended(trail: _Trail | None, solution: Solution | None) -> _Trail | None:
    if solution is None:
        return trail
    return _Trail(solution, min(solution.stats.nodes, trail.lean) if trail else solution.stats.nodes)


@dataclass(frozen=True)
class _Ticket:
    """A point in progress. `error` is that of its first try."""

    index: int
    trail: _Trail | None
    warm: bool
    error: SolveError | None = None


class _Run:
    """Each point gets two tries, warm from a neighbour and cold from the guess. Then its followers start."""

    def __init__(
        self,
        model: Model,
        points: Points,
        settings: Settings,
        guess: Solution | None,
        folder: Folder | None,
        pool: Workers[_Ticket],
        meter: Meter,
    ) -> None:
        self._model, self._points, self._settings, self._guess = model, points, settings, guess
        self._folder, self._pool, self._meter = folder, pool, meter
        self._objectives = np.full(len(points), np.nan)
        self._solutions: list[Solution | None] = [None] * len(points)
        self._errors: list[SolveError | ModelError | None] = [None] * len(points)
        self.warnings: dict[int, str] = {}

    def finish(self) -> Sweep:
        """Solve every point that is not yet saved."""
        self._open([0], None)
        for ticket, outcome in self._pool:
            if not self._retried(ticket, outcome.error):
                if outcome.error is not None and not ticket.warm:
                    outcome = Outcome(error=ticket.error or outcome.error)
                self._record(ticket.index, outcome)
                self._open(followers(ticket.index, self._points.shape), _extended(ticket.trail, outcome.solution))
        swept = {name: plain(values) for name, values in self._points.values.items()}
        solutions = self._solutions if self._folder is None else SavedSolutions(self._folder, self._errors)
        return Sweep(swept, self._points.shape, self._objectives, solutions, self._errors)

    def _open(self, indices: list[int], trail: _Trail | None) -> None:
        """Queue these points. Those that are saved already pass their solution on to their own followers."""
        pending = [(index, trail) for index in indices]
        unsolved = []
        while pending:
            index, trail = pending.pop()
            if (solution := self._saved(index)) is None:
                unsolved.append(_Ticket(index, trail, warm=trail is not None))
            else:
                self._record(index, Outcome(solution, _warnings_of(solution)))
                trail = _extended(trail, solution)
                pending += [(follower, trail) for follower in followers(index, self._points.shape)]
        for ticket in reversed(unsolved):
            self._queue(ticket)

    def _saved(self, index: int) -> Solution | None:
        if self._folder is None or not self._folder.file(index).exists():
            return None
        try:
            return self._folder.load(index)
        except BrokenFileError as error:
            self._meter.note(f"{error} That point is solved again.")
            return None

    def _queue(self, ticket: _Ticket) -> None:
        p = self._points.at(ticket.index, self._model)
        task = SolvePoint(p, self._settings, self._guess, save=self._folder is not None)
        if ticket.warm and ticket.trail:
            task = replace(task, earlier=ticket.trail.solution, lean=ticket.trail.lean)
        portable = ticket.index > 0 and self._guess is None and not has_guess_functions(self._model)
        self._pool.add(ticket, task, here=not (ticket.warm or portable))

    def _retried(self, ticket: _Ticket, error: SolveError | ModelError | None) -> bool:
        """Queue the second try of a point that failed, if it has one."""
        if not isinstance(error, SolveError) or isinstance(error, LostError) or ticket.error is not None:
            return False
        at_home = np.array_equal(self._points.at(ticket.index, self._model), self._model.p)
        trail = ticket.trail or _extended(None, None if at_home else self._home)
        if trail is not None:
            self._queue(_Ticket(ticket.index, trail, not ticket.warm, error))
        return trail is not None

    @cached_property
    def _home(self) -> Solution | None:
        """The solution at the problem's own values, for which its guess was made."""
        return perform(SolvePoint(self._model.p, self._settings, self._guess), self._model).solution

    def _record(self, index: int, outcome: Outcome) -> None:
        solution, error = outcome.solution, outcome.error
        if self._folder is None:
            self._solutions[index] = solution
        elif outcome.file is not None:
            self._folder.store(index, outcome.file)
        elif isinstance(error, SolveError):
            # The last iterates of many failures would add up.
            error.solution = None
        self._errors[index] = error
        if solution is not None:
            self._objectives[index] = solution.objective
        if outcome.warnings:
            self.warnings[index] = " ".join(outcome.warnings)
        self._meter.advance(self._points.label(index), outcome.summary, failed=solution is None)


def _warnings_of(saved: Solution) -> list[str]:
    inaccurate = f"The saved solution is inaccurate: its estimated error is {saved.stats.error:.1e}."
    return [] if saved.status == "converged" else [inaccurate]
