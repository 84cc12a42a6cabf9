"""Small functions for one node's values, Jacobian entries and Hessian entries.

Differentiating one node, and not the whole program, keeps the build time independent of the mesh.
"""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from phaseopt.collocation.steering import Direction, steered
from phaseopt.model.frozen import Boundary, Dynamics
from phaseopt.model.numeric import keys_of, minus, nonzeros, pick, stack, used_keys


class Kernel:
    """Outputs as functions of one input vector: the unknowns, and then constants."""

    def __init__(self, unknowns: ca.SX, constants: ca.SX, outputs: ca.SX, directions: Sequence[Direction] = ()) -> None:
        self._unknowns, self._directions = unknowns, directions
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
        """The same, with its directions steered as `steering` describes."""
        bends, pattern = self._bends, (self.hessian_rows, self.hessian_columns)
        for direction in self._directions:
            bends = steered(direction, self._unknowns, self._weights, self._slopes, bends, *pattern)
        return ca.Function("steered", [self._inputs, self._weights], [bends])


def node_kernel(d: Dynamics, limits: tuple[int, ...], spheres: tuple[int, ...]) -> Kernel:
    """The rates, the integrands and the listed limits, of which `spheres` are equalities on the length of controls.

    The inputs are (x, u, start, end, s | fraction, p). The stage is mapped to [0, 1], which scales the first two.
    """
    start, end, fraction = ca.SX.sym("start"), ca.SX.sym("end"), ca.SX.sym("fraction")
    duration, per_time = minus(end, start), stack([d.rates, d.integrands])
    outputs = stack([duration * per_time, pick(d.limits.values, limits)])
    outputs = ca.substitute(outputs, d.t, start + fraction * duration)
    controls, directions = range(d.nx, d.nx + d.nu), []
    for i in spheres:
        members = d.limits.uses[i]
        others = [j for j in controls if j not in members]
        directions.append(Direction(per_time.numel() + limits.index(i), members, others))
    return Kernel(stack([d.x, d.u, start, end, d.s]), stack([fraction, d.p]), outputs, directions)


def cost_kernel(boundary: Boundary) -> Kernel:
    """The cost, with inputs (z | p)."""
    return Kernel(boundary.z, boundary.p, boundary.cost)


def conditions_kernel(boundary: Boundary, *rows: int) -> Kernel:
    """The listed boundary conditions, with inputs (z | p)."""
    return Kernel(boundary.z, boundary.p, pick(boundary.conditions.values, rows))


def constant_slopes(boundary: Boundary) -> ca.SX | None:
    """The gradient of the cost and then its constant term, if the gradient depends on the parameters alone."""
    slopes = boundary.gradient
    if not _of_parameters(boundary, slopes):
        return None
    return stack([slopes, ca.substitute(boundary.cost, boundary.z, ca.SX.zeros(boundary.z.numel()))])


def _of_parameters(boundary: Boundary, expression: ca.SX) -> bool:
    return expression.is_constant() or used_keys(expression).issubset(keys_of(boundary.p))


def running_weights(boundary: Boundary, *integrals: int) -> tuple[np.ndarray, ca.SX]:
    """Which integrals enter only the cost, and with a constant weight; and the weights, in parameters."""
    constrained = {j for uses in boundary.conditions.uses for j in uses}
    slopes = pick(boundary.gradient, integrals)
    running = [j not in constrained and _of_parameters(boundary, slopes[k]) for k, j in enumerate(integrals)]
    return np.array(running, dtype=bool), pick(slopes, np.flatnonzero(running))
