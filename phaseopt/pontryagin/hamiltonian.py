"""H = ω·L + λ·f with the limits adjoined as + μ·c, and its derivatives.

L holds the integrands of the phase, and ω the derivative of the cost, with the boundary conditions
adjoined, with respect to each integral.
"""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Evaluator, Inputs, pick, slices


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
        self._inputs = Inputs([d.t, d.x, d.u, d.s, d.p, self.costates, self.multipliers, self.weights])

    def compile(self, outputs: list[ca.SX], matrices: list[ca.SX] | None = None) -> "PointFunction":
        """Any expressions of a `Point`'s symbols, as a function of points."""
        return PointFunction(Evaluator(self._inputs, outputs, matrices or []))

    @cached_property
    def _values(self) -> "PointFunction":
        d = self._dynamics
        return self.compile([d.rates, d.integrands, d.limits.values, self.plain])

    @cached_property
    def _gradient(self) -> "PointFunction":
        return self.compile([self._slopes])

    @cached_property
    def _slopes(self) -> ca.SX:
        """The gradient with respect to (t, x, u, s, p)."""
        return ca.gradient(self.adjoined, pick(self._inputs.symbols, range(self._inputs.parts[4].stop)))

    @cached_property
    def _jacobians(self) -> "PointFunction":
        d = self._dynamics
        return self.compile([], [ca.jacobian(d.outputs, d.limits.unknowns)])

    @cached_property
    def _curvature(self) -> "PointFunction":
        controls = self._inputs.parts[2]
        return self.compile(
            [], [ca.jacobian(pick(self._slopes, range(controls.start, controls.stop)), self._dynamics.u)]
        )

    def values(self, point: Point) -> Values:
        """f, L, c and H."""
        rates, integrands, limits, hamiltonian = self._values(point)
        return Values(rates, integrands, limits, hamiltonian[..., 0])

    def gradient(self, point: Point) -> Gradient:
        """The first derivatives of H + μ·c."""
        slopes = self._gradient(point)[0]
        t, x, u, s, p = (slopes[..., part] for part in self._inputs.parts[:5])
        return Gradient(x, u, t[..., 0], s, p)

    def switching(self, point: Point) -> Array:
        """∂H/∂u, without the limits."""
        return self.gradient(point._replace(multipliers=np.zeros(len(self._dynamics.limits)))).u

    def jacobians(self, point: Point) -> Jacobians:
        """The first derivatives of f, L and c."""
        d, slopes = self._dynamics, self._jacobians(point)[0]
        return Jacobians(*(slopes[..., rows, :] for rows in slices([d.nx, self.weights.numel(), len(d.limits)])))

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
