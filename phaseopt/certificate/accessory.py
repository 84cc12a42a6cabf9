"""The accessory problem of one phase: linearised dynamics and the Hessian of H, on the active limits.

With y = (δx, δs), the limits that are held leave δu = K y + N v with v free. A state constraint is held
through its first derivative that feels a control. Everything is in scaled unknowns and a scaled cost.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from phaseopt.certificate.pieces import counts_for, cut
from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import TINY, Array, Index, Mask, largest, stack
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.pontryagin.hamiltonian import PointFunction, hamiltonian_of
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import gauss
from phaseopt.solution.record import Record

# Gauss points per element: well over what a quadratic variation of the controls needs.
POINTS = 6
# An element covers this many of the solution's nodes at most, and a phase has this many elements at least.
NODES, FEWEST = 5, 12
# Fast dynamics get up to this many more elements per interval.
EXTRA = 2
# A relative slope below this is rounding, or what a barrier leaves of zero.
NEGLIGIBLE = 1e-7
# A path runs close to a state constraint long before it meets it, so contact asks for this share of tol.
CONTACT = 0.1


def transposed(matrices: Array) -> Array:
    """Each matrix of a stack, transposed."""
    return np.swapaxes(matrices, -1, -2)


@dataclass(frozen=True)
class Accessory:
    """Matrices in (y, v) with leading axes (element, point).

    `slopes` gives the rates of the states and then the integrals, and `controls` gives δu. Only the `live`
    entries of v exist on an element. The problem is `relaxed` if a limit could not be held by the controls.
    """

    held: Mask
    slopes: Array
    hessian: Array
    controls: Array
    live: Mask
    relaxed: bool


class Linearization:
    """One phase on elements, with derivatives in (δx, δs, δu) at the Gauss points of each."""

    def __init__(self, record: Record, index: int, z_sizes: Array, tol: float) -> None:
        self.stage, self.trajectory, self.yardsticks = stage, trajectory, yardsticks = record.phases[index]
        d, self.cost, self.tol = stage.dynamics, record.cost_yardstick, tol
        counts = counts_for(trajectory, FEWEST, EXTRA * len(trajectory.degrees))
        self.pieces = cut(np.maximum(counts, -(-trajectory.degrees // NODES)))
        self.widths = self.pieces.widths(trajectory)
        self.point = self.pieces.across(trajectory, gauss(POINTS)[0])
        self.ny = d.nx + len(stage.statics)
        # Where (x, s, u) lie among the model's (x, u, t, s).
        self.columns = np.r_[: d.nx, d.nx + d.nu + 1 : self.ny + d.nu + 1, d.nx : d.nx + d.nu]
        self.sizes = np.concatenate([z_sizes[stage.initial], z_sizes[stage.statics], yardsticks.controls])
        self.rate_sizes = np.concatenate([z_sizes[stage.initial], z_sizes[stage.integrals]])
        values = trajectory.hamiltonian.values(self.point)
        # The unit of δt is the time in which the quickest state or integral changes by its own unit.
        speed = largest(np.concatenate([values.rates, values.integrands], axis=-1) / self.rate_sizes)
        self.moment = float(1 / max(speed, 1 / z_sizes[stage.end]))
        self.slacks = -values.limits / yardsticks.limits
        self.jacobians = trajectory.hamiltonian.jacobians(self.point)
        slopes = np.concatenate([self.jacobians.rates, self.jacobians.integrands], axis=-2)
        self.slopes = slopes[..., self.columns] * self.sizes / self.rate_sizes[:, None]
        hessian = d.derive(hessian_function)(self.point)[0][..., self.columns[:, None], self.columns]
        self.hessian = hessian * np.outer(self.sizes, self.sizes) / self.cost

    @cached_property
    def met(self) -> Mask:
        """For each element, the limits that may be active on it. Holding them all leaves only feasible variations."""
        d, close = self.stage.dynamics, self._close
        found = np.where(d.state_limits, close.all(axis=1), close.any(axis=1))
        return found & ~turning_limits(d, self.trajectory.p, self.trajectory.periods) | d.limits.equality

    @cached_property
    def pressed(self) -> Mask:
        """For each element, the limits that surely bind. Holding only these leaves every critical variation."""
        pulls = (self.point.multipliers / self.yardsticks.multipliers).mean(axis=1)
        return self.met & self._close.all(axis=1) & (pulls > self.tol) | self.stage.dynamics.limits.equality

    @cached_property
    def _close(self) -> Mask:
        return self.slacks <= self.tol * np.where(self.stage.dynamics.state_limits, CONTACT, 1.0)

    @cached_property
    def tight(self) -> Accessory:
        """The accessory problem with the `met` limits held."""
        return self._reduced(self.met)

    @cached_property
    def loose(self) -> Accessory:
        """The accessory problem with the `pressed` limits held."""
        return self.tight if (self.met == self.pressed).all() else self._reduced(self.pressed)

    def _reduced(self, held: Mask) -> Accessory:
        ny, rows = self.ny, np.flatnonzero(held.any(axis=0))
        normals = np.where(held[:, None, rows, None], self._normals(rows), 0.0)
        if not all(np.isfinite(part).all() for part in (normals, self.slopes, self.hessian)):
            raise FloatingPointError
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True) + TINY
        inverse = pseudo_inverse(normals[..., ny:], NEGLIGIBLE)
        gain = -inverse @ normals[..., :ny]
        tangent = np.eye(len(self.sizes) - ny) - inverse @ normals[..., ny:]
        # One basis per element, projected at each point, is smooth where the tangent space turns.
        weights, basis = np.linalg.eigh(tangent[:, POINTS // 2])
        free, live = self._effective(tangent @ (basis * (weights > 0.5)[:, None])[:, None])
        lift = np.zeros(self.hessian.shape)
        lift[..., :ny, :ny], lift[..., ny:, :ny], lift[..., ny:, ny:] = np.eye(ny), gain, free
        relaxed = largest(normals @ lift[..., :ny]) > self.tol
        hessian = transposed(lift) @ self.hessian @ lift
        return Accessory(held, self.slopes @ lift, hessian, lift[..., ny:, :], live, bool(relaxed))

    def _normals(self, rows: Index) -> Array:
        d, normals = self.stage.dynamics, self.jacobians.limits[..., rows, :]
        for k in np.flatnonzero(d.state_limits[rows]):
            normals[..., k, :] = d.derive(chain_function, int(rows[k]))(self.point)[0][..., -1, :]
        return normals[..., self.columns] * self.sizes

    def _effective(self, free: Array) -> tuple[Array, Mask]:
        """The free directions without those that move nothing, as steering does with the engine off."""
        ny, time = self.ny, self.yardsticks.time
        bending = self.hessian[..., ny:] @ free
        effects = np.concatenate(
            [self.slopes[..., ny:] @ free, bending[..., :ny, :], transposed(free) @ bending[..., ny:, :]], axis=-2
        )
        stacked = time * effects.reshape(len(free), POINTS * effects.shape[-2], free.shape[-1])
        _, strengths, turn = np.linalg.svd(stacked, full_matrices=False)
        live = (strengths > NEGLIGIBLE * strengths.max(initial=1.0)) & (not self.yardsticks.collapsed)
        return free @ (transposed(turn) * live[:, None])[:, None], live


def pseudo_inverse(matrices: Array, cutoff: float) -> Array:
    """Of each matrix of a stack, with singular values under an absolute cutoff taken as zero."""
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    inverted = np.divide(1.0, values, out=np.zeros(values.shape), where=values > cutoff)
    return transposed(right) * inverted[..., None, :] @ transposed(left)


def hessian_function(d: Dynamics) -> PointFunction:
    """The Hessian of H + μ·c in (x, u, t, s)."""
    hamiltonian = hamiltonian_of(d)
    return hamiltonian.compile([], [ca.hessian(hamiltonian.adjoined, d.limits.unknowns)[0]])


def chain_function(d: Dynamics, row: int) -> PointFunction:
    """The Jacobian in (x, u, t, s) of a state constraint and its derivatives."""
    return hamiltonian_of(d).compile([], [ca.jacobian(stack(chain_of(d, row).derivatives), d.limits.unknowns)])
