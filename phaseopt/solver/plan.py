"""How each phase is cut into arcs, and the mesh on each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.numeric import Array, slices
from phaseopt.model.structs import struct

# An arc that the solver shrinks below this fraction of its phase is gone.
VANISHED = 1e-8
# On a singular arc, Radau quadrature misjudges the highest modes of the control, which then chatters.
# Two degrees fewer make it exact enough for arcs of order one and two.
SINGULAR_DROP = 2


@struct
class Segment:
    """One arc, between two fractions of its phase.

    The `held` limits are met all along it. The `implied` ones are left out, as they should hold by
    themselves. `tied` is as in `Stage`. At a `switch` the arc's first time is an unknown of the program:
    a control jumps there, or the limits in `touches` are met for an instant. Otherwise the solver places it.
    `final_touches` are met tangentially at the end of the phase. `seed`, where it is not NaN, is a
    better first value for each control than interpolation gives.
    """

    start: float
    end: float
    grid: Grid
    held: frozenset[int] = frozenset()
    implied: frozenset[int] = frozenset()
    tied: tuple[tuple[int, int], ...] = ()
    switch: bool = True
    touches: frozenset[int] = frozenset()
    final_touches: frozenset[int] = frozenset()
    seed: Array | None = None

    @property
    def singular(self) -> bool:
        """Whether this is a singular arc."""
        return any(drop == SINGULAR_DROP for _, drop in self.tied)

    def fractions(self, local: Array) -> Array:
        """Fractions of the arc as fractions of the phase."""
        return np.where(local == 1, self.end, self.start + local * (self.end - self.start))


Arcs = tuple[Segment, ...]
Plan = tuple[Arcs, ...]


def is_split(plan: Plan) -> bool:
    """Whether the plan assumes anything about which limits are met."""
    return any(len(arcs) > 1 or arcs[0].held or arcs[0].implied or arcs[0].singular for arcs in plan)


def node_count(plan: Plan) -> int:
    """The collocation nodes of all phases."""
    return sum(segment.grid.size for arcs in plan for segment in arcs)


def intervals_of(arcs: Arcs) -> list[slice]:
    """Each arc's part of the intervals of its phase."""
    return slices([len(segment.grid.degrees) for segment in arcs])


def moved(arcs: Arcs, knots: Sequence[float]) -> Arcs:
    """The same arcs between new fractions."""
    return tuple(replace(segment, start=knots[k], end=knots[k + 1], seed=None) for k, segment in enumerate(arcs))


def without_vanished(arcs: Arcs) -> Arcs:
    """The arcs that still have a length, with neighbours that are now alike joined."""
    kept: list[Segment] = []
    gone: list[Segment] = []
    for segment in arcs:
        if segment.end - segment.start < VANISHED:
            gone.append(segment)
            continue
        alike = bool(kept) and (kept[-1].held, kept[-1].tied) == (segment.held, segment.tied) and not segment.touches
        # A switch between two arcs on one limit is a jump to its other side, as from -1 to 1 in u² <= 1.
        if alike and (gone or not segment.switch):
            before = kept.pop()
            breaks = np.append(before.fractions(before.grid.breaks[:-1]), segment.fractions(segment.grid.breaks))
            grid = Grid(
                (breaks - breaks[0]) / (breaks[-1] - breaks[0]), np.append(before.grid.degrees, segment.grid.degrees)
            )
            kept.append(replace(before, end=segment.end, grid=grid))
        else:
            switch = any(each.switch for each in (*gone, segment))
            kept.append(replace(segment, start=kept[-1].end if kept else 0.0, switch=switch))
        gone = []
    return (*kept[:-1], replace(kept[-1], end=1.0, final_touches=arcs[-1].final_touches))
