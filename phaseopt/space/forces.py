"""The engine, and everything else that accelerates a vehicle."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import casadi as ca

from phaseopt import ModelError
from phaseopt.space.bodies import Body
from phaseopt.space.values import expect, positive, scalar, spatial, vector


@dataclass(frozen=True, kw_only=True)
class Engine:
    """A rocket of given `thrust` and `exhaust_velocity`, which uses thrust / exhaust_velocity of mass per time.

    A `throttled` engine may give any part of its thrust, down to none. Otherwise it gives all of it on a burn.
    """

    thrust: Any
    exhaust_velocity: Any
    throttled: bool = False

    def __post_init__(self) -> None:
        positive(self.thrust, "Engine: thrust")
        positive(self.exhaust_velocity, "Engine: exhaust_velocity")
        if not isinstance(self.throttled, bool):
            raise ModelError(f"Engine: throttled must be True or False, not {self.throttled!r}.")


@dataclass(frozen=True, kw_only=True)
class Drag:
    """A force ½ ρ A w² against the velocity w through the air.

    `density` is a function of the altitude, and `area` includes the drag coefficient. The air turns about the
    pole at the rate `rotation`.
    """

    density: Callable[[Any], Any]
    area: Any
    rotation: Any = 0.0

    def __post_init__(self) -> None:
        if not callable(self.density):
            raise ModelError(f"Drag: density must be a function of the altitude, not {self.density!r}.")
        positive(self.area, "Drag: area", or_zero=True)
        scalar(self.rotation, "Drag: rotation")


@dataclass(frozen=True)
class Forces:
    """The pull of a `center`, or a `uniform` acceleration, with perturbations.

    `zonal` lists J₂, J₃, ... about the `pole`, for the centre's radius. Each of the `third_bodies` pulls on both
    the vehicle and the centre. `extra(time, position, velocity, mass)` is any further acceleration. In a uniform
    field, the altitude is the distance from the origin against the field.
    """

    center: Body | None = None
    _: KW_ONLY
    uniform: Any = None
    zonal: Sequence[Any] = ()
    pole: Any = (0, 0, 1)
    third_bodies: Sequence[Body] = ()
    drag: Drag | None = None
    extra: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if (self.center is None) == (self.uniform is None):
            raise ModelError("Forces needs either a central body or uniform=, and not both.")
        if isinstance(self.zonal, int | float) or isinstance(self.third_bodies, Body):
            raise ModelError("Forces: zonal and third_bodies are lists, as in zonal=[J2] and third_bodies=[moon].")
        if self.center is None:
            vector(self.uniform, "Forces: uniform")
            if len(self.zonal) or self.third_bodies:
                raise ModelError("Forces: zonal harmonics and third bodies need a central body.")
        else:
            expect(self.center, (Body,), "Forces: center")
            positive(self.center.mu, f"The central body {self.center.name!r}: mu")
            if len(self.zonal):
                positive(self.center.radius, f"Forces: for zonal harmonics, the radius of {self.center.name!r}")
        for body in self.third_bodies:
            expect(body, (Body,), "Forces: a third body")
            if body is self.center:
                raise ModelError(f"Forces: {body.name!r} is both the centre and a third body.")
        if vector(self.pole, "Forces: pole", (3,)).is_zero():
            raise ModelError("Forces: the pole is zero.")
        if self.drag is not None:
            expect(self.drag, (Drag,), "Forces: drag")
        if self.extra is not None and not callable(self.extra):
            raise ModelError(
                f"Forces: extra must be a function of time, position, velocity and mass, not {self.extra!r}."
            )


def central_mu(forces: Forces) -> ca.SX:
    """The centre's gravitational parameter, which is zero in a uniform field."""
    return ca.SX(forces.center.mu if forces.center else 0)


def perturbation(forces: Forces, t: ca.SX, r: ca.SX, v: ca.SX, m: ca.SX, size: int) -> ca.SX:
    """The acceleration apart from the engine and the centre's inverse square. `size` is 2 in the plane."""
    pole = vector(forces.pole, "Forces: pole")
    pole /= ca.norm_2(pole)
    if forces.center is None:
        total = spatial(vector(forces.uniform, "Forces: uniform", (size,)))
        altitude = ca.SX(0) if total.is_zero() else -ca.dot(r, total) / ca.norm_2(total)
    else:
        total, altitude = _zonal(forces.center, forces.zonal, pole, r), ca.norm_2(r) - forces.center.radius
    for body in forces.third_bodies:
        d = spatial(body.state(t, center=forces.center).position)
        total += body.mu * ((d - r) / ca.norm_2(d - r) ** 3 - d / ca.norm_2(d) ** 3)
    if forces.drag is not None:
        w = v - forces.drag.rotation * ca.cross(pole, r)
        # |w| w has a derivative at rest, which the norm alone would turn into NaN.
        speed = ca.sqrt(ca.fmax(ca.sumsqr(w), 1e-100))
        total = total - scalar(forces.drag.density(altitude), "Drag: the density") * forces.drag.area * speed * w / (
            2 * m
        )
    if forces.extra is not None:
        total = total + spatial(vector(forces.extra(t, r[:size], v[:size], m), "Forces: what extra returns", (size,)))
    return total


def _zonal(body: Body, zonal: Sequence[Any], pole: ca.SX, r: ca.SX) -> ca.SX:
    """The gradient of -(μ/r) Σ Jₙ (R/r)ⁿ Pₙ(s), where s is the sine of the latitude."""
    radius = ca.norm_2(r)
    s, total = ca.dot(r, pole) / radius, ca.SX.zeros(3)
    legendre, slope = [1, s], 1
    for n, j in enumerate(zonal, 2):
        slope = n * legendre[-1] + s * slope
        legendre.append(((2 * n - 1) * s * legendre[-1] - (n - 1) * legendre[-2]) / n)
        size = body.mu / radius**2 * scalar(j, f"Forces: J{n}") * (body.radius / radius) ** n
        total += size * (((n + 1) * legendre[-1] + s * slope) * r / radius - slope * pole)
    return total
