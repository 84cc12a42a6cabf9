"""The rows and columns of the nonlinear program for one model on one set of grids.

The vector of all values holds z, the parameters, a 1, and then each stage's inner states, controls and node
fractions. Row 0 is the cost. With T the duration and h an interval's share of it, the defects
are (h/2) T f - D X = 0.
"""

import math
from collections.abc import Sequence

import numpy as np

from phaseopt.collocation.kernels import (
    conditions_kernel,
    constant_slopes,
    cost_kernel,
    dynamics_kernel,
    integrand_kernel,
    running_weights,
)
from phaseopt.collocation.mesh import Grid
from phaseopt.collocation.system import Block, Entries, System, joined
from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import Array, Index, Mask, distinct, marked
from phaseopt.model.relations import Box
from phaseopt.model.structs import struct
from phaseopt.pontryagin.idle import idle_controls
from phaseopt.pontryagin.spheres import spheres_of


@struct
class StageLayout:
    """Positions of a stage's values and rows, by node. A limit that has no row at a node has -1.

    A control that is constant on each interval has one unknown for all its nodes, and so has a limit on such
    controls alone one row. Each node has a share of those, and the share 1 of all others.
    """

    stage: Stage
    grid: Grid
    box: Box
    idle: Mask
    states: Index
    controls: Index
    fractions: Index
    defects: Index
    limits: Index
    control_shares: Array
    limit_shares: Array


