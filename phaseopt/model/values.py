"""What users pass as numbers, expressions, free values and guesses, read into one form each."""

import math
import numbers
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array, stack
from phaseopt.model.structs import struct

# Past this, one node's dense derivative blocks no longer fit in memory.
MAX_SIZE = 10_000


@dataclass(frozen=True)
class Free:
    """A value that the solver chooses. Made by `free`."""

    guess: Any = None
    lower: Any = None
    upper: Any = None


@dataclass(frozen=True)
class Ramp:
    """Straight lines through evenly spaced waypoints. Made by `ramp`."""

    waypoints: tuple[Any, ...]


def free(guess: Any = None, *, lower: Any = None, upper: Any = None) -> Free:
    """Leave a time or an end value to the solver, with an optional guess and bounds."""
    return Free(guess, lower, upper)


def ramp(*waypoints: Any) -> Ramp:
    """A guess that runs in straight lines through waypoints spaced evenly over the phase."""
    if len(waypoints) < 2:
        raise ModelError("ramp needs at least two waypoints, as in ramp(0, 1). A constant guess is a number.")
    return Ramp(waypoints)


def check_size(size: Any, where: str) -> int:
    """A vector's length."""
    if isinstance(size, bool) or not isinstance(size, numbers.Integral) or not 1 <= int(size) <= MAX_SIZE:
        raise ModelError(f"{where}: size must be a whole number from 1 to {MAX_SIZE}, not {size!r}.")
    return int(size)


def check_text(name: Any, what: str) -> str:
    """The name of a problem, a phase or a constraint."""
    if not isinstance(name, str):
        raise ModelError(f"The name of {what} must be text, not {name!r}.")
    return name


def _flatten(value: Any, where: str) -> list[Any]:
    if value is None or type(value) is float or isinstance(value, Free):
        return [value]
    if isinstance(value, ca.ArrayInterface):
        value = value.to_casadi()
    if isinstance(value, ca.SX | ca.DM):
        if min(value.shape) > 1:
            raise ModelError(f"{where} must be a scalar or a vector, not a matrix of shape {value.shape}.")
        dense = value if value.is_dense() else ca.densify(value)
        if isinstance(dense, ca.DM):
            return list(dense.nonzeros())
        scalars = [dense[i] for i in range(dense.numel())]
        return [float(scalar) if scalar.is_constant() else scalar for scalar in scalars]
    if isinstance(value, ca.MX):
        raise ModelError(f"{where} is a casadi.MX. Write it with the problem's own symbols, which are SX.")
    if hasattr(value, "__array__") and not isinstance(value, type):
        value = np.asanyarray(value)
        if sum(length > 1 for length in value.shape) > 1:
            raise ModelError(f"{where} must be a scalar or a vector, not an array of shape {value.shape}.")
        value = value.ravel().tolist()
    if isinstance(value, list | tuple | range):
        return [entry for item in value for entry in _flatten(item, where)]
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return [float(value)]
    raise ModelError(f"{where} must be a number, an expression or a list of them, not {reprlib.repr(value)}.")


def entries(value: Any, where: str, size: int | None = None) -> list[Any]:
    """Each component as a float, a scalar SX, a `Free` or None. One value stands for all `size`."""
    try:
        found = _flatten(value, where)
    except OverflowError:
        raise ModelError(f"{where} is too large for a float.") from None
    except RecursionError:
        raise ModelError(f"{where} is a list nested without end.") from None
    if any(isinstance(entry, float) and math.isnan(entry) for entry in found):
        raise not_a_number(where)
    if size is not None and len(found) == 1 and not isinstance(value, list | tuple):
        return found * size
    if size is not None and len(found) != size:
        raise ModelError(f"{where} has {len(found)} components, and needs {size}.")
    if not found:
        raise ModelError(f"{where} is empty.")
    return found


def not_a_number(where: str) -> ModelError:
    """The error for NaN in a statement."""
    return ModelError(
        f"{where} contains NaN. Python's math functions turn a symbol into NaN: use casadi.sin, casadi.sqrt and so on."
    )


def column(value: Any, where: str, size: int | None = None) -> ca.SX:
    """A finite number or an expression for every component, as a column."""
    return stack(_finite_entries(value, where, size))


def _finite_entries(value: Any, where: str, size: int | None) -> list[Any]:
    found = entries(value, where, size)
    for entry in found:
        if entry is None or isinstance(entry, Free):
            raise ModelError(f"{where} must be a number or an expression, not {entry!r}.")
        if isinstance(entry, float) and math.isinf(entry):
            raise ModelError(f"{where} must be finite.")
    return found


