"""From the solution at one set of parameters to the solution at another."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import at_parameters
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array
from phaseopt.output.files.store import as_bytes
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.settings import Settings
from phaseopt.studies.arguments import label
from phaseopt.studies.tasks import Outcome, Solver

# If a step this short fails, the length is not the trouble: the arcs change there, or the solutions end.
SHORTEST_STEP = 1 / 32
MOST_STEPS = 64
# A parameter that changes by more than this factor moves by equal ratios.
GEOMETRIC = 4.0
# A mesh handed from point to point only ever grows. It may reach this many times the leanest on the way, and
# after that grow by this factor in a step.
BLOATED, GROWTH = 3, 1.2
# After a point that missed the tolerance, an error this many times its own is no sign of a bad step.
DRIFT = 2.0


@dataclass(frozen=True)
class SolvePoint:
    """The task of solving at `p`.

    With `lean`, the fewest nodes that a point on the way here has needed, it continues in steps from `earlier`,
    a solution of the same model. Otherwise `earlier` is just a guess.
    """

    p: Array
    settings: Settings
    earlier: Solution | None
    lean: int | None = None
    save: bool = False

    def __call__(self, model: Model) -> Outcome:
        """Do the work."""
        target, solver = at_parameters(model, self.p), Solver(self.settings)
        if self.earlier is not None and self.lean is not None:
            outcome = continued(self.earlier, target, solver.warm(), self.lean)
        else:
            outcome = solver(target, self.earlier)
        return replace(outcome, file=as_bytes(outcome.solution)) if self.save and outcome.solution else outcome


def between(start: Array, end: Array, share: float) -> Array:
    """The parameters at a share of the way."""
    with np.errstate(all="ignore"):
        ratios = end / start
        geometric = np.isfinite(np.log(ratios)) & (np.abs(np.log(ratios)) > np.log(GEOMETRIC))
        return np.where(geometric, start * ratios**share, start + share * (end - start))


def continued(earlier: Solution, target: Model, solver: Solver, lean: int) -> Outcome:
    """Try the whole step, halve it on failure, and double it on success. Last, leap from the nearest solution."""
    start, reached, step = earlier._record.model.p, 0.0, 1.0
    for _ in range(MOST_STEPS):
        share, thorough = min(reached + step, 1.0), step <= SHORTEST_STEP
        outcome = Outcome()
        with suppress(ModelError, SolveError):
            model = target if share == 1 else at_parameters(target, between(start, target.p, share))
            outcome = _step(earlier, model, solver, lean, thorough)
        if outcome.solution is not None and share == 1:
            return outcome
        if outcome.solution is not None:
            earlier, reached, step = outcome.solution, share, 2 * step
        elif thorough or solver.out_of_time:
            break
        else:
            step = (share - reached) / 2
    try:
        return solver(target, _without_mesh(earlier))
    except SolveError as error:
        p = earlier._record.model.p
        moved = {name: p[rows] for name, rows in target.parameters.items() if (start != target.p)[rows].any()}
        note = f"\n  Continuation got as far as {label(moved)}." if moved else ""
        raise SolveError(error.diagnosis + note, error.solution) from None


def _step(earlier: Solution, model: Model, solver: Solver, lean: int, thorough: bool) -> Outcome:
    """Go on from the earlier arcs and mesh. If they no longer fit, find both afresh from the trajectory alone."""
    if not solver.settings.refine:
        return solver(model, earlier)
    if not thorough:
        nodes = earlier.stats.nodes
        outcome = solver.within(max(BLOATED * lean, round(GROWTH * nodes)))(model, earlier, resume_only=True)
        assert outcome.solution is not None
        if outcome.solution.stats.error <= max(solver.settings.tol, DRIFT * _shortfall(earlier)):
            return outcome
    return solver(model, _without_mesh(earlier))


def _shortfall(solution: Solution) -> float:
    return 0.0 if solution.status == "converged" else solution.stats.error


def _without_mesh(solution: Solution) -> Solution:
    return Solution(solution._record, solution.status, solution.stats)
