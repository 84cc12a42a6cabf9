"""A figure that pyplot does not know of, and its tick labels. Importing this module imports Matplotlib."""

import io
import math
import re

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

# A notebook shows the picture at half this, so that it is sharp on any display.
NOTEBOOK_DPI = 180
SUPERSCRIPTS = str.maketrans("-−0123456789", "⁻⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: object) -> str:
    """10ⁿ in plain characters. Matplotlib's mathematical text would be most of a report's time."""
    return "10" + str(exponent).translate(SUPERSCRIPTS)


def decade(value: float, _: object) -> str:
    """The label of a tick on a logarithmic axis."""
    return power_of_ten(round(math.log10(value)))


class Ticks(ScalarFormatter):
    """Writes ×10⁸ beside an axis, and not 1e8."""

    def get_offset(self) -> str:
        offset = re.sub(r"^1e([−-]?\d+)", lambda found: "×" + power_of_ten(found[1]), super().get_offset())
        return re.sub(r"(?<=[⁰¹²³⁴⁵⁶⁷⁸⁹])([+−-])", r" \1 ", offset)


class Sheet(Figure):
    """A `Figure` that can still show itself, in a notebook or in a window."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=NOTEBOOK_DPI)
        return buffer.getvalue(), {"width": round(self.get_figwidth() * NOTEBOOK_DPI / 2)}

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and show it as `pyplot.show` does."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()
