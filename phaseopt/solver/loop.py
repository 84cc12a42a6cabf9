"""From a first solution to an accurate one: find the arcs, refine, and look again if the arcs were wrong."""

from collections import Counter
from dataclasses import replace

import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.collocation.mesh import Grid
from phaseopt.model.errors import ModelError
from phaseopt.solution.record import Record
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.diagnosis import is_infeasible
from phaseopt.solver.plan import (
    SINGULAR_DROP,
    Arcs,
    Plan,
    Segment,
    intervals_of,
    is_split,
    node_count,
    without_vanished,
)
from phaseopt.solver.refine import LOWEST_DEGREE, features, refined
from phaseopt.solver.session import Attempt, Session
from phaseopt.solver.survey import read_arcs, survey_segment

MOST_ROUNDS, MOST_SURVEYS = 25, 6
# The same arcs are tried this often: a finer survey may start them better, or show what they lack.
MOST_REPEATS = 3
# Refinement has stalled when this many rounds in a row fail to halve the least error so far.
PATIENCE = 4
# Past this many nodes, a solve takes seconds: more must pay, and a survey may only triple the mesh.
LARGE = 1000
# A junction with a smaller error spoils nothing, and moves along with the next refinement.
FAR = 1e-3
# Above this error, the pattern of active limits means little.
READABLE = 0.2
# A fault counts once it stands this far above the mesh error, which could otherwise explain it.
CLEAR = 3.0
# A fault this large that outlasts a refinement counts whatever the mesh error.
GLARING = 0.02
# Refinement may raise the error by this factor, and beyond it has lost the solution.
LEAP = 30.0
# The fault that a barrier alone may cause on a singular arc.
BARRIER_PULL = 1e-3
# Each survey after a misread one has this many times the intervals.
FINER = 2.3
# No time moves farther than this in one warm solve, as a fraction of its phase. A time that the cost does
# not depend on, such as the end of a last coast, would otherwise follow the barrier to infinity.
REACH = 0.2
# The first barrier, over the source's error. A refinement meets the limits that its source met, and needs less.
BARRIER, REFINING_BARRIER = 1e-3, 1e-5


