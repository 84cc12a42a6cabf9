"""The solver's arcs and mesh, which let a later solve go on from a saved solution.

They are a hint and no part of the format's promise: what this release does not understand, it drops.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from phaseopt.collocation.mesh import MAX_DEGREE, Grid
from phaseopt.model.frozen import Dynamics, Model
from phaseopt.output.files.archive import Tree, Unreadable
from phaseopt.output.files.entry import Entry
from phaseopt.solver.plan import Plan, Segment

_SETS = [field.name for field in fields(Segment) if isinstance(field.default, frozenset)]
_FLAGS = [field.name for field in fields(Segment) if isinstance(field.default, bool)]


def describe_plan(plan: Plan) -> list[list[Tree]]:
    """A list of arcs for each phase."""
    return [[_describe(segment) for segment in arcs] for arcs in plan]


def _describe(segment: Segment) -> Tree:
    return {
        "start": float(segment.start),
        "end": float(segment.end),
        "breaks": segment.grid.breaks,
        "degrees": segment.grid.degrees,
        "tied": [[int(j), int(drop)] for j, drop in segment.tied],
        **{name: sorted(map(int, getattr(segment, name))) for name in _SETS},
        **{name: bool(getattr(segment, name)) for name in _FLAGS},
    }


def restore_plan(saved: Entry, model: Model) -> Plan | None:
    """The plan of a file whose phases, controls and constraints are in the model's order, if it has one."""
    try:
        phases = zip(saved["extras"]["plan"].items(), model.stages, strict=True)
        plan = tuple(tuple(_restore(arc, stage.dynamics) for arc in arcs.items()) for arcs, stage in phases)
        for arcs in plan:
            Entry([*(segment.start for segment in arcs), *(segment.end for segment in arcs[-1:])]).fractions()
    except (Unreadable, ValueError):
        return None
    return plan


def _restore(arc: Entry, d: Dynamics) -> Segment:
    breaks = arc["breaks"].fractions()
    degrees = arc["degrees"].array(len(breaks) - 1, dtype=int)
    _check_range(degrees - 1, MAX_DEGREE)
    tied = tuple(tuple(pair.array(2, dtype=int).tolist()) for pair in arc["tied"].items())
    _check_range([j for j, _ in tied], d.nu)
    marks: dict[str, Any] = {name: frozenset(arc[name].array(None, dtype=int).tolist()) for name in _SETS}
    _check_range([i for rows in marks.values() for i in rows], len(d.limits))
    marks |= {name: arc[name].of(bool) for name in _FLAGS}
    return Segment(arc["start"].number(), arc["end"].number(), Grid(breaks, degrees), tied=tied, **marks)


def _check_range(indices: Any, count: int) -> None:
    if not np.isin(indices, range(count)).all():
        raise ValueError
