"""The known optimum of each problem in `phases/`, where it comes from, and a loader for the problems.

No value here was produced by phaseopt. "Independent collocation" is a separate Radau solve of the same
statement on a fixed mesh. A book or paper "via" a package was read only as that package quotes it.
"""

import importlib.util
import math
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

PHASES = Path(__file__).resolve().parents[1] / "phases"

# What a default solve promises. A problem departs from it only where its source's digits call for that.
DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Reference:
    """An optimal objective at the problem's default parameters, and the relative error allowed from it."""

    objective: float
    source: str
    tolerance: float = DEFAULT_TOLERANCE

    def error(self, objective: float) -> float:
        """Return the relative distance of `objective` from this reference."""
        return abs(objective - self.objective) / abs(self.objective)


def _layer_cost(x: float) -> float:
    """∫₀ˣ √(s² + s⁶) ds, the part of a hypersensitive layer's cost that is the same in both directions."""
    return (x**2 * math.sqrt(1 + x**4) + math.asinh(x**2)) / 4


REFERENCES = {
    "brachistochrone": Reference(
        0.8247591431566251,
        "Closed form. The cycloid through (2, 2) ends where φ - sin φ = 1 - cos φ, at the time "
        "φ √(2/(g (1 - cos φ))). Problem: Bryson and Ho, via PSOPT.",
        tolerance=1e-8,
    ),
    "orbit_raising": Reference(
        1.525277701,
        "Independent collocation. YAPSS's tests have 1.5252777, and Bryson and Ho (via YAPSS) 1.525.",
    ),
    "delta_iii": Reference(
        7529.712287,
        "YAPSS's tests, for Benson's (2005) problem. Independent collocation gives 7529.712297.",
    ),
    "shuttle": Reference(
        34.141184,
        "Independent collocation, in degrees. Betts, via Dymos's tests, has 34.1412.",
        tolerance=1e-5,
    ),
    "restricted_strip": Reference(
        math.sqrt(2) + math.sqrt(5),
        "Closed form, √2 d + √(4c² + d²), from the straight arcs of Mason (1967), section 3.1.",
    ),
    "steiner": Reference(
        math.sqrt(2 + math.sqrt(3)),
        "Closed form: three lines at 120°, as in Mason (1967), section 4.1.",
    ),
    "two_satellites": Reference(
        45650.748,
        "Independent collocation and shooting on the necessary conditions, which agree to these digits. "
        "Mason (1967), section 4.2, poses the problem without data.",
    ),
    "two_vehicles": Reference(
        2.52929572,
        "Independent collocation and shooting on the necessary conditions, which agree to these digits. "
        "Mason (1967), section 4.3, poses the problem without data.",
    ),
    "greatest_range": Reference(
        6.801971591638222,
        "Closed form of Lawden (1963), section 2.2: f T² ((f/g) cot θ - ½ cos θ), where sin³θ + (f/g) cos 2θ = 0.",
    ),
    "flat_earth_launch": Reference(
        178.683555389305,
        "The linear-tangent law of Lawden (1963), section 2.3, with its two coefficients and the burn time "
        "solved from the two end conditions and transversality.",
    ),
    "linear_quadratic": Reference(
        math.tanh(1) / 2,
        "Closed form, ½ tanh T, from the Riccati equation. After McIntyre (1968), section 2.5.1.",
    ),
    "bryson_denham": Reference(
        4.0,
        "Closed form, 4/(9l) at l = 1/9. Bryson, Denham and Dreyfus (1963), via PSOPT.",
    ),
    "goddard": Reference(
        18550.8718638,
        "YAPSS's tests, for Betts's form of the problem. Integrating the full, singular and coasting arcs "
        "gives 18550.8719.",
    ),
    "hypersensitive": Reference(
        _layer_cost(1) - 1 / 4 + _layer_cost(1.5) + 1.5**4 / 4,
        "Closed form from H = 0 on an endless horizon, which 10000 matches to rounding. GPOPS-II, via "
        "pycollo's tests, has 3.36206.",
        tolerance=2e-6,
    ),
    "shuttle_heating": Reference(
        30.625471,
        "Independent collocation, in degrees. Betts, via Dymos's tests, has 30.6255.",
        tolerance=1e-5,
    ),
    "robot_arm": Reference(
        9.140912,
        "Independent collocation on 1200 intervals. COPS has 9.1409. MAPTOR quotes 9.14093620, whose "
        "further digits appear to be mesh error.",
        tolerance=1e-5,
    ),
    "free_flying_robot": Reference(
        7.910154646,
        "Betts's SOS, via pycollo's tests, which have 7.9101902 for GPOPS-II. Independent collocation gives 7.910152.",
        tolerance=1e-5,
    ),
    "time_to_climb": Reference(
        321.1089,
        "PSOPT's examples document, section 15. Independent collocation gives 321.1094. Other fits of the "
        "tables, or another atmosphere, move the value by more than the tolerance.",
        tolerance=1e-5,
    ),
    "low_thrust_transfer": Reference(
        0.22017913,
        "Independent collocation. The figure usually credited to Betts, 0.22018, was not checked against "
        "his book. PSOPT's 0.220338 comes from letting |u|² exceed 1 by 0.001.",
        tolerance=1e-5,
    ),
    "earth_mars": Reference(
        603.940156,
        "Indirect shooting in equinoctial elements with each switch located exactly. Tafazzol and Taheri "
        "(arXiv:2409.01490, via spacepdhcg) have 603.935, with a smoothed throttle.",
        tolerance=1e-7,
    ),
    "earth_dionysus": Reference(
        2718.33724,
        "Indirect shooting in equinoctial elements with each switch located exactly. Tafazzol and Taheri "
        "(arXiv:2409.01490, via spacepdhcg) have 2718.33.",
    ),
    "earth_venus_mars": Reference(
        649.6540604,
        "Indirect shooting in Cartesian coordinates, on ERFA's positions directly and with each switch located "
        "exactly: a ballistic leg to Venus, and the best date of the swingby from a parabola through three.",
    ),
    "geo_spiral": Reference(
        17.2439734,
        "Shooting on the necessary conditions, by spiral_shooting.py, whose two integrators agree to these digits. "
        "Edelbaum's averaged formula gives 17.616.",
    ),
    "mars_spiral": Reference(
        81.15204,
        "Independent collocation and shooting, which agree to these digits. Mason (1967), table 3.1, has 81.299 "
        "for a final radius that he does not state.",
    ),
    "mars_coast": Reference(
        89.327957,
        "Independent collocation and shooting, which agree to these digits. Mason (1967), table 3.1, has 73.379 "
        "for another extremal, which is a saddle point.",
    ),
    "planet_flyby": Reference(
        56.412498,
        "Independent collocation and shooting, which agree to these digits. Mason (1967), table 3.2, has 56.41.",
    ),
    "saturn_swingby": Reference(
        56.707301,
        "Independent collocation and shooting, which agree to these digits. Mason (1967), table 3.3, has 56.785, "
        "which is more than can be attained.",
    ),
    "jezewski": Reference(
        0.7717621,
        "Independent collocation and shooting, which agree to these digits. Jezewski (1967) prints no mass.",
    ),
    "hohmann": Reference(
        math.sqrt(4 / 3) - 1 + (1 - math.sqrt(2 / 3)) / math.sqrt(2),
        "Closed form for the half ellipse from radius 1 to 2. Lawden (1963), section 6.5.",
    ),
    "lunar_landing": Reference(
        0.9615568442561679,
        "Closed forms of a free fall and a full burn, with the burn time solved from h = v = 0. "
        "After McIntyre (1968), section 2.3.2.",
    ),
    "bounded_state": Reference(
        math.sqrt(3) / 2 + (2 - math.acosh(2)) / 4,
        "Closed form: two hyperbolic cosines tangent to the floor, joined along it. "
        "After McIntyre (1968), section 2.4.",
    ),
    "burn_coast_brake": Reference(
        3 - math.sqrt(5),
        "Closed form, T - √(T² - 4d), for two equal burns. After McIntyre (1968), section 2.5.2.",
    ),
}


def load(name: str) -> ModuleType:
    """Import `phases/NAME.py` afresh and return the module: `load("steiner").build(base=1.5)`.

    It goes by path because `phases/` is not a package, and PyPI has an unrelated one of that name.
    """
    path = PHASES / f"{name}.py"
    spec = importlib.util.spec_from_file_location(f"phases_{name}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise FileNotFoundError(f"no problem named {name!r} in {PHASES}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
