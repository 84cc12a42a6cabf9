"""States, controls and multipliers against time, and against each other."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from phaseopt.model.errors import ModelError, unknown_name
from phaseopt.model.numeric import Array, largest
from phaseopt.output.plots.strands import Series, Strand, draw, extent, strands
from phaseopt.output.plots.style import FONT, GREY, INK, THIN, Axes, axes, legend, text
from phaseopt.output.sampling import component_names
from phaseopt.solution.solution import Solution

# Relative ranges that are only the error of a default solve: of a state, and of a control or a multiplier.
STATE_NOISE, NOISE = 1e-7, 1e-4
# A vector with more components is drawn as this many of them, evenly spread.
MOST_COMPONENTS = 60
# More point masses than this have no room for their values.
MOST_LABELLED = 6
SHADES = {"upper": "#E69F00", "lower": "#56B4E9"}


def state(solution: Solution, name: str, *, phases: Any = None, ax: Any = None) -> Axes:
    """A state against time, in every phase that has it."""
    return _history(ax, series_of(strands(solution, phases), "state", name), name)


def control(solution: Solution, name: str, *, phases: Any = None, ax: Any = None) -> Axes:
    """A control against time."""
    return _history(ax, series_of(strands(solution, phases), "control", name), name)


def costate(solution: Solution, name: str, *, phases: Any = None, ax: Any = None) -> Axes:
    """The costate of a state against time."""
    return _history(ax, series_of(strands(solution, phases), "costate", name), name, "costate of {}")


def hamiltonian(solution: Solution, *, phases: Any = None, ax: Any = None) -> Axes:
    """H against time."""
    chosen = strands(solution, phases)
    noise = NOISE * max(map(_worth, chosen)) / max(strand.scales.time for strand in chosen)
    return _history(ax, [Series(s, s.read(s.arc.hamiltonian), ["H"], noise) for s in chosen], "Hamiltonian")


def multiplier(solution: Solution, name: str, *, phases: Any = None, ax: Any = None) -> Axes:
    """The multiplier of a path constraint or a bound, per unit time. An arrow marks a point mass."""
    found = series_of(strands(solution, phases), "constraint", name)
    ax = _history(ax, found, name, "multiplier of {}")
    masses = [mass for s in found for mass in _point_masses(s.strand, _split(s.strand, name))]
    for time, mass in masses:
        ax.axvline(
            time, 0, 0.88, color=INK, linewidth=THIN, marker="^", markersize=5, markevery=[1], label="point mass"
        )
        if len(masses) <= MOST_LABELLED:
            ax.text(time, 0.92, f"{mass:.4g}", transform=ax.get_xaxis_transform(), ha="center", fontsize=FONT - 1)
    legend(ax)
    return ax


def switching(solution: Solution, control: str, *, phases: Any = None, ax: Any = None) -> Axes:
    """dH/du against time. For one component, the arcs on which it is at a bound are shaded."""
    chosen = strands(solution, phases)
    found, ax = series_of(chosen, "switching", control), axes(ax)
    ax.axhline(0, color=GREY, linewidth=THIN)
    for side, start, end in bound_arcs(strands(solution), control, chosen):
        ax.axvspan(start, end, color=SHADES[side], alpha=0.2, linewidth=0, label=f"at {side} bound")
    return _history(ax, found, control, "dH/d({})")


def curve(solution: Solution, x: Any, y: Any, *, phases: Any = None, ax: Any = None) -> Axes:
    """One quantity against another, in every phase that has both.

    Each is a state or a control by name, `"time"`, an expression, or a function of an `Arc` and an array of times.
    """
    chosen = strands(solution, phases)
    across = {s.strand: s.values for s in _quantity(chosen, x)}
    found = [s for s in _quantity(chosen, y) if s.strand in across]
    if not found:
        raise ModelError(f"No phase has both {x!r} and {y!r}.")
    if any(values.shape[1] != 1 for values in across.values()):
        raise ModelError(f"The horizontal quantity must have one component, as 'r[0]' has, and is {x!r}.")
    ax = axes(ax)
    draw(ax, found, [across[s.strand][:, 0] for s in found])
    ax.set(**{key: text(name) for key, name in (("xlabel", x), ("ylabel", y)) if isinstance(name, str)})
    legend(ax)
    return ax


def _history(ax: Any, found: Sequence[Series], name: str, label: str = "{}") -> Axes:
    ax = axes(ax)
    draw(ax, found)
    ax.set(xlabel="time", ylabel=label.format(text(name, 24)))
    legend(ax)
    return ax


class _Kind(NamedTuple):
    """How to read one kind of quantity: what its names are called, the `Arc` method, and its noise by component."""

    noun: str
    method: str
    noise: Callable[[Strand, Any], Any]


_KINDS = {
    "state": _Kind("state", "sample", lambda s, rows: STATE_NOISE * s.scales.states[rows]),
    "control": _Kind("control", "sample", lambda s, rows: NOISE * s.scales.controls[rows]),
    "costate": _Kind("state", "costate", lambda s, rows: NOISE * _worth(s) / _ranges(s)[rows]),
    "switching": _Kind("control", "switching_function", lambda s, rows: NOISE * _energy(s) / s.scales.controls[rows]),
    "constraint": _Kind("constraint", "multiplier", lambda s, rows: NOISE * total_pull(s, rows) / s.scales.time),
}


def names_in(strand: Strand, noun: str) -> dict[str, Any]:
    """The rows of each state, control or constraint of a phase."""
    d = strand.arc._dynamics
    return strand.arc._limits.named() if noun == "constraint" else d.states if noun == "state" else d.controls


def series_of(chosen: Sequence[Strand], kind: str, name: Any) -> list[Series]:
    """A quantity, or one component of it, in each phase that has it."""
    noun, method, noise = _KINDS[kind]
    found = []
    for strand in chosen:
        names, whole = names_in(strand, noun), _split(strand, name)
        if whole in names:
            values = strand.read(getattr(strand.arc, method), whole)
            labels, size = component_names(whole, values.shape[1]), values.shape[1]
            spread = np.unique(np.linspace(0, size - 1, min(size, MOST_COMPONENTS)).round().astype(int)).tolist()
            if picked := spread if name == whole else [i for i in range(size) if f"{whole}[{i}]" == name]:
                least = np.broadcast_to(noise(strand, names[whole]), size)[picked].max()
                turns = strand.arc._trajectory.periods[names[whole]][picked] if kind == "control" else 0.0
                found.append(Series(strand, values[:, picked], [labels[i] for i in picked], float(least), turns))
    if not found:
        raise unknown_name("The solution", noun, name, dict.fromkeys(n for s in chosen for n in names_in(s, noun)))
    return found


def _split(strand: Strand, name: Any) -> str:
    """The name without its component. A constraint's own name may look like one."""
    if not isinstance(name, str):
        raise ModelError(f"A plot takes a name as text, not {name!r}. For an expression, use plots.curve().")
    return name if name in names_in(strand, "constraint") else re.sub(r"\[\d+\]$", "", name)


