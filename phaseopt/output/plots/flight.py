"""Orbits and Lawden's primer, for the phases that declare their motion and for a `space.Transfer`."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import TINY, Array, Mask, largest
from phaseopt.output.plots.histories import NOISE, SHADES
from phaseopt.output.plots.strands import (
    SAME,
    Leg,
    Series,
    coasts,
    dotted,
    draw,
    drawable,
    extent,
    is_transfer,
    strands,
    successions,
)
from phaseopt.output.plots.style import ALERT, FONT, INK, LINE, THIN, Axes, axes, legend, text
from phaseopt.solution.motion import Motion

# An engine is on above this share of its greatest acceleration in the phase.
LIT = 1e-3
# Thrust that changes the speed by less than this share over its whole phase is a solver's residue.
STRAY = 1e-6
# A path that leaves the xy plane by less than this share of its size reads better from above.
FLAT = 0.1
# Arrows are this share of the picture long, and this share of it apart, up to this many.
ARROW, SPACING, MOST_ARROWS = 0.08, 0.12, 60
SQUARE = (4.8, 4.6)


class Impulse(NamedTuple):
    """A jump in velocity at the start of a phase."""

    leg: Leg
    change: Array


def orbit(solution: Any, *, phases: Any = None, ax: Any = None) -> Axes:
    """The path in space, thick under thrust, with arrows for the thrust and for each jump in velocity.

    It is drawn in three dimensions on 3-D axes, and from above on others. New axes are 3-D if the path needs it.
    """
    chosen = flights(solution, phases)
    if len(groups := by_centre(chosen)) > 1:
        listed = "; ".join(f"{', '.join(repr(s.name) for s in group)} about {c!r}" for c, group in groups.items())
        raise ModelError(f"The phases have different centres ({listed}). Pick those of one with phases=.")
    ax = axes(ax, solid=is_solid(chosen), size=SQUARE)
    size, centre = 3 if ax.name == "3d" else 2, next(iter(groups))
    paths = [_vectors(s, "position")[:, :size] for s in chosen]
    corners = np.array([extent([path[:, i] for path in paths]) for i in range(size)])
    reach = np.ptp(corners, axis=1).max() or 1.0
    for leg, path in zip(chosen, paths, strict=True):
        _path(ax, leg, path)
    _thrust_arrows(ax, chosen, paths, reach)
    _impulse_arrows(ax, chosen, size, reach)
    _mark_ends(ax, chosen, paths)
    # A centre far outside the picture, as at a launch, would shrink the path to a speck.
    if centre and np.abs(corners.mean(axis=1)).max() < 2 * reach:
        ax.plot(*np.zeros((size, 1)), "+", color=INK, markersize=7, label=text(centre))
    ax.set(**{f"{name}label": name for name in "xyz"[:size]})
    _to_scale(ax)
    legend(ax)
    return ax


def primer(solution: Any, *, phases: Any = None, ax: Any = None) -> Axes:
    """The primer's magnitude against time. Burns are shaded, and a dot marks each jump in velocity.

    The engine should be on where the magnitude is above the dashed threshold, -λ_m m / c.
    """
    chosen, ax = flights(solution, phases), axes(ax)
    lengths = {s: np.linalg.norm(_vectors(s, "primer"), axis=1) for s in chosen}
    draw(ax, [Series(s, p[:, None], ["|p|"], NOISE * extent([p])[1]) for s, p in lengths.items()])
    for leg, length in lengths.items():
        motion, edges = _motion(leg), np.flatnonzero(np.diff(np.pad(_lit(leg), 1)))
        for first, last in edges.reshape(-1, 2):
            ax.axvspan(*leg.clock[[first, last - 1]], color=SHADES["upper"], alpha=0.2, linewidth=0, label="burn")
        if motion.switching is not None:
            with np.errstate(all="ignore"):
                threshold = drawable(length - motion.switching * motion.mass / motion.exhaust_velocity)
            ax.plot(leg.clock, threshold, color=INK, linestyle=(0, (3, 2)), linewidth=THIN, label="threshold")
    for leg, _ in impulses(chosen):
        ax.plot(leg.clock[0], lengths[leg][0], "o", color=INK, markersize=4, label="Δv")
    ax.set(xlabel="time", ylabel="primer magnitude")
    legend(ax)
    return ax


def primer_locus(solution: Any, *, phases: Any = None, ax: Any = None) -> Axes:
    """The path of the primer's tip, thick under thrust: radial against transverse about a centre, else x and y."""
    chosen, ax = flights(solution, phases), axes(ax, size=SQUARE)
    central = "" not in by_centre(chosen)
    tips = {s: _in_orbital_axes(s) if central else _vectors(s, "primer")[:, :2] for s in chosen}
    for leg, tip in tips.items():
        _path(ax, leg, tip)
    for leg, _ in impulses(chosen):
        ax.plot(*tips[leg][0], "D", color=INK, markersize=4, label="Δv")
    _mark_ends(ax, chosen, list(tips.values()))
    dotted(ax, [(tips[before][-1], tips[after][0]) for before, after in successions(chosen)])
    across, up = ("transverse", "radial") if central else ("x", "y")
    ax.set(xlabel=f"primer, {across}", ylabel=f"primer, {up}")
    _to_scale(ax)
    legend(ax)
    return ax


