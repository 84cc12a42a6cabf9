"""One call of `solve`: its budget, its count of work, and the latest and best results so far."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.collocation.mesh import Grid
from phaseopt.collocation.program import STOPPED, Outcome, solve_mesh
from phaseopt.collocation.start import Start
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array
from phaseopt.model.structs import struct
from phaseopt.solution.record import Record
from phaseopt.solution.residuals import balance
from phaseopt.solution.scales import Scales, infer_scales
from phaseopt.solver.activity import Activity, activities
from phaseopt.solver.collapsed import with_best_controls
from phaseopt.solver.error import CONTROL_ALLOWANCE, interval_errors
from phaseopt.solver.improve import with_better_controls
from phaseopt.solver.junctions import Faults, faults, placed
from phaseopt.solver.plan import Plan, is_split, moved
from phaseopt.solver.progress import Progress
from phaseopt.solver.settings import Settings
from phaseopt.solver.split import split
from phaseopt.solver.stitch import ends_on_boundary, rebalanced, stitch

MOST_IMPROVEMENTS = 4


class Stopped(Exception):
    """The time limit or Ctrl-C ended the solve. The text says which."""


@struct
class Attempt:
    """One solve of one plan, in the user's phases. Errors and faults are on the scale of `tol`."""

    plan: Plan
    record: Record
    outcome: Outcome

    def is_cheaper_than(self, other: "Attempt") -> bool:
        """Whether the cost is lower by more than IPOPT's tolerance could explain."""
        return self.record.cost < other.record.cost - 1e-7 * other.record.scales.cost

    @cached_property
    def errors(self) -> list[Array]:
        """The error of each interval of each phase."""
        return interval_errors(self.record, self.plan, self.misplaced)

    @cached_property
    def activities(self) -> list[Activity | None]:
        """The limits that each phase meets."""
        return activities(self.record)

    @property
    def has_arcs(self) -> bool:
        """Whether one smooth arc fails to describe some phase."""
        return any(activity is not None and activity.has_arcs for activity in self.activities)

    @property
    def switches(self) -> bool:
        """Whether a linear control seems to switch, which makes the error large on any plain mesh."""
        return any(activity is not None and activity.linear.any() and activity.has_arcs for activity in self.activities)

    @cached_property
    def junctions(self) -> list[tuple[list[float], float]]:
        """For each phase, better knots and the error of the present ones."""
        return [placed(arcs, *phase[1:]) for arcs, phase in zip(self.plan, self.record.phases, strict=True)]

    @cached_property
    def faults(self) -> list[Faults]:
        """How wrong the arcs are along each phase. One that is not split assumes nothing, and has no faults."""
        return [
            faults(arcs, trajectory, yardsticks)
            if is_split((arcs,))
            else Faults(*np.zeros((2, len(trajectory.degrees), 1)))
            for arcs, (_, trajectory, yardsticks) in zip(self.plan, self.record.phases, strict=True)
        ]

    @cached_property
    def misplaced(self) -> float:
        """The greatest error of a junction."""
        return max(error for _, error in self.junctions)

    @property
    def moved_plan(self) -> Plan:
        """The plan with its junctions at the better knots."""
        return tuple(moved(arcs, knots) for arcs, (knots, _) in zip(self.plan, self.junctions, strict=True))

    @cached_property
    def interval_error(self) -> float:
        """The greatest error of an interval."""
        return max(float(errors.max()) for errors in self.errors)

    @cached_property
    def mesh_error(self) -> float:
        """The greatest error that refinement can reduce."""
        return max(self.interval_error, self.misplaced)

    @cached_property
    def fault(self) -> float:
        """The greatest fault."""
        return max(float(found.sizes.max()) for found in self.faults)

    @cached_property
    def error(self) -> float:
        """The estimate that the user sees. It covers the ends too, where IPOPT may have stopped short."""
        ends = balance(self.record)
        imbalance = np.nan_to_num(np.abs(ends.residuals) / ends.sizes, nan=0.0).max() / (3 * CONTROL_ALLOWANCE)
        broken = np.where(self.record.model.conditions.equality, np.abs(ends.values), ends.values)
        broken = np.nan_to_num(broken / ends.row_sizes(self.record.z_yardsticks))[ends.rows].max(initial=0)
        # Near an abnormal optimum the duals are huge, and what IPOPT leaves of the defects shows in the cost.
        left = self.outcome.cost_error / max(abs(self.record.cost), self.outcome.record.scales.cost)
        return max(self.mesh_error, self.fault, float(imbalance), float(broken) / CONTROL_ALLOWANCE, left)


