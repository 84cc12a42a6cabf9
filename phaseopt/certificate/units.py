"""The unit in which each entry of z is varied, so that no variation is too small or too large to be seen."""

import numpy as np

from phaseopt.model.frozen import Boundary
from phaseopt.model.numeric import Array, largest
from phaseopt.solution.record import FLOOR, Record

# A variable this far below the value at which it would matter is zero, and its own size is noise.
UNFELT = 1e-6


def variation_sizes(record: Record) -> Array:
    """A state's range, a variable's size, and for a time the longest phase on the same clock.

    A state that hardly moves for its size gets what could drive it, up to that size.
    """
    spans, natural, model = record.z_yardsticks, record.scales.z, record.model
    sizes = np.where(spans > 2 * FLOOR * natural, spans, natural)
    for times in model.boundary.derive(_clocks, *((stage.start, stage.end) for stage in model.stages)):
        sizes[times] = sizes[times].max()
    if model.variables:
        felt = _felt_at(record, sizes)
        idle = np.array([phase is None for phase in model.phase_of]) & (sizes < UNFELT * felt) & np.isfinite(felt)
        sizes[idle] = felt[idle]
    for stage, trajectory, yardsticks in record.phases:
        nx, still = stage.dynamics.nx, spans[stage.initial] <= 2 * FLOOR * natural[stage.initial]
        if still.any() and not yardsticks.collapsed:
            slopes = largest(trajectory.hamiltonian.jacobians(trajectory.between).rates, (0, 1))
            speeds = largest(trajectory.hamiltonian.values(trajectory.between).rates, (0, 1))
            # Twice, for a position whose velocity is as still.
            for _ in range(2):
                drivers = np.concatenate([sizes[stage.initial], yardsticks.controls, [0.0], sizes[stage.statics]])
                driven = sizes[stage.end] * np.maximum(slopes @ drivers, speeds)
                limited = np.where(still & (driven > 0), np.minimum(driven, drivers[:nx]), drivers[:nx])
                sizes[stage.initial] = sizes[stage.final] = limited
    return sizes


def _felt_at(record: Record, sizes: Array) -> Array:
    """The least change in each entry that moves a condition, or a state, by as much as the rest of z does."""
    model, felt = record.model, np.full(len(sizes), np.inf)
    _, slopes, rows, columns = model.conditions.linearize(record.z, model.p)
    terms = np.nan_to_num(np.abs(slopes) * sizes[columns])
    others = np.bincount(rows, terms)[rows] - terms
    np.fmin.at(felt, columns, np.where(others > 0, others / np.abs(slopes), np.inf))
    for stage, trajectory, yardsticks in record.phases:
        if len(stage.statics):
            pulls = largest(trajectory.hamiltonian.jacobians(trajectory.between).rates, (0, 1))[
                :, -len(stage.statics) :
            ]
            np.fmin.at(felt, stage.statics, 1 / largest(pulls * yardsticks.time / sizes[stage.initial, None], axis=0))
    return felt


def _clocks(boundary: Boundary, *phases: tuple[int, int]) -> list[list[int]]:
    """The times in z, grouped where a phase or a link joins them."""
    groups = {j: list(ends) for ends in phases for j in ends}
    for row, uses in zip(boundary.conditions.rows, boundary.conditions.uses, strict=True):
        if row.equality and len(uses) == 2 and all(j in groups for j in uses):
            joined = sorted({*groups[uses[0]], *groups[uses[1]]})
            groups.update(dict.fromkeys(joined, joined))
    return list({times[0]: times for times in groups.values()}.values())
