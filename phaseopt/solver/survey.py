"""A solve made to show the arcs of each phase, and the reading of it.

Linear controls jump at switches, whose times become unknowns, as do those of touch points. Every other
limit is met tangentially, where the cost hardly depends on the time: `junctions` places those instead.
"""

from collections.abc import Sequence
from dataclasses import field, replace
from itertools import pairwise

import numpy as np

from phaseopt.collocation.mesh import MAX_DEGREE, Grid
from phaseopt.model.numeric import Array, Mask, distinct, marked
from phaseopt.model.structs import struct
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.activity import MET, Activity, runs
from phaseopt.solver.bangs import Group, stretches
from phaseopt.solver.plan import SINGULAR_DROP, Arcs, Segment, is_split

SURVEY_INTERVALS, SURVEY_DEGREE, ZONE_INTERVALS = 40, 3, 15
ARC_DEGREE = 7
# Around a touch point slack grows with the square of the distance, which makes this ratio 1/9 or more.
FLAT = 0.02
# A barrier alone gives this much relative mass to a bound that a state starts on and leaves slowly.
FAINT = 1e-3


def survey_segment(activity: Activity, arcs: Arcs, zones: Sequence[tuple[float, float]], density: float) -> Segment:
    """Many short intervals, with linear controls constant. There are more where the last mesh had more."""
    trajectory, d = activity.trajectory, activity.trajectory.dynamics
    widths, whole = np.diff(trajectory.fractions), not is_split((arcs,))
    pieces = (trajectory.degrees + (2 if whole and arcs[0].tied else 0)) // SURVEY_DEGREE
    counts = np.maximum(np.ceil(widths * SURVEY_INTERVALS * density - 1e-9), np.maximum(pieces, 1))
    breaks = np.concatenate(
        [np.linspace(*ends, int(count) + 1) for ends, count in zip(pairwise(trajectory.fractions), counts, strict=True)]
    )
    # Where arcs were found wrong, and as far again on each side, since a missed arc is wider than its sign.
    for start, end in zones:
        around = np.linspace(2 * start - end, 2 * end - start, ZONE_INTERVALS + 1)
        breaks = np.append(breaks, around[(around > 0) & (around < 1)])
    breaks = distinct(breaks)
    # A break that crowds its neighbour would make an interval too short to read.
    gaps = np.diff(breaks)
    crowded = gaps < np.maximum(0.02 * np.minimum(np.append(gaps[1:], 1), np.append(1, gaps[:-1])), 1e-9)
    breaks = np.append(breaks[:-1][~crowded], 1.0)
    breaks[0] = 0.0
    tied = activity.linear & ~d.limit_controls[d.limits.equality].any(axis=0)
    grid = Grid(breaks, np.full(len(breaks) - 1, SURVEY_DEGREE))
    drops = dict(arcs[0].tied if whole else ()) | dict.fromkeys(np.flatnonzero(tied).tolist(), MAX_DEGREE)
    return Segment(0.0, 1.0, grid, tied=tuple(drops.items()))


@struct
class Span:
    """What holds between two fractions of the phase."""

    start: float
    end: float
    held: frozenset[int] = frozenset()
    implied: frozenset[int] = frozenset()
    singular: tuple[int, ...] = ()
    seed: dict[int, float] = field(default_factory=dict)


def read_arcs(activity: Activity, base: Trajectory, survey: Segment, first_look: bool) -> Arcs:
    """The arcs that a survey shows, meshed about as finely as `base` is.

    At a `first_look`, a state constraint with a faint multiplier is taken to hold by itself.
    """
    d = activity.trajectory.dynamics
    contacts, touches, steering = {}, [], {}
    for i in np.flatnonzero(activity.met.any(axis=0)).tolist():
        mass = np.diff(activity.fractions, append=1.0) @ (activity.pull * activity.pressed)[:, i]
        if d.state_limits[i] and mass <= FAINT * first_look:
            continue
        steering[i] = (
            chain_of(d, i).controls & activity.free if d.state_limits[i] else d.limit_controls[i] & activity.free
        )
        contacts[i], instants = _contacts(activity, i)
        touches += [(when, i) for when in instants]
    steering |= {i: d.limit_controls[i] & activity.free for i in np.flatnonzero(~d.state_limits).tolist()}
    hard = {
        i: controls for i, controls in steering.items() if controls.any() and not (controls & ~activity.linear).any()
    }
    spans = [
        span for members in _groups(activity.linear, hard) for span in _switching(activity, members, hard, contacts)
    ]
    switches = sorted({*(span.start for span in spans), *(when for when, _ in touches)} - {0.0, 1.0})
    middles = np.concatenate([[0.0], (activity.fractions[1:] + activity.fractions[:-1]) / 2, [1.0]])
    tangent = [
        Span(float(middles[first]), float(middles[last + 1]), frozenset([i]))
        for i in sorted(contacts.keys() - hard.keys())
        for first, last in contacts[i]
        if steering[i].any()
    ]
    spans += _snapped(activity, tangent, switches, steering)
    # A state constraint that is met without being held would leave the barrier no room. `faults` watches it.
    spans.append(Span(0.0, 1.0, implied=frozenset(np.flatnonzero(d.state_limits & activity.met.any(axis=0)).tolist())))
    # Controls that needed a lower degree keep it, except where a limit holds them.
    lowered = [(j, drop) for j, drop in survey.tied if not activity.linear[j]]
    return tuple(
        replace(arc, tied=(*arc.tied, *(pair for pair in lowered if not any(steering[i][pair[0]] for i in arc.held))))
        for arc in _segments(spans, switches, touches, base)
    )