class Session:
    """Runs the solves of one model, and keeps the latest in case they are cut short."""

    def __init__(self, model: Model, settings: Settings, progress: Progress, began: float) -> None:
        self.model, self.settings, self._progress, self._began = model, settings, progress, began
        self.iterations = 0
        self.latest: Attempt | None = None
        # IPOPT's residuals must not show in the error estimate.
        self.tolerance = float(np.clip(1e-3 * settings.tol, 1e-13, 1e-8))

    @property
    def seconds(self) -> float:
        """The time since `solve` was called."""
        return time.perf_counter() - self._began

    @contextmanager
    def varied(self, *, model: Model | None = None, settings: Settings | None = None) -> Iterator["Session"]:
        """A session for another model or other settings, whose work goes on this one's account."""
        other = copy(self)
        other.model, other.settings = model or self.model, settings or self.settings
        try:
            yield other
        finally:
            self.iterations, self.latest = other.iterations, other.latest

    def solve(self, purpose: str, plan: Plan, source: Record, run: Run) -> Attempt:
        """Solve a plan, starting from an earlier record of the same model."""
        cut = split(plan, source)
        return self.run(purpose, plan, cut.model, cut.grids, cut.start, source.scales, run)

    def run(
        self, purpose: str, plan: Plan, model: Model, grids: Sequence[Grid], start: Start, scales: Scales, run: Run
    ) -> Attempt:
        """Solve a model whose stages are the plan's arcs."""
        outcome = self._outcome(purpose, model, grids, start, scales, run)
        plan, record = stitch(self.model, plan, outcome.record)
        settled = outcome.solved and not run.anchor
        if settled:
            record = with_best_controls(replace(record, scales=rescaled(record)))
            record = rebalanced(record) if ends_on_boundary(self.model, plan) else record
        attempt = self.latest = Attempt(plan, record, outcome)
        result = f"objective {model.sense * record.cost:.10g}, error {attempt.mesh_error:.1e}" if settled else None
        self._close(outcome, result)
        return attempt

    def outcome(
        self, purpose: str, model: Model, grids: Sequence[Grid], start: Start, scales: Scales, run: Run
    ) -> Outcome:
        """Solve some other model, as a means to this one."""
        outcome = self._outcome(purpose, model, grids, start, scales, run)
        self._close(outcome, None)
        return outcome

    def _outcome(
        self, purpose: str, model: Model, grids: Sequence[Grid], start: Start, scales: Scales, run: Run
    ) -> Outcome:
        self._progress.begin(f"{purpose}, {sum(grid.size for grid in grids)} nodes")
        run = replace(run, options={**run.options, **self.settings.ipopt})
        return solve_mesh(model, grids, start, scales, run, self._should_stop)

    def _close(self, outcome: Outcome, result: str | None) -> None:
        self.iterations += outcome.iterations
        self._progress.end(outcome.iterations, result or outcome.status)
        if self._progress.interrupted:
            raise Stopped("it was interrupted")
        if outcome.status == STOPPED:
            raise Stopped(f"time_limit={self.settings.time_limit:g} s ran out")

    def polished(self, purpose: str, attempt: Attempt) -> Attempt:
        """The attempt, or if IPOPT stalled at a feasible point, that point to a looser tolerance.

        Flat directions and redundant constraints can keep IPOPT from its last two digits.
        """
        if attempt.outcome.solved or not attempt.outcome.violations.max() < 1e2 * self.tolerance:
            return attempt
        again = self.solve(
            purpose, attempt.plan, attempt.record, Run(1e2 * self.tolerance, 20, barrier=10 * self.tolerance)
        )
        return again if again.outcome.solved else attempt

    def improved(self, attempt: Attempt) -> Attempt:
        """The attempt on whole phases, or a cheaper one found by moving its controls to where H is least."""
        for _ in range(MOST_IMPROVEMENTS):
            start, layout = with_better_controls(attempt.record), attempt.outcome.layout
            if start is None:
                break
            grids, run = [part.grid for part in layout.stages], Run(self.tolerance, 100, barrier=1e-3)
            other = self.run("better controls", attempt.plan, layout.model, grids, start, attempt.record.scales, run)
            if not (other.outcome.solved and other.is_cheaper_than(attempt)):
                break
            attempt = other
        return attempt

    def _should_stop(self) -> bool:
        self._progress.step()
        return self._progress.interrupted or self.seconds > self.settings.time_limit


def rescaled(record: Record, keep_vanished: bool = True) -> Scales:
    """The sizes that a record's own trajectories give."""
    points = [trajectory.collocated for trajectory in record.trajectories]
    return infer_scales(record.model, record.z, points, record.scales, keep_vanished=keep_vanished)
