"""A document's numbers, arranged by name in the order of a model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from phaseopt.collocation.mesh import MAX_DEGREE
from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import Array, Index
from phaseopt.output.files.entry import Entry
from phaseopt.solution.record import Record
from phaseopt.solution.scales import PhaseScales, Scales
from phaseopt.solution.solution import Stats
from phaseopt.solution.trajectory import Trajectory

# No trajectory comes near this, and the work of reading one grows with the cube.
MOST_ORDERS = 10 * MAX_DEGREE


@dataclass(frozen=True)
class Order:
    """Where the file has what has no name: each boundary condition, and by phase each integral and limit.

    -1 marks a row that the file lacks.
    """

    conditions: Index
    integrals: Mapping[str, Index]
    limits: Mapping[str, Index]


def gather(items: Entry, names: Mapping[str, slice], key: str, *shape: int) -> Array:
    """One field of the named items, side by side along the last axis."""
    found = items.named()
    parts = [found[name][key].array(*shape, rows.stop - rows.start) for name, rows in names.items()]
    return np.concatenate([np.zeros((*shape, 0)), *parts], axis=-1)


def statics(saved: Entry, model: Model, integrals: Mapping[str, Index], key: str, *shape: int) -> Array:
    """One field of every entry of z. It is NaN for the integrals of a phase that `integrals` leaves out."""
    z, phases = np.full((*shape, len(model.labels)), np.nan), saved["phases"].named()
    variables = saved["variables"].named()
    for name, rows in model.variables.items():
        z[..., rows] = variables[name][key].array(*shape, rows.stop - rows.start)
    for stage in model.stages:
        phase = phases[stage.name]
        states = phase["states"].named()
        for side, time, ends in (("initial", stage.start, stage.initial), ("final", stage.end, stage.final)):
            z[..., [time]] = phase["time"][side][key].array(*shape, 1)
            for name, rows in stage.dynamics.states.items():
                z[..., ends[rows]] = states[name][side][key].array(*shape, rows.stop - rows.start)
        if stage.name in integrals:
            count = len(phase["integrals"]["weights"].array(None))
            z[..., stage.integrals] = phase["integrals"][key].array(*shape, count)[..., integrals[stage.name]]
    return z


def restore(saved: Entry, model: Model, order: Order) -> Record:
    """The record of a model that has the file's names and parameter values."""
    z, phases = statics(saved, model, order.integrals, "value"), saved["phases"].named()
    sizes = {stage.name: _scales(phases[stage.name], stage) for stage in model.stages}
    return Record(
        model=model,
        z=z,
        multipliers=_by_row(saved["conditions"], "multipliers", order.conditions),
        trajectories=tuple(_trajectory(phases[stage.name], stage, order, z, model.p) for stage in model.stages),
        scales=Scales(sizes, statics(saved, model, order.integrals, "scale"), saved["objective"]["scale"].number()),
        cost=model.sense * saved["objective"]["value"].number(),
        sensitivities=model.sense * gather(saved["parameters"], model.parameters, "sensitivity"),
    )


def restore_stats(saved: Entry) -> Stats:
    """What the solve took."""
    stats = saved["stats"]
    return Stats(
        stats["nodes"].of(int), stats["iterations"].of(int), stats["seconds"].number(), stats["error"].number()
    )


def _scales(phase: Entry, stage: Stage) -> PhaseScales:
    d = stage.dynamics
    states, controls = gather(phase["states"], d.states, "scale"), gather(phase["controls"], d.controls, "scale")
    return PhaseScales(phase["time"]["scale"].number(), states, controls)


def _by_row(table: Entry, key: str, rows: Index, *shape: int, dtype: type = float) -> Array:
    """The listed columns of a field that has one for each row. Index -1 finds zeros."""
    values = table[key].array(*shape, len(table["rows"].of(list)), dtype=dtype)
    return np.concatenate([values, np.zeros((*shape, 1), dtype)], axis=-1).take(rows, axis=-1)


def coefficients_shape(entry: Entry, intervals: int) -> Iterable[int]:
    """The number of intervals and of orders of some polynomials."""
    shape = entry.array(intervals, None, None).shape[:2]
    if not 1 <= shape[1] <= MOST_ORDERS:
        raise entry.fault(f"must have from 1 to {MOST_ORDERS} orders")
    return shape


def _trajectory(phase: Entry, stage: Stage, order: Order, z: Array, p: Array) -> Trajectory:
    d, limits, rows = stage.dynamics, phase["constraints"], order.limits[stage.name]
    fractions = phase["breaks"].fractions()
    count, orders = coefficients_shape(limits["multipliers"], len(fractions) - 1)
    return Trajectory(
        dynamics=d,
        start=phase["start"].number(),
        end=phase["end"].number(),
        fractions=fractions,
        degrees=phase["degrees"].array(count, dtype=int),
        nodes=phase["nodes"].fractions(),
        states=gather(phase["states"], d.states, "coefficients", count, orders),
        controls=gather(phase["controls"], d.controls, "coefficients", count, orders),
        costates=gather(phase["states"], d.states, "costate", count, orders),
        multipliers=_by_row(limits, "multipliers", rows, count, orders),
        masses=_by_row(limits, "masses", rows, count + 1),
        held=_by_row(limits, "held", rows, count, dtype=bool),
        periods=gather(phase["controls"], d.controls, "period"),
        statics=z[stage.statics],
        p=p,
        weights=phase["integrals"]["weights"].array(None)[order.integrals[stage.name]],
    )
