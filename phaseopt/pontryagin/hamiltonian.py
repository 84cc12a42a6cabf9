"""H = ω·L + λ·f with the limits adjoined as + μ·c, and its derivatives.

L holds the integrands of the phase, and ω the derivative of the cost, with the boundary conditions
adjoined, with respect to each integral.
"""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Evaluator, stack


class Point(NamedTuple):
    """Arguments of the Hamiltonian at any number of times. `t` has no axis for components; the rest do."""

    t: Array
    x: Array
    u: Array
    s: Array
    p: Array
    costates: Array
    multipliers: Array
    weights: Array


class Values(NamedTuple):
    """The model's functions, and H without the limits."""

    rates: Array
    integrands: Array
    limits: Array
    hamiltonian: Array


class Gradient(NamedTuple):
    """The derivatives of H with the limits adjoined."""

    x: Array
    u: Array
    t: Array
    s: Array
    p: Array


class Jacobians(NamedTuple):
    """The derivatives of the model's functions with respect to (x, u, t, s), as matrices."""

    rates: Array
    integrands: Array
    limits: Array


class Hamiltonian:
    """The Hamiltonian of one phase. Each function is built when it is first used."""

    def __init__(self, dynamics: Dynamics) -> None:
        d = self._dynamics = dynamics
        self.costates = ca.SX.sym("costate", d.nx)
        self.multipliers = ca.SX.sym("multiplier", len(d.limits))
        self.weights = ca.SX.sym("weight", d.integrands.numel())
        self.plain = ca.densify(ca.dot(self.weights, d.integrands) + ca.dot(self.costates, d.rates))
        self.adjoined = self.plain + ca.dot(self.multipliers, d.limits.values)

    def compile(self, outputs: list[ca.SX], matrices: list[ca.SX] | None = None) -> "PointFunction":
        """Any expressions of a `Point`'s symbols, as a function of points."""
        d = self._dynamics
        inputs = [d.t, d.x, d.u, d.s, d.p, self.costates, self.multipliers, self.weights]
        return PointFunction(Evaluator(inputs, outputs, matrices or []))

    @cached_property
    def _values(self) -> "PointFunction":
        d = self._dynamics
        return self.compile([d.rates, d.integrands, d.limits.values, self.plain])

    @cached_property
    def _gradient(self) -> "PointFunction":
        d = self._dynamics
        parts = [d.x, d.u, d.t, d.s, d.p]
        edges = np.cumsum([0] + [part.numel() for part in parts]).tolist()
        return self.compile(ca.vertsplit(ca.gradient(self.adjoined, stack(parts)), edges))

    @cached_property
    def _jacobians(self) -> "PointFunction":
        d = self._dynamics
        return self.compile([], [ca.jacobian(f, d.limits.unknowns) for f in (d.rates, d.integrands, d.limits.values)])

    @cached_property
    def _curvature(self) -> "PointFunction":
        u = self._dynamics.u
        return self.compile([], [ca.jacobian(ca.gradient(self.adjoined, u), u)])

    def values(self, point: Point) -> Values:
        """f, L, c and H."""
        rates, integrands, limits, hamiltonian = self._values(point)
        return Values(rates, integrands, limits, hamiltonian[..., 0])

    def gradient(self, point: Point) -> Gradient:
        """The first derivatives of H + μ·c."""
        x, u, t, s, p = self._gradient(point)
        return Gradient(x, u, t[..., 0], s, p)

    def switching(self, point: Point) -> Array:
        """∂H/∂u, without the limits."""
        return self.gradient(point._replace(multipliers=np.zeros(len(self._dynamics.limits)))).u

    def jacobians(self, point: Point) -> Jacobians:
        """The first derivatives of f, L and c."""
        return Jacobians(*self._jacobians(point))

    def curvature(self, point: Point) -> Array:
        """The second derivative of H + μ·c with respect to the controls."""
        return self._curvature(point)[0]


class PointFunction:
    """An `Evaluator` that takes a `Point`."""

    def __init__(self, evaluate: Evaluator) -> None:
        self._evaluate = evaluate

    def __call__(self, point: Point) -> list[Array]:
        """The outputs, then the matrices."""
        return self._evaluate(np.asarray(point.t)[..., None], *point[1:])


def hamiltonian_of(dynamics: Dynamics) -> Hamiltonian:
    """The Hamiltonian of these dynamics, built once."""
    return dynamics.derive(Hamiltonian)


def primal_point(dynamics: Dynamics, t: Array, x: Array, u: Array, s: Array, p: Array) -> Point:
    """A point with no multipliers."""
    sizes = dynamics.nx, len(dynamics.limits), dynamics.integrands.numel()
    return Point(t, x, u, s, p, *(np.zeros(size) for size in sizes))
