"""One stage's states, controls and multipliers as functions of time."""

from functools import cached_property

import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import TINY, Array, Index, Mask, slices
from phaseopt.model.structs import struct
from phaseopt.pontryagin.hamiltonian import Hamiltonian, Point, hamiltonian_of
from phaseopt.pontryagin.spheres import Sphere, spheres_of
from phaseopt.solution.polynomials import basis, gauss, locate

# An angle this close past its bound, in turns, is on the bound and not at the other side of the circle.
WRAP_MARGIN = 1e-5


@struct
class Trajectory:
    """Piecewise polynomials (see `polynomials`) between `fractions` of the time from `start` to `end`.

    `multipliers` has a density per unit time for each limit, and `masses` a point mass for each break and
    limit; at the two ends, point masses are boundary multipliers instead. `held` marks, for each interval,
    the inequalities that were imposed as equalities. `periods` is nonzero for controls that are angles.
    `nodes` are the fractions at which the trajectory was computed.
    """

    dynamics: Dynamics
    start: float
    end: float
    fractions: Array
    degrees: Index
    nodes: Array
    states: Array
    controls: Array
    costates: Array
    multipliers: Array
    masses: Array
    held: Mask
    periods: Array
    statics: Array
    p: Array
    weights: Array

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian of the dynamics."""
        return hamiltonian_of(self.dynamics)

    @property
    def duration(self) -> float:
        """The time from start to end."""
        return self.end - self.start

    @cached_property
    def breaks(self) -> Array:
        """The times between which each polynomial holds."""
        return self.time_at(self.fractions)

    @cached_property
    def widths(self) -> Array:
        """The duration of each interval."""
        return np.diff(self.fractions) * self.duration

    @property
    def orders(self) -> int:
        """The number of coefficients stored for each polynomial."""
        return self.states.shape[1]

    def time_at(self, fractions: Array) -> Array:
        """The times at fractions of the stage, exact at both ends."""
        return np.where(fractions == 1, self.end, self.start + fractions * self.duration)

    def at_fractions(self, fractions: Array, raw: bool = False) -> Point:
        """The trajectory at fractions of the stage. Past an end, the last polynomial goes on."""
        return self.at(*locate(self.fractions, fractions), raw=raw)

    def at_times(self, times: Array) -> Point:
        """The trajectory at given times. At a jump, it is the value after."""
        return self.at(*self.locate_times(times))._replace(t=times)

    def locate_times(self, times: Array) -> tuple[Index, Array]:
        """The interval and τ of each time."""
        return locate(self.breaks, times) if self.duration > 0 else locate(self.fractions, np.zeros(np.shape(times)))

    @property
    def at_nodes(self) -> Point:
        """The trajectory at its `nodes`."""
        return self.at_fractions(self.nodes)._replace(t=self.time_at(self.nodes))

    @cached_property
    def collocated(self) -> Point:
        """The trajectory at its collocation points, which are the `nodes` but the last."""
        return self.at_fractions(self.nodes[:-1])

    def at(self, intervals: Index, tau: Array, raw: bool = False) -> Point:
        """The trajectory at a τ of each listed interval. `raw` controls are the bare polynomials."""
        values = (basis(tau, self.orders)[..., None, :] @ self._coefficients[intervals])[..., 0, :]
        return self._point(self.breaks[intervals] + (tau + 1) / 2 * self.widths[intervals], values, raw)

    def across(self, tau: Array, raw: bool = False) -> Point:
        """The trajectory at the same τ of every interval, with leading axes (interval, τ)."""
        times = self.breaks[:-1, None] + (tau + 1) / 2 * self.widths[:, None]
        return self._point(times, basis(tau, self.orders) @ self._coefficients, raw)

    @cached_property
    def between(self) -> Point:
        """The trajectory at Gauss points of every interval, which lie between the collocation nodes."""
        return self.across(gauss(self.orders + 2)[0])

    def integral(self, values: Array) -> Array:
        """The integral over each interval of values at the `between` points."""
        return np.einsum("k,m,km...->k...", self.widths / 2, gauss(self.orders + 2)[1], values)

    @cached_property
    def _coefficients(self) -> Array:
        return np.concatenate([self.states, self.controls, self.costates, self.multipliers], axis=-1)

    def _point(self, times: Array, values: Array, raw: bool) -> Point:
        nx, nu = self.dynamics.nx, self.dynamics.nu
        x, u, costates, multipliers = (values[..., own] for own in slices([nx, nu, nx, self.multipliers.shape[2]]))
        u = u if raw else self.admissible(u)
        return Point(times, x, u, self.statics, self.p, costates, multipliers, self.weights)

    @cached_property
    def control_bounds(self) -> tuple[Array, Array]:
        """The numeric bounds and pins of the controls."""
        box, nx = self.dynamics.box(self.p), self.dynamics.nx
        return box.lower[nx : nx + self.dynamics.nu], box.upper[nx : nx + self.dynamics.nu]

    @cached_property
    def spheres(self) -> list[Sphere]:
        """The spheres and balls that hold controls."""
        return spheres_of(self.dynamics, self.p)

    def admissible(self, controls: Array) -> Array:
        """Interpolated controls on their spheres, with angles wrapped, and all within bounds."""
        controls = controls.copy()
        lower, upper = self.control_bounds
        for members, radius, solid, _ in self.spheres:
            length = np.linalg.norm(controls[..., members], axis=-1, keepdims=True) / radius
            controls[..., members] /= np.maximum(length, 1.0 if solid else TINY)
        for j in self.periods.nonzero()[0]:
            turn, angle = self.periods[j], controls[..., j]
            angle += turn * np.ceil(np.maximum((lower[j] - angle) / turn - WRAP_MARGIN, 0))
            angle -= turn * np.ceil(np.maximum((angle - upper[j]) / turn - WRAP_MARGIN, 0))
        return controls.clip(lower, upper)