def numbers_of(value: Any, where: str, size: int | None = None) -> Array:
    """Finite numbers, with no symbols among them."""
    found = entries(value, where, size)
    if not all(isinstance(entry, float) and math.isfinite(entry) for entry in found):
        raise ModelError(f"{where} must be finite numbers, not {reprlib.repr(value)}.")
    if isinstance(value, list | tuple) and 1 < len(value) < len(found):
        raise ModelError(f"{where} must be a scalar or a vector. For a matrix, casadi.reshape a vector.")
    if len(found) > MAX_SIZE:
        raise ModelError(f"{where} has {len(found)} components, over the limit of {MAX_SIZE}.")
    return np.array(found)


def bounds(lower: Any, upper: Any, where: str, size: int) -> list[tuple[Any, Any]]:
    """A pair for each component, in which None is no bound."""
    pairs = []
    sides = entries(lower, f"{where}: lower", size), entries(upper, f"{where}: upper", size)
    for i, (low, high) in enumerate(zip(*sides, strict=True)):
        if isinstance(low, Free) or isinstance(high, Free):
            raise ModelError(f"{where}: a bound is a number, an expression or None, not free().")
        least = low if isinstance(low, float) else -np.inf
        most = high if isinstance(high, float) else np.inf
        if least > most or least == np.inf or most == -np.inf:
            raise ModelError(
                f"{where}{component(i, size)}: the bounds are crossed, lower {least:g} and upper {most:g}."
            )
        pairs.append((_finite(low), _finite(high)))
    return pairs


def _finite(bound: Any) -> Any:
    return None if isinstance(bound, float) and math.isinf(bound) else bound


def check_within(value: Any, pair: tuple[Any, Any], where: str) -> None:
    """Refuse a number outside numeric bounds. Expressions are checked once parameters have values."""
    low, high = pair
    if isinstance(value, float) and isinstance(low, float) and value < low:
        raise ModelError(f"{where} is {value:g}, below its lower bound {low:g}.")
    if isinstance(value, float) and isinstance(high, float) and value > high:
        raise ModelError(f"{where} is {value:g}, above its upper bound {high:g}.")


def component(index: int, size: int) -> str:
    """How messages point at one component of a vector."""
    return f"[{index}]" if size > 1 else ""


@struct
class Profile:
    """A guess along a phase: waypoints end to end, as SX if they hold parameters, or the user's function."""

    where: str
    size: int
    waypoints: Array | ca.SX | None = None
    function: Callable[[float], Any] | None = None

    def at(self, fractions: Array, evaluate: Callable[[ca.SX], Array]) -> Array:
        """Values of shape (fractions, size). `evaluate` turns parameters into numbers."""
        if self.function is not None:
            return np.array([self._call(self.function, float(s), evaluate) for s in fractions])
        values = evaluate(self.waypoints) if isinstance(self.waypoints, ca.SX) else np.asarray(self.waypoints)
        values = values.reshape(-1, self.size)
        where, found = fractions * (len(values) - 1), np.empty((len(fractions), self.size))
        for j in range(self.size):
            found[:, j] = np.interp(where, np.arange(len(values)), values[:, j])
        return found

    def _call(self, function: Callable[[float], Any], s: float, evaluate: Callable[[ca.SX], Array]) -> Array:
        where = f"{self.where} at fraction {s:.3g}"
        try:
            value = function(s)
        except Exception as error:
            raise ModelError(
                f"{where} raised {type(error).__name__}: {error}. "
                "A guess is a function of one float, the fraction of the phase."
            ) from error
        found = entries(value, where, self.size)
        if all(isinstance(entry, float) and math.isfinite(entry) for entry in found):
            return np.array(found)
        return evaluate(column(found, where))


def profile(guess: Any, where: str, size: int) -> Profile | None:
    """The guess of a state or a control."""
    where = f"{where}: guess"
    if guess is None:
        return None
    if callable(guess) and not isinstance(guess, ca.SX | ca.DM | ca.MX):
        return Profile(where, size, function=guess)
    points = guess.waypoints if isinstance(guess, Ramp) else [guess]
    found = [entry for point in points for entry in _finite_entries(point, where, size)]
    return Profile(where, size, np.array(found) if all(isinstance(entry, float) for entry in found) else stack(found))


def positive(value: Any, name: str) -> float:
    """A setting that must be a number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise ModelError(f"{name} must be a positive number, not {value!r}.")
    return float(value)
