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
    node_kernel,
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
        # Equations that tied a constant's copies together would be redundant on its bounds, which slows IPOPT.
        ties = {control: drop for control, drop in stage.tied if drop < grid.degrees.max() - 1}
        constant = marked(len(box.lower), [nx + control for control, _ in stage.tied if control not in ties])
        still = box.lower == box.upper
        still[nx:ny] |= idle
        live = np.array([not still[uses].all() for uses in d.limits.uses], dtype=bool)
        steady = np.array([(still | constant)[uses].all() for uses in d.limits.uses], dtype=bool) & live

        inner = self._add_values(box.lower[:nx], box.upper[:nx], (n - 1, nx))
        own, controls = _own(grid, constant[nx:ny]), np.zeros((n, d.nu), dtype=np.int64)
        lower, upper = (np.full(own.shape, side[nx:ny])[own] for side in (box.lower, box.upper))
        controls[own] = self._add_values(lower, upper, lower.shape)
        wanted = (d.limits.affine(p).column < 0) & stage.imposed & live & _own(grid, steady)
        # At the first node, a boundary condition stands in for each state constraint.
        wanted[0] &= ~d.state_limits
        fractions = self._add_values(grid.points[:-1], grid.points[:-1], (n,))
        defects = self._add_rows(np.ones((n, nx), dtype=bool), True)
        controls, control_shares = _shared(grid, constant[nx:ny], controls)
        limits, limit_shares = _shared(grid, steady, self._add_rows(wanted, stage.equality))
        states = np.vstack([stage.initial, inner, stage.final])
        part = StageLayout(
            stage, grid, box, idle, states, controls, fractions, defects, limits, control_shares, limit_shares
        )
        self._add_nodes(part)
        self._add_polynomials(part, {control: drop for control, drop in ties.items() if not idle[control]})
        return part

    def _add_nodes(self, part: StageLayout) -> None:
        """The model's functions at every node."""
        stage, grid, d, n, p = part.stage, part.grid, part.stage.dynamics, part.grid.size, self.model.p
        general, ends = d.limits.affine(p).column < 0, np.append([stage.start, stage.end], stage.statics)
        spheres = tuple(sphere.row for sphere in spheres_of(d, p) if not sphere.solid)
        kernel = d.derive(node_kernel, tuple(np.flatnonzero(general).tolist()), spheres)

        def each(values: Array) -> Array:
            return np.full((n, len(values)), values)

        inputs = [part.states[:-1], part.controls, each(ends), part.fractions[:, None], each(self.parameters)]
        rows = [part.defects, each(self.integral_rows[stage.integrals]), part.limits[:, general]]
        factors = [
            np.full((n, d.nx), grid.half_widths[:, None]),
            grid.quadrature[:, None] * self.integral_factors[stage.integrals],
            part.limit_shares[:, general],
        ]
        self._blocks.append(Block(kernel, np.hstack(inputs), np.hstack(rows), np.hstack(factors)))

    def _add_polynomials(self, part: StageLayout, ties: dict[int, int]) -> None:
        """The states' derivatives in the defects, and rows that remove the top orders of the tied controls."""
        for group in part.grid.groups:
            slopes, nodes = -group.rule.differentiation[:, :, None], group.nodes
            self._linear.append(Entries(part.defects[nodes][:, :, None], part.states[group.points][:, None], slopes))
            for control, drop in ties.items():
                top = group.rule.fit[max(len(group.rule.nodes) - drop, 1) :]
                rows = self._add_rows(np.ones((len(group.intervals), len(top)), dtype=bool), True)
                self._linear.append(Entries(rows[:, :, None], part.controls[nodes, control][:, None], top))


def _own(grid: Grid, constant: Mask) -> Mask:
    """Where each node has a position of its own. Those of an interval share its first node's for a `constant`."""
    return (grid.firsts == np.arange(grid.size))[:, None] | ~constant


def _shared(grid: Grid, constant: Mask, positions: Index) -> tuple[Index, Array]:
    """Each node's position, given the own ones, and its share of it."""
    return np.where(constant, positions[grid.firsts], positions), np.where(constant, grid.weights[:, None] / 2, 1.0)
