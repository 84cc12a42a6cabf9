"""`multistart`: the local optima that many guesses lead to."""

import warnings
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phaseopt.certificate.verify import verify
from phaseopt.collocation.mesh import Mesh
from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import freeze
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array, largest
from phaseopt.model.problem import Problem
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.settings import Settings, read_settings
from phaseopt.solver.solve import read_guess
from phaseopt.studies.arguments import whole_number
from phaseopt.studies.meter import Meter
from phaseopt.studies.scatter import FRACTIONS, Scatter, latin_hypercube
from phaseopt.studies.tasks import Outcome, Solver, perform
from phaseopt.studies.workers import Workers, check_workers

# Every solution stays in memory until the end.
MAX_STARTS = 10_000
# The certificate's own default, and its ratio to the solver's. A looser solve is judged in that ratio.
VERIFY_TOL, VERIFY_RATIO = 1e-4, 100.0
# Two solves of one optimum agree to this share of each range, even where the cost is flat.
SAME_PATH = 0.01


def multistart(
    problem: Problem,
    starts: int,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    tol: float = 1e-6,
    guess: Solution | None = None,
    parameters: Mapping[str, Any] | None = None,
    mesh: Mesh | Mapping[str, Mesh] | None = None,
    refine: bool = True,
    max_nodes: int | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
    ipopt: Mapping[str, Any] | None = None,
) -> list[Solution]:
    """The distinct local optima that pass `verify`, best first. It cannot prove that none was missed.

    Args:
        problem: The phase graph.
        starts: The number of guesses. The first is the problem's own, and the rest are random about it.
        seed: The same seed and number of starts give the same optima.
        executor, workers, verbose: As in `sweep`.
        tol, guess, parameters, mesh, refine, max_nodes, time_limit, ipopt: As in `solve`, for each start.

    Raises:
        ModelError: The statement or an argument is wrong.
        SolveError: No start led to a verified optimum.
    """
    check_workers(executor, workers)
    starts, seed = whole_number(starts, "starts", 1, MAX_STARTS), whole_number(seed, "seed", 0)
    with np.errstate(all="ignore"), Meter(starts, "starts", verbose) as meter:
        model = freeze(problem, parameters)
        settings = read_settings(model, tol, mesh, refine, max_nodes, time_limit, ipopt)
        guess = read_guess(model, guess)
        outcomes = {0: perform(_Stated(settings, guess), model)}
        if isinstance(outcomes[0].error, ModelError):
            raise outcomes[0].error
        _report(meter, 0, outcomes[0])
        with Workers[int](model, executor, workers, meter) as pool:
            scatter = Scatter.about(model, guess, outcomes[0].solution)
            for index, (draws, wide) in reversed(list(enumerate(_draws(seed, starts - 1, scatter.dimensions), 1))):
                pool.add(index, _Scattered(settings, scatter, draws, wide))
            for index, outcomes[index] in pool:
                _report(meter, index, outcomes[index])
        optima = _distinct([outcomes[index] for index in range(starts)], _verify_tol(settings))
    for message in dict.fromkeys(message for _, messages in optima for message in messages):
        warnings.warn(message, stacklevel=2)
    return [solution for solution, _ in optima]


@dataclass(frozen=True)
class _Stated:
    """The task of solving from a given guess, and verifying."""

    settings: Settings
    guess: Solution | None

    def __call__(self, model: Model) -> Outcome:
        outcome = Solver(self.settings)(model, self.guess)
        assert outcome.solution is not None
        return replace(outcome, verdict=verify(outcome.solution, tol=_verify_tol(self.settings)).verdict)


@dataclass(frozen=True)
class _Scattered:
    """The same from a random guess."""

    settings: Settings
    scatter: Scatter
    draws: Array
    wide: bool

    def __call__(self, model: Model) -> Outcome:
        return _Stated(self.settings, self.scatter.guess(model, self.draws, self.wide))(model)


def _verify_tol(settings: Settings) -> float:
    return max(VERIFY_TOL, VERIFY_RATIO * settings.tol)


def _draws(seed: int, count: int, dimensions: int) -> list[tuple[Array, bool]]:
    """Random numbers for the near guesses, then for as many wide ones."""
    rng = np.random.default_rng(seed)
    groups = {False: count // 2, True: count - count // 2}
    return [(draws, wide) for wide, size in groups.items() for draws in latin_hypercube(rng, size, dimensions)]


def _report(meter: Meter, index: int, outcome: Outcome) -> None:
    meter.advance(f"start {index + 1}", f"{outcome.summary}, {outcome.verdict or 'no verdict'}", not _passed(outcome))


def _passed(outcome: Outcome) -> bool:
    return outcome.verdict in ("optimal", "extremal")


def _distinct(outcomes: list[Outcome], tol: float) -> list[tuple[Solution, list[str]]]:
    """The verified solutions with their warnings. Of those that are the same, a converged one stands for all."""
    verified = [(outcome.solution, outcome.warnings) for outcome in outcomes if outcome.solution and _passed(outcome)]
    if not verified:
        raise _nothing_found(outcomes)
    kept: list[tuple[Solution, list[str]]] = []
    for solution, messages in sorted(verified, key=lambda found: found[0].status != "converged"):
        if not any(_same(solution._record, other._record, tol) for other, _ in kept):
            kept.append((solution, messages))
    return sorted(kept, key=lambda found: found[0]._record.cost)


def _same(a: Record, b: Record, tol: float) -> bool:
    """Mirror images have one cost and are two optima, so the paths are compared too."""
    if abs(a.cost - b.cost) > tol * max(a.cost_yardstick, b.cost_yardstick):
        return False
    gaps = [largest((a.z - b.z) / np.maximum(a.z_yardsticks, b.z_yardsticks))]
    for ours, theirs, *spans in zip(a.trajectories, b.trajectories, a.spans, b.spans, strict=True):
        gaps.append(largest((ours.at_fractions(FRACTIONS).x - theirs.at_fractions(FRACTIONS).x) / np.maximum(*spans)))
    return bool(max(gaps) <= SAME_PATH)


def _nothing_found(outcomes: list[Outcome]) -> SolveError:
    counts = Counter(outcome.verdict or "failed" for outcome in outcomes)
    text = f"no start led to a verified optimum ({', '.join(f'{count} {what}' for what, count in counts.items())})."
    if solved := [outcome.solution for outcome in outcomes if outcome.solution]:
        best = min(solved, key=lambda solution: solution._record.cost)
        return SolveError(f"{text}\n  This error's .solution is the best that was found: verify() it to see why.", best)
    first = outcomes[0].error
    return SolveError(f"{text}\n  From the problem's own guess: {first}", getattr(first, "solution", None))
