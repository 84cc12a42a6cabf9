"""A first solution from the user's guess, by whatever general means it takes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.collocation.mesh import Grid
from phaseopt.model.numeric import largest, middle
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.solution.record import Record
from phaseopt.solver.activity import PRESSED
from phaseopt.solver.diagnosis import is_infeasible, is_unbounded
from phaseopt.solver.feasibility import nearest_miss
from phaseopt.solver.first_mesh import first_plan
from phaseopt.solver.flown import flown
from phaseopt.solver.guess import Guess
from phaseopt.solver.session import Attempt, Session, rescaled

# An optimum with a larger error may owe its existence to the mesh.
SPURIOUS = 0.3
# A burn far shorter than an interval leaves an error up to this size in an optimum that is no artefact.
IMPULSIVE = 2.0
COLD_ITERATIONS = 300
# A cautious solve goes by steps, each pulled back toward the last, and with times that move this much at most.
# One leap can land where no trajectory is feasible, or on an optimum that only the mesh has.
ANCHORS, STRIDE = (3.0, 1.0, 1.0, 0.3, 0.3, 0.1, 0.03), 0.3
# A mesh of this many nodes is first solved with this fraction of its intervals, or with at least this many.
LARGE, THINNING, FEWEST = 1000, 0.1, 40
ADAPTIVE = {"mu_strategy": "adaptive"}


class FirstSolves:
    """Iterates over solved first attempts, the cheapest way first. `failures` collects the others."""

    def __init__(self, session: Session, earlier: Record | None) -> None:
        self.session, self._earlier = session, earlier
        self.failures: list[Attempt] = []

    @cached_property
    def guess(self) -> Guess:
        """The guess that the statement and the earlier solution give."""
        return Guess(self.session.model, self._earlier)

    def __iter__(self) -> Iterator[Attempt]:
        doubtful: list[Attempt] = []
        for way in self._ways():
            attempt = way()
            if attempt is not None and attempt.outcome.solved:
                attempt = self._settled(attempt)
            if attempt is None:
                continue
            if not attempt.outcome.solved:
                self.failures.append(attempt)
                continue
            # A boundary layer looks spurious on any even mesh, but its error falls as the mesh gets finer.
            settling = len(doubtful) > 1 or (bool(doubtful) and attempt.mesh_error < 0.3 * doubtful[-1].mesh_error)
            doubtful.append(attempt)
            settling |= (attempt.switches and attempt.mesh_error < IMPULSIVE) or (
                not self.guess.open_durations and _has_layers(attempt)
            )
            if attempt.mesh_error < SPURIOUS or settling or not self.session.settings.refine:
                yield min(doubtful, key=lambda found: found.mesh_error)
                doubtful.clear()
        yield from doubtful

    def _ways(self) -> Iterator[Callable[[], Attempt | None]]:
        """Each remedy, if the failures so far suggest it."""
        guess, failures, cold = self.guess, self.failures, self._cold

        def any_failure(test: Callable[[Attempt], bool]) -> bool:
            return any(test(failure) for failure in failures)

        yield self._from_coarser
        if guess.earlier is not None:
            yield lambda: cold(guess, mend=False, run=Run(self.session.tolerance, 100, barrier=1e-3))
        yield self._from_flown
        yield lambda: cold(guess)
        if any_failure(lambda failure: failure.outcome.status == "Invalid_Number_Detected"):
            yield lambda: cold(guess, nudge=0.2)
            if failures[-1].outcome.status == "Invalid_Number_Detected" and len(failures) > 1:
                return
        if not failures:
            yield lambda: cold(guess, finer=2.5, smooth=True)
            yield lambda: cold(guess, finer=5, smooth=True)
        if any_failure(is_infeasible) and guess.open_durations:
            for stretch in (3, 10):
                yield lambda: cold(Guess(guess.model, guess.earlier, stretch), finer=2, cautious=True)  # noqa: B023
        if not all(map(is_infeasible, failures)):
            yield lambda: cold(guess, finer=2, smooth=True)
        yield lambda: cold(
            guess, finer=2, mend=False, run=Run(self.session.tolerance, COLD_ITERATIONS, options=ADAPTIVE)
        )
        if failures and not all(map(is_unbounded, failures)):
            yield self._from_feasible
            if guess.open_durations:
                yield lambda: cold(Guess(guess.model, guess.earlier, 0.25))
        if not all(is_infeasible(failure) or is_unbounded(failure) for failure in failures):
            yield self._from_iterate
            yield lambda: cold(guess, finer=5, smooth=True, nudge=0.02)

    def _cold(
        self,
        guess: Guess,
        finer: float = 1,
        mend: bool = True,
        smooth: bool = False,
        cautious: bool = False,
        nudge: float = 0.0,
        run: Run | None = None,
    ) -> Attempt:
        """Mend the guess, then solve. `smooth` lowers the degree of the controls."""
        session = self.session
        plan = first_plan(guess, session.settings, finer, smooth)
        grids = [arcs[0].grid for arcs in plan]
        stages = tuple(replace(stage, tied=arcs[0].tied) for stage, arcs in zip(guess.model.stages, plan, strict=True))
        model, start = replace(guess.model, stages=stages), guess.start(grids)
        scales = guess.scales
        run = replace(run or Run(session.tolerance, COLD_ITERATIONS), nudge=nudge, mend=mend)
        for anchor in ANCHORS if cautious else ():
            step = replace(run, tolerance=1e-3, iterations=100, anchor=anchor, reach=STRIDE)
            attempt = session.run("cautious step", plan, model, grids, start, scales, step)
            if not attempt.outcome.solved:
                return attempt
            points = [t.at_fractions(t.nodes, raw=True) for t in attempt.record.trajectories]
            start = replace(start, z=attempt.record.z, points=points, multipliers=attempt.record.multipliers)
            run, scales = replace(run, barrier=1e-2, nudge=0.0, mend=False), rescaled(attempt.record)
        return session.polished("first mesh", session.run("first mesh", plan, model, grids, start, scales, run))

    def _from_coarser(self) -> Attempt | None:
        """Reach a large mesh of the user's from a thinned one, whose multipliers save most of the iterations."""
        session, grids = self.session, self.session.settings.grids
        thinned = tuple(grid and _thinned(grid) for grid in grids)
        if sum(grid.size for grid in grids if grid) < max(LARGE, 3 * sum(grid.size for grid in thinned if grid)):
            return None
        with session.varied(settings=replace(session.settings, grids=thinned, refine=False)) as other:
            coarse = next(iter(FirstSolves(other, self._earlier)), None)
        if coarse is None or coarse.mesh_error > SPURIOUS:
            return None
        run = Run(session.tolerance, 100, barrier=float(np.clip(1e-3 * coarse.mesh_error, session.tolerance, 1e-3)))
        attempt = session.solve("first mesh", first_plan(self.guess, session.settings), coarse.record, run)
        return attempt if attempt.outcome.solved else None

    def _from_flown(self) -> Attempt | None:
        other = flown(self.guess, [arcs[0].grid for arcs in first_plan(self.guess, self.session.settings)])
        return None if other is None else self._cold(other)

    def _from_feasible(self) -> Attempt | None:
        """Meet the end conditions first, with no regard for the cost."""
        miss = nearest_miss(self.session, first_plan(self.guess, self.session.settings), self.guess)
        if miss is None or miss.missed:
            return None
        return self._cold(
            Guess(self.guess.model, miss.record),
            mend=False,
            run=Run(self.session.tolerance, COLD_ITERATIONS, barrier=1e-2),
        )

    def _from_iterate(self) -> Attempt | None:
        """Go on from the most nearly feasible failure, scaled by its own sizes."""
        if not self.failures:
            return None
        failure = min(self.failures, key=lambda attempt: attempt.outcome.violations.max())
        if not np.isfinite(failure.outcome.violations).all():
            return None
        source = replace(failure.record, scales=rescaled(failure.record))
        run = Run(self.session.tolerance, 3 * COLD_ITERATIONS, options=ADAPTIVE)
        return self.session.polished("rescale", self.session.solve("rescale", failure.plan, source, run))

    def _settled(self, attempt: Attempt) -> Attempt:
        """Leave a saddle point, the bounds of angles that may turn, lowered degrees, and wrong valleys of H."""
        session = self.session
        if not attempt.outcome.curved:
            other = session.solve(
                "test for a saddle", attempt.plan, attempt.record, Run(session.tolerance, 100, barrier=1e-4, nudge=0.01)
            )
            if is_unbounded(other) or (other.outcome.solved and other.is_cheaper_than(attempt)):
                attempt = other
        if attempt.outcome.solved and _at_turning_limit(attempt):
            other = session.solve(
                "free the angles", attempt.plan, attempt.record, Run(session.tolerance, 200, barrier=1e-3)
            )
            attempt = other if other.outcome.solved else attempt
        if attempt.outcome.solved and any(arcs[0].tied for arcs in attempt.plan):
            plan = tuple((replace(arcs[0], tied=()),) for arcs in attempt.plan)
            other = session.solve("free the controls", plan, attempt.record, Run(session.tolerance, 30, barrier=1e-5))
            attempt = other if other.outcome.solved and other.mesh_error < 2 * attempt.mesh_error else attempt
        return session.improved(attempt) if attempt.outcome.solved else attempt


def _thinned(grid: Grid) -> Grid:
    count = len(grid.degrees)
    return Grid.even(max(round(THINNING * count), min(count, FEWEST)), int(grid.degrees[0]))


def _has_layers(attempt: Attempt) -> bool:
    """Whether the error is greatest at an end of each phase, and falls by far within the first mesh."""
    return all(
        errors.max() < SPURIOUS or middle(errors) < 0.5 * max(errors[0], errors[-1]) for errors in attempt.errors
    )


def _at_turning_limit(attempt: Attempt) -> bool:
    for stage, trajectory, yardsticks in attempt.record.phases:
        turning = turning_limits(stage.dynamics, trajectory.p, trajectory.periods)
        if largest((trajectory.between.multipliers / yardsticks.multipliers)[..., turning]) > PRESSED:
            return True
    return False
