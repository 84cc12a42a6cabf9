"""Another tool's samples, checked against the problem and arranged in the model's order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from phaseopt.model.errors import ModelError, unknown_name
from phaseopt.model.frozen import Dynamics, Model
from phaseopt.model.numeric import Array

# Times closer than this share of their size are one time, computed in two ways.
SAME_TIME = 1e-13


@dataclass(frozen=True)
class Samples:
    """One phase: times, and a row of states, controls and costates for each. `costates` may be None."""

    t: Array
    x: Array
    u: Array
    costates: Array | None


def read_samples(model: Model, arcs: Any, costates: Any) -> list[Samples]:
    """The samples of each phase. Raises a `ModelError` that names whatever is missing or malformed."""
    phases = [stage.dynamics for stage in model.stages]
    names = [d.name for d in phases]
    arcs = _named(arcs, names, names, "arcs", "phase")
    if costates is not None:
        costates = _named(costates, names, [d.name for d in phases if d.nx], "costates", "phase")
    return [_phase(d, model.p, arcs[d.name], None if costates is None else costates.get(d.name, {})) for d in phases]


def read_variables(model: Model, variables: Any) -> Array:
    """z, with the static variables filled in."""
    given = _named({} if variables is None else variables, model.variables, model.variables, "variables", "variable")
    z = np.zeros(len(model.labels))
    for name, rows in model.variables.items():
        values = _numbers(given[name], f"variables: {name!r}").ravel()
        if len(values) != len(z[rows]):
            raise ModelError(f"variables: {name!r} has {len(z[rows])} components, and was given {len(values)}.")
        z[rows] = values
    return z


def _named(given: Any, known: Iterable[str], needed: Iterable[str], where: str, kind: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{where} must be a dict with an entry for each {kind}, not a {type(given).__name__}.")
    known = list(known)
    for name in given:
        if name not in known:
            raise unknown_name(f"{where}: the problem", kind, name, known)
    if missing := [repr(name) for name in needed if name not in given]:
        raise ModelError(f"{where} is missing {', '.join(missing)}.")
    return given


def _numbers(value: Any, where: str) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        values: Array = np.ma.filled(np.ma.array(value, dtype=float), np.nan)
    except Exception:
        raise ModelError(f"{where} must be an array of real numbers, with rows of equal length.") from None
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0]
        fault = "NaN" if np.isnan(np.atleast_1d(values)[tuple(index)]) else "infinite"
        raise ModelError(f"{where} is {fault} at index {index[0]}.")
    return np.array(values)


def _times(value: Any, where: str) -> Array:
    t = _numbers(value, where)
    t = t[:, 0] if t.ndim == 2 and t.shape[1] == 1 else t
    if t.ndim != 1 or len(t) < 2:
        raise ModelError(f"{where} must list at least two times, the start and the end. Its shape is {t.shape}.")
    steps, room = np.diff(t), SAME_TIME * np.abs(t).max()
    if (steps < -room).any():
        k = int(np.argmax(steps < -room)) + 1
        raise ModelError(
            f"{where} is out of order at index {k}: {t[k]:.12g} follows {t[k - 1]:.12g}. "
            "Times must be increasing, but for a repeated time at a jump."
        )
    return t[np.maximum.accumulate(np.arange(len(t)) * np.append(True, steps > room))]


def _columns(given: Mapping[str, Any], names: dict[str, slice], values: Array, where: str) -> Array:
    """`values`, with the columns of each name that is given filled in."""
    for name, rows in names.items():
        if name in given:
            found, (count, size) = _numbers(given[name], f"{where}: {name!r}"), values[:, rows].shape
            if found.ndim == 1 and size == 1 and len(found) != count:
                raise ModelError(f"{where}: {name!r} has length {len(found)}, and 'time' has length {count}.")
            if found.shape != (count, size) and not (found.ndim == 1 and size == 1):
                raise ModelError(
                    f"{where}: {name!r} has shape {found.shape}. "
                    f"For 'time' of length {count} it must be {(count, size) if size > 1 else (count,)}."
                )
            values[:, rows] = found.reshape(count, size)
    return values


def _phase(d: Dynamics, p: Array, arc: Any, costates: Any) -> Samples:
    where, box = f"arcs[{d.name!r}]", d.box(p)
    lower, upper = box.lower[d.nx : d.nx + d.nu], box.upper[d.nx : d.nx + d.nu]
    unpinned = [name for name, rows in d.controls.items() if (lower[rows] < upper[rows]).any()]
    arc = _named(arc, ["time", *d.states, *d.controls], ["time", *d.states, *unpinned], where, "state or control")
    t = _times(arc["time"], f"{where}: 'time'")
    x = _columns(arc, d.states, np.zeros((len(t), d.nx)), where)
    u = _columns(arc, d.controls, np.tile(lower, (len(t), 1)), where)
    if costates is None:
        return Samples(t, x, u, None)
    where = f"costates[{d.name!r}]"
    costates = _named(costates, ["time", *d.states], d.states, where, "state")
    if "time" in costates and not np.array_equal(_times(costates["time"], f"{where}: 'time'"), t):
        raise ModelError(f"{where}: 'time' differs from that of arcs[{d.name!r}]. Sample both at the same times.")
    return Samples(t, x, u, _columns(costates, d.states, np.zeros(x.shape), where))
