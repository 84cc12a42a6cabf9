"""Small functions for one node's values, Jacobian entries and Hessian entries.

Differentiating one node, and not the whole program, keeps the build time independent of the mesh.
"""

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Boundary, Dynamics
from phaseopt.model.numeric import nonzeros, pick, stack


class Kernel:
    """Outputs as functions of one input vector: the unknowns, and then constants."""

    def __init__(self, unknowns: ca.SX, constants: ca.SX, outputs: ca.SX) -> None:
        inputs, weights = stack([unknowns, constants]), ca.SX.sym("weight", outputs.numel())
        slopes, self.jacobian_rows, self.jacobian_columns = nonzeros(ca.jacobian(outputs, unknowns))
        hessian = ca.triu(ca.hessian(ca.densify(ca.dot(weights, outputs)), unknowns)[0])
        bends, self.hessian_rows, self.hessian_columns = nonzeros(hessian)
        # To compare two calls CasADi serialises the function called, which for a large table takes seconds.
        options = {"cse": not ca.Function("scan", [inputs], [outputs]).find_functions()}
        self.values = ca.Function("values", [inputs], [outputs], options)
        self.jacobian = ca.Function("jacobian", [inputs], [slopes], options)
        self.hessian = ca.Function("hessian", [inputs, weights], [bends], options)


def _node_kernel(d: Dynamics, per_time: ca.SX, pointwise: ca.SX) -> Kernel:
    """Inputs (x, u, start, end, s | fraction, p). The stage is mapped to [0, 1], which scales `per_time`."""
    start, end, fraction = ca.SX.sym("start"), ca.SX.sym("end"), ca.SX.sym("fraction")
    outputs = ca.substitute(stack([(end - start) * per_time, pointwise]), d.t, start + fraction * (end - start))
    return Kernel(stack([d.x, d.u, start, end, d.s]), stack([fraction, d.p]), outputs)


def dynamics_kernel(dynamics: Dynamics, *limits: int) -> Kernel:
    """The rates, then the listed limits."""
    return _node_kernel(dynamics, dynamics.rates, pick(dynamics.limits.values, limits))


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
