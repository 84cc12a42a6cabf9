"""Solve the problems of phases/, and write docs/gallery.md with a picture of each.

    python benchmarks/gallery.py [NAME ...]

With names, only those pictures are drawn again. A problem that has no entry in PICTURES gets its path in space, or
its first state, beside its last control.
"""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import phaseopt as po
from phaseopt import plots
from phaseopt.output.plots.style import add_axes, legend, new_figure
from phaseopt.output.sampling import has_motion
from references import PHASES, REFERENCES, load

DOCS = Path(__file__).resolve().parents[1] / "docs"
SIZE, DPI, COLOURS = (7.6, 2.9), 110, 256
INTRODUCTION = """# Gallery

Each problem is one file in [phases/](../phases), with its source and its known optimum. Solve one with
`phaseopt solve phases/NAME.py --report report.html`. `python benchmarks/gallery.py` writes this page and its pictures.
"""

Drawing = Callable[[po.Solution, Any], Any]


def show(plot: Callable[..., Any], *arguments: Any, **labels: Any) -> Drawing:
    """One of `phaseopt.plots` with its arguments, and then settings of its axes."""
    return lambda solution, ax: plot(solution, *arguments, ax=ax).set(**labels)


def plane(x: Any, y: Any, **labels: Any) -> Drawing:
    """A path, to scale."""
    return show(plots.curve, x, y, aspect="equal", adjustable="datalim", **labels)


def orbit_of(radius: Callable[..., Any], angle: str) -> Drawing:
    """A path in the plane of its orbit, from its radius and the name of its angle."""
    x, y = (lambda arc, t, part=part: radius(arc, t) * part(arc.sample(angle, t)) for part in (np.cos, np.sin))
    return plane(x, y, xlabel=f"r cos {angle}", ylabel=f"r sin {angle}")


def equinoctial_radius(arc: po.Arc, t: Any) -> Any:
    """r = p / (1 + f cos L + g sin L)."""
    p, f, g, longitude = (arc.sample(name, t) for name in "pfgL")
    return p / (1 + f * np.cos(longitude) + g * np.sin(longitude))


def altitude(arc: po.Arc, t: Any) -> Any:
    """Of the Delta III, in km."""
    return (np.linalg.norm(arc.sample("r", t), axis=1) - load("delta_iii").EARTH_RADIUS) / 1000


PICTURES: dict[str, tuple[Drawing, Drawing]] = {
    "bounded_state": (show(plots.state, "x"), show(plots.multiplier, "floor")),
    "brachistochrone": (
        lambda solution, ax: plots.curve(solution, "x", "y", ax=ax).invert_yaxis(),
        show(plots.control, "theta"),
    ),
    "bryson_denham": (show(plots.state, "x"), show(plots.costate, "x")),
    "burn_coast_brake": (show(plots.state, "v"), show(plots.switching, "push")),
    "delta_iii": (show(plots.curve, "time", altitude, ylabel="altitude, km"), show(plots.state, "m")),
    "earth_dionysus": (show(plots.orbit), show(plots.primer)),
    "earth_mars": (orbit_of(equinoctial_radius, "L"), show(plots.switching, "throttle")),
    "earth_venus_mars": (show(plots.orbit), show(plots.primer)),
    "flat_earth_launch": (show(plots.curve, "x", "y"), show(plots.control, "theta")),
    "free_flying_robot": (plane("x", "y"), show(plots.control, "u1")),
    "goddard": (show(plots.control, "thrust"), show(plots.switching, "thrust")),
    "greatest_range": (show(plots.curve, "x", "y"), show(plots.state, "v")),
    "hohmann": (show(plots.orbit), show(plots.primer)),
    "hypersensitive": (show(plots.state, "x"), show(plots.state, "x", xlim=(-0.3, 8))),
    "jezewski": (show(plots.orbit), show(plots.primer)),
    "low_thrust_transfer": (orbit_of(equinoctial_radius, "L"), show(plots.state, "p")),
    "lunar_landing": (show(plots.curve, "v", "h"), show(plots.switching, "throttle")),
    "mars_coast": (show(plots.orbit), show(plots.primer)),
    "orbit_raising": (orbit_of(lambda arc, t: arc.sample("r", t), "theta"), show(plots.control, "u")),
    "robot_arm": (show(plots.state, "rho"), show(plots.switching, "u1")),
    "saturn_swingby": (show(plots.orbit), show(plots.primer_locus)),
    "shuttle": (show(plots.state, "h"), show(plots.curve, "phi", "theta")),
    "shuttle_heating": (show(plots.state, "h"), show(plots.multiplier, "heating")),
    "steiner": (plane("time", "x"), show(plots.costate, "x")),
    "time_to_climb": (show(plots.curve, "v", "h"), show(plots.control, "alpha")),
    "two_satellites": (show(plots.graph), show(plots.state, "r")),
    "two_vehicles": (plane("r[0]", "r[1]"), show(plots.control, "u")),
}


def plain_picture(solution: po.Solution) -> tuple[Drawing, Drawing]:
    """For a problem that has no entry."""
    arc = solution[next(iter(solution))]
    first, last = next(iter(arc)), list(arc)[-1]
    return show(plots.orbit) if has_motion(arc) else show(plots.curve, "time", first), show(plots.curve, "time", last)


def draw(name: str) -> None:
    """Write one picture, with few enough colours to keep it small."""
    solution, figure = po.solve(load(name).build(), verbose=False), new_figure(SIZE)
    grid = figure.add_gridspec(1, 2, wspace=0.06)
    for k, drawing in enumerate(PICTURES.get(name) or plain_picture(solution)):
        drawing(solution, ax := add_axes(figure, grid[k]))
        legend(ax, phases=k == 0 and not has_motion(solution[next(iter(solution))]))
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=DPI)
    image = Image.open(buffer).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(DOCS / "gallery" / f"{name}.png", optimize=True)


def entry(name: str) -> str:
    """A problem's part of the page."""
    module = load(name)
    title, summary = module.build().name, (module.__doc__ or "").partition("\n")[0]
    return f"## {title}\n\n[{name}.py](../phases/{name}.py): {summary}\n\n![{title}](gallery/{name}.png)\n"


def main(names: list[str]) -> None:
    """Draw these pictures, or all, and write the page."""
    (DOCS / "gallery").mkdir(exist_ok=True)
    everything = [*REFERENCES, *sorted({path.stem for path in PHASES.glob("*.py")} - set(REFERENCES))]
    for name in names or everything:
        draw(name)
    pictured = [name for name in everything if (DOCS / "gallery" / f"{name}.png").exists()]
    (DOCS / "gallery.md").write_text("\n".join([INTRODUCTION, *map(entry, pictured)]), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
