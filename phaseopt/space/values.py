"""Arguments that may be numbers or expressions, read into CasADi columns and back."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from phaseopt import ModelError, free

Array: TypeAlias = NDArray[Any]

# Two directions within this angle are one line, and rounding would choose the plane through them.
STRAIGHT = 1e-9


def is_free(value: Any) -> bool:
    """Whether a value was made by `free`."""
    return isinstance(value, type(free()))


def vector(value: Any, where: str, sizes: tuple[int, ...] = (2, 3)) -> ca.SX:
    """A column of finite numbers or expressions, of one of the given sizes."""
    wanted = (
        "a number or a scalar expression" if sizes == (1,) else f"{' or '.join(map(str, sizes))} numbers or expressions"
    )
    parts = value.tolist() if isinstance(value, np.ndarray) else value
    parts = parts if isinstance(parts, list | tuple) else [parts]
    if not all(isinstance(p, int | float | np.number | ca.SX | ca.DM) and not isinstance(p, bool) for p in parts):
        raise ModelError(f"{where} must be {wanted}, not {value!r}.")
    column = ca.densify(
        ca.vertcat(ca.SX(0, 1), *(ca.vec(ca.SX(p)) if isinstance(p, ca.SX | ca.DM) else float(p) for p in parts))
    )
    if column.numel() not in sizes:
        raise ModelError(f"{where} must be {wanted}, and has {column.numel()}.")
    if any(entry.is_constant() and not np.isfinite(float(entry)) for entry in ca.vertsplit(column)):
        raise ModelError(f"{where} must be finite, not {value!r}.")
    return column


def scalar(value: Any, where: str) -> ca.SX:
    """One finite number or expression."""
    return vector(value, where, (1,))


def positive(value: Any, where: str, *, or_zero: bool = False) -> ca.SX:
    """A scalar that is above zero if it is a number."""
    found = scalar(value, where)
    if found.is_constant() and (float(found) < 0 or (float(found) == 0 and not or_zero)):
        raise ModelError(f"{where} must be {'zero or more' if or_zero else 'positive'}, not {float(found):g}.")
    return found


def numeric(value: Any, where: str, sizes: tuple[int, ...] = (2, 3)) -> Array:
    """A vector of finite numbers, with no symbols."""
    if isinstance(value, np.ndarray) and value.ndim > 1 and max(value.shape) == value.size:
        value = value.ravel()
    try:
        found = vector(value, where, sizes)
    except ModelError as error:
        raise ModelError(str(error).replace(" or expressions", "").replace(" or a scalar expression", "")) from None
    if not found.is_constant():
        raise ModelError(f"{where} must be given in numbers, not as the expression {value}.")
    return np.asarray(ca.DM(found).full().ravel())


def amount(value: Any, where: str, *, or_zero: bool = False) -> float:
    """One number above zero."""
    return float(positive(numeric(value, where, (1,)), where, or_zero=or_zero))


def whole(value: Any, where: str) -> int | None:
    """A count, or None."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 0):
        raise ModelError(f"{where} must be a whole number, zero or more, not {value!r}.")
    return None if value is None else int(value)


def length(vectors: Array) -> Array:
    """The length of each vector, along the last axis."""
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def orbit_axes(r: Array, v: Array) -> Array:
    """Rows that point along r, ahead of it and along r × v. On a straight line, any plane serves."""
    out = r / length(r)
    poles = [np.cross(out, other / (length(other) or 1)) for other in (v, *np.eye(3)[[1, 0]] * [[1], [-1]])]
    pole = next(pole for pole in poles if length(pole) > STRAIGHT)
    ahead = np.cross(pole, out) / length(np.cross(pole, out))
    return np.array([out, ahead, np.cross(out, ahead)])


def plain(value: ca.SX) -> Any:
    """A float or an array if the value holds no symbols, and otherwise the expression."""
    if not value.is_constant():
        return value
    return float(value) if value.numel() == 1 else ca.DM(value).full().ravel()


def spatial(value: Any) -> ca.SX:
    """A vector with three components: one in the plane has z = 0."""
    value = ca.SX(value)
    return value if value.numel() == 3 else ca.vertcat(value, 0)


def wrapped(angle: ca.SX) -> ca.SX:
    """The angle within half a turn of zero. Its derivative is 1."""
    return angle - 2 * np.pi * ca.floor(angle / (2 * np.pi) + 0.5)


def choose(name: Any, choices: Iterable[str], what: str) -> str:
    """The choice that a name means, in any case, or an error that suggests the nearest."""
    folded = {choice.lower(): choice for choice in choices}
    if isinstance(name, str) and name in folded.values():
        return name
    if isinstance(name, str) and name.strip().lower() in folded:
        return folded[name.strip().lower()]
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise ModelError(f"{what} {name!r} is unknown.{hint} The choices are: {', '.join(folded.values())}.")


def expect(value: Any, kinds: tuple[type, ...], where: str) -> None:
    """Refuse a value of none of these classes."""
    if not isinstance(value, kinds):
        raise ModelError(f"{where} must be a {' or a '.join(f'space.{k.__name__}' for k in kinds)}, not {value!r}.")


class Estimates:
    """Numbers for symbols, with which to make guesses. A symbol that has none gives NaN."""

    def __init__(self, known: "Estimates | None" = None) -> None:
        self._values: dict[int, float] = dict(known._values) if known else {}

    def set(self, symbols: ca.SX, values: Any) -> None:
        """Give each symbol of a column its number."""
        for symbol, value in zip(ca.vertsplit(symbols), np.broadcast_to(values, symbols.numel()), strict=True):
            self._values[symbol.element_hash()] = float(value)

    def function(self, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
        """The outputs as a function of the inputs, with every other symbol at its number."""
        own = {symbol.element_hash() for column in inputs for symbol in ca.symvar(column)}
        others = [symbol for symbol in ca.symvar(ca.vertcat(*outputs)) if symbol.element_hash() not in own]
        values = [ca.SX(self._values.get(symbol.element_hash(), np.nan)) for symbol in others]
        return ca.Function("estimate", inputs, ca.substitute(outputs, others, values))

    def __call__(self, expression: Any) -> Array:
        """The number of each component."""
        return np.asarray(self.function([], [ca.SX(expression)]).call([])[0].full().ravel())

    def each(self, value: Any, size: int, default: float = np.nan) -> Array:
        """The numbers of a vector that is fixed or `free`: its guess, or else the middle of its bounds."""
        if is_free(value):
            guess, lower, upper = (self.each(part, size) for part in (value.guess, value.lower, value.upper))
            found = np.where(np.isfinite(guess), guess, (lower + upper) / 2)
        elif isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
            found = np.array([self.of(part) for part in value])
        elif isinstance(value, ca.SX | ca.DM):
            found = self(value)
        else:
            found = np.array([value], dtype=float)
        return np.broadcast_to(np.where(np.isfinite(found), found, default), size)

    def of(self, value: Any, default: float = np.nan) -> float:
        """The same for a scalar."""
        return float(self.each(value, 1, default)[0])
