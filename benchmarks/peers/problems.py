"""The six problems, stated once for every package.

They are scaled by hand, since not every package scales for itself. An equation takes first `m`, the package's
own sin, cos, exp, sqrt and acos, and then lists of scalars. States are continuous from one phase to the next,
except those that the later phase fixes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

Range = tuple[float, float]
FREE: Range = (-math.inf, math.inf)
DEGREE = math.pi / 180


@dataclass(frozen=True)
class Phase:
    """One phase. The mappings are by state index, and each guess has a row for each of evenly spaced times."""

    rates: Callable[..., list[Any]]
    span: Range  # the guessed start and end
    state_guess: Any
    control_guess: Any
    end: Range
    controls: Sequence[Range] | None  # None makes the controls one unit vector
    initial: Mapping[int, float] = field(default_factory=dict)
    final: Mapping[int, float] = field(default_factory=dict)
    bounds: Mapping[int, Range] = field(default_factory=dict)
    along: Callable[..., list[Any]] = lambda m, x, u: []  # zero throughout
    arrival: Callable[..., list[Any]] = lambda m, x: []  # zero at the end
    above_ground: bool = False  # the first three states stay outside the unit sphere

    @property
    def nx(self) -> int:
        return len(self.state_guess[0])

    @property
    def nu(self) -> int:
        return len(self.control_guess[0])

    def guess(self, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Time, states and controls at these fractions of the phase, with a column for each fraction."""

        def sample(rows: Any) -> np.ndarray:
            return np.array([np.interp(fractions, np.linspace(0, 1, len(rows)), c) for c in np.transpose(rows)])

        return np.interp(fractions, (0, 1), self.span), sample(self.state_guess), sample(self.control_guess)


@dataclass(frozen=True)
class Problem:
    """Phases in a row from time zero. Maximise a final state, or else minimise an integral, or else the time."""

    phases: Sequence[Phase]
    optimum: float
    maximize: int | None = None
    integrand: Callable[..., Any] | None = None
    unit: float = 1.0  # of the objective, in the units of `optimum`

    def with_phases(self, **changes: Any) -> "Problem":
        """This problem with the same changes to every phase."""
        return replace(self, phases=[replace(phase, **changes) for phase in self.phases])


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    """The scalar product over the length of the shorter."""
    first, *others = (p * q for p, q in zip(a, b, strict=False))
    return sum(others, first)


def orbit() -> Problem:
    """Bryson and Ho's largest orbit in a given time. States: radius, radial and transverse speed, mass."""

    def rates(m: Any, x: Any, u: Any) -> list[Any]:
        r, radial, transverse, mass = x
        push = 0.1405 / mass
        rise = transverse * transverse / r - 1 / (r * r)
        return [radial, rise + push * u[0], push * u[1] - radial * transverse / r, -0.0749]

    start = [1.0, 0.0, 1.0, 1.0]
    burn = Phase(
        rates,
        span=(0, 3.32),
        state_guess=[start, [1.5, 0, 0.8, 0.75]],
        control_guess=[[0, 1]],
        end=(3.32, 3.32),
        controls=None,
        initial=dict(enumerate(start)),
        final={1: 0.0},
        arrival=lambda m, x: [x[2] - m.sqrt(1 / x[0])],
    )
    return Problem([burn], 1.5252777, maximize=0)


def goddard(phases: int = 3) -> Problem:
    """Goddard's rocket in Betts's form. States: height, speed and mass. Units: 10,000 ft, 1,000 ft/s and 10 s.

    Three phases give away the answer's structure: full thrust, the singular arc with its feedback law, a coast.
    """
    thrust, g, exhaust, scale_height = 193.044, 32.174, 1580.9425279876559, 23800.0

    def drag(m: Any, x: Any) -> Any:
        return 54.9153484923381 * x[1] * x[1] * m.exp(-1e4 / scale_height * x[0])

    def rates(m: Any, x: Any, u: Any) -> list[Any]:
        return [x[1], 0.01 * ((thrust * u[0] - drag(m, x)) / x[2] - g), -10 * thrust / exhaust * u[0]]

    def singular_law(m: Any, x: Any, u: Any) -> list[Any]:
        z = 1e3 / exhaust * x[1]
        climb = z * (exhaust**2 / (g * scale_height) * z * (z + 1) - z - 2) / (z * (z + 4) + 2)
        return [u[0] - (drag(m, x) + g * x[2] * (climb + 1)) / thrust]

    def singular_surface(m: Any, x: Any) -> list[Any]:
        return [x[2] - drag(m, x) * (1e3 / exhaust * x[1] + 1) / g]

    corners = np.linspace([0, 0.5, 3], [1.8, 0.5, 1], 4)
    pad, empty = {0: 0.0, 1: 0.0, 2: 3.0}, {2: 1.0}
    ascent = partial(Phase, rates, end=(0, math.inf), bounds={0: (0.0, 3.0), 1: (0.0, 10.0), 2: (1.0, 3.0)})
    if phases == 1:
        throttle = [[1], [0.5], [0]]
        arcs = [ascent((0, 4.5), corners, throttle, controls=[(0, 1)], initial=pad, final=empty)]
    else:
        arcs = [
            ascent((0, 1.5), corners[:2], [[1]], controls=[(1, 1)], initial=pad),
            ascent((1.5, 3), corners[1:3], [[0.5]], controls=[(0, 1)], along=singular_law, arrival=singular_surface),
            ascent((3, 4.5), corners[2:], [[0]], controls=[(0, 0)], final=empty),
        ]
    return Problem(arcs, 18550.871864, maximize=0, unit=1e4)


