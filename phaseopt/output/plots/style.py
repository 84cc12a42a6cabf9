"""Axes, colours, labels and legends. Nothing here touches pyplot or rcParams."""

from typing import TYPE_CHECKING, Any, TypeAlias

from phaseopt.model.errors import ModelError
from phaseopt.model.markup import printable

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure

Axes: TypeAlias = "matplotlib.axes.Axes"
Figure: TypeAlias = "matplotlib.figure.Figure"

# Okabe and Ito's colours, which stay apart under colour blindness, with a brown for their yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5230", "#444444")
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
INK, GREY, ALERT = "#222222", "#888888", "#B00020"
LINE, THIN, FONT = 1.6, 0.8, 9
SINGLE_SIZE = (5.2, 3.4)
# Longer labels, and longer legends, would squeeze the plot itself away.
LONGEST_LABEL, MOST_KEYS = 36, 12
# Marks the lines whose legend entry is a phase, which a figure of many plots gives only once.
PHASE = "phase"


def text(name: str, longest: int = LONGEST_LABEL) -> str:
    """A user's name as Matplotlib draws it literally. A legend would skip one that starts with an underscore."""
    shown = printable(name)
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return ("\N{ZERO WIDTH SPACE}" if shown[:1] in ("_", "") else "") + shown.replace("$", r"\$")


def colour(index: int) -> str:
    """The colour of a phase, or of a component."""
    return COLOURS[index % len(COLOURS)]


def ramp(index: int, count: int) -> Any:
    """One of many colours in order."""
    from matplotlib import colormaps

    return colormaps["viridis"](0.9 * index / max(count - 1, 1))


def new_figure(size: tuple[float, float], layout: Any = "constrained") -> Figure:
    """A figure of this size in inches."""
    from phaseopt.output.plots.sheet import Sheet

    return Sheet(figsize=size, layout=layout)


def add_axes(figure: Figure, *place: Any, solid: bool = False) -> Axes:
    """New axes in the house style, in three dimensions if `solid`."""
    from phaseopt.output.plots.sheet import Ticks

    ax: Any = figure.add_subplot(*place, projection="3d" if solid else None)
    ax.tick_params(labelsize=FONT - 1, **({"pad": 0} if solid else {"length": 3, "color": GREY}))
    for axis in (ax.xaxis, ax.yaxis, *([ax.zaxis] if solid else [])):
        axis.set_major_formatter(Ticks(useMathText=False))
        axis.get_major_formatter().set_powerlimits((-3, 5))
        axis.label.set_size(FONT)
        axis.get_offset_text().set_size(FONT - 1)
        axis.get_major_locator().set_params(nbins=4 if solid else 6)
    if solid:
        ax.view_init(elev=35)
    else:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(GREY)
        ax.grid(color="#000000", alpha=0.07, linewidth=0.6)
        ax.set_axisbelow(True)
    return ax


def axes(ax: Any, solid: bool = False, size: tuple[float, float] = SINGLE_SIZE) -> Axes:
    """The user's axes, or new ones on a figure of their own."""
    import matplotlib.axes

    if ax is None:
        return add_axes(new_figure(size), solid=solid)
    if not isinstance(ax, matplotlib.axes.Axes):
        raise ModelError(f"ax must be one Matplotlib Axes, not {ax!r}.")
    return ax


def legend(ax: Axes, phases: bool = True) -> None:
    """A legend above the axes, where it hides no data, with each label once."""
    lines = list(zip(*ax.get_legend_handles_labels(), strict=True))
    of_phases = {label: line for line, label in lines if line.get_gid() == PHASE}
    keys = of_phases if phases and 1 < len(of_phases) <= MOST_KEYS else {}
    keys |= {label: line for line, label in lines if line.get_gid() != PHASE}
    if old := ax.get_legend():
        old.remove()
    if keys:
        inches = ax.bbox.width / ax.figure.dpi
        ax.legend(keys.values(), keys, loc="lower right", bbox_to_anchor=(1, 1), **legend_style(list(keys), inches))


def legend_style(labels: list[str], inches: float) -> dict[str, Any]:
    """Options for a flat legend with as many columns as fit in this width."""
    entry = (2.6 + 0.5 * sum(map(len, labels)) / len(labels)) * (FONT - 1) / 72
    rows = -(-len(labels) // max(1, int(inches / entry)))
    spacing = {"handlelength": 1.6, "handletextpad": 0.4, "columnspacing": 1.0, "labelspacing": 0.2, "borderaxespad": 0}
    return {"ncols": -(-len(labels) // rows), "frameon": False, "fontsize": FONT - 1, **spacing}
