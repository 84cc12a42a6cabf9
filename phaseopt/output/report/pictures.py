"""Plots as images inside the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from phaseopt.model.markup import Markup, tag
from phaseopt.output.plots.overview import Panel
from phaseopt.output.plots.style import add_axes, legend, new_figure

SIZE, SQUARE_SIZE = (3.7, 2.5), (3.7, 3.5)
# Inches left, right, below and above. Fixed margins line the plots up, and take half the time of a fitted layout.
MARGINS = 0.74, 0.14, 0.44, 0.3
# A plot whose SVG is larger than this is a tangle of lines, which a bitmap holds in less.
MOST_SVG_BYTES, BITMAP_DPI = 50_000, 170
# Text stays text, so that the browser's fonts draw names in any script.
SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "phaseopt"}


@contextmanager
def plain_style() -> Iterator[None]:
    """Matplotlib's defaults for a while, so that a user's dark theme or LaTeX does not reach the page."""
    from matplotlib import style

    with style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def picture(panel: Panel, size: tuple[float, float] | None = None) -> Markup:
    """One plot. It is an image and not inline SVG, so that nothing in it can act on the page."""
    fitted = size is not None or panel.solid
    width, height = size or (SQUARE_SIZE if panel.square else SIZE)
    figure, (left, right, below, above) = new_figure((width, height), "constrained" if fitted else "none"), MARGINS
    if not fitted:
        figure.subplots_adjust(left / width, below / height, 1 - right / width, 1 - above / height)
    ax = panel.draw(ax=add_axes(figure, solid=panel.solid))
    legend(ax, phases=False)
    if not fitted:
        # Given places spare Matplotlib measuring every tick label, twice over.
        ax.set_title("", y=1)
        ax.xaxis.set_label_coords(0.5, -0.24 / (height - below - above))
        ax.yaxis.set_label_coords((0.24 - left) / (width - left - right), 0.5)
    if not fitted and (keys := ax.get_legend()):
        figure.subplots_adjust(top=1 - max(above, keys.get_window_extent().height / figure.dpi + 0.05) / height)

    buffer, kind = io.BytesIO(), "svg+xml"
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    if buffer.tell() > MOST_SVG_BYTES:
        buffer, kind = io.BytesIO(), "png"
        figure.savefig(buffer, format="png", dpi=BITMAP_DPI, metadata={"Software": None})
    source = f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode('ascii')}"
    return tag("img", src=source, alt=panel.title, width=f"{100 * width:.0f}", height=f"{100 * height:.0f}")
