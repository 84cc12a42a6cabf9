"""Controls that are angles: a whole turn changes nothing."""

import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Mask, largest
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of
from phaseopt.pontryagin.structure import linear_in_hamiltonian

# Radians, degrees and turns.
TURNS = (2 * np.pi, 360.0, 1.0)


def periods(dynamics: Dynamics, point: Point) -> Array:
    """The period of each control whose bounds allow a whole turn, and zero for the others.

    The model is probed about the given points, since no reading of the expressions finds every angle.
    """
    found = np.zeros(dynamics.nu)
    candidates = np.flatnonzero(~dynamics.derive(linear_in_hamiltonian))
    box, nx = dynamics.box(point.p), dynamics.nx
    spans = (box.upper - box.lower)[nx : nx + dynamics.nu]
    general = dynamics.limits.affine(point.p).column < 0
    for j in candidates:
        for turn in TURNS:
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


def turning_limits(dynamics: Dynamics, p: Array, period: Array) -> Mask:
    """The bounds on angles that may make a whole turn. They choose a branch and constrain nothing."""
    columns = dynamics.nx + np.flatnonzero(period)
    return np.isin(dynamics.limits.affine(p).column, columns)


def unwrap(controls: Array, period: Array) -> Array:
    """Samples in time order, with whole turns taken out of each step."""
    controls = controls.copy()
    for j in np.flatnonzero(period):
        controls[:, j] = np.unwrap(controls[:, j], period=period[j])
    return controls
