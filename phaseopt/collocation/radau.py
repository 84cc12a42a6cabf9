"""The Legendre-Gauss-Radau rule on [-1, 1]: its nodes include -1 and leave out +1."""

from functools import cache

import numpy as np

from phaseopt.model.numeric import Array
from phaseopt.model.structs import struct
from phaseopt.solution.polynomials import basis, differentiation, integration, legendre_roots


@struct
class RadauRule:
    """A state is given at the nodes and at +1; everything else at the nodes alone.

    `differentiation` takes a state's values to its derivative at the nodes. `fit_state` and `fit` take
    values to Legendre coefficients, and `fit_integral` to those of the integral from +1.
    """

    nodes: Array
    weights: Array
    differentiation: Array
    fit_state: Array
    fit: Array
    fit_integral: Array


@cache
def radau(degree: int) -> RadauRule:
    """The rule with `degree` nodes, the roots of P(degree - 1) + P(degree)."""
    nodes = legendre_roots(degree, 1.0)
    nodes[0] = -1.0
    values = basis(np.append(nodes, 1.0), degree + 1)
    fit, fit_state = np.linalg.inv(values[:-1, :-1]), np.linalg.inv(values)
    weights = (1 - nodes) / (degree * values[:-1, -2]) ** 2
    slopes = values[:-1] @ differentiation(degree + 1) @ fit_state
    return RadauRule(nodes, weights, slopes, fit_state, fit, integration(degree, 1.0) @ fit)


def end_costate(rule: RadauRule, duals: Array) -> Array:
    """Costate at the interval's uncollocated end: λ(+1) = Σᵢ D[i, -1] Λᵢ."""
    return rule.differentiation[:, -1] @ duals