class Delta:
    """Benson's Delta III, in units of the Earth's radius, the circular speed there and the lift-off mass."""

    LENGTH, MASS = 6378145.0, 301454.0
    SPEED = math.sqrt(3.986012e14 / LENGTH)
    TIME = LENGTH / SPEED
    SPIN = 7.29211585e-5 * TIME
    DRAG, SCALE_HEIGHT = 1.225 * math.pi * LENGTH / MASS, 7200 / LENGTH
    BREEZE = 1e-3 / SPEED  # the airspeed has no derivative at zero, which is its value on the pad
    EVENTS = np.array([0, 75.2, 150.4, 261, 961]) / TIME
    BOOSTERS = np.array([6, 3, 0, 0])
    THRUST = (628500 * BOOSTERS + [1083100, 1083100, 1083100, 110094]) * TIME / (SPEED * MASS)
    FLOW = (17010 / 75.2 * BOOSTERS + [95550 / 261, 95550 / 261, 95550 / 261, 16820 / 700]) * TIME / MASS
    DROPPED = np.array([13680, 6840, 8830, 0]) / MASS
    # Semi-major axis, eccentricity, inclination, node and argument of perigee.
    TARGET = (24361140 / LENGTH, 0.7308, 28.5 * DEGREE, 269.8 * DEGREE, 130.5 * DEGREE)

    @classmethod
    def rates(cls, stage: int, m: Any, x: Any, u: Any) -> list[Any]:
        r, v, mass = x[:3], x[3:6], x[6]
        wind = [v[0] + cls.SPIN * r[1], v[1] - cls.SPIN * r[0], v[2]]
        radius, airspeed = m.sqrt(dot(r, r)), m.sqrt(dot(wind, wind) + cls.BREEZE**2)
        drag = cls.DRAG * m.exp((1 - radius) / cls.SCALE_HEIGHT) * airspeed / mass
        push, gravity = float(cls.THRUST[stage]) / mass, 1 / radius**3
        return [*v, *(push * u[i] - drag * wind[i] - gravity * r[i] for i in range(3)), -float(cls.FLOW[stage])]

    @classmethod
    def orbit_errors(cls, m: Any, x: Any) -> list[Any]:
        """The elements less the target's, with the angles taken in the target's half-planes."""

        def cross(a: Any, b: Any) -> list[Any]:
            return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]

        r, v = list(x[:3]), list(x[3:6])
        radius, h = m.sqrt(dot(r, r)), cross(r, v)
        e = [swept - position / radius for swept, position in zip(cross(v, h), r, strict=True)]
        eccentricity, tilt = m.sqrt(dot(e, e)), m.sqrt(dot(h[:2], h))
        elements = (
            1 / (2 / radius - dot(v, v)),
            eccentricity,
            m.acos(h[2] / m.sqrt(dot(h, h))),
            2 * math.pi - m.acos(-h[1] / tilt),
            m.acos((h[0] * e[1] - h[1] * e[0]) / (tilt * eccentricity)),
        )
        return [element - wanted for element, wanted in zip(elements, cls.TARGET, strict=True)]

    @classmethod
    def path(cls, pad: Sequence[float], times: np.ndarray) -> np.ndarray:
        """Position and velocity blended from the pad's to the target perigee's, and lifted out of the ground."""
        a, e, inclination, node, argument = cls.TARGET
        first = np.array([math.cos(node), math.sin(node), 0])
        second = math.cos(inclination) * np.cross([0, 0, 1], first) + [0, 0, math.sin(inclination)]
        up, forward = (math.cos(w) * first + math.sin(w) * second for w in (argument, argument + math.pi / 2))
        perigee, flown = a * (1 - e), times[:, None] / cls.EVENTS[-1]
        rows = (1 - flown) * pad + flown * np.append(perigee * up, math.sqrt((1 + e) / perigee) * forward)
        rows[:, :3] *= (1 + flown * (perigee - 1)) / np.linalg.norm(rows[:, :3], axis=1, keepdims=True)
        return rows


