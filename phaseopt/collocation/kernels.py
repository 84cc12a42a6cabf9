"""Small functions for one node's values, Jacobian entries and Hessian entries.

Differentiating one node, and not the whole program, keeps the build time independent of the mesh.
"""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Boundary, Dynamics
from phaseopt.model.numeric import TINY, nonzeros, pick, stack

Spheres = Sequence[tuple[int, tuple[int, ...]]]


class Kernel:
    """Outputs as functions of one input vector: the unknowns, and then constants.

    `spheres` lists outputs that hold some unknowns on a sphere, with the positions of those unknowns.
    """

    def __init__(self, unknowns: ca.SX, constants: ca.SX, outputs: ca.SX, spheres: Spheres = ()) -> None:
        self._unknowns, self._spheres = unknowns, spheres
        self._inputs, self._weights = stack([unknowns, constants]), ca.SX.sym("weight", outputs.numel())
        # Repeats are merged once, before differentiating. Merging them in the derivatives gains only a few percent.
        # To compare two calls CasADi serialises the function called, which for a large table takes seconds.
        if not ca.Function("scan", [self._inputs], [outputs]).find_functions():
            outputs = ca.cse(outputs)
        self._slopes = ca.jacobian(outputs, unknowns)
        slopes, self.jacobian_rows, self.jacobian_columns = nonzeros(self._slopes)
        hessian = ca.triu(ca.hessian(ca.densify(ca.dot(self._weights, outputs)), unknowns)[0])
        self._bends, self.hessian_rows, self.hessian_columns = nonzeros(hessian)
        self.values = ca.Function("values", [self._inputs], [outputs])
        self.jacobian = ca.Function("jacobian", [self._inputs], [slopes])

    @cached_property
    def hessian(self) -> ca.Function:
        """The Hessian's entries, of the inputs and a weight for each output."""
        return ca.Function("hessian", [self._inputs, self._weights], [self._bends])

    @cached_property
    def steered(self) -> ca.Function:
        """The Hessian with each sphere's weight replaced by the one that it has at a minimum.

        That weight is the length of the gradient that presses on the sphere. The two agree to second order
        near a solution. Far from one the true weight may be zero or negative, and Newton's step then flings
        the direction away, where this one turns it toward the minimum.
        """
        if not self._spheres:
            return self.hessian
        weights = ca.SX(self._weights)
        for row, members in self._spheres:
            others = ca.SX(self._weights)
            others[row] = 0
            u, slopes = pick(self._unknowns, members), self._slopes[:, list(members)]
            outward = ca.mtimes(slopes[row, :], u)
            weights[row] = ca.norm_2(ca.mtimes(slopes.T, others)) * ca.norm_2(u) * outward / (outward**2 + TINY)
        bends = ca.substitute(self._bends, self._weights, weights)
        return ca.Function("steered", [self._inputs, self._weights], [bends])


def _node_kernel(d: Dynamics, per_time: ca.SX, pointwise: ca.SX, spheres: Spheres = ()) -> Kernel:
    """Inputs (x, u, start, end, s | fraction, p). The stage is mapped to [0, 1], which scales `per_time`."""
    start, end, fraction = ca.SX.sym("start"), ca.SX.sym("end"), ca.SX.sym("fraction")
    outputs = ca.substitute(stack([(end - start) * per_time, pointwise]), d.t, start + fraction * (end - start))
    return Kernel(stack([d.x, d.u, start, end, d.s]), stack([fraction, d.p]), outputs, spheres)


def dynamics_kernel(dynamics: Dynamics, limits: tuple[int, ...], spheres: tuple[int, ...]) -> Kernel:
    """The rates, then the listed limits. Those among `spheres` are equalities on the length of some controls."""
    d, members = dynamics, [tuple(dynamics.limits.uses[i]) for i in spheres]
    # The gradient that presses on a sphere must all be in this kernel.
    steered = [
        (d.nx + limits.index(i), own)
        for i, own in zip(spheres, members, strict=True)
        if not (d.integrands.numel() and ca.depends_on(d.integrands, pick(d.limits.unknowns, own)))
    ]
    return _node_kernel(d, d.rates, pick(d.limits.values, limits), steered)


def integrand_kernel(dynamics: Dynamics) -> Kernel:
    """The integrands."""
    return _node_kernel(dynamics, dynamics.integrands, ca.SX(0, 1))


def cost_kernel(boundary: Boundary) -> Kernel:
    """The cost, with inputs (z | p)."""
    return Kernel(boundary.z, boundary.p, boundary.cost)


def conditions_kernel(boundary: Boundary, *rows: int) -> Kernel:
    """The listed boundary conditions, with inputs (z | p)."""
    return Kernel(boundary.z, boundary.p, pick(boundary.conditions.values, rows))


def constant_slopes(boundary: Boundary) -> ca.SX | None:
    """The gradient of the cost and then its constant term, if the gradient depends on the parameters alone."""
    slopes = ca.densify(ca.gradient(boundary.cost, boundary.z))
    if not _of_parameters(boundary, slopes):
        return None
    return stack([slopes, ca.substitute(boundary.cost, boundary.z, ca.SX.zeros(boundary.z.numel()))])


def _of_parameters(boundary: Boundary, expression: ca.SX) -> bool:
    parameters = {symbol.element_hash() for symbol in ca.symvar(boundary.p)}
    return all(symbol.element_hash() in parameters for symbol in ca.symvar(expression))


def running_weights(boundary: Boundary, *integrals: int) -> tuple[np.ndarray, ca.SX]:
    """Which integrals enter only the cost, and with a constant weight; and the weights, in parameters."""
    constrained = {j for uses in boundary.conditions.uses for j in uses}
    slopes = ca.densify(ca.gradient(boundary.cost, pick(boundary.z, integrals)))
    running = [j not in constrained and _of_parameters(boundary, slopes[k]) for k, j in enumerate(integrals)]
    return np.array(running, dtype=bool), pick(slopes, np.flatnonzero(running))
