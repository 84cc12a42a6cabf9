"""Coordinate systems: their states, the maps to and from Cartesian vectors, and the equations of motion.

Vectors have three components here, with z = 0 in the plane. Each system has local `axes`, in which the thrust
direction is given, and in which `rates` takes the acceleration a beyond the centre's inverse square.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import casadi as ca

from phaseopt.space.values import spatial


class Coordinates(ABC):
    """One system. `states` has the size of each state by name; x is all of them in a column.

    `size` is the dimension of space. `angle` goes round with the vehicle, `placing` fixes the position
    without the velocity, and the `positive` states have no meaning below zero.
    """

    size: int
    states: dict[str, int]
    angle: str | None = None
    placing: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()

    @abstractmethod
    def to_cartesian(self, x: ca.SX, mu: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Position and velocity."""

    @abstractmethod
    def from_cartesian(self, r: ca.SX, v: ca.SX, mu: ca.SX) -> ca.SX:
        """x, with the angle in (-π, π]."""

    @abstractmethod
    def axes(self, x: ca.SX) -> ca.SX:
        """The local axes, as `size` columns."""

    @abstractmethod
    def rates(self, x: ca.SX, a: ca.SX, mu: ca.SX) -> ca.SX:
        """dx/dt."""

    def named(self, x: ca.SX) -> dict[str, ca.SX]:
        """The parts of x by name."""
        return dict(zip(self.states, ca.vertsplit(x, x.numel() // len(self.states)), strict=True))


class Cartesian(Coordinates):
    """Position r and velocity v."""

    placing = ("r",)

    def __init__(self, size: int) -> None:
        self.size, self.states = size, {"r": size, "v": size}

    def to_cartesian(self, x: ca.SX, mu: ca.SX) -> tuple[ca.SX, ca.SX]:
        return spatial(x[: self.size]), spatial(x[self.size :])

    def from_cartesian(self, r: ca.SX, v: ca.SX, mu: ca.SX) -> ca.SX:
        return ca.vertcat(r[: self.size], v[: self.size])

    def axes(self, x: ca.SX) -> ca.SX:
        return ca.SX.eye(3)[:, : self.size]

    def rates(self, x: ca.SX, a: ca.SX, mu: ca.SX) -> ca.SX:
        r, v = ca.vertsplit(x, self.size)
        return ca.vertcat(v, a - mu * r / ca.norm_2(r) ** 3)


class Polar(Coordinates):
    """Radius, range angle, and radial and transverse speeds. The axes are radial and transverse."""

    size, angle = 2, "theta"
    placing = ("r", "theta")
    positive: tuple[str, ...] = ("r",)
    names: ClassVar[tuple[str, ...]] = ("r", "theta", "vr", "vt")

    def __init__(self) -> None:
        self.states = dict.fromkeys(self.names, 1)

    def speeds(self, x: ca.SX) -> ca.SX:
        """The radial and transverse speeds."""
        return x[2:]

    def from_speeds(self, r: ca.SX, vr: ca.SX, vt: ca.SX) -> ca.SX:
        """The last two states."""
        return ca.vertcat(vr, vt)

    def to_cartesian(self, x: ca.SX, mu: ca.SX) -> tuple[ca.SX, ca.SX]:
        axes = _polar_axes(x[1])
        return x[0] * axes[:, 0], axes @ self.speeds(x)

    def from_cartesian(self, r: ca.SX, v: ca.SX, mu: ca.SX) -> ca.SX:
        radius = ca.norm_2(r)
        speeds = self.from_speeds(radius, ca.dot(r, v) / radius, ca.cross(r, v)[2] / radius)
        return ca.vertcat(radius, ca.atan2(r[1], r[0]), speeds)

    def axes(self, x: ca.SX) -> ca.SX:
        return _polar_axes(x[1])

    def rates(self, x: ca.SX, a: ca.SX, mu: ca.SX) -> ca.SX:
        r, _, vr, vt = ca.vertsplit(x)
        return ca.vertcat(vr, vt / r, vt**2 / r - mu / r**2 + a[0], -vr * vt / r + a[1])


class PolarMomentum(Polar):
    """McIntyre's form, with the angular momentum h for the transverse speed."""

    names = ("r", "theta", "vr", "h")

    def speeds(self, x: ca.SX) -> ca.SX:
        return ca.vertcat(x[2], x[3] / x[0])

    def from_speeds(self, r: ca.SX, vr: ca.SX, vt: ca.SX) -> ca.SX:
        return ca.vertcat(vr, r * vt)

    def rates(self, x: ca.SX, a: ca.SX, mu: ca.SX) -> ca.SX:
        r, _, vr, h = ca.vertsplit(x)
        return ca.vertcat(vr, h / r**2, h**2 / r**3 - mu / r**2 + a[0], r * a[1])


class PolarVelocity(Polar):
    """Mason's form, with the speed V and the flight-path angle. The axes are along the velocity and toward +γ."""

    names = ("r", "theta", "V", "gamma")
    positive = ("r", "V")

    def speeds(self, x: ca.SX) -> ca.SX:
        return x[2] * ca.vertcat(ca.sin(x[3]), ca.cos(x[3]))

    def from_speeds(self, r: ca.SX, vr: ca.SX, vt: ca.SX) -> ca.SX:
        return ca.vertcat(ca.sqrt(vr**2 + vt**2), ca.atan2(vr, vt))

    def axes(self, x: ca.SX) -> ca.SX:
        return _polar_axes(x[1] - x[3])[:, [1, 0]]

    def rates(self, x: ca.SX, a: ca.SX, mu: ca.SX) -> ca.SX:
        r, _, speed, gamma = ca.vertsplit(x)
        sin, cos, g = ca.sin(gamma), ca.cos(gamma), mu / r**2
        return ca.vertcat(speed * sin, speed * cos / r, a[0] - g * sin, (a[1] - g * cos) / speed + speed * cos / r)


def _polar_axes(theta: ca.SX) -> ca.SX:
    cos, sin = ca.cos(theta), ca.sin(theta)
    return ca.horzcat(ca.vertcat(cos, sin, 0), ca.vertcat(-sin, cos, 0))


class Spherical(Coordinates):
    """Jezewski's form: radius, longitude, latitude and their rates. The axes are up, east and north."""

    size, angle = 3, "longitude"
    placing, positive = ("r", "longitude", "latitude"), ("r",)

    def __init__(self) -> None:
        self.states = dict.fromkeys([*self.placing, "vr", "longitude_rate", "latitude_rate"], 1)

    def to_cartesian(self, x: ca.SX, mu: ca.SX) -> tuple[ca.SX, ca.SX]:
        r, _, latitude, vr, east, north = ca.vertsplit(x)
        axes = self.axes(x)
        return r * axes[:, 0], axes @ ca.vertcat(vr, r * ca.cos(latitude) * east, r * north)

    def from_cartesian(self, r: ca.SX, v: ca.SX, mu: ca.SX) -> ca.SX:
        radius, level = ca.norm_2(r), ca.norm_2(r[:2])
        place = ca.vertcat(radius, ca.atan2(r[1], r[0]), ca.atan2(r[2], level))
        return ca.vertcat(place, self.axes(place).T @ v / ca.vertcat(1, level, radius))

    def axes(self, x: ca.SX) -> ca.SX:
        (out, east), pole = ca.horzsplit(_polar_axes(x[1])), ca.SX([0, 0, 1])
        cos, sin = ca.cos(x[2]), ca.sin(x[2])
        return ca.horzcat(cos * out + sin * pole, east, cos * pole - sin * out)

    def rates(self, x: ca.SX, a: ca.SX, mu: ca.SX) -> ca.SX:
        r, _, latitude, vr, east, north = ca.vertsplit(x)
        cos, sin = ca.cos(latitude), ca.sin(latitude)
        return ca.vertcat(
            x[3:],
            a[0] + r * (north**2 + (east * cos) ** 2) - mu / r**2,
            a[1] / (r * cos) + 2 * east * (north * sin / cos - vr / r),
            (a[2] - 2 * vr * north) / r - east**2 * sin * cos,
        )


class Equinoctial(Coordinates):
    """The modified equinoctial elements. The axes are radial, transverse and normal."""

    size, angle = 3, "L"
    positive = ("p",)

    def __init__(self) -> None:
        self.states = dict.fromkeys("pfghkL", 1)

    def to_cartesian(self, x: ca.SX, mu: ca.SX) -> tuple[ca.SX, ca.SX]:
        p, f, g, _, _, longitude = ca.vertsplit(x)
        cos, sin, axes = ca.cos(longitude), ca.sin(longitude), self.axes(x)
        q = 1 + f * cos + g * sin
        return p / q * axes[:, 0], ca.sqrt(mu / p) * axes @ ca.vertcat(f * sin - g * cos, q, 0)

    def from_cartesian(self, r: ca.SX, v: ca.SX, mu: ca.SX) -> ca.SX:
        momentum = ca.cross(r, v)
        h, k = ca.vertsplit(ca.vertcat(-momentum[1], momentum[0]) / (ca.norm_2(momentum) + momentum[2]))
        plane = _equinoctial_axes(h, k)[:, :2].T
        e, place = plane @ (ca.cross(v, momentum) / mu - r / ca.norm_2(r)), plane @ r
        return ca.vertcat(ca.sumsqr(momentum) / mu, e, h, k, ca.atan2(place[1], place[0]))

    def axes(self, x: ca.SX) -> ca.SX:
        return _equinoctial_axes(x[3], x[4]) @ ca.horzcat(_polar_axes(x[5]), ca.SX([0, 0, 1]))

    def rates(self, x: ca.SX, a: ca.SX, mu: ca.SX) -> ca.SX:
        p, f, g, h, k, longitude = ca.vertsplit(x)
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        q = 1 + f * cos + g * sin
        radial, transverse, normal = ca.vertsplit(ca.sqrt(p / mu) / q * a)
        twist, tilt = (h * sin - k * cos) * normal, (1 + h**2 + k**2) * normal / 2
        return ca.vertcat(
            2 * p * transverse,
            q * sin * radial + ((q + 1) * cos + f) * transverse - g * twist,
            -q * cos * radial + ((q + 1) * sin + g) * transverse + f * twist,
            cos * tilt,
            sin * tilt,
            ca.sqrt(mu * p) * (q / p) ** 2 + twist,
        )


def _equinoctial_axes(h: ca.SX, k: ca.SX) -> ca.SX:
    f = ca.vertcat(1 + h**2 - k**2, 2 * h * k, -2 * k)
    g = ca.vertcat(2 * h * k, 1 - h**2 + k**2, 2 * h)
    return ca.horzcat(f, g, ca.vertcat(2 * k, -2 * h, 1 - h**2 - k**2)) / (1 + h**2 + k**2)


SYSTEMS: dict[str, Coordinates] = {
    "cartesian": Cartesian(3),
    "cartesian-2d": Cartesian(2),
    "polar": Polar(),
    "polar-velocity": PolarVelocity(),
    "polar-momentum": PolarMomentum(),
    "spherical": Spherical(),
    "equinoctial": Equinoctial(),
}
