"""A position and a velocity, and the conic that they osculate."""

from typing import Any

import casadi as ca

from phaseopt import ModelError
from phaseopt.space.kepler import propagator
from phaseopt.space.values import plain, positive, scalar, spatial, vector


class State:
    """A Cartesian position and velocity of 2 or 3 components, as numbers or expressions.

    With the centre's `mu` it has osculating elements. Each is a number if the state is made of numbers, and
    an expression otherwise. Angles are in radians, in (-π, π].
    """

    def __init__(self, position: Any, velocity: Any, *, mu: Any = None) -> None:
        r = vector(position, "State: position")
        self._size = r.numel()
        self._r, self._v = spatial(r), spatial(vector(velocity, "State: velocity", (self._size,)))
        self._given_mu = None if mu is None else positive(mu, "State: mu")
        if mu is not None and r.is_zero():
            raise ModelError("State: the position is zero, which is the centre of attraction.")

    def __repr__(self) -> str:
        return f"State({self.position}, {self.velocity}, mu={self.mu})"

    @property
    def position(self) -> Any:
        """The position."""
        return plain(self._r[: self._size])

    @property
    def velocity(self) -> Any:
        """The velocity."""
        return plain(self._v[: self._size])

    @property
    def mu(self) -> Any:
        """The centre's gravitational parameter, or None."""
        return None if self._given_mu is None else plain(self._given_mu)

    @property
    def radius(self) -> Any:
        """The distance from the centre."""
        return plain(ca.norm_2(self._r))

    @property
    def speed(self) -> Any:
        """The length of the velocity."""
        return plain(ca.norm_2(self._v))

    @property
    def flight_path_angle(self) -> Any:
        """The angle of the velocity above the local horizontal."""
        return plain(ca.atan2(ca.dot(self._r, self._v), ca.norm_2(self._h)))

    @property
    def energy(self) -> Any:
        """v²/2 - μ/r."""
        return plain(ca.sumsqr(self._v) / 2 - self._mu / ca.norm_2(self._r))

    @property
    def momentum(self) -> Any:
        """r × v: a vector in space, and its one signed component in the plane."""
        return plain(self._h if self._size == 3 else self._h[2])

    @property
    def eccentricity_vector(self) -> Any:
        """The vector of length e toward periapsis. Unlike e, it is smooth through a circular orbit."""
        return plain(self._e[: self._size])

    @property
    def eccentricity(self) -> Any:
        """e."""
        return plain(ca.norm_2(self._e))

    @property
    def semi_major_axis(self) -> Any:
        """a, which is negative on a hyperbola."""
        return plain(-self._mu / (2 * self.energy))

    @property
    def semi_latus_rectum(self) -> Any:
        """p = h²/μ."""
        return plain(ca.sumsqr(self._h) / self._mu)

    @property
    def periapsis(self) -> Any:
        """The least radius."""
        return plain(self.semi_latus_rectum / (1 + ca.norm_2(self._e)))

    @property
    def apoapsis(self) -> Any:
        """The greatest radius of an ellipse."""
        return plain(self.semi_major_axis * (1 + ca.norm_2(self._e)))

    @property
    def inclination(self) -> Any:
        """The angle from the z axis to the angular momentum."""
        return plain(ca.atan2(ca.norm_2(self._h[:2]), self._h[2]))

    @property
    def node(self) -> Any:
        """The longitude of the ascending node, or 0 on an equatorial orbit."""
        return plain(ca.atan2(self._line[1], self._line[0]))

    @property
    def argument(self) -> Any:
        """The angle from the node to periapsis."""
        return plain(self._angle(self._line, self._e))

    @property
    def anomaly(self) -> Any:
        """The true anomaly, or the angle from the node if e is exactly zero."""
        return plain(self._angle(ca.if_else(ca.sumsqr(self._e) > 0, self._e, self._line), self._r))

    def after(self, duration: Any) -> "State":
        """The state after coasting on its conic, forward or backward. It is differentiable twice in everything."""
        r, v = propagator()(self._r, self._v, scalar(duration, "State.after: duration"), self._mu)
        return State(r[: self._size], v[: self._size], mu=self._mu)

    @property
    def _mu(self) -> ca.SX:
        if self._given_mu is None:
            raise ModelError("This state has no conic, since it has no centre. Give it one with State(..., mu=).")
        return self._given_mu

    @property
    def _h(self) -> ca.SX:
        return ca.cross(self._r, self._v)

    @property
    def _e(self) -> ca.SX:
        return ca.cross(self._v, self._h) / self._mu - self._r / ca.norm_2(self._r)

    @property
    def _line(self) -> ca.SX:
        """A vector toward the ascending node."""
        return ca.if_else(ca.sumsqr(self._h[:2]) > 0, ca.vertcat(-self._h[1], self._h[0], 0), ca.SX([1, 0, 0]))

    def _angle(self, first: ca.SX, second: ca.SX) -> ca.SX:
        """The angle between two vectors of the orbit's plane, in the sense of the motion."""
        return ca.atan2(ca.dot(ca.cross(first, second), self._h) / ca.norm_2(self._h), ca.dot(first, second))
