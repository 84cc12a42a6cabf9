"""`polish`: from a solution to the extremal beside it."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from phaseopt.certificate.certificate import SECOND_ORDER
from phaseopt.certificate.verify import verify
from phaseopt.indirect.arcs import arcs_of
from phaseopt.indirect.bvp import Iterate, Linearization, linearize
from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.gradient import descend
from phaseopt.indirect.pose import pose, subdivided
from phaseopt.indirect.quasilinearization import quasilinearize
from phaseopt.indirect.result import check_arcs, check_minimum, record_of
from phaseopt.indirect.shooting import shoot
from phaseopt.model.errors import ModelError, look_up
from phaseopt.model.numeric import largest
from phaseopt.model.values import positive
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution, Stats
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.plan import Plan, node_count
from phaseopt.solver.session import rescaled

# The integrator, and rounding in a few hundred segments, leave no room under this tolerance.
TIGHTEST = 1e-12
# Iterations and integrations aim this far below the tolerance.
MARGIN = 1e-2
# A residual that stalls within this factor of the method's own tolerance is noise. Above that it is a failure.
STALLED = 1e3
# Inequalities and multipliers are judged this loosely at least: a state constraint's is a derivative of the result.
SIGN_TOLERANCE = 1e-6
# An accurate solution moves by less than this, relatively, on the way to its own extremal.
SAME_EXTREMAL = 1e-3
MOST_ROUNDS = 12


@dataclass(frozen=True)
class Method:
    """`begin` gives the arcs and the record to pose the problem from, and `correct` lowers its residuals."""

    begin: Callable[[Solution, float], tuple[Plan, Record, int]]
    correct: Callable[[Iterate, float], tuple[Linearization, int]]
    tol: float


def _as_given(solution: Solution, _: float) -> tuple[Plan, Record, int]:
    return *arcs_of(solution), 0


def _measured(iterate: Iterate, _: float) -> tuple[Linearization, int]:
    return linearize(iterate), 0


METHODS = {
    "shooting": Method(_as_given, shoot, 1e-10),
    "quasilinearization": Method(_as_given, quasilinearize, 1e-10),
    "gradient": Method(descend, _measured, 1e-6),
}


@dataclass(frozen=True)
class Extremal:
    """A solved boundary-value problem, with the arcs and the record that it was posed from."""

    found: Linearization
    plan: Plan
    source: Record
    solution: Solution


def polish(solution: Solution, method: str = "shooting", *, tol: float | None = None) -> Solution:
    """Solve the boundary-value problem of the necessary conditions, starting from a solution.

    The result's `stats.error` is its largest relative residual, the error of its polynomials included. The
    given solution is left as it was.

    Args:
        solution: From `solve`, `candidate` or an earlier `polish`.
        method: `"shooting"` or `"quasilinearization"`, which converge fast from nearby on any arcs, or
            `"gradient"`, which converges slowly from far away on problems that meet no path limit.
        tol: The residual to reach: by default 1e-10, or 1e-6 for the gradient method.

    Raises:
        ModelError: An argument is wrong.
        SolveError: The iteration diverged, or the solution has a structure that the method cannot handle.
    """
    chosen = look_up(METHODS, method, "polish", "method")
    tol = chosen.tol if tol is None else positive(tol, "tol")
    if not TIGHTEST <= tol < 1:
        raise ModelError(f"tol must be below 1 and, in double precision, at least {TIGHTEST:g}. It is {tol:g}.")
    with explained(f"polish by {method}", solution):
        polished = extremal(solution, chosen, tol).solution
    if polished.status != "converged":
        warnings.warn(
            f"The polished solution is inaccurate: its residual is {polished.stats.error:.1e} against tol={tol:g}. "
            "The model may not be smooth enough for more.",
            stacklevel=2,
        )
    return polished


@contextmanager
def explained(action: str, solution: Solution) -> Iterator[None]:
    """Check the argument, and turn a failure into a `SolveError` that holds the given solution."""
    if not isinstance(solution, Solution):
        raise ModelError(f"{action.split()[0]} takes the Solution that solve() returns, not {solution!r}.")
    try:
        with np.errstate(all="ignore"):
            yield
    except Unsolved as reason:
        raise SolveError(f"{action} failed: {reason}.\n  The given solution is unchanged.", solution) from None


def extremal(solution: Solution, method: Method, tol: float) -> Extremal:
    """Pose the problem, solve it, and make sure that the result is what was asked for."""
    began = time.perf_counter()
    plan, source, iterations = method.begin(solution, tol)
    found, error, steps = _resolved(pose(plan, source, MARGIN * tol), method, tol)
    iterate, iterations = found.iterate, iterations + steps
    check_minimum(iterate)
    new_plan, record = record_of(iterate, plan, source)
    record = replace(record, scales=rescaled(record))
    check_arcs(record, max(SIGN_TOLERANCE, 100 * error))
    stats = Stats(node_count(new_plan), iterations, time.perf_counter() - began, error)
    polished = Solution(record, "converged" if error <= tol else "inaccurate", stats, new_plan)
    _check_destination(solution, polished)
    return Extremal(found, plan, source, polished)


def _resolved(iterate: Iterate, method: Method, tol: float) -> tuple[Linearization, float, int]:
    """Solve, and cut the segments finer until polynomials hold the result. Also gives its error and the steps."""
    iterations, errors = 0, [np.inf, np.inf]
    while True:
        found, steps = method.correct(iterate, MARGIN * tol)
        iterations, found = iterations + steps, replace(found, iterate=found.traced())
        tails = [np.nan_to_num(leg.tails, nan=1.0) for leg in found.iterate.legs]
        errors.append(max(found.residual, *(float(tail.max()) for tail in tails)))
        finished = errors[-1] <= max(tol, found.residual) or errors[-1] > errors[-3] / 2 or len(errors) > MOST_ROUNDS
        if found.residual > max(STALLED * method.tol, tol) and (finished or found.residual > SAME_EXTREMAL):
            raise Unsolved(_diverged(found, iterations))
        if finished:
            return found, errors[-1], iterations
        iterate = subdivided(found.iterate, [1 + (tail > tol / 2) + 2 * (tail > 1e3 * tol) for tail in tails])


def _check_destination(given: Solution, polished: Solution) -> None:
    """An accurate solution must stay on its own extremal. A rough one may travel, but only to a minimum."""
    old, new = given._record, polished._record
    if given.status == "converged" and given.stats.error < SAME_EXTREMAL:
        if abs(new.cost - old.cost) > SAME_EXTREMAL * new.cost_yardstick:
            raise Unsolved(f"it diverged to another extremal, with objective {polished.objective:.8g}")
        return
    pairs = zip(old.trajectories, new.trajectories, new.spans, strict=True)
    distance = max(largest((a.at_fractions(b.nodes).x - b.at_nodes.x) / span) for a, b, span in pairs)
    if distance > SAME_EXTREMAL and (fault := why_no_minimum(polished)):
        raise Unsolved(f"it diverged to an extremal with objective {polished.objective:.8g} that {fault}")


def why_no_minimum(solution: Solution) -> str:
    """How the certificate shows an extremal not to be a minimum, if it does."""
    failed = [c.condition for c in verify(solution).failures if c.condition in {*SECOND_ORDER, "minimum_principle"}]
    return f"is not a minimum: it fails {failed[0]}" if failed else ""


def _diverged(found: Linearization, iterations: int) -> str:
    return (
        f"it did not converge. After {iterations} iterations the residual is {found.residual:.1e}, in "
        f"{_equation(found, int(np.argmax(np.abs(found.residuals))))}. Either the start is too rough, or its arcs "
        "are not those of an extremal. Try solve() with it as the guess and a smaller tol"
    )


def _equation(found: Linearization, row: int) -> str:
    model, (z, multipliers, *_) = found.iterate.frame.model, found.iterate.frame.places
    if row in multipliers:
        return model.conditions.rows[row - len(z)].text
    if row < len(model.labels):
        return f"the transversality condition for {model.labels[row]}"
    for leg, defects, junction in zip(found.iterate.legs, found.defects, found.junctions, strict=True):
        stage = leg.arc.stage
        if row in defects:
            return f"the state and adjoint equations of phase {stage.name!r}"
        if row in (*junction, stage.start, *stage.initial):
            return f"a junction of phase {stage.name!r}"
    return "an integral"
