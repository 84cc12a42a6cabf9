"""First solves from a problem's own seeds: their bang arcs, states and multipliers, carried to the parameters."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.collocation.mesh import Grid
from phaseopt.collocation.program import OVERDETERMINED
from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import at_parameters
from phaseopt.model.numeric import Array
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.plan import Arcs, Plan, Segment, node_count, without_vanished
from phaseopt.solver.session import Attempt, Session

# An arc has an interval of this degree for each of this many samples of the seed, which follow its motion.
DEGREE, SAMPLES = 7, 10
# This multiple of that degree resolves the motion to rounding error.
FINE = 3
# A seed's control is on a limit exactly, up to the rounding of its fit.
ON_LIMIT = 1e-9
# The first step changes no parameter by more than this factor. A step that fails is halved, this often in all.
STRIDE, MOST_FAILURES = 2.0, 3
# A seed is near its solution, so a run that needs more iterations has lost its way.
ITERATIONS, BARRIER, REACH = 60, 1e-6, 0.5


def seeded(session: Session) -> Iterator[Attempt]:
    """A solved attempt from each seed that leads to one."""
    model, settings = session.model, session.settings
    if model.seeds is None or any(settings.grids) or not settings.refine:
        return
    values = {name: model.p[rows] for name, rows in model.parameters.items()}
    for seed, iterations in model.seeds.make(values, settings.time_limit - session.seconds):
        session.iterations += iterations
        record = seed._record
        plan = tuple(_arcs(trajectory, yardsticks) for _, trajectory, yardsticks in record.phases)
        if node_count(plan) <= settings.max_nodes and (attempt := _carried(session, plan, record)) is not None:
            yield attempt


def _arcs(trajectory: Trajectory, yardsticks: Yardsticks) -> Arcs:
    """An arc for each stretch on which the same limits of the controls are met."""
    d, middles = trajectory.dynamics, trajectory.across(np.zeros(1))
    met = np.abs(trajectory.hamiltonian.values(middles).limits[:, 0]) < ON_LIMIT * yardsticks.limits
    met &= ~d.state_limits & ~d.limits.equality
    edges = [0, *(np.flatnonzero((met[1:] != met[:-1]).any(axis=1)) + 1), len(met)]
    arcs = []
    for first, last in pairwise(edges):
        start, end = trajectory.fractions[[first, last]].tolist()
        nodes = trajectory.nodes[(trajectory.nodes > start) & (trajectory.nodes < end)]
        nodes = (np.concatenate([[start], nodes, [end]]) - start) / (end - start)
        count = -(-(len(nodes) - 2) // SAMPLES) or 1
        breaks = np.interp(np.linspace(0, len(nodes) - 1, count + 1), np.arange(len(nodes)), nodes)
        held = frozenset(np.flatnonzero(met[first]).tolist())
        arcs.append(Segment(start, end, Grid(breaks, np.full(count, DEGREE)), held))
    return tuple(arcs)


def _carried(session: Session, plan: Plan, seed: Record) -> Attempt | None:
    """Solve at the seed's parameters, and then by steps at the session's."""
    first, last = seed.model.p, session.model.p
    moving = first != last
    growth = np.log(np.divide(last, first, out=np.ones(len(last)), where=moving))
    attempt = _solved(session, first, plan, seed)
    done, step, failures = float(not moving.any()), np.log(STRIDE) / np.abs(growth).max(initial=1e-9), 0
    while attempt is not None and done < 1:
        step = min(step, 1 - done)
        goal = 1.0 if step == 1 - done else done + step
        plan = tuple(map(without_vanished, attempt.plan))
        following = _solved(session, last if goal == 1 else first * np.exp(goal * growth), plan, attempt.record)
        if following is not None:
            attempt, done = following, goal
        elif (failures := failures + 1) > MOST_FAILURES:
            return None
        else:
            step /= 2
    return attempt


def _solved(session: Session, p: Array, plan: Plan, source: Record) -> Attempt | None:
    """One warm solve at other parameters, on the session's account."""
    try:
        model = session.model if np.array_equal(p, session.model.p) else at_parameters(session.model, p)
        pairs = zip(source.trajectories, model.stages, strict=True)
        paths = tuple(replace(path, dynamics=stage.dynamics, p=p) for path, stage in pairs)
        run = Run(session.tolerance, ITERATIONS, barrier=BARRIER, reach=REACH)
        source = replace(source, model=model, trajectories=paths)
        with session.varied(model=model) as other:
            attempt = other.solve("from the seed", plan, source, run)
            if attempt.outcome.status == OVERDETERMINED:
                attempt = _flown(other, plan, source, run)
            attempt = other.polished("from the seed", attempt)
    except ModelError:
        # These arcs contradict the boundary conditions.
        return None
    return attempt if attempt.outcome.solved else None


def _flown(session: Session, plan: Plan, source: Record, run: Run) -> Attempt:
    """Arcs that leave nothing to choose, such as one coast, solved without the constraints that cost nothing.

    The attempt's error still measures those. The mesh is fine at once, since no other run would leave them out.
    """
    model = source.model
    stated = np.array([row.origin == "constraint" for row in model.conditions.rows]) & model.conditions.equality
    _, slopes, rows, columns = model.conditions.linearize(source.z, model.p)
    worth = np.bincount(rows, np.abs(slopes) * source.scales.z[columns], len(stated)) * np.abs(source.multipliers)
    loose = replace(model, imposed=model.imposed & ~(stated & (worth < ON_LIMIT * source.scales.cost)))
    fine = tuple(
        tuple(replace(arc, grid=Grid(arc.grid.breaks, FINE * arc.grid.degrees)) for arc in arcs) for arcs in plan
    )
    return session.solve("from the seed", fine, replace(source, model=loose), run)