def delta3() -> Problem:
    """The greatest mass into a transfer orbit, in four stages. States: position, velocity and mass."""
    latitude = 28.5 * DEGREE
    pad = [math.cos(latitude), 0.0, math.sin(latitude), 0.0, Delta.SPIN * math.cos(latitude), 0.0]
    box = {i: (-size, size) for i, size in enumerate(3 * [2.0] + 3 * [1e4 / Delta.SPEED])}
    stages, mass = [], 1.0
    for k in range(4):
        start, end = Delta.EVENTS[k : k + 2].tolist()
        times = np.linspace(start, end, 9)
        masses = mass - Delta.FLOW[k] * (times - start)
        stage = Phase(
            partial(Delta.rates, k),
            span=(start, end),
            state_guess=np.column_stack([Delta.path(pad, times), masses]),
            control_guess=[[0, 1, 0]],
            end=(end, end),
            controls=None,
            initial={6: mass} if k else dict(enumerate([*pad, mass])),
            bounds=box | {6: (0.99 * float(masses[-1]), 1.01 * mass)},
            above_ground=True,
        )
        stages.append(stage if k < 3 else replace(stage, end=(start, end), arrival=Delta.orbit_errors))
        mass = float(masses[-1] - Delta.DROPPED[k])
    return Problem(stages, 7529.71227, maximize=6, unit=Delta.MASS)


def shuttle() -> Problem:
    """Betts's re-entry for crossrange. States: height, longitude, latitude, speed, path angle and azimuth.

    Controls: angle of attack and bank. Units: 100,000 ft, 10,000 ft/s and 100 s.
    """

    def rates(m: Any, x: Any, u: Any) -> list[Any]:
        height, latitude, speed, climb, azimuth = 1e5 * x[0], x[2], 1e4 * x[3], x[4], x[5]
        attack, radius = u[0] / DEGREE, height + 20902900.0
        gravity = 1.4076539e16 / radius**2
        air = 0.002378 / 2 * 2690 / (203000 / 32.174) * m.exp(height / -23800.0) * speed
        turning = air * (0.029244 * attack - 0.20704)
        drag = air * speed * (0.07854 - 6.1592e-3 * attack + 6.21408e-4 * attack**2)
        over_ground = speed / radius * m.cos(climb)
        eastward = over_ground * m.sin(azimuth) / m.cos(latitude)
        return [
            1e-3 * speed * m.sin(climb),
            100 * eastward,
            100 * over_ground * m.cos(azimuth),
            -0.01 * (drag + gravity * m.sin(climb)),
            100 * (turning * m.cos(u[1]) + over_ground - gravity / speed * m.cos(climb)),
            100 * (turning * m.sin(u[1]) / m.cos(climb) + eastward * m.sin(latitude)),
        ]

    start = dict(enumerate([2.6, 0.0, 0.0, 2.56, -DEGREE, 90 * DEGREE]))
    finish, steep = {0: 0.8, 3: 0.25, 4: -5 * DEGREE}, (-89 * DEGREE, 89 * DEGREE)
    entry = Phase(
        rates,
        span=(0, 20),
        state_guess=[list(start.values()), list((start | finish).values())],
        control_guess=[[17 * DEGREE, -45 * DEGREE]],
        end=(0, 25),
        controls=[(-90 * DEGREE, 90 * DEGREE), (-90 * DEGREE, DEGREE)],
        initial=start,
        final=finish,
        bounds={0: (0.0, math.inf), 2: steep, 3: (1e-4, math.inf), 4: steep},
    )
    return Problem([entry], 34.1411843, maximize=2, unit=1 / DEGREE)


def hyper() -> Problem:
    """The hypersensitive problem, from 1.5 to 1. H = 0 gives the cost of each boundary layer in closed form."""

    def layer(x: float, sign: int) -> float:
        return (x**2 * math.sqrt(1 + x**4) + math.asinh(x**2) + sign * x**4) / 4

    motion = Phase(
        lambda m, x, u: [u[0] - x[0] ** 3],
        span=(0, 1e4),
        state_guess=[[0]],
        control_guess=[[0]],
        end=(1e4, 1e4),
        controls=[FREE],
        initial={0: 1.5},
        final={0: 1.0},
    )
    return Problem([motion], layer(1.5, -1) + layer(1, 1), integrand=lambda x, u: 0.5 * (x[0] ** 2 + u[0] ** 2))


def brach() -> Problem:
    """The quickest slide to 10 m across and 5 m down, a cycloid. States: across, down and speed."""
    slide = Phase(
        lambda m, x, u: [x[2] * m.sin(u[0]), x[2] * m.cos(u[0]), 9.80665 * m.cos(u[0])],
        span=(0, 2),
        state_guess=[[0, 0, 0], [10, 5, 10]],
        control_guess=[[0.1], [1.7]],
        end=(0.5, 10),
        controls=[(-0.5, 3.0)],
        initial={0: 0.0, 1: 0.0, 2: 0.0},
        final={0: 10.0, 1: 5.0},
    )
    return Problem([slide], 1.8016031224530835)


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "orbit": orbit,
    "goddard": goddard,
    "delta3": delta3,
    "shuttle": shuttle,
    "hyper": hyper,
    "brach": brach,
    "goddard1": partial(goddard, phases=1),
}
