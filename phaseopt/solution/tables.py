"""Readings of a table outside its grid, along a solution."""

from collections.abc import Iterator, Sequence

import casadi as ca

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Evaluator, stack
from phaseopt.model.table import outside_message, readings
from phaseopt.solution.record import Record


def table_warnings(record: Record) -> Iterator[str]:
    """A message for each table axis that a phase, or a boundary condition, reads past its end."""
    for trajectory in record.trajectories:
        d = trajectory.dynamics
        if d.derive(_reads_tables):
            point, symbols = trajectory.at_fractions(trajectory.nodes), [d.t, d.x, d.u, d.s, d.p]
            values = [point.t[..., None], point.x, point.u, trajectory.statics, trajectory.p]
            yield from outside_readings(f"In phase {d.name!r}, a table", d.outputs, symbols, values)
    boundary, subject = record.model.boundary, "In the objective or a boundary condition, a table"
    # A path constraint repeated at the ends has been reported with its phase.
    expression = stack([boundary.cost, *(row.value for row in boundary.conditions.rows if row.origin != "limit")])
    yield from outside_readings(subject, expression, [boundary.z, boundary.p], [record.z, record.model.p])


def _reads_tables(d: Dynamics) -> bool:
    return bool(readings(d.outputs).numel())


def outside_readings(subject: str, expression: ca.SX, symbols: Sequence[ca.SX], values: Sequence[Array]) -> list[str]:
    """A message for each table axis that an expression reads past its end, at these values of its symbols."""
    found = readings(expression)
    if not found.numel():
        return []
    read = Evaluator(symbols, [], [found])(*values)[0].reshape(-1, *found.shape)
    messages = dict.fromkeys(outside_message(*axis.T) for axis in read.transpose(1, 0, 2))
    return [f"{subject} is read {message}" for message in messages if message]
