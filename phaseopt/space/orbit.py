"""An orbit given by some of its elements, and regular conditions for a state to lie on it."""

from dataclasses import dataclass, fields
from typing import Any

import casadi as ca
import numpy as np

from phaseopt import ModelError
from phaseopt.space.state import State
from phaseopt.space.values import plain, positive, scalar, spatial, wrapped

SHAPE = ("semi_major_axis", "energy", "momentum", "eccentricity", "periapsis", "apoapsis")
# Elements this near a circle or the equator are one, up to the rounding of the numbers that state it.
DEGENERATE = 1e-13
# The same for an eccentricity that is found as the root of 1 - p/a.
ROUND_CIRCLE = DEGENERATE**0.5


@dataclass(frozen=True, kw_only=True)
class Orbit:
    """The conics that have the given elements. What is left out is free, as is the place on the orbit.

    The shape is a circle's `radius`, or up to two of `semi_major_axis`, `energy`, `momentum` (the length of
    r × v), `eccentricity`, `periapsis` and `apoapsis` (both radii). The angles `inclination`, `node` and
    `argument` of periapsis are in radians. On an equatorial orbit, `argument` is measured from the x axis.
    """

    radius: Any = None
    semi_major_axis: Any = None
    energy: Any = None
    momentum: Any = None
    eccentricity: Any = None
    periapsis: Any = None
    apoapsis: Any = None
    inclination: Any = None
    node: Any = None
    argument: Any = None

    def __post_init__(self) -> None:
        given = self._given
        shape = [name for name in SHAPE if name in given]
        if not given:
            raise ModelError("Orbit needs at least one element, such as radius= or periapsis= and apoapsis=.")
        if len(shape) > (0 if "radius" in given else 2) or shape == ["semi_major_axis", "energy"]:
            named = ", ".join(name for name in ("radius", *SHAPE) if name in given)
            raise ModelError(f"Orbit: the shape is a radius, or up to two independent elements. It was given {named}.")
        for name in given.keys() & {"radius", "momentum", "eccentricity", "periapsis", "apoapsis"}:
            positive(given[name], f"Orbit: {name}", or_zero=name == "eccentricity")
        if "semi_major_axis" in given and given["semi_major_axis"].is_zero():
            raise ModelError("Orbit: semi_major_axis is zero. For a parabola, give energy=0.")
        if "inclination" in given and _holds(ca.fabs(given["inclination"] - np.pi / 2) > np.pi / 2 + DEGENERATE):
            raise ModelError(f"Orbit: inclination is in radians, from 0 to π, and was given {self.inclination}.")
        if "node" in given and self._equatorial:
            raise ModelError("Orbit: an equatorial orbit has no node. Its argument is measured from the x axis.")
        if not given.keys() & {"energy", "momentum"}:
            self._shape(ca.SX(1))

    def at(self, anomaly: Any = 0.0, *, mu: Any) -> State:
        """The state at a true anomaly, in three dimensions. Angles that were left out are zero."""
        mu, anomaly = positive(mu, "Orbit.at: mu"), scalar(anomaly, "Orbit.at: anomaly")
        shape = self._shape(mu)
        if shape is None:
            raise ModelError(
                "Orbit.at needs the whole shape: a radius, or two elements such as periapsis and apoapsis."
            )
        (p, e), cos, sin = shape, ca.cos(anomaly), ca.sin(anomaly)
        if _holds(1 + e * cos <= 0):
            raise ModelError(f"Orbit.at: anomaly {plain(anomaly):g} is beyond the asymptote of this orbit.")
        node, inclination, argument = (self._given.get(name, ca.SX(0)) for name in ("node", "inclination", "argument"))
        axes = _turn(node, 0, 1) @ _turn(inclination, 1, 2) @ _turn(argument, 0, 1)
        position, velocity = p / (1 + e * cos) * ca.vertcat(cos, sin, 0), ca.sqrt(mu / p) * ca.vertcat(-sin, e + cos, 0)
        return State(axes @ position, axes @ velocity, mu=mu)

    @property
    def _given(self) -> dict[str, ca.SX]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: scalar(value, f"Orbit: {name}") for name, value in values.items() if value is not None}

    @property
    def _equatorial(self) -> bool:
        return self.inclination is not None and _holds(ca.fabs(ca.sin(self._given["inclination"])) < DEGENERATE)

    def _shape(self, mu: ca.SX) -> tuple[ca.SX, ca.SX] | None:
        """The semi-latus rectum and the eccentricity, if the elements settle both."""
        given = self._given
        if "radius" in given:
            return given["radius"], ca.SX(0)
        if sum(name in given for name in SHAPE) < 2:
            return None
        p, e = _solve_shape(given, mu)
        if _holds(ca.logic_not(e > -ROUND_CIRCLE)) or _holds(ca.logic_not(ca.logic_and(p > 0, p < np.inf))):
            stated = " and ".join(f"{name} {given[name]}" for name in SHAPE if name in given)
            raise ModelError(f"Orbit: no conic has {stated}.")
        return p, ca.SX(0) if _holds(e < ROUND_CIRCLE) else e


