"""The arguments of a study, checked."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError, look_up
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array
from phaseopt.model.values import numbers_of

# About an hour of the quickest solves.
MAX_POINTS = 100_000


def whole_number(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """A count within limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"from {least} to the limit of {most}" if most < math.inf else f"of at least {least}"
        raise ModelError(f"{name} must be a whole number {span}, not {reprlib.repr(value)}.")
    return int(value)


@dataclass(frozen=True)
class Points:
    """The points of a sweep: a grid of this `shape`, and by parameter an array of shape (point, component)."""

    shape: tuple[int, ...]
    values: dict[str, Array]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def at(self, index: int, model: Model) -> Array:
        """All the model's parameters at one point."""
        p = model.p.copy()
        for name, values in self.values.items():
            p[model.parameters[name]] = values[index]
        return p

    def label(self, index: int) -> str:
        """What messages call one point."""
        return label({name: values[index] for name, values in self.values.items()})


def label(values: Mapping[str, Array]) -> str:
    """Some parameters' values, for a message."""
    texts = {name: ", ".join(f"{x:.8g}" for x in value) for name, value in values.items()}
    return ", ".join(f"{name!r} = " + (f"[{text}]" if "," in text else text) for name, text in texts.items())


def read_points(model: Model, values: Any, paired: Any) -> Points:
    """Every combination of the values, the last parameter's varying fastest, or else the values side by side."""
    if not isinstance(values, Mapping) or not values:
        raise ModelError(
            f"sweep takes a dict of values by parameter, as in {{'a': [1, 2]}}, not {reprlib.repr(values)}."
        )
    if not isinstance(paired, bool):
        raise ModelError(f"paired must be True or False, not {paired!r}.")
    rows = {name: look_up(model.parameters, name, "The problem", "parameter") for name in values}
    listed = {name: _listed(given, name) for name, given in values.items()}
    lengths = tuple(map(len, listed.values()))
    if paired and len(set(lengths)) > 1:
        raise ModelError(f"Paired parameters need as many values each, not {dict(zip(listed, lengths, strict=True))}.")
    shape = lengths[:1] if paired else lengths
    if math.prod(shape) > MAX_POINTS:
        raise ModelError(f"The sweep has more points than the limit of {MAX_POINTS}.")
    found, indices = {}, np.arange(math.prod(shape))
    for axis, (name, given) in enumerate(listed.items()):
        size = rows[name].stop - rows[name].start
        table = np.array([_value(value, f"parameter {name!r}: value {k + 1}", size) for k, value in enumerate(given)])
        found[name] = table if paired else table[indices // math.prod(shape[axis + 1 :]) % shape[axis]]
    return Points(shape, found)


def _listed(given: Any, name: str) -> list[Any]:
    given = given.full() if isinstance(given, ca.DM) else given
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping | ca.SX) or not np.iterable(given):
        raise ModelError(f"The values of parameter {name!r} must be a list or an array, not {reprlib.repr(given)}.")
    found = list(islice(given, MAX_POINTS + 1))
    if not found:
        raise ModelError(f"Parameter {name!r} has no values to sweep over.")
    return found


def _value(value: Any, where: str, size: int) -> Array:
    found = numbers_of(value, where)
    if len(found) != size:
        raise ModelError(f"{where} has {len(found)} components, and needs {size}.")
    return found + 0.0
