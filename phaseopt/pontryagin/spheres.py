"""Limits that hold some controls on a sphere or in a ball, however the user wrote them."""

from typing import NamedTuple

import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Index, generic

# Radii are looked for between these powers of ten.
SMALLEST, LARGEST = -15, 15


class Sphere(NamedTuple):
    """The length of these controls equals `radius`, or for a `solid` ball is at most that, by limit `row`."""

    controls: Index
    radius: float
    solid: bool
    row: int = -1


def spheres_of(dynamics: Dynamics, p: Array) -> list[Sphere]:
    """The directions, and every constraint that depends on nothing but the length of several controls."""
    limits, holds = dynamics.limits, dynamics.limit_controls
    found = [
        Sphere(np.flatnonzero(holds[i]), 1.0, False, i) for i, row in enumerate(limits.rows) if row.origin == "unit"
    ]
    rows = [
        i
        for i, row in enumerate(limits.rows)
        if row.origin == "constraint" and len(limits.uses[i]) == holds[i].sum() > 1 and not limits.affine(p).mask[i]
    ]
    if rows:
        # Keyed by the parameters, and only the latest are kept, as a sweep visits many.
        known: dict[bytes, list[Sphere]] = dynamics.derive(_memory)
        if p.tobytes() not in known:
            known.clear()
            known[p.tobytes()] = [sphere for i in rows if (sphere := _sphere(dynamics, i, p)) is not None]
        found += known[p.tobytes()]
    return found


def _memory(_: Dynamics) -> dict[bytes, list[Sphere]]:
    return {}


def _sphere(d: Dynamics, row: int, p: Array) -> Sphere | None:
    controls = np.flatnonzero(d.limit_controls[row])
    headings = np.vstack([np.eye(len(controls)), -np.eye(len(controls)), generic((4, len(controls)))])
    rays = np.zeros((len(headings), d.limits.unknowns.numel()))
    rays[:, d.nx + controls] = headings / np.linalg.norm(headings, axis=1, keepdims=True)

    def values(points: Array) -> Array:
        return d.limits.linearize(points, p)[0][..., row]

    low, high = 10.0**SMALLEST, 10.0**LARGEST
    sign = np.sign(values(low * rays[0]))
    for _ in range(12):
        radii = np.geomspace(low, high, 65)
        inside = np.sign(values(radii[:, None] * rays[0])) == sign
        if inside.all() or not inside[0]:
            break
        low, high = radii[np.argmin(inside) - 1], radii[np.argmin(inside)]
    around = np.sign(values(high * np.array([0.5, 1 - 1e-9, 1 + 1e-9, 2.0])[:, None, None] * rays))
    solid = not d.limits.equality[row]
    if (around[:2] == sign).all() and (around[2:] == -sign).all() and (sign < 0 or (sign > 0 and not solid)):
        return Sphere(controls, float(high), solid, row)
    return None
