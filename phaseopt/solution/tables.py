"""Readings of a table outside its grid, along a solution."""

from collections.abc import Iterator

from phaseopt.model.numeric import Array, Evaluator, stack
from phaseopt.model.table import outside_message, readings
from phaseopt.solution.record import Record


def table_warnings(record: Record) -> Iterator[str]:
    """A message for each table axis that a phase, or a boundary condition, reads past its end."""
    for trajectory in record.trajectories:
        d = trajectory.dynamics
        found = readings(stack([d.rates, d.integrands, d.limits.values]))
        if found.numel():
            values = trajectory.hamiltonian.compile([], [found])(trajectory.at_fractions(trajectory.nodes))[0]
            yield from _messages(f"In phase {d.name!r}", values)
    boundary = record.model.boundary
    found = readings(stack([boundary.cost, boundary.conditions.values]))
    if found.numel():
        values = Evaluator([boundary.z, boundary.p], [], [found])(record.z[None], record.model.p)[0]
        yield from _messages("In the objective or a boundary condition", values)


def _messages(where: str, values: Array) -> list[str]:
    found = (outside_message(*axis.T) for axis in values.transpose(1, 0, 2))
    return [f"{where}, a table is read {message}" for message in dict.fromkeys(found) if message]