def _contacts(activity: Activity, row: int) -> tuple[list[tuple[int, int]], list[float]]:
    """The first and last node of each stretch on a limit, and the fractions at which it is only touched."""
    pressed, d = activity.pressed[:, row], activity.trajectory.dynamics
    if not d.state_limits[row]:
        return [(first, last) for first, last in runs(activity.met[:, row]) if pressed[first : last + 1].any()], []
    # A state constraint's multiplier is ragged at the nodes, so nearby pressed nodes are one contact.
    nodes, joined, count = np.flatnonzero(pressed), pressed.copy(), len(pressed)
    slack, fractions = activity.slack[:, row], activity.fractions

    def flat(first: int, last: int) -> bool:
        """Whether the slack between two nodes is small beside the slack as far again outside them."""
        width = fractions[last] - fractions[first]
        outside = np.interp([fractions[first] - width, fractions[last] + width], fractions, slack).max()
        return bool(slack[first : last + 1].max() < max(FLAT * outside, MET))

    for left, right in pairwise(nodes.tolist()):
        joined[left:right] |= right - left <= 2 * SURVEY_DEGREE or flat(left, right)
    stretches, instants = [], []
    for first, last in runs(joined):
        first = 0 if flat(0, first) or first <= 1 else first
        last = count - 1 if flat(last, count - 1) else last
        brief = last - first < 2 * SURVEY_DEGREE or not flat(first, last)
        if not brief or chain_of(d, row).order == 1:
            stretches.append((first, last))
        elif first == 0 or last == count - 1:
            instants.append(float(first > 0))
        else:
            masses = (activity.point.multipliers[:, row] * np.diff(fractions, append=1.0))[first : last + 1]
            instants.append(float(np.average(fractions[first : last + 1], weights=masses.clip(0))))
    return stretches, instants


def _groups(linear: Mask, rows: dict[int, Mask]) -> list[Mask]:
    """The linear controls, in sets that limits tie together."""
    labels = np.arange(len(linear))
    for controls in rows.values():
        labels[marked(len(labels), labels[controls])[labels]] = labels[controls].min()
    return [labels == label for label in distinct(labels[linear])]


def _switching(
    activity: Activity, members: Mask, hard: dict[int, Mask], contacts: dict[int, list[tuple[int, int]]]
) -> list[Span]:
    trajectory, d = activity.trajectory, activity.trajectory.dynamics
    rows = sorted(
        (i for i in hard if hard[i][members].any()), key=lambda i: (d.state_limits[i], ~d.limits.equality[i], i)
    )
    point = trajectory.at(np.arange(len(trajectory.degrees)), np.zeros(1))
    columns, sizes = d.nx + np.flatnonzero(members), activity.sizes[members]
    slopes = trajectory.hamiltonian.jacobians(point).limits[:, rows][..., columns]
    active = np.zeros((len(point.t), len(rows)), dtype=bool)
    for k, i in enumerate(rows):
        if d.state_limits[i]:
            slopes[:, k] = chain_of(d, i).values(point)[1][:, -1, columns]
            for first, last in contacts[i]:
                active[activity.intervals[first : last + 1], k] = True
        else:
            active[activity.intervals[activity.met[:, i] | d.limits.equality[i]], k] = True
    values = trajectory.hamiltonian.values(point).limits[:, rows]
    slopes = np.nan_to_num(slopes * sizes)
    group = Group(
        trajectory.fractions,
        point.u[:, members] / sizes,
        np.array(rows, dtype=int),
        ~d.state_limits[rows],
        active,
        values,
        slopes,
    )
    found, controls = stretches(group), np.flatnonzero(members).tolist()
    equalities = frozenset(np.flatnonzero(d.limits.equality).tolist())
    spans = []
    for stretch, end in zip(found, [*(s.start for s in found[1:]), 1.0], strict=True):
        mode = stretch.mode
        on_boundary = d.state_limits[list(mode.held)].any()
        seed = dict(zip(controls, stretch.controls * sizes, strict=True)) if mode.vertex and not on_boundary else {}
        singular = _left_free(
            group, mode.held, controls, int(np.searchsorted(group.breaks, (stretch.start + end) / 2)) - 1
        )
        spans.append(Span(stretch.start, end, mode.held - equalities, mode.implied - equalities, singular, seed))
    return spans


