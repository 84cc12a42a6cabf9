"""The arcs of a solution, and its costates in the form that the boundary-value problem uses on them."""

import time
from dataclasses import replace

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.indirect.errors import Unsolved
from phaseopt.model.frozen import Stage
from phaseopt.model.numeric import Array
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import gauss, gauss_fit, gauss_integration
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.activity import Activity, activities, runs
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.plan import Arcs, Plan, Segment, is_split
from phaseopt.solver.progress import Progress
from phaseopt.solver.search import search
from phaseopt.solver.session import Session, Stopped
from phaseopt.solver.settings import read_settings
from phaseopt.solver.split import boundary_rows

# Arcs are sought to the default tolerance of `solve`.
SEARCH_TOLERANCE = 1e-6
# A trajectory from elsewhere may have an interval per sample. This many are enough to start from.
MOST_INTERVALS = 64


def arcs_of(solution: Solution) -> tuple[Plan, Record]:
    """The arcs, and a record that follows them. Collocation seeks the arcs if the solution does not know its own."""
    record = solution._record
    plan = solution._plan or plain_plan(record)
    found = activities(record)
    if any(_hides_arcs(arcs, activity) for arcs, activity in zip(plan, found, strict=True)):
        plan, record = _sought(solution)
        found = activities(record)
    return tuple(map(with_lasting_limits, plan, found)), record


def plain_plan(record: Record) -> Plan:
    """One arc for each phase."""
    plan = []
    for trajectory in record.trajectories:
        stride = -(-len(trajectory.degrees) // MOST_INTERVALS)
        grid = Grid(np.append(trajectory.fractions[:-1:stride], 1.0), trajectory.degrees[::stride])
        plan.append((Segment(0.0, 1.0, grid),))
    return tuple(plan)


def _hides_arcs(arcs: Arcs, activity: Activity | None) -> bool:
    if activity is None or is_split((arcs,)):
        return False
    held, masses = activity.trajectory.held, activity.trajectory.masses
    return bool(activity.has_arcs or masses.any() or (held != held[0]).any())


def _sought(solution: Solution) -> tuple[Plan, Record]:
    model = solution._record.model
    with Progress(False) as progress:
        settings = read_settings(model, SEARCH_TOLERANCE, None, True, None, None, None)
        try:
            best, _ = search(Session(model, settings, progress, time.perf_counter()), solution, False)
        except SolveError as error:
            raise Unsolved(f"its arcs are not known, and in seeking them {error.diagnosis.rstrip('.')}") from None
        except Stopped:
            raise KeyboardInterrupt from None
    for arcs, activity in zip(best.plan, activities(best.record), strict=True):
        if activity is not None and activity.has_arcs and not is_split((arcs,)):
            raise Unsolved(
                f"in phase {activity.trajectory.dynamics.name!r} the limits that are met change, and no "
                "finite sequence of arcs was found to describe that. A control may chatter, or not be unique"
            )
    return best.plan, best.record


def with_lasting_limits(arcs: Arcs, activity: Activity | None) -> Arcs:
    """Collocation leaves a limit that is met from end to end as an inequality. Here it must be held."""
    if activity is None or is_split((arcs,)):
        return arcs
    lasting = activity.met.all(axis=0) & ~activity.trajectory.dynamics.state_limits
    return (replace(arcs[0], held=frozenset(np.flatnonzero(lasting).tolist())),)


def reduced_costates(plan: Plan, record: Record) -> Record:
    """The record with the costates of the index-reduced form on its boundary arcs: `stitch`, undone."""
    trajectories = []
    for stage, arcs, trajectory in zip(record.model.stages, plan, record.trajectories, strict=True):
        for row in boundary_rows(stage, arcs):
            trajectory = _reduced(stage, trajectory, row, record.multipliers)
        trajectories.append(trajectory)
    return replace(record, trajectories=tuple(trajectories))


def _reduced(stage: Stage, trajectory: Trajectory, row: int, at_ends: Array) -> Trajectory:
    """λ - Σⱼ ηⱼ ∂c⁽ʲ⁾/∂x, with η₀' = -μ and ηⱼ' = -ηⱼ₋₁, from the end of the arc that has no tangency conditions."""
    chain, orders = chain_of(stage.dynamics, row), trajectory.orders
    point = trajectory.across(gauss(orders)[0])
    slopes, costates = chain.values(point)[1][..., : stage.dynamics.nx], trajectory.costates.copy()
    masses = np.append(trajectory.masses[:-1, row], at_ends[stage.end_limits[row][1]])
    for first, last in runs(trajectory.held[:, row]):
        own, forwards = slice(first, last + 1), first > 0 and last + 1 == len(trajectory.degrees)
        eta, mass = point.multipliers[own, :, row], -masses[first] if forwards else masses[last + 1]
        for j in range(chain.order):
            within = trajectory.widths[own, None] / 2 * (eta @ gauss_integration(orders).T)
            totals = np.cumsum(within[:, -1])
            eta = mass * (j == 0) + (0 if forwards else totals[-1]) - within[:, :-1] - (totals - within[:, -1])[:, None]
            costates[own] -= gauss_fit(orders) @ (eta[..., None] * slopes[own, :, j])
    return replace(trajectory, costates=costates)
