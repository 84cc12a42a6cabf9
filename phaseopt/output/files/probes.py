"""A problem's fingerprint: the values of its functions at a few points near a solution.

Numbers survive what expressions and their texts do not: another order of statement, another release.
"""

from typing import NamedTuple

import numpy as np

from phaseopt.model.frozen import Boundary, Model, Stage
from phaseopt.model.numeric import Array, Evaluator, generic, largest
from phaseopt.pontryagin.hamiltonian import Values, hamiltonian_of, primal_point
from phaseopt.solution.record import Record

COUNT = 12
# All probes but the first leave the solution by up to this fraction of each size. Constraints that are
# all zero on it then differ, and functions are seldom undefined so near.
REACH = 0.01
# Two machines' sines and logarithms differ in the last digit, and cancellation magnifies that.
AGREEMENT = 1e-9


class Along(NamedTuple):
    """A phase's time, states and controls at each probe."""

    t: Array
    x: Array
    u: Array


def static_probes(record: Record) -> tuple[Array, Array]:
    """z and the parameters at each probe."""
    p = record.model.p
    found = _near(np.append(record.z, p), np.append(record.scales.z, np.where(p == 0, 1, p)))
    return found[:, : len(record.z)], found[:, len(record.z) :]


def path_probes(record: Record, index: int) -> Along:
    """Probes spread along one phase."""
    trajectory = record.trajectories[index]
    point, scales = trajectory.at_fractions((np.arange(COUNT) + 0.5) / COUNT), record.scales.phases
    sizes = scales[trajectory.dynamics.name]
    found = _near(np.hstack([point.x, point.u]), np.append(sizes.states, sizes.controls))
    return Along(point.t, *np.split(found, [trajectory.dynamics.nx], axis=1))


def _near(values: Array, sizes: Array) -> Array:
    steps = REACH * sizes * generic((COUNT, len(sizes)))
    steps[0] = 0
    return values + steps


def on_path(stage: Stage, along: Along, z: Array, p: Array) -> Values:
    """A phase's rates, integrands and limits at the probes."""
    return hamiltonian_of(stage.dynamics).values(primal_point(stage.dynamics, *along, z[:, stage.statics], p))


def on_boundary(model: Model, z: Array, p: Array) -> tuple[Array, Array]:
    """The objective and the boundary conditions at the probes."""
    cost, conditions = model.boundary.derive(_boundary_values)(z, p)
    return model.sense * cost, conditions


def _boundary_values(boundary: Boundary) -> Evaluator:
    return Evaluator([boundary.z, boundary.p], [boundary.cost, boundary.conditions.values])


def agree(first: Array, second: Array) -> Array:
    """Whether each function (column) has the same values at all probes (rows)."""
    room = AGREEMENT * np.maximum(largest(first, axis=0), largest(second, axis=0))
    return np.asarray(((np.abs(first - second) <= room) | ~(np.isfinite(first) | np.isfinite(second))).all(axis=0))
