"""Controls that are angles: a whole turn changes nothing."""

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Mask, distinct, largest, marked, stack
from phaseopt.pontryagin.hamiltonian import Point, PointFunction, hamiltonian_of
from phaseopt.pontryagin.structure import linear_in_hamiltonian


def periods(dynamics: Dynamics, point: Point) -> Array:
    """The period of each control whose bounds allow a whole turn, and zero for the others.

    Sines and cosines suggest a period, in whatever units, and the model is probed for it about the given points.
    """
    found = np.zeros(dynamics.nu)
    turning = dynamics.derive(_turning_rates)
    if turning is None:
        return found
    rates = np.abs(turning(point)[0]).reshape(np.size(point.t), -1, dynamics.nu)
    steady = np.where(np.ptp(rates, axis=0) == 0, rates[0], 0.0)
    box, nx = dynamics.box(point.p), dynamics.nx
    spans = (box.upper - box.lower)[nx : nx + dynamics.nu]
    general = dynamics.limits.affine(point.p).column < 0
    for j in range(dynamics.nu):
        for turn in 2 * np.pi / distinct(steady[steady[:, j] > 0, j])[::-1]:
            # Bounds typed as ±3.1416 or ±3.14159 both mean the whole circle.
            if spans[j] >= turn * (1 - 1e-5):
                u = np.repeat(point.u[None], 4, axis=0)
                u[..., j] += turn * np.array([0.13, 1.13, 0.41, -0.59]).reshape(4, *[1] * (u.ndim - 2))
                values = hamiltonian_of(dynamics).values(point._replace(u=u))
                probes = np.concatenate([values.rates, values.integrands, values.limits[..., general]], axis=-1)
                with np.errstate(invalid="ignore"):
                    change = largest((probes[0] - probes[2]).reshape(-1, probes.shape[-1]), axis=0)
                    miss = np.abs(probes[::2] - probes[1::2])
                    rounding = 1e-14 * largest(probes.reshape(-1, probes.shape[-1]), axis=0)
                if (change > 1e3 * rounding).any() and (miss <= 1e-9 * change + rounding).all():
                    found[j] = turn
                    break
    return found


def turning_arguments(d: Dynamics) -> ca.SX:
    """The argument of every sine and cosine in the rates and the integrands."""
    function = ca.Function("scan", [], [d.rates, d.integrands], {"allow_free": True})
    nodes = function.instructions_sx()
    turning = [k for k in range(function.n_instructions()) if function.instruction_id(k) in (ca.OP_SIN, ca.OP_COS)]
    return stack([nodes[k].dep(0) for k in turning])


def _turning_rates(d: Dynamics) -> PointFunction | None:
    """The derivative of those arguments with respect to the controls, if any has one."""
    if d.derive(linear_in_hamiltonian).all() or not d.derive(turning_arguments).numel():
        return None
    rates = ca.jacobian(d.derive(turning_arguments), d.u)
    return hamiltonian_of(d).compile([], [rates]) if rates.nnz() else None


def turning_limits(dynamics: Dynamics, p: Array, period: Array) -> Mask:
    """The bounds on angles that may make a whole turn. They choose a branch and constrain nothing."""
    # The spare last place is for the limits that are no bounds, whose column is -1.
    angles = marked(dynamics.limits.unknowns.numel() + 1, dynamics.nx + np.flatnonzero(period))
    return angles[dynamics.limits.affine(p).column]


def unwrap(controls: Array, period: Array, near: Array | None = None) -> Array:
    """Samples in time order, with whole turns taken out of each step, and on the turn nearest to `near`."""
    controls = controls.copy()
    for j in np.flatnonzero(period):
        controls[:, j] = np.unwrap(controls[:, j], period=period[j])
        if near is not None:
            controls[:, j] -= period[j] * np.round(np.nan_to_num(controls[:, j].mean() - near[:, j].mean()) / period[j])
    return controls