def _ranges(strand: Strand) -> Array:
    path = strand.arc._trajectory
    with np.errstate(all="ignore"):
        return np.fmax(
            np.ptp(path.states[:, 0], axis=0) + largest(path.states[:, 1:], (0, 1)), NOISE * strand.scales.states
        )


def _worth(strand: Strand) -> float:
    """The most that moving one state across its range changes the cost."""
    with np.errstate(all="ignore"):
        return float(largest(largest(strand.arc._trajectory.costates, (0, 1)) * _ranges(strand)))


def _energy(strand: Strand) -> float:
    """The size of the terms of H."""
    return _worth(strand) / strand.scales.time


def total_pull(strand: Strand, rows: Any) -> float:
    """The integral of a constraint's multiplier over the phase, with its point masses."""
    path = strand.arc._trajectory
    with np.errstate(all="ignore"):
        return float(largest(path.masses[:, rows], 1).sum() + largest(path.multipliers[:, 0, rows], 1) @ path.widths)


def _point_masses(strand: Strand, name: str) -> list[tuple[Array, float]]:
    """The time and the size of each point mass that is more than rounding error."""
    path, rows = strand.arc._trajectory, names_in(strand, "constraint")[name]
    masses = largest(path.masses[:, rows], 1)
    notable = np.flatnonzero(masses > 10 * NOISE * total_pull(strand, rows))
    return [(strand.clock_at(path.breaks[k]), masses[k]) for k in notable]


def bound_arcs(everywhere: Sequence[Strand], name: str, chosen: Sequence[Strand]) -> Iterator[tuple[str, Any, Any]]:
    """The side, start and end of each arc on which a scalar control, or one component, is at a bound.

    A pin hides a phase's bounds, so there the widest bounds of any phase count.
    """
    found = series_of(everywhere, "control", name)
    if any(len(s.labels) > 1 for s in found):
        return
    bounds = {s.strand: _bounds(s) for s in found}
    widest = min(low for low, _ in bounds.values()), max(high for _, high in bounds.values())
    for s in (s for s in found if s.strand in chosen):
        arc, times, own = s.strand.arc, s.strand.times.ravel(), bounds[s.strand]
        lower, upper = own if own[0] < own[1] else widest
        for start, end in pairwise([arc.start, *arc.switches(_split(s.strand, name)), arc.end]):
            value = np.median(np.interp(np.linspace(start, end, 9)[1:-1], times, s.values[:, 0]))
            for side, bound in (("lower", lower), ("upper", upper)):
                if lower < upper and abs(value - bound) <= 10 * s.noise:
                    yield side, s.strand.clock_at(start), s.strand.clock_at(end)


def _bounds(series: Series) -> tuple[float, float]:
    d, (lower, upper) = series.strand.arc._dynamics, series.strand.arc._trajectory.control_bounds
    labels = [label for name, rows in d.controls.items() for label in component_names(name, rows.stop - rows.start)]
    j = labels.index(series.labels[0])
    return lower[j], upper[j]


def _quantity(chosen: Sequence[Strand], what: Any) -> list[Series]:
    if isinstance(what, str):
        if what == "time":
            return [Series(s, s.clock[:, None], ["time"]) for s in chosen]
        controls = [s for s in chosen if _split(s, what) in names_in(s, "control")]
        return series_of(chosen, "control" if controls else "state", what)
    found: list[Series] = []
    for strand in chosen:
        # A phase need not have what is asked for. If none has, the last one says why.
        with suppress(*([ModelError] if found or strand is not chosen[-1] else [])):
            values = strand.read(what, strand.arc) if callable(what) else strand.read(strand.arc.sample, what)
            noise = STATE_NOISE * max(map(abs, extent([values])))
            found.append(Series(strand, values, component_names("", values.shape[1]), noise))
    return found
