"""Multipliers in McIntyre's form, where a state constraint c of order K enters H as η c⁽ᴷ⁾.

From the direct form, with density μ and point masses m:

    λ = λ_direct - Σⱼ ηⱼ ∂c⁽ʲ⁾/∂x,      η₀' = -μ,      ηⱼ' = -η_(j-1),      η = η_(K-1)

Each ηⱼ is zero once the constraint is left. So λ is continuous at an exit, and jumps at an entry.
"""

import numpy as np

from phaseopt.model.numeric import Array, Mask
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import basis, integration, locate
from phaseopt.solution.record import Yardsticks
from phaseopt.solution.switches import MET
from phaseopt.solution.trajectory import Trajectory


def in_mcintyre_form(trajectory: Trajectory, yardsticks: Yardsticks, point: Point) -> Point:
    """The point with its costates, and the multipliers of its state constraints, in McIntyre's form."""
    d, costates, multipliers = trajectory.dynamics, point.costates.copy(), point.multipliers.copy()
    slacks = -trajectory.hamiltonian.values(trajectory.between).limits / yardsticks.limits
    along = trajectory.held | (slacks.max(axis=1) <= MET)
    intervals, tau = locate(trajectory.breaks, np.asarray(point.t))
    for i in np.flatnonzero(d.state_limits & along.any(axis=0)).tolist():
        chain, eta = chain_of(d, i), trajectory.multipliers[..., i]
        slopes = chain.values(point)[1][..., : d.nx]
        for j in range(chain.order):
            eta = _remaining(eta, trajectory.masses[1:, i] * (j == 0), along[:, i], trajectory.widths)
            multipliers[..., i] = (basis(tau, eta.shape[1]) * eta[intervals]).sum(axis=-1)
            costates -= multipliers[..., i, None] * slopes[..., j, :]
    return point._replace(costates=costates, multipliers=multipliers)


def _remaining(density: Array, masses: Array, along: Mask, widths: Array) -> Array:
    """The integral of a piecewise polynomial to the end of its boundary arc, with a mass after each interval."""
    integral, later = -density @ integration(density.shape[1], 1.0).T * widths[:, None] / 2, 0.0
    for k in reversed(range(len(widths))):
        integral[k, 0] += later + masses[k]
        integral[k] *= along[k]
        later = basis(-np.ones(1), integral.shape[1])[0] @ integral[k]
    return np.asarray(integral)
