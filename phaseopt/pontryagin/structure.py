"""Which controls switch, and through which derivative each state constraint feels the controls."""

from dataclasses import replace

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Mask, largest, stack
from phaseopt.model.relations import Relations
from phaseopt.model.structs import struct
from phaseopt.pontryagin.hamiltonian import Point, PointFunction, hamiltonian_of

# Derivatives of a state constraint grow quickly, and none past the third has boundary arcs in practice.
HIGHEST_ORDER = 4
# Across a control's range, ∂H/∂u may change by this fraction of its size and the control still count as linear.
STRAIGHT = 1e-3


def linear_controls(dynamics: Dynamics, point: Point) -> Mask:
    """The controls that enter H linearly and that no limit bends back, as a unit length does a direction."""
    linear = dynamics.derive(linear_in_hamiltonian).copy()
    if not linear.all():
        linear |= _hardly_convex(dynamics, point)
    limits, holds = dynamics.limits, dynamics.limit_controls
    for i in np.flatnonzero(holds[:, linear].any(axis=1) & ~limits.affine(point.p).mask):
        if limits.equality[i]:
            linear &= ~holds[i]
        elif holds[i].sum() > 1:
            alone = point._replace(
                costates=0 * point.costates, weights=0 * point.weights, multipliers=np.eye(len(limits))[i]
            )
            bends = np.diagonal(hamiltonian_of(dynamics).curvature(alone), axis1=-2, axis2=-1)
            linear &= ~(bends > 0).reshape(-1, dynamics.nu).any(axis=0)
    return linear


def _hardly_convex(d: Dynamics, point: Point) -> Mask:
    """Bounded controls in which H is concave, or as good as linear, at every point. They switch too."""
    box, bare = d.box(point.p), point._replace(multipliers=np.zeros(len(d.limits)))
    spans = (box.upper - box.lower)[d.nx : d.nx + d.nu]
    if not np.isfinite(spans).any():
        return np.zeros(d.nu, dtype=bool)
    lead = tuple(range(np.ndim(point.t)))
    slopes = largest(hamiltonian_of(d).gradient(bare).u, axis=lead)
    bends = np.diagonal(hamiltonian_of(d).curvature(bare), axis1=-2, axis2=-1).max(axis=lead)
    return np.isfinite(spans) & (bends * spans < STRAIGHT * slopes)


def linear_in_hamiltonian(dynamics: Dynamics) -> Mask:
    """The controls that each enter the rates and the integrands linearly."""
    outputs = stack([dynamics.rates, dynamics.integrands])
    return np.array([ca.is_linear(outputs, dynamics.u[j]) for j in range(dynamics.nu)], dtype=bool)


@struct
class Chain:
    """A limit c and its time derivatives, up to the first that holds a control: c, c', ..., c⁽ᴷ⁾.

    `controls` marks those that the last one holds. If none does, the limit cannot be steered.
    """

    derivatives: tuple[ca.SX, ...]
    controls: Mask
    values: PointFunction

    @property
    def order(self) -> int:
        """K."""
        return len(self.derivatives) - 1


def chain_of(dynamics: Dynamics, row: int) -> Chain:
    """The chain of one limit. Its `values` gives the derivatives, then their Jacobian in (x, u)."""
    return dynamics.derive(_chain, row)


def _chain(d: Dynamics, row: int) -> Chain:
    derivatives = [d.limits.rows[row].value]
    while not (d.nu and ca.depends_on(derivatives[-1], d.u)) and len(derivatives) <= HIGHEST_ORDER:
        derivatives.append(ca.densify(ca.jtimes(derivatives[-1], stack([d.x, d.t]), stack([d.rates, 1]))))
    controls = np.array([ca.depends_on(derivatives[-1], d.u[j]) for j in range(d.nu)], dtype=bool)
    column = stack(derivatives)
    values = hamiltonian_of(d).compile([column], [ca.jacobian(column, stack([d.x, d.u]))])
    return Chain(tuple(derivatives), controls, values)


def with_derivatives(dynamics: Dynamics, *rows: int) -> Dynamics:
    """The same dynamics with the last derivative of each listed state constraint as a further limit."""
    limits = dynamics.limits
    added = [replace(limits.rows[i], value=chain_of(dynamics, i).derivatives[-1], name=None) for i in rows]
    return replace(dynamics, limits=Relations((*limits.rows, *added), limits.unknowns, limits.p))
