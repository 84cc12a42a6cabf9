"""A trajectory and its multipliers in Cartesian coordinates and time, where Lawden's primer is defined.

Multipliers map by the transposed Jacobian. With y = (r, v, t) a function of the phase's own states and
independent variable q, and with -H as the multiplier of the independent variable, (∂y/∂q)ᵀ λ_y = λ_q.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.frozen import Dynamics
from phaseopt.model.kinematics import Kinematics
from phaseopt.model.numeric import Array, Index, pick, stack
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of


@dataclass(frozen=True)
class Motion:
    """A vehicle at one time or many, as plain numbers in Cartesian axes. Made by `Arc.motion`.

    `thrust` is the engine's acceleration. The `primer` is p = -λ_v and `primer_rate` is dp/dt. `switching` is
    Lawden's κ = c |p| / m + λ_m, which is positive where the engine should be on. What needs a mass or an
    exhaust velocity c is None without it. `frame` describes the axes, as the phase declared them.
    """

    time: Any
    position: Array
    velocity: Array
    thrust: Array
    primer: Array
    primer_rate: Array
    mass: Any
    exhaust_velocity: Any
    switching: Any
    frame: dict[str, str | float]


class Cartesian(NamedTuple):
    """The `motion`, the multipliers of (r, v, t), and the Jacobian ∂q/∂(r, v, t)."""

    motion: Motion
    costates: Array
    inverse: Array


class Chart:
    """The change to Cartesian coordinates. `own` are the positions of q in (states, independent variable)."""

    def __init__(self, d: Dynamics) -> None:
        if d.kinematics is None:
            raise ModelError(f"phase {d.name!r} has no motion. Declare it with phase.motion(), or use phaseopt.space.")
        self.kinematics: Kinematics = d.kinematics
        k, hamiltonian = d.kinematics, hamiltonian_of(d)
        self.extended, self.flow = stack([d.x, d.t]), stack([d.rates, 1])
        self.own, self.mass = self._among(k.chart), self._among(k.mass)
        q = pick(self.extended, self.own)
        costates = stack([hamiltonian.costates, -hamiltonian.plain])
        jacobian = ca.jacobian(k.chart, q)
        vectors = [k.position, k.velocity, k.thrust, k.time, k.mass, k.exhaust_velocity, self.rate(k.time)]
        multipliers = [pick(costates, self.own), pick(costates, self.mass), -ca.gradient(hamiltonian.adjoined, q)]
        self._evaluate = hamiltonian.compile(
            vectors + multipliers, [jacobian, ca.reshape(self.rate(ca.vec(jacobian)), jacobian.shape)]
        )

    def _among(self, expression: ca.SX) -> Index:
        return np.flatnonzero(ca.which_depends(expression, self.extended, 1, False) if expression.numel() else [])

    def rate(self, expression: ca.SX) -> ca.SX:
        """The derivative of an expression of the states with respect to the independent variable."""
        return ca.jtimes(expression, self.extended, self.flow)

    def __call__(self, point: Point) -> Cartesian:
        """The Cartesian quantities at any points. They are NaN where the coordinates are singular."""
        r, v, thrust, t, m, c, pace, own, on_mass, own_rate, jacobian, bending = self._evaluate(point)
        regular = np.abs(np.linalg.det(np.nan_to_num(jacobian)))[..., None, None] > 0
        inverse = np.where(regular, np.linalg.inv(np.where(regular, jacobian, np.eye(len(self.own)))), np.nan)
        costates = _transposed(inverse, own)
        rates = _transposed(inverse, own_rate - _transposed(bending, costates)) / pace
        size = r.shape[-1]
        primer, primer_rate = -costates[..., size:-1], -rates[..., size:-1]
        t, m, c, on_mass = map(_scalars, (t, m, c, on_mass))
        switching = None if m is None or c is None else c * np.linalg.norm(primer, axis=-1) / m + on_mass
        motion = Motion(t, r, v, thrust, primer, primer_rate, m, c, switching, dict(self.kinematics.frame))
        return Cartesian(motion, costates, inverse)


def _scalars(values: Array) -> Any:
    return values[..., 0][()] if values.shape[-1] else None


def _transposed(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...i->...j", matrices, vectors)


def chart_of(dynamics: Dynamics) -> Chart:
    """The chart of these dynamics, built once."""
    return dynamics.derive(Chart)
