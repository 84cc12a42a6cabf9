"""Tabulated data as a natural cubic spline that works on symbols."""

import itertools
import warnings
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array, Evaluator, stack
from phaseopt.model.values import column

# The spline keeps 2**dimensions numbers for each grid point. This caps them at 64 MB.
MAX_NUMBERS = 8_000_000
# A reading may leave the grid by this fraction of its span unremarked: the accuracy of a solution.
EDGE = 1e-5
_LOCATE = "phaseopt_table_axis"


class Table:
    """A C² interpolant, callable on symbols, numbers and arrays. Made by `table`."""

    def __init__(self, axes: list[Array], values: Array) -> None:
        from scipy.interpolate import CubicSpline

        self._axes = axes
        # Along each axis, a cubic piece is fixed by the values and second derivatives at its two knots.
        data = values
        for k, axis in enumerate(axes):
            try:
                with np.errstate(over="raise"):
                    data = np.stack([data, CubicSpline(axis, data, axis=k, bc_type="natural")(axis, 2)], axis=-1)
            except (ValueError, FloatingPointError):
                raise ModelError(f"table: the slopes along axis {k} are too large for a float.") from None
        self._data = _lookup("phaseopt_table_data", np.arange(values.size), data)
        self._locate = [_lookup(_LOCATE, a, np.column_stack([np.arange(len(a)), a, _span(a)])) for a in axes]
        self._cells = [
            _lookup("phaseopt_table_cell", np.arange(len(a)), np.column_stack([a, np.roll(a, -1) - a])) for a in axes
        ]
        point = ca.SX.sym("point", len(axes))
        self._evaluate = Evaluator([point], [self._spline(ca.vertsplit(point))])

    def __repr__(self) -> str:
        return f"<Table on {' by '.join(f'[{a[0]:g}, {a[-1]:g}]' for a in self._axes)}>"

    def __call__(self, *coordinates: Any) -> Any:
        """The value at one coordinate per axis. Outside the grid it continues in a straight line and warns."""
        count = len(self._axes)
        if len(coordinates) == 1 and count > 1:
            point = coordinates[0]
            if isinstance(point, ca.SX | ca.DM):
                coordinates = tuple(ca.vertsplit(ca.vec(point)))
            elif np.iterable(point):
                coordinates = tuple(point)
        if len(coordinates) != count:
            raise ModelError(f"This table takes {count} coordinates, and was given {len(coordinates)}.")
        if _has_symbols(coordinates):
            columns = [column(c, "A table's coordinate") for c in coordinates]
            size = max(c.numel() for c in columns)
            columns = [column(c, "A table's coordinate", size) for c in columns]
            return stack([self._spline([c[i] for c in columns]) for i in range(size)])
        arrays = [_numbers(c, "coordinates") for c in coordinates]
        try:
            points = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        except ValueError:
            raise ModelError(f"table: the coordinates' shapes {[a.shape for a in arrays]} do not match.") from None
        for k, axis in enumerate(self._axes):
            along = points[..., k].ravel()
            message = outside_message(along, (along - axis[0]) / (axis[-1] - axis[0]))
            if message:
                warnings.warn(f"A table is read {message}", stacklevel=2)
        values = self._evaluate(points)[0][..., 0]
        return float(values) if values.ndim == 0 else values

    def _spline(self, point: list[ca.SX]) -> ca.SX:
        cells, weights = [], []
        for axis, locate, cell_of, x in zip(self._axes, self._locate, self._cells, point, strict=True):
            cell = ca.fmin(ca.fmax(ca.floor(locate(x)[0]), 0), len(axis) - 2)
            left, width = ca.vertsplit(cell_of(cell))
            b = (x - left) / width
            # Past an edge only the straight line goes on, which keeps two continuous derivatives.
            inside = ca.if_else(x < axis[0], 0, ca.if_else(x > axis[-1], 1, b))
            bends = [c**3 - c + (3 * c**2 - 1) * (d - c) for c, d in ((1 - inside, 1 - b), (inside, b))]
            cells.append(cell)
            weights.append([ca.vertcat(d, bend * width**2 / 6) for d, bend in zip((1 - b, b), bends, strict=True)])
        total = ca.SX(0)
        for corner in itertools.product((0, 1), repeat=len(point)):
            flat, weight = ca.SX(0), ca.SX(1)
            for axis, cell, pair, side in zip(self._axes, cells, weights, corner, strict=True):
                flat, weight = flat * len(axis) + cell + side, ca.kron(weight, pair[side])
            total += ca.dot(weight, self._data(flat))
        return total