def flights(solution: Any, phases: Any) -> list[Leg]:
    """The chosen phases that have a motion."""
    if is_transfer(solution):
        return coasts(solution)
    found: list[Leg] = [leg for leg in strands(solution, phases) if leg.motion is not None]
    if not found:
        raise ModelError(
            "No phase has declared its motion. Use phase.motion() or phaseopt.space, "
            "or draw one state against another with plots.curve()."
        )
    return found


def by_centre(chosen: Sequence[Leg]) -> dict[str, list[Leg]]:
    """The phases about each centre. Those with none come under empty text."""
    groups: dict[str, list[Leg]] = {}
    for leg in chosen:
        groups.setdefault(str(_motion(leg).frame.get("center", "")), []).append(leg)
    return groups


def is_solid(chosen: Sequence[Leg]) -> bool:
    """Whether the path leaves the xy plane by enough to need three dimensions."""
    x, y, z = (np.ptp(extent([_vectors(s, "position")[:, i] for s in chosen])) for i in range(3))
    return bool(z > FLAT * max(x, y))


def impulses(chosen: Sequence[Leg]) -> Iterator[Impulse]:
    """The links across which the velocity jumps and the position does not."""
    for pair in successions(chosen):
        (r0, r1), (v0, v1) = ([_vectors(leg, name) for leg in pair] for name in ("position", "velocity"))
        moved, change = largest(r1[0] - r0[-1]), v1[0] - v0[-1]
        if moved <= SAME * largest(np.vstack([r0, r1])) and largest(change) > SAME * largest(np.vstack([v0, v1])):
            yield Impulse(pair[1], change)


def _motion(leg: Leg) -> Motion:
    assert leg.motion is not None
    return leg.motion


def _vectors(leg: Leg, name: str) -> Array:
    values = drawable(getattr(_motion(leg), name))
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1])))


def _lit(leg: Leg) -> Mask:
    """Where the engine is on."""
    push, speed = np.linalg.norm(_vectors(leg, "thrust"), axis=1), largest(_vectors(leg, "velocity"))
    return np.asarray((push > LIT * largest(push)) & (push * np.ptp(leg.clock) > STRAY * speed))


def _in_orbital_axes(leg: Leg) -> Array:
    r, v, p = (_vectors(leg, name) for name in ("position", "velocity", "primer"))
    radial = _unit(r)
    transverse = _unit(v - radial * (radial * v).sum(axis=1, keepdims=True))
    return np.column_stack([(p * transverse).sum(axis=1), (p * radial).sum(axis=1)])


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY))


def _path(ax: Any, leg: Leg, points: Array) -> None:
    """A thin line, which is thick under thrust."""
    ax.plot(*points.T, **leg.style | {"linewidth": THIN})
    if (lit := _lit(leg)).any():
        ax.plot(*np.where(lit[:, None], points, np.nan).T, **leg.style | {"linewidth": 1.5 * LINE})


