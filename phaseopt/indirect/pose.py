"""From a solution and its arcs to the boundary-value problem and a first iterate."""

from dataclasses import replace

import numpy as np

from phaseopt.indirect.arcs import reduced_costates
from phaseopt.indirect.bvp import Frame, Iterate, assemble, gain_sizes, lay_out
from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.flow import ORDERS, History, arguments_at, fitted, gauss_points
from phaseopt.indirect.leg import Leg, Subarc
from phaseopt.indirect.linear import Inverse
from phaseopt.indirect.structure import field_of
from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import TINY, Array, Index, marked
from phaseopt.pontryagin.angles import unwrap
from phaseopt.solution.record import Record
from phaseopt.solution.residuals import balance
from phaseopt.solver.plan import Plan, Segment
from phaseopt.solver.split import boundary_rows, split

# A segment spans at most this many time constants, so that errors cannot grow far along it.
SEGMENT_LENGTH = 2.0
# Segments are integrated side by side, so many short ones cost less than a few long ones. This is of a phase.
LONGEST_SHARE = 0.045
# Segments times the entries of their variational equations. Each takes about 1 kB.
MOST_ENTRIES = 1_000_000


def pose(plan: Plan, record: Record, accuracy: float) -> Iterate:
    """The problem on these arcs, whose segments are to be integrated to this relative accuracy."""
    # Every junction's time is an unknown here, also those that collocation leaves to the solver to place.
    cut = split(tuple(tuple(replace(segment, switch=True) for segment in arcs) for arcs in plan), record)
    model, z = cut.model, cut.start.z
    z_sizes, z_rows = _z_sizes(plan, record, model, len(z))
    source, stages, arcs, histories = reduced_costates(plan, record), iter(model.stages), [], []
    weights = np.zeros(len(z))
    for phase, segments in enumerate(plan):
        for segment in segments:
            stage = next(stages)
            arc, history = _arc(record, source, phase, segment, stage, z_sizes, z_rows)
            arcs.append(arc)
            histories.append(history)
            weights[stage.integrals] = record.trajectories[phase].weights
    _, slopes, rows, columns = model.conditions.linearize(z, model.p)
    slopes, count = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)), len(model.conditions)
    g_sizes, pulls = np.bincount(rows, slopes * z_sizes[columns], count), np.zeros(count)
    np.maximum.at(pulls, rows, slopes / z_rows[columns])
    g_sizes, pulls = np.where(g_sizes > 0, g_sizes, 1.0), np.where(pulls > TINY, pulls, 1.0)
    integrals = np.unique(np.concatenate([stage.integrals for stage in model.stages]))
    sizes = np.concatenate([z_sizes, 1 / pulls, z_rows[integrals], np.where(model.p != 0, np.abs(model.p), 1.0)])
    frame = Frame(model, tuple(arcs), sizes, np.concatenate([z_rows, g_sizes, z_sizes[integrals]]), accuracy)
    ends = np.concatenate([z, cut.start.multipliers * model.imposed, weights[integrals], model.p])
    iterate = lay_out(frame, ends, histories)
    iterate = subdivided(iterate, [_first_counts(leg, iterate.values) for leg in iterate.legs])
    return _with_junction_multipliers(iterate) if count > len(record.multipliers) else iterate


def _z_sizes(plan: Plan, record: Record, model: Model, count: int) -> tuple[Array, Array]:
    """The size of each entry of z, and of the terms that balance for it."""
    added = (0, count - len(record.z))
    sizes, rows = np.pad(record.z_yardsticks, added), np.pad(balance(record).sizes, added)
    sticks = [yardsticks for arcs, yardsticks in zip(plan, record.yardsticks, strict=True) for _ in arcs]
    for stage, own in zip(model.stages, sticks, strict=True):
        if stage.end >= len(record.z):
            sizes[stage.end], sizes[stage.final] = own.time, own.states
            rows[stage.end], rows[stage.final] = own.hamiltonian, own.costates
    if not np.isfinite(rows).all():
        raise Unsolved("its multipliers, or the model's derivatives at the ends, are not finite")
    return sizes, rows