def _holds(relation: ca.SX) -> bool:
    """Whether a relation is true, and so has no symbols."""
    return bool(relation.is_one())


def _solve_shape(given: dict[str, ca.SX], mu: ca.SX) -> tuple[ca.SX, ca.SX]:
    """p and e from two elements. With α = 1/a they obey p α = 1 - e², and p = r (1 ± e) at an apsis."""
    e, apsides = (
        given.get("eccentricity"),
        [(s, given[n]) for s, n in ((1, "periapsis"), (-1, "apoapsis")) if n in given],
    )
    p: ca.SX = given["momentum"] ** 2 / mu if "momentum" in given else None
    alpha: ca.SX = -2 * given["energy"] / mu if "energy" in given else None
    alpha = 1 / given["semi_major_axis"] if "semi_major_axis" in given else alpha
    if len(apsides) == 2:
        e = (given["apoapsis"] - given["periapsis"]) / (given["apoapsis"] + given["periapsis"])
    if apsides:
        sign, r = apsides[0]
        e = e if e is not None else sign * (p / r - 1 if p is not None else 1 - alpha * r)
        return r * (1 + sign * e), e
    if e is None:
        squared = 1 - p * alpha
        return p, ca.SX(0) if _holds(ca.fabs(squared) < DEGENERATE) else ca.sqrt(squared)
    return p if p is not None else (1 - e**2) / alpha, e


def _turn(angle: ca.SX, i: int, j: int) -> ca.SX:
    """The rotation that takes axis i toward axis j."""
    matrix = ca.densify(ca.SX.eye(3))
    matrix[i, i] = matrix[j, j] = ca.cos(angle)
    matrix[j, i], matrix[i, j] = ca.sin(angle), -ca.sin(angle)
    return matrix


def is_plain_circle(orbit: Orbit) -> bool:
    """Whether an orbit is given by its radius and nothing else."""
    return list(orbit._given) == ["radius"]


def completed(orbit: Orbit, mu: float, values: Any, like: State | None = None) -> Orbit | None:
    """The orbit in numbers (by `values`), with missing angles as `like` has them. None if its shape is open."""
    given = {name: values(value).item() for name, value in orbit._given.items()}
    if not np.isfinite(list(given.values())).all() or Orbit(**given)._shape(ca.SX(mu)) is None:
        return None
    if like is not None:
        given.setdefault("inclination", like.inclination)
        if not Orbit(**given)._equatorial:
            given.setdefault("node", like.node)
        given.setdefault("argument", like.argument + like.node - given.get("node", 0.0))
    return Orbit(**given)


def conditions(orbit: Orbit, state: State, where: str) -> tuple[ca.SX, ca.SX]:
    """What is zero when the state is on the orbit, and what is then not negative.

    Energy and momentum have parallel gradients on a circle, and the inclination has none on the equator.
    Each of those cases takes one more condition, on the position and the velocity themselves.
    """
    given, mu = orbit._given, ca.SX(state.mu)
    r, v, shape = spatial(state.position), spatial(state.velocity), orbit._shape(mu)
    h, planar = ca.cross(r, v), r[2].is_zero()
    circular = (given.get("eccentricity", ca.SX(1)) if shape is None else shape[1]).is_zero()
    if circular and "argument" in given:
        raise ModelError(f"{where}: a circular orbit has no periapsis, and so no argument.")
    if planar and ("node" in given or ("inclination" in given and not orbit._equatorial)):
        raise ModelError(f"{where}: the orbit is inclined, and the phase's coordinates are planar.")

    if circular:
        zero = [ca.dot(r, v), ca.sumsqr(v) - mu / state.radius, *([state.radius - shape[0]] if shape else [])]
    elif shape is not None:
        p, e = shape
        zero = [state.energy - mu * (e**2 - 1) / (2 * p), ca.norm_2(h) - ca.sqrt(mu * p)]
    else:
        zero = [_one_element(name, given[name], state) for name in SHAPE if name in given]

    signs = []
    if orbit._equatorial:
        zero += [] if planar else [r[2], v[2]]
        signs = [h[2] * ca.cos(given["inclination"])]
    elif "inclination" in given:
        zero.append(state.inclination - given["inclination"])
    if "node" in given:
        zero.append(wrapped(state.node - given["node"]))
    if "argument" in given:
        e = spatial(state.eccentricity_vector)
        argument = ca.atan2(ca.sign(h[2]) * e[1], e[0]) if planar or orbit._equatorial else state.argument
        zero.append(wrapped(argument - given["argument"]))
    return ca.vertcat(ca.SX(0, 1), *zero), ca.vertcat(ca.SX(0, 1), *signs)


def _one_element(name: str, value: ca.SX, state: State) -> ca.SX:
    """The miss in one element of the shape, in a form with no pole at the parabola."""
    if name == "semi_major_axis":
        return state.energy + state.mu / (2 * value)
    if name == "momentum":
        return ca.norm_2(state.momentum) - value
    if name == "apoapsis":
        return state.semi_latus_rectum - value * (1 - state.eccentricity)
    return getattr(state, name) - value