def table(grid: Any, values: Any) -> Table:
    """A natural cubic spline through `values`, in one dimension or as a tensor product in several.

    `grid` is an increasing axis, or a list of them with `values[i, j, ...]` at `(grid[0][i], grid[1][j],
    ...)`. Outside the grid the table continues in a straight line, and a number or a solution that reads it
    there gives a warning.
    """
    listed = isinstance(grid, list | tuple) or (isinstance(grid, np.ndarray) and grid.ndim > 1)
    several = listed and len(grid) and all(np.iterable(axis) or isinstance(axis, ca.DM) for axis in grid)
    axes = [_numbers(axis, "grid") for axis in (grid if several else [grid])]
    for k, axis in enumerate(axes):
        if axis.ndim != 1 or len(axis) < 2 or (np.diff(axis) <= 0).any():
            raise ModelError(f"table: axis {k} of the grid must be at least two strictly increasing numbers.")
    shape = tuple(len(axis) for axis in axes)
    if np.prod(shape, dtype=float) * 2 ** len(axes) > MAX_NUMBERS:
        raise ModelError(f"table: a grid of shape {shape} is over the limit of {MAX_NUMBERS >> len(axes)} points.")
    data = _numbers(values, "values")
    if data.shape != shape:
        raise ModelError(f"table: the values have shape {data.shape}, and the grid needs {shape}.")
    return Table(axes, data)


def _has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    return any(map(_has_symbols, value)) if isinstance(value, list | tuple) else isinstance(value, ca.SX | ca.MX)


def _numbers(value: Any, what: str) -> Array:
    if _has_symbols(value):
        raise ModelError(f"table: the {what} must be numbers, not symbols. A parameter can scale the table's result.")
    try:
        array = np.squeeze(value.full()) if isinstance(value, ca.DM) else np.asanyarray(value)
        array = np.array(
            np.ma.filled(array.astype(float, casting="unsafe" if array.dtype == object else "same_kind"), np.nan)
        )
    except Exception:
        raise ModelError(f"table: the {what} must be a regular array of real numbers.") from None
    if not np.isfinite(array).all():
        raise ModelError(f"table: NaN or infinity in the {what}.")
    return array


def _span(axis: Array) -> Array:
    return (axis - axis[0]) / (axis[-1] - axis[0])


def _lookup(name: str, grid: Any, rows: Array) -> ca.Function:
    """A function that reads rows by linear interpolation, for results that are used as constants within a cell."""
    inner = ca.interpolant("rows", "linear", [np.asarray(grid, dtype=float).tolist()], rows.ravel().tolist())
    x, size = ca.SX.sym("x"), inner.numel_out(0)
    # CasADi looks for derivatives in the cache by these names. Its own would take longer than the whole model.
    # The zeros must be stored: with structural ones, forward derivatives come out as NaN.
    unused, cache = ca.SX.sym("out", ca.Sparsity(size, 1)), {}
    for kind, seeds, results in (("fwd1", 1, size), ("adj1", size, 1)):
        inputs = [x, unused, ca.SX.sym("seed", seeds)]
        cache[f"{kind}_{name}"] = ca.Function(f"{kind}_{name}", inputs, [ca.SX.zeros(results)])
    return ca.Function(name, [x], [inner(x)], {"cache": cache, "never_inline": True})


def readings(expression: ca.SX) -> ca.SX:
    """For each table axis that an expression reads, a row with the coordinate and its fraction of the span."""
    function = ca.Function("scan", [], [expression], {"allow_free": True})
    found = [ca.SX(0, 2)]
    if function.find_functions():
        for node in function.instructions_sx().nonzeros():
            if node.is_call() and node.which_function().name() == _LOCATE:
                found.append(node.which_function()(ca.SX(node.dep(0)))[1:].T)
    return ca.vertcat(*found)


def outside_message(coordinates: Array, fractions: Array) -> str | None:
    """The end of a warning about the reading farthest outside its grid, if there is one."""
    beyond = np.nan_to_num(np.maximum(-fractions, fractions - 1))
    if beyond.max(initial=0) <= EDGE:
        return None
    worst = int(np.argmax(beyond))
    return (
        f"at {coordinates[worst]:g}, outside its grid by {100 * beyond[worst]:.3g} % of the span, "
        "where it continues in a straight line. Extend the table, or constrain what it reads."
    )