def _thrust_arrows(ax: Axes, chosen: Sequence[Leg], paths: Sequence[Array], reach: float) -> None:
    """Arrows along the thrust, evenly spaced along the burns."""
    lit = [_lit(leg) for leg in chosen]
    steps = [np.nan_to_num(np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)) for path in paths]
    flown = np.cumsum(np.concatenate(steps) * np.concatenate(lit))
    if flown[-1] > 0:
        count = int(np.clip(flown[-1] / (SPACING * reach), 3, MOST_ARROWS))
        picked = np.unique(np.searchsorted(flown, (np.arange(count) + 0.5) / count * flown[-1]))
        headings = _unit(np.vstack([_vectors(leg, "thrust") for leg in chosen])[picked])
        _arrows(ax, np.vstack(paths)[picked], ARROW * reach * headings[:, : paths[0].shape[1]], INK, "thrust")


def _impulse_arrows(ax: Any, chosen: Sequence[Leg], size: int, reach: float) -> None:
    for leg, change in impulses(chosen):
        place, arrow = _vectors(leg, "position")[0, :size], size * ARROW * reach * _unit(change)[:size]
        _arrows(ax, place[None], arrow[None], ALERT, "impulse")
        ax.plot(*place[:, None], "D", color=ALERT, markersize=4, zorder=5)
        paper = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        look = {"color": ALERT, "fontsize": FONT - 1, "ha": "center", "va": "bottom" if arrow[1] >= 0 else "top"}
        ax.text(*(place + 1.1 * arrow), f"Δv {np.linalg.norm(change):.4g}", bbox=paper, zorder=4, **look)
        if size == 2:
            ax.update_datalim(place + 1.1 * arrow + ARROW * reach * np.array([[-1, -0.5], [1, 0.5]]))


def _arrows(ax: Any, tails: Array, arrows: Array, colour: str, name: str) -> None:
    if ax.name == "3d":
        ax.quiver(*tails.T, *arrows.T, color=colour, linewidth=THIN, gid=name)
    else:
        shape = {"units": "inches", "width": 0.011, "headwidth": 4.5, "headlength": 5.5, "headaxislength": 5}
        ax.quiver(
            *tails.T, *arrows.T, color=colour, angles="xy", scale_units="xy", scale=1, zorder=3, gid=name, **shape
        )
        ax.update_datalim(tails + 1.3 * arrows)


def _mark_ends(ax: Axes, chosen: Sequence[Leg], paths: Sequence[Array]) -> None:
    """An open dot where a vehicle sets out, and a full one where it ends."""
    indices = {leg.index for leg in chosen}
    followed = {k for leg in chosen for k in leg.before}
    for leg, path in zip(chosen, paths, strict=True):
        if indices.isdisjoint(leg.before):
            ax.plot(*path[:1].T, "o", color=INK, markerfacecolor="white", markersize=5, label="start")
        if leg.index not in followed:
            ax.plot(*path[-1:].T, "o", color=INK, markersize=4, label="end")


def _to_scale(ax: Any) -> None:
    """Equal units on every axis. In three dimensions, the box takes the shape of the path."""
    from matplotlib.ticker import FuncFormatter

    from phaseopt.output.plots.sheet import power_of_ten

    if ax.name != "3d":
        ax.set_aspect("equal", adjustable="datalim")
        return
    limits = np.array([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()])
    sides = np.maximum(np.ptp(limits, axis=1), np.ptp(limits, axis=1).max() / 4)
    # Matplotlib's own power of ten would land on the label of a slanted axis.
    power = int(np.floor(np.log10(largest(limits))))
    unit = 10.0**power if abs(power) > 2 else 1.0
    for name, middle, side in zip("xyz", limits.mean(axis=1), sides, strict=True):
        axis, label = getattr(ax, f"{name}axis"), name if unit == 1 else f"{name} / {power_of_ten(power)}"
        ax.set(**{f"{name}lim": (middle - side / 2, middle + side / 2), f"{name}label": label})
        ax.locator_params(name, nbins=max(2, round(5 * side / sides.max())))
        axis.set_major_formatter(FuncFormatter(partial(_in_unit, unit)))
        axis.set_pane_color((0, 0, 0, 0.02))
        axis.labelpad = -2 if name == "z" else 0
    ax.set_box_aspect(sides, zoom=0.86)


def _in_unit(unit: float, value: float, _: Any) -> str:
    return f"{value / unit:g}".replace("-", "−")
