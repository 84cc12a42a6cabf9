"""Users' expressions, evaluated on a record. They may have been written after the solve."""

import warnings

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array, Evaluator, stack, used_keys
from phaseopt.model.symbols import Owner
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.record import Record
from phaseopt.solution.tables import outside_readings


def named_constant(record: Record, name: str) -> Array | None:
    """The value of a variable or a parameter, if there is one of this name."""
    model = record.model
    if name in model.variables:
        return record.z[model.variables[name]]
    return model.p[model.parameters[name]] if name in model.parameters else None


def at_ends(record: Record, expression: ca.SX, where: str) -> Array:
    """An expression of ends, integrals, variables and parameters."""
    record.model.symbols.check_point(expression, where)
    symbols, values = _constants(record, record.model.symbols.owners(expression, where), where)
    return _evaluate(expression, [symbols], [values])


def along(record: Record, index: int, expression: ca.SX, point: Point, where: str) -> Array:
    """An expression at points of one phase. Anything with a single value may appear in it."""
    d, constants = record.trajectories[index].dynamics, []
    known = used_keys(stack([d.t, d.x, d.u]))
    for owner in record.model.symbols.owners(expression, where):
        if owner.kind not in ("time", "state", "control"):
            constants.append(owner)
        elif owner.phase != d.name:
            raise ModelError(f"{where} uses {owner.text!r} of phase {owner.phase!r}. Sample that phase instead.")
        elif owner.symbol.element_hash() not in known:
            raise _too_new(owner, where)
    symbols, values = _constants(record, constants, where)
    return _evaluate(expression, [d.t, d.x, d.u, symbols], [point.t[..., None], point.x, point.u, values])


def _evaluate(expression: ca.SX, symbols: list[ca.SX], values: list[Array]) -> Array:
    for message in outside_readings("A table", expression, symbols, values):
        warnings.warn(message, stacklevel=4)
    return Evaluator(symbols, [expression])(*values)[0]


def _constants(record: Record, owners: list[Owner], where: str) -> tuple[ca.SX, Array]:
    model = record.model
    symbols = ca.vertsplit(stack([model.boundary.z, model.boundary.p]))
    known = {s.element_hash(): value for s, value in zip(symbols, np.append(record.z, model.p), strict=True)}
    phases = {stage.name: i for i, stage in enumerate(model.stages)}
    values = []
    for owner in owners:
        if owner.symbol.element_hash() in known:
            values.append(known[owner.symbol.element_hash()])
        elif owner.integrand is not None and owner.phase in phases:
            trajectory = record.trajectories[phases[owner.phase]]
            integrand = along(record, phases[owner.phase], owner.integrand, trajectory.between, where)
            values.append(trajectory.integral(integrand).sum())
        else:
            raise _too_new(owner, where)
    return stack([owner.symbol for owner in owners]), np.array(values)


def _too_new(owner: Owner, where: str) -> ModelError:
    return ModelError(f"{where} uses {owner.text!r}, which was added to the problem after this solve.")