def _left_free(group: Group, held: frozenset[int], controls: list[int], k: int) -> tuple[int, ...]:
    """Controls that, with the held limits, determine the rest of their group."""
    known, free = group.slopes[k, group.among(held)], []
    known = known / np.linalg.norm(known, axis=1, keepdims=True).clip(1e-300)
    for j, axis in zip(controls, np.eye(len(controls)), strict=True):
        if np.linalg.matrix_rank(np.vstack([known, axis]), tol=1e-8) > len(known):
            known = np.vstack([known, axis])
            free.append(j)
    return tuple(free)


def _snapped(activity: Activity, spans: list[Span], switches: list[float], steering: dict[int, Mask]) -> list[Span]:
    """Move junctions onto switches that the survey cannot tell from them. Adds the jumps of other controls."""
    breaks = activity.trajectory.fractions

    def reach(when: float) -> float:
        return float(np.diff(breaks)[np.clip(np.searchsorted(breaks, when) - 1, 0, len(breaks) - 2)])

    for leaving in spans:
        for meeting in spans:
            shared = (steering[min(leaving.held)] & steering[min(meeting.held)]).any()
            if shared and leaving.held != meeting.held and 0 <= meeting.start - leaving.end < 0.5 * reach(leaving.end):
                switches.append((leaving.end + meeting.start) / 2)

    def snap(when: float) -> float:
        nearest = min(switches, key=lambda switch: abs(switch - when), default=np.inf)
        return nearest if 0 < when < 1 and abs(nearest - when) < 1.5 * reach(when) else when

    return [Span(snap(span.start), snap(span.end), span.held) for span in spans]


def _segments(spans: list[Span], switches: list[float], touches: list[tuple[float, int]], base: Trajectory) -> Arcs:
    cuts = sorted(
        {0.0, 1.0, *(when for when, _ in touches), *(edge for span in spans for edge in (span.start, span.end))}
    )
    # Switches that coincide, as symmetry makes them, are one.
    cuts = [
        cut for cut, previous in zip(cuts[:-1], [-1.0, *cuts], strict=False) if min(cut - previous, 1 - cut) > 1e-7
    ] + [1.0]
    arcs = []
    for start, end in pairwise(cuts):
        over = [span for span in spans if span.start < (start + end) / 2 < span.end]
        seed = np.full(base.dynamics.nu, np.nan)
        for span in over:
            seed[list(span.seed)] = list(span.seed.values())
        tied = tuple((j, SINGULAR_DROP) for span in over for j in span.singular)
        held = frozenset().union(*(span.held for span in over))
        arcs.append(
            Segment(
                start,
                end,
                _arc_grid(base.nodes, start, end, ARC_DEGREE + SINGULAR_DROP * bool(tied)),
                held,
                frozenset().union(*(span.implied for span in over)) - held,
                tied,
                switch=start == 0 or any(abs(switch - start) <= 1e-7 for switch in switches),
                touches=frozenset(i for when, i in touches if abs(when - start) <= 1e-7),
                final_touches=frozenset(i for when, i in touches if when == end == 1),
                seed=seed,
            )
        )
    return tuple(arcs)


def _arc_grid(nodes: Sequence[float] | Array, start: float, end: float, degree: int) -> Grid:
    """A grid with as many nodes as the given ones have between two fractions, spread as they are."""
    ranks = np.arange(len(nodes))
    first, last = np.interp([start, end], nodes, ranks)
    count = max(int((last - first) / degree + 0.7), 1)
    breaks = (np.interp(np.linspace(first, last, count + 1), ranks, nodes) - start) / (end - start)
    breaks[[0, -1]] = 0.0, 1.0
    return Grid(breaks, np.full(count, degree))