class Layout:
    """The owner of every position. `lower` and `upper` bound the values; equal bounds fix one."""

    def __init__(self, model: Model, grids: Sequence[Grid]) -> None:
        self.model = model
        self._bounds: list[tuple[Array, Array]] = []
        self._equalities: list[Mask] = []
        self.size = self.count = 0
        self._linear: list[Entries] = []
        self._blocks: list[Block] = []
        self._add_rows(np.ones(1, dtype=bool), True)
        self.z = self._add_values(model.box.lower, model.box.upper, model.box.lower.shape)
        self.parameters = self._add_values(model.p, model.p, model.p.shape)
        self._add_boundary()
        self.stages = [self._add_stage(stage, grid) for stage, grid in zip(model.stages, grids, strict=True)]
        self.lower, self.upper = (np.concatenate(side) for side in zip(*self._bounds, strict=True))
        self.lower[self.running] = self.upper[self.running] = 0.0
        self.held_still = np.concatenate([part.controls[:, part.idle].ravel() for part in self.stages])
        movable = self.lower < self.upper
        movable[self.held_still] = False
        self.free = np.flatnonzero(movable)
        self.equality = np.concatenate(self._equalities)
        self.system = System(self.count, joined(self._linear), self._blocks)

    def _add_values(self, lower: Array, upper: Array, shape: tuple[int, ...]) -> Index:
        positions = np.arange(self.size, self.size + math.prod(shape)).reshape(shape)
        self._bounds.append((np.full(shape, lower).ravel(), np.full(shape, upper).ravel()))
        self.size += positions.size
        return positions

    def _add_rows(self, wanted: Mask, equality: Mask | bool) -> Index:
        rows, added = np.full(wanted.shape, -1), int(np.count_nonzero(wanted))
        rows[wanted] = np.arange(self.count, self.count + added)
        self._equalities.append(np.full(wanted.shape, equality)[wanted])
        self.count += added
        return rows

    def _add_boundary(self) -> None:
        model, boundary = self.model, self.model.boundary
        inputs = np.concatenate([self.z, self.parameters])[None]
        # Affine rows need no kernel. Their constant terms multiply a value that is fixed at 1.
        one, slopes = self._add_values(np.ones(1), np.ones(1), (1,)), boundary.derive(constant_slopes)
        if slopes is None:
            self._blocks.append(
                Block(boundary.derive(cost_kernel), inputs, np.zeros((1, 1), dtype=int), np.ones((1, 1)))
            )
        else:
            values = model.constant(slopes)
            self._linear.append(
                Entries(np.zeros(1, dtype=int), np.append(self.z, one)[values != 0], values[values != 0])
            )
        affine = model.conditions.affine(model.p)
        general = model.imposed & (affine.column < 0)
        self.conditions = self._add_rows(general, model.conditions.equality)
        straight, curved = general & affine.mask, general & ~affine.mask
        kept = straight[affine.rows]
        self._linear.append(Entries(self.conditions[affine.rows[kept]], affine.columns[kept], affine.slopes[kept]))
        self._linear.append(Entries(self.conditions[straight], one, affine.offset[straight]))
        if curved.any():
            kernel = boundary.derive(conditions_kernel, *np.flatnonzero(curved).tolist())
            self._blocks.append(Block(kernel, inputs, self.conditions[curved][None], np.ones((1, curved.sum()))))
        # An integral that is only a term of the cost goes straight into row 0. Any other is an unknown.
        integrals = distinct(np.concatenate([stage.integrals for stage in model.stages]))
        self.integral_rows, self.integral_factors = np.full(len(self.z), -1), np.ones(len(self.z))
        self.running = integrals
        if len(integrals):
            running, weights = boundary.derive(running_weights, *integrals.tolist())
            self.running, unknown = integrals[running], integrals[~running]
            self.integral_rows[integrals] = np.maximum(self._add_rows(~running, True), 0)
            self.integral_factors[self.running] = model.constant(weights)
            self._linear.append(Entries(self.integral_rows[unknown], unknown, -np.ones(len(unknown))))

    def _add_stage(self, stage: Stage, grid: Grid) -> StageLayout:
        d, n, p = stage.dynamics, grid.size, self.model.p
        box, idle, nx, ny = stage.box(p), idle_controls(stage, p), d.nx, d.nx + d.nu
        inner = self._add_values(box.lower[:nx], box.upper[:nx], (n - 1, nx))
        states = np.vstack([stage.initial, inner, stage.final])
        # Equations that tied a constant's copies together would be redundant on its bounds, which slows IPOPT.
        ties = {control: drop for control, drop in stage.tied if drop < grid.degrees.max() - 1}
        constant = marked(len(box.lower), [nx + control for control, _ in stage.tied if control not in ties])
        firsts = np.repeat(np.cumsum(grid.degrees) - grid.degrees, grid.degrees)
        later, shares = (firsts != np.arange(n))[:, None], grid.weights[:, None] / 2
        own, controls = ~(later & constant[nx:ny]), np.zeros((n, d.nu), dtype=np.int64)
        lower, upper = (np.full(own.shape, side[nx:ny])[own] for side in (box.lower, box.upper))
        controls[own] = self._add_values(lower, upper, lower.shape)
        controls = np.where(own, controls, controls[firsts])
        fractions = self._add_values(grid.points[:-1], grid.points[:-1], (n,))
        shared = np.concatenate([[stage.start, stage.end], stage.statics])
        inputs = np.column_stack(
            [states[:-1], controls, np.tile(shared, (n, 1)), fractions, np.tile(self.parameters, (n, 1))]
        )
        general = d.limits.affine(p).column < 0
        still = box.lower == box.upper
        still[nx:ny] |= idle
        live = np.array([not still[uses].all() for uses in d.limits.uses], dtype=bool)
        steady = np.array([(still | constant)[uses].all() for uses in d.limits.uses], dtype=bool) & live
        wanted = (general & stage.imposed & live) & ~(later & steady)
        # At the first node, a boundary condition stands in for each state constraint.
        wanted[0] &= ~d.state_limits
        defects = self._add_rows(np.ones((n, nx), dtype=bool), True)
        limits = self._add_rows(wanted, stage.equality)
        limits, limit_shares = np.where(steady, limits[firsts], limits), np.where(steady, shares, 1.0)
        factors = np.column_stack([np.repeat(grid.half_widths[:, None], nx, axis=1), limit_shares[:, general]])
        spheres = tuple(sphere.row for sphere in spheres_of(d, p) if not sphere.solid)
        kernel = d.derive(dynamics_kernel, tuple(np.flatnonzero(general).tolist()), spheres)
        self._blocks.append(Block(kernel, inputs, np.column_stack([defects, limits[:, general]]), factors))
        if len(stage.integrals):
            rows = np.tile(self.integral_rows[stage.integrals], (n, 1))
            factors = np.outer(grid.quadrature, self.integral_factors[stage.integrals])
            self._blocks.append(Block(d.derive(integrand_kernel), inputs, rows, factors))
        for group in grid.groups:
            slopes = -group.rule.differentiation[:, :, None]
            self._linear.append(Entries(defects[group.nodes][:, :, None], states[group.points][:, None], slopes))
            for control, drop in ties.items():
                top = group.rule.fit[max(len(group.rule.nodes) - drop, 1) :]
                rows = self._add_rows(np.ones((len(group.intervals), len(top)), dtype=bool), True)
                self._linear.append(Entries(rows[:, :, None], controls[group.nodes, control][:, None], top))
        control_shares = np.where(constant[nx:ny], shares, 1.0)
        return StageLayout(
            stage, grid, box, idle, states, controls, fractions, defects, limits, control_shares, limit_shares
        )