def _arc(
    record: Record, source: Record, phase: int, segment: Segment, stage: Stage, z_sizes: Array, z_rows: Array
) -> tuple[Subarc, History]:
    trajectory, sticks, fractions = source.trajectories[phase], record.yardsticks[phase], segment.grid.breaks
    inside = gauss_points(fractions)
    point = trajectory.at_fractions(segment.fractions(inside.ravel()))
    point = point._replace(u=unwrap(point.u, trajectory.periods), multipliers=np.zeros(len(stage.dynamics.limits)))
    sizes = np.r_[sticks.states, sticks.costates, sticks.time, z_sizes[stage.statics], z_rows[stage.integrals]]
    structure, field, w = field_of(stage, point, sticks, sizes)
    y = np.column_stack([point.x, point.costates])
    history = fitted(fractions, *(part.reshape(*inside.shape, part.shape[1]) for part in (y, w)))
    smooth, boundary = segment.start > 0 and not segment.switch, boundary_rows(record.model.stages[phase], (segment,))
    return Subarc(stage, phase, structure, field, sticks, trajectory.periods, smooth, bool(boundary)), history


def _first_counts(leg: Leg, values: Array) -> Index:
    """Into how many parts each segment must be cut, for its length and for its fastest mode."""
    fractions, ny, seed = leg.history.fractions, leg.arc.ny, values[leg.seeds[0]]
    inside = gauss_points(fractions)[:, ORDERS // 2]
    y, w = leg.history.at(inside)
    slopes = leg.arc.field.slopes(arguments_at(seed, y, inside), w).slopes[:, :ny, :ny]
    speeds = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(axis=1, initial=0)
    spans = speeds * np.diff(fractions) * (seed[ny + 1] - seed[ny])
    shares = np.diff(fractions) * (seed[ny + 1] - seed[ny]) / leg.arc.yardsticks.time
    return np.asarray(1 + np.clip(np.fmax(spans / SEGMENT_LENGTH, shares / LONGEST_SHARE), 0, MOST_ENTRIES).astype(int))


def subdivided(iterate: Iterate, counts: list[Index]) -> Iterate:
    """The iterate with each segment of each leg cut into a number of equal parts."""
    frame, pairs = iterate.frame, list(zip(iterate.legs, counts, strict=True))
    entries = [int(parts.sum()) * leg.seeds.shape[1] * len(gain_sizes(frame, leg.arc)) for leg, parts in pairs]
    if sum(entries) > MOST_ENTRIES:
        leg, parts = pairs[int(np.argmax(entries))]
        raise Unsolved(
            f"phase {leg.arc.stage.name!r} is too stiff or too large: it needs {parts.sum()} segments, and the "
            f"variational equations would have {sum(entries)} entries, over the limit of {MOST_ENTRIES}"
        )
    histories = [leg.history.on(divided(leg.history.fractions, parts)) for leg, parts in pairs]
    return lay_out(frame, iterate.values[: len(frame.sizes)], histories)


def divided(fractions: Array, counts: Index) -> Array:
    """The breaks after each interval is cut into a number of equal parts."""
    edges = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(edges[-1] + 1), edges, fractions)


def _with_junction_multipliers(iterate: Iterate) -> Iterate:
    """The conditions between arcs have no multipliers yet. Take those that best explain the costates' jumps."""
    frame, model = iterate.frame, iterate.frame.model
    found = assemble(iterate, tuple(leg.still() for leg in iterate.legs))
    statics = np.concatenate([stage.statics for stage in model.stages])
    rows = np.setdiff1d(frame.places[0], statics)
    free = marked(len(iterate.values), frame.places[1][model.imposed & model.conditions.equality])
    return iterate.moved(-Inverse(found.jacobian[rows], free)(found.residuals[rows]))