class Loop:
    """`best` is the most accurate solve so far. `failure` is a finer plain mesh that IPOPT could not solve."""

    def __init__(self, session: Session, first: Attempt) -> None:
        self.session, self.tol = session, session.settings.tol
        self.best, self.out_of_nodes = first, False
        self.failure: Attempt | None = None
        self._zones: list[list[tuple[float, float]]] = [[] for _ in first.plan]

    @property
    def reason(self) -> str:
        """Why `best` is no better."""
        if self.out_of_nodes:
            return f"the next mesh would pass max_nodes={self.session.settings.max_nodes}"
        return "refinement stalled" if self.failure is None else "IPOPT failed on a finer mesh"

    def converge(self) -> Attempt:
        """The first solve that meets the tolerance, or else the best."""
        attempt = self._refine(self.best, until_arcs=not is_split(self.best.plan))
        if is_split(attempt.plan) and attempt.error <= self.tol:
            return attempt
        if is_split(attempt.plan) or attempt.has_arcs:
            if (found := self._discover(attempt)) is not None:
                return found
            if is_split(attempt.plan):
                plan = tuple(map(_unsplit, attempt.record.trajectories))
                attempt = self._solve("refine", plan, attempt.record, 1.0) or attempt
            self._refine(attempt)
        return self.best

    def _discover(self, source: Attempt) -> Attempt | None:
        """Survey, solve the arcs, and survey again around whatever shows them to be wrong."""
        density, readings = 1.0, Counter[object]()
        for _ in range(MOST_SURVEYS):
            survey = self._survey(source, density)
            if survey is None:
                return None
            plan = _read(survey, source, first_look=not readings)
            if survey.error <= self.tol and not any(arc.held or arc.touches for arcs in plan for arc in arcs):
                # Constant controls are as good as any: the optimum is flat.
                return survey
            readings[tuple(tuple((arc.held, arc.tied, arc.touches) for arc in arcs) for arcs in plan)] += 1
            if max(readings.values()) > MOST_REPEATS:
                return None
            attempt = self._solve("arcs", plan, survey.record, 0.01)
            if attempt is not None:
                attempt = self._refine(attempt)
                if attempt.error <= self.tol:
                    return attempt
            if attempt is not None and CLEAR * attempt.mesh_error < attempt.fault < READABLE:
                source = attempt
            else:
                density *= FINER
        return None

    def _survey(self, source: Attempt, density: float) -> Attempt | None:
        plan: list[Arcs] = []
        for k, (activity, faults) in enumerate(zip(source.activities, source.faults, strict=True)):
            found = faults.zones(max(source.mesh_error, source.fault / 100)) if faults.sizes.max() > self.tol else []
            self._zones[k] += [zone for zone in found if zone not in self._zones[k]]
            if activity is not None and (activity.has_arcs or found):
                plan.append((survey_segment(activity, source.plan[k], self._zones[k], density),))
            else:
                plan.append(_unsplit(source.record.trajectories[k]))
        if node_count(tuple(plan)) > max(2 * LARGE, 3 * node_count(source.plan), 200 * len(plan)):
            return None
        return self._solve("survey", tuple(plan), source.record, min(100 * source.error, 1.0))

    def _refine(self, attempt: Attempt, until_arcs: bool = False, dropping: bool = True) -> Attempt:
        """Refine until the tolerance is met, the arcs prove wrong, or there is no more to gain."""
        least, idle, misplaced, whole = np.inf, 0, np.inf, None
        for turn in range(MOST_ROUNDS):
            if dropping and (plan := _shortened(attempt.plan)):
                whole = attempt
            elif self._is_over(attempt, until_arcs, turn == 0):
                break
            else:
                least, idle = (attempt.mesh_error, 0) if attempt.mesh_error < least / 2 else (least, idle + 1)
                if idle >= PATIENCE or (idle and is_split(attempt.plan) and attempt.mesh_error > READABLE):
                    break
                # A misplaced junction spoils the estimates beside it, so it moves alone while that helps.
                worst = attempt.interval_error
                if max(self.tol, FAR if worst > self.tol else 0.0, worst / 2) < attempt.misplaced < misplaced / 2:
                    plan, misplaced = attempt.moved_plan, attempt.misplaced
                else:
                    plan, misplaced = _next_plan(attempt, self.tol, merge=turn < MOST_ROUNDS // 2 and not idle), np.inf
            following = self._solve("refine", plan, attempt.record, attempt.error)
            if following is None:
                # At an abnormal optimum the program is singular without its vanished arc.
                return attempt if whole is None else self._refine(whole, until_arcs, dropping=False)
            if _is_futile(attempt, following):
                return following
            attempt = following
        return attempt

    def _is_over(self, attempt: Attempt, until_arcs: bool, fresh: bool) -> bool:
        # The barrier of a first solve presses a little on any limit that is near.
        noise = BARRIER_PULL if fresh and any(arc.singular for arcs in attempt.plan for arc in arcs) else 0.0
        if attempt.error <= self.tol or attempt.fault > max(self.tol, CLEAR * attempt.mesh_error, noise):
            return True
        if not fresh and attempt.fault > GLARING:
            return True
        return until_arcs and (attempt.switches or (attempt.mesh_error < READABLE and attempt.has_arcs))

    def _solve(self, purpose: str, plan: Plan, source: Record, error: float) -> Attempt | None:
        """Solve from the source's multipliers, then with a larger barrier, then without them."""
        session, plain = self.session, purpose == "refine" and not is_split(plan)
        if node_count(plan) > session.settings.max_nodes:
            self.out_of_nodes |= purpose == "refine"
            return None
        barrier = (REFINING_BARRIER if purpose == "refine" else BARRIER) * error
        runs = [Run(session.tolerance, 100, barrier=float(np.clip(barrier, session.tolerance, 1e-3)))]
        if is_split(plan) and error < 1e-2:
            # No inequality should be active on arcs, and a barrier's pull shows in the multipliers' derivatives.
            runs.insert(0, Run(session.tolerance, 12, barrier=1e-4 * session.tolerance))
        if not is_split(plan):
            runs += [Run(session.tolerance, 200, barrier=1e-2, options={"mu_strategy": "adaptive"})]
        if plain:
            runs += [Run(10 * session.tolerance, 300)]
        for run in runs:
            try:
                attempt = session.polished(purpose, self._within_reach(purpose, plan, source, run))
            except ModelError:
                # These arcs contradict the boundary conditions.
                return None
            # An error that leaps shows that IPOPT left for an optimum that only this mesh has.
            leapt = plain and attempt.outcome.solved and attempt.mesh_error > max(1.0, LEAP * error)
            if attempt.outcome.solved and not leapt:
                if not is_split(plan) and attempt.mesh_error > 1e-3:
                    attempt = session.improved(attempt)
                if purpose != "survey" and (attempt.error <= self.tol or attempt.error < self.best.error):
                    self.best = attempt
                return attempt
        self.failure = attempt if plain and not leapt else self.failure
        return None

    def _within_reach(self, purpose: str, plan: Plan, source: Record, run: Run) -> Attempt:
        """Solve with the times near their start, and let them go farther only if they press to."""
        if run.barrier is None:
            return self.session.solve(purpose, plan, source, run)
        # On a plain mesh, a shift by more than an interval makes the start useless.
        intervals = 1 if is_split(plan) else max(len(trajectory.degrees) for trajectory in source.trajectories)
        run = replace(run, reach=float(np.clip(1 / intervals, REACH / 50, REACH)))
        attempt = self.session.solve(purpose, plan, source, run)
        if is_infeasible(attempt) and run.reach < REACH:
            # This mesh may need more time than the reach leaves it.
            run = replace(run, reach=REACH)
            attempt = self.session.solve(purpose, plan, source, run)
        while attempt.outcome.solved and attempt.outcome.restrained and run.reach < REACH:
            run = replace(run, reach=min(2 * run.reach, REACH))
            attempt = self.session.solve(purpose, attempt.plan, attempt.record, run)
        return attempt


def _shortened(plan: Plan) -> Plan | None:
    """The plan without the arcs that have vanished, if any has."""
    shorter = tuple(map(without_vanished, plan))
    return shorter if sum(map(len, shorter)) < sum(map(len, plan)) else None


def _is_futile(before: Attempt, after: Attempt) -> bool:
    """Whether a large mesh grew and gained little, as it does where a control chatters."""
    growth = node_count(after.plan) / node_count(before.plan)
    return node_count(after.plan) > LARGE and growth > 1.5 and after.error * growth**2 > before.error


def _unsplit(trajectory: Trajectory) -> Arcs:
    return (Segment(0.0, 1.0, Grid(trajectory.fractions, trajectory.degrees)),)


def _read(survey: Attempt, base: Attempt, first_look: bool) -> Plan:
    return tuple(
        read_arcs(activity, path, arcs[0], first_look) if activity is not None and activity.has_arcs else _unsplit(path)
        for activity, path, arcs in zip(survey.activities, base.record.trajectories, survey.plan, strict=True)
    )


def _next_plan(attempt: Attempt, tol: float, merge: bool) -> Plan:
    plan, worst = [], attempt.interval_error
    # When the intervals pass and the ends do not, the intervals are held to more.
    tol = tol if attempt.mesh_error > tol else worst / 10
    for arcs, errors, (_, trajectory, yardsticks) in zip(
        attempt.moved_plan, attempt.errors, attempt.record.phases, strict=True
    ):
        coefficients, segments = features(trajectory, yardsticks), []
        for segment, own in zip(arcs, intervals_of(arcs), strict=True):
            # Controls whose degree had to be lowered are one coarse mesh away from chattering again.
            delicate = bool(segment.tied) and not segment.singular
            lowest = LOWEST_DEGREE + SINGULAR_DROP * bool(segment.tied)
            grid = refined(
                segment.grid,
                errors[own],
                coefficients[own],
                tol,
                worst,
                lowest,
                merge and not (yardsticks.collapsed or delicate),
            )
            segments.append(replace(segment, grid=grid))
        plan.append(tuple(segments))
    return tuple(plan)
