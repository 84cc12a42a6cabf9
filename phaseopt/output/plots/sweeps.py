"""The results of a sweep against its parameters."""

from typing import Any

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array
from phaseopt.output.plots.style import ALERT, COLOURS, FONT, LINE, MOST_KEYS, Axes, axes, colour, legend, ramp, text

# Beyond this many points on a line, their marks would run together.
MOST_MARKS = 40
# Values that are all positive and span this ratio get a logarithmic axis.
WIDE = 100


def sweep(result: Any, value: Any = None, *, ax: Any = None) -> Axes:
    """The objective of a `Sweep` against its first parameter, with a line for each value of the others.

    A large grid over two parameters is drawn as a map. `value` draws something else: what `Solution.value` takes,
    or a function of a solution. A cross marks each failed point.
    """
    if not is_sweep(result):
        raise ModelError(f"plots.sweep takes the result of po.sweep(), not {result!r}.")
    heights, ax = _heights(result, value), axes(ax)
    label = "objective" if value is None else text(value) if isinstance(value, str) else ""
    places = dict(_axis(name, values) for name, values in result.parameters.items())
    if len(result.shape) == 2 and min(result.shape) > len(COLOURS):
        _map(ax, places, heights.reshape(result.shape), label)
    else:
        _lines(ax, places, heights.reshape(result.shape), label)
    legend(ax)
    return ax


def is_sweep(result: Any) -> bool:
    """Whether this came from `sweep`, which lies in a layer above."""
    return all(hasattr(result, name) for name in ("parameters", "shape", "objectives", "solutions"))


def _heights(result: Any, value: Any) -> Array:
    if value is None:
        return np.asarray(result.objectives)
    found = [np.nan if s is None else value(s) if callable(value) else s.value(value) for s in result.solutions]
    if any(np.size(height) != 1 for height in found):
        raise ModelError(f"plots.sweep draws one number for each point, and {value!r} has several.")
    return np.array([np.ravel(height)[0] for height in found], dtype=float)


def _axis(name: str, values: Array) -> tuple[str, Array]:
    """A label and a number for each point. A vector is known by the one component that varies, or by its rank."""
    if values.ndim == 1:
        return text(name), values
    varying = np.flatnonzero(np.ptp(values, axis=0))
    if len(varying) == 1:
        return text(f"{name}[{varying[0]}]"), values[:, varying[0]]
    ranks = {row: k for k, row in enumerate(dict.fromkeys(map(tuple, values)))}
    return f"value number of {text(name)}", np.array([ranks[tuple(row)] for row in values], dtype=float)


def _scale(values: Array) -> str:
    """Logarithmic for values that span decades in roughly even ratios."""
    return "log" if 0 < WIDE * values.min() <= values.max() and np.median(values) < values.max() / 4 else "linear"


def _lines(ax: Axes, places: dict[str, Array], heights: Array, label: str) -> None:
    """Along the longest axis of the grid."""
    along, names = int(np.argmax(heights.shape)), list(places)

    def rows(values: Array) -> Array:
        return np.moveaxis(values.reshape(heights.shape), along, -1).reshape(-1, heights.shape[along])

    xs, ys = rows(places[names[along]]), rows(heights)
    others = {name: rows(places[name])[:, 0] for name in names if name != names[along] and heights.ndim > 1}
    for k, (x, y) in enumerate(zip(xs, ys, strict=True)):
        order, keyed = np.argsort(x), len(xs) <= MOST_KEYS or k in (0, len(xs) - 1)
        key = ", ".join(f"{name} = {values[k]:.4g}" for name, values in others.items()) if keyed else ""
        shade = colour(k) if len(xs) <= len(COLOURS) else ramp(k, len(xs))
        marker = "o" if len(x) <= MOST_MARKS else ""
        ax.plot(x[order], y[order], color=shade, linewidth=LINE, marker=marker, markersize=3.5, label=key or None)
    failed = xs[np.isnan(ys)]
    _mark_failures(ax, failed, np.full(len(failed), 0.03), transform=ax.get_xaxis_transform())
    ax.update_datalim([(xs.min(), 0), (xs.max(), 0)], updatey=False)
    ax.set(xlabel=names[along], ylabel=label, **({"xscale": "log"} if _scale(xs) == "log" else {}))


def _map(ax: Axes, places: dict[str, Array], heights: Array, label: str) -> None:
    x, y = (values.reshape(heights.shape) for values in places.values())
    order = np.ix_(np.argsort(x[:, 0]), np.argsort(y[0]))
    if np.isfinite(heights).any():
        bar = ax.figure.colorbar(ax.contourf(x[order], y[order], heights[order], 14, cmap="viridis"), ax=ax)
        bar.set_label(label, size=FONT)
        bar.ax.tick_params(labelsize=FONT - 1)
    _mark_failures(ax, x[np.isnan(heights)], y[np.isnan(heights)])
    for axis, name, values in zip("xy", places, (x, y), strict=True):
        ax.set(**{f"{axis}label": name}, **({f"{axis}scale": "log"} if _scale(values) == "log" else {}))


def _mark_failures(ax: Axes, x: Array, y: Array, **options: Any) -> None:
    if len(x):
        ax.plot(x, y, "x", color=ALERT, markersize=5, label="failed", clip_on=False, **options)
