"""The point from which a solve starts, and the scaling that it implies."""

from collections.abc import Sequence

import numpy as np

from phaseopt.collocation.assembly import Scaling
from phaseopt.collocation.layout import Layout
from phaseopt.model.numeric import Array, generic, marked
from phaseopt.model.relations import Box, Relations
from phaseopt.model.structs import struct
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.scales import Scales

# Steps, as fractions of each size: to tell whether a row's gradient is about to vanish, and to size it then.
SMALL_STEP, LARGE_STEP = 1e-5, 0.3
# No scaled defect has a larger gradient. Those of a long interval of stiff dynamics otherwise would.
STEEPEST = 300.0
# The nodes of a mesh on which limits are scaled by their gradients alone.
COARSE = 100


@struct
class Start:
    """z, and each stage at its grid's points. `multipliers` is None if only primal values are known.

    `periods` marks each stage's angles, as in `Trajectory`.
    """

    z: Array
    points: Sequence[Point]
    periods: Sequence[Array]
    multipliers: Array | None = None


def starting_values(layout: Layout, start: Start) -> Array:
    """The vector of all values, within its bounds."""
    values = np.zeros(layout.size)
    values[layout.z] = start.z
    for part, point in zip(layout.stages, start.points, strict=True):
        values[part.states[1:-1]] = point.x[1:-1]
        np.add.at(values, part.controls, point.u[:-1] * part.control_shares)
    return np.clip(values, layout.lower, layout.upper)


def starting_duals(layout: Layout, start: Start) -> tuple[Array, Array]:
    """Duals of the rows and of the bounds: the inverse of the mapping in `recovery`."""
    rows, bounds, model = np.zeros(layout.count + 1), np.zeros(layout.size), layout.model
    assert start.multipliers is not None
    rows[layout.conditions] = start.multipliers
    bounds[layout.z] = _bound_duals(model.conditions, model.p, model.box, start.multipliers)
    for part, point in zip(layout.stages, start.points, strict=True):
        stage, nx = part.stage, part.stage.dynamics.nx
        rows[layout.integral_rows[stage.integrals]] = point.weights
        rows[part.defects] = part.grid.weights[:, None] * point.costates[:-1]
        shares = part.grid.quadrature * (start.z[stage.end] - start.z[stage.start])
        duals = shares[:, None] * point.multipliers[:-1]
        duals = np.where(stage.equality, duals, np.maximum(duals, 0))
        np.add.at(rows, part.limits, duals)
        pulls = _bound_duals(stage.dynamics.limits, model.p, part.box, duals)
        bounds[part.states[1:-1]] = pulls[1:, :nx]
        np.add.at(bounds, part.controls, pulls[:, nx : nx + stage.dynamics.nu])
    # Rows that do not exist have the position -1, and so wrote to the spare last place.
    return np.nan_to_num(rows[:-1]), np.nan_to_num(bounds)


def _bound_duals(relations: Relations, p: Array, box: Box, multipliers: Array) -> Array:
    pulls = np.concatenate([multipliers * relations.affine(p).slope, np.zeros((*multipliers.shape[:-1], 1))], -1)
    return pulls[..., box.lower_row] + pulls[..., np.where(box.upper_row == box.lower_row, -1, box.upper_row)]


def value_sizes(layout: Layout, scales: Scales) -> Array:
    """The size of each value. Constants have none."""
    sizes = np.zeros(layout.size)
    for part in layout.stages:
        phase = scales.phases[part.stage.name]
        sizes[part.states], sizes[part.controls] = phase.states, phase.controls
        sizes[[part.stage.start, part.stage.end]] = phase.time
    sizes[: len(scales.z)] = scales.z
    return sizes


def nudged(layout: Layout, values: Array, sizes: Array, step: float) -> Array:
    """The values with every free one moved a little, within its bounds."""
    moved, free = values.copy(), layout.free
    shift = step * sizes[free] * generic(len(free))
    outside = (values[free] + shift < layout.lower[free]) | (values[free] + shift > layout.upper[free])
    moved[free] += np.where(outside, -shift, shift)
    return np.clip(moved, layout.lower, layout.upper)


def scale(layout: Layout, values: Array, sizes: Array) -> Scaling:
    """Make every unknown, row and gradient of order one.

    A defect is measured in its state's size, unless it is steep. Any other row is measured by how much it changes
    when the unknowns move by their sizes; a limit has one such measure for all its nodes.
    """
    row_norms, near_values = _RowNorms(layout, sizes), nudged(layout, values, sizes, SMALL_STEP)
    (here, smooth), (near, _) = row_norms(values), row_norms(near_values)
    if not smooth:
        # Guesses often sit where a norm or a square root has no derivative. A small step leaves the spot.
        values, here = near_values, np.where(here < 0.3 * near, here, near)
    flat = here <= 0.3 * near
    flat[np.concatenate([part.defects.ravel() for part in layout.stages])] = False
    if flat.any():
        here = np.where(flat, row_norms(nudged(layout, values, sizes, LARGE_STEP))[0], here)
    for part in layout.stages:
        here[part.defects] = np.maximum(sizes[part.states[1:]], here[part.defects] / STEEPEST)
        # IPOPT adds up the violations of all rows. Those of a limit must not outgrow the defects' on a fine mesh.
        here[part.limits[part.limits >= 0]] *= max(part.grid.size / COARSE, 1.0)
    return Scaling(values, sizes, layout.free, 1 / np.where(here > 0, here, 1.0))


class _RowNorms:
    """At given values, the size of each row's gradient, and whether all of them are finite."""

    def __init__(self, layout: Layout, sizes: Array) -> None:
        self._layout, reach = layout, sizes * marked(layout.size, layout.free)
        rows, columns, slopes = layout.system.linear
        self._linear = np.bincount(rows, np.abs(slopes) * reach[columns], layout.count + 1)
        self._rows, columns, factors = layout.system.slope_pattern
        self._weights = np.abs(factors) * reach[columns] * (self._rows < layout.count)

    def __call__(self, values: Array) -> tuple[Array, bool]:
        slopes = np.abs(self._layout.system.slopes(values))
        broken = ~np.isfinite(slopes)
        slopes[broken] = 0.0
        norms = self._linear + np.bincount(self._rows, slopes * self._weights, len(self._linear)).astype(float)
        for part in self._layout.stages:
            norms[part.limits] = norms[part.limits].max(axis=0)
            norms[-1] = 0.0
        return norms[:-1], not self._weights[broken].any()
