"""The multipoint boundary-value problem, as equations in the values at the nodes.

The unknowns are z, with the time and state between neighbouring arcs; a multiplier ν for each boundary
condition; the weight ω of each integral; the parameters, which stay fixed; and x and λ at the nodes. With
G = cost + ν·g, the equation in each unknown's own place is:

    z    ∂G/∂z + Σ [λ(start) or -λ(end) or -H(start) or H(end) or -ω or ∫ ∂H/∂s dt] = 0
    ν    g = 0, or for an inequality min(ν, -g) = 0
    ω    the integral's entry of z equals ∫ L dt

Then come, for each arc, the continuity of its segments and the conditions at its start: the controls are
continuous at a smooth junction, and the switching function and its derivatives vanish on a singular arc.
These imply that H is continuous, so there are more equations than unknowns, and all hold at a solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.flow import Accuracy, Flow, History, integrate
from phaseopt.indirect.leg import Leg, Subarc
from phaseopt.model.frozen import Boundary, Model
from phaseopt.model.numeric import Array, Evaluator, Index, Mask, marked, nonzeros, stack


@dataclass(frozen=True, eq=False)
class Frame:
    """The model cut into arcs, and the sizes of z, ν, ω and p (`sizes`) and of their equations (`row_sizes`)."""

    model: Model
    arcs: tuple[Subarc, ...]
    sizes: Array
    row_sizes: Array
    accuracy: float

    @cached_property
    def integrals(self) -> Index:
        """The entries of z that are integrals."""
        return np.unique(np.concatenate([stage.integrals for stage in self.model.stages]))

    @cached_property
    def places(self) -> list[Index]:
        """The places of z, ν, ω and p among the unknowns."""
        counts = [self.model.boundary.z.numel(), len(self.model.conditions), len(self.integrals), len(self.model.p)]
        return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])

    def weights(self, arc: Subarc) -> Index:
        """The places of the weights of an arc's integrals."""
        return self.places[2][np.searchsorted(self.integrals, arc.stage.integrals)]


@dataclass(frozen=True, eq=False)
class Iterate:
    """Values for all unknowns, their sizes, and a history between the nodes."""

    frame: Frame
    legs: tuple[Leg, ...]
    values: Array
    sizes: Array

    @cached_property
    def free(self) -> Mask:
        """The unknowns that are not parameters."""
        return ~marked(len(self.values), self.frame.places[3])

    def moved(self, step: Array) -> "Iterate":
        """The iterate after a scaled step."""
        return replace(self, values=self.values + step * self.sizes)


def lay_out(frame: Frame, ends: Array, histories: Sequence[History]) -> Iterate:
    """The iterate with these values of z, ν, ω and p, and with nodes and their values from the histories."""
    values, sizes, legs = [ends], [frame.sizes], []
    for arc, history in zip(frame.arcs, histories, strict=True):
        stage, nx = arc.stage, arc.ny // 2
        own = np.ones((len(history.fractions), arc.ny), dtype=bool)
        own[[0, -1], :nx] = False
        places = sum(map(len, values)) + np.cumsum(own).reshape(own.shape) - 1
        places[[0, -1], :nx] = stage.initial, stage.final
        parameters = frame.places[3][arc.field.equations.parameters]
        constants = np.concatenate([[stage.start, stage.end], stage.statics, frame.weights(arc), parameters])
        legs.append(Leg(arc, history, np.column_stack([places, np.tile(constants, (len(own), 1))])))
        values.append(history.at(history.fractions)[0][own])
        sizes.append(np.broadcast_to(arc.y_sizes, own.shape)[own])
    return Iterate(frame, tuple(legs), np.concatenate(values), np.concatenate(sizes))


@dataclass(frozen=True, eq=False)
class Linearization:
    """Scaled residuals and their sparse Jacobian at an iterate.

    `defects` gives each leg's rows of continuity, by segment, and `junctions` its rows of conditions at its start.
    """

    iterate: Iterate
    flows: tuple[Flow, ...]
    residuals: Array
    jacobian: Any
    defects: list[Index]
    junctions: list[Index]

    @property
    def residual(self) -> float:
        """The largest residual."""
        return float(np.abs(self.residuals).max())

    def traced(self, step: Array | None = None) -> Iterate:
        """The iterate with its history brought up to date, to first order after a scaled step."""
        old = self.iterate
        move = np.zeros(len(old.values)) if step is None else step * old.sizes
        pairs = zip(old.legs, self.flows, strict=True)
        legs = tuple(replace(leg, history=leg.traced(old.values, flow, move)) for leg, flow in pairs)
        return replace(old, legs=legs, values=old.values + move)


def linearize(iterate: Iterate, linear: bool = False, slopes: float = np.inf) -> Linearization:
    """Integrate every segment and gather the equations. If `linear`, the flow is linearised about the history.

    `slopes` is the relative error allowed in the Jacobian.
    """
    frame, flows = iterate.frame, []
    for leg in iterate.legs:
        arc, seeds = leg.arc, iterate.values[leg.seeds[:-1]]
        flow = integrate(
            arc.field, leg.history, seeds, gain_sizes(frame, arc), Accuracy(frame.accuracy, slopes), linear
        )
        if flow is None:
            raise Unsolved(
                f"the state and adjoint equations of phase {arc.stage.name!r} could not be integrated: along the way "
                "H has no smooth minimum, or the model has no value or is not smooth. If it has tables or kinks, a "
                "larger tol may do"
            )
        flows.append(flow)
    return assemble(iterate, tuple(flows))


def gain_sizes(frame: Frame, arc: Subarc) -> Array:
    """The sizes of (x, λ, ∫L, ∫∂H/∂s) on an arc."""
    return np.concatenate([arc.y_sizes, frame.row_sizes[sum_rows(frame, arc)]])


def sum_rows(frame: Frame, arc: Subarc) -> Index:
    """The equations to which an arc adds its ∫L and its ∫∂H/∂s."""
    return np.append(frame.weights(arc), arc.stage.statics)


def assemble(iterate: Iterate, flows: tuple[Flow, ...]) -> Linearization:
    """The equations, given each leg's flow."""
    frame, values = iterate.frame, iterate.values
    system, defects, junctions = _System(values, frame.row_sizes), [], []
    _boundary(system, frame)
    ends = [leg.ends(values) for leg in iterate.legs]
    for k, (leg, flow) in enumerate(zip(iterate.legs, flows, strict=True)):
        arc, seeds, (w, marks) = leg.arc, leg.seeds, ends[k]
        stage, ny, gains, slopes = arc.stage, arc.ny, flow.gains[:, -1], flow.slopes[:, -1]
        for side, sign, states, time in ((0, 1, stage.initial, stage.start), (-1, -1, stage.final, stage.end)):
            system.add_unknowns(states, sign, seeds[side, ny // 2 : ny])
            system.add(np.array([time]), -sign * marks.values[side, :1], -sign * marks.slopes[side, :1], seeds[side])
        system.add(sum_rows(frame, arc), gains[:, ny:], slopes[:, ny:], seeds[:-1])

        defects.append(system.new_rows(np.tile(arc.y_sizes, (len(gains), 1))))
        system.add(defects[-1], gains[:, :ny], slopes[:, :ny], seeds[:-1])
        system.add_unknowns(defects[-1], 1, seeds[:-1, :ny])
        system.add_unknowns(defects[-1], -1, seeds[1:, :ny])

        rows = system.new_rows(_switching_sizes(arc))
        system.add(rows, marks.values[0, 1:], marks.slopes[0, 1:], seeds[0])
        if arc.smooth:
            before, (last, earlier) = iterate.legs[k - 1], ends[k - 1]
            live = np.setdiff1d(np.arange(arc.field.nu), arc.structure.resting + before.arc.structure.resting)
            jumps, turns = w[0, live] - last[1, live], arc.periods[live]
            jumps -= turns * np.round(jumps / np.where(turns > 0, turns, np.inf))
            continuity = system.new_rows(arc.yardsticks.controls[live])
            system.add(continuity, jumps, marks.gains[0, live], seeds[0])
            system.add(continuity, 0 * jumps, -earlier.gains[1, live], before.seeds[-1])
            rows = np.append(rows, continuity)
        junctions.append(rows)
    residuals, jacobian = system.scaled(iterate.sizes)
    if not np.isfinite(residuals).all():
        raise Unsolved("a boundary condition, or the control at the end of an arc, has no value")
    return Linearization(iterate, flows, residuals, jacobian, defects, junctions)


def _switching_sizes(arc: Subarc) -> Array:
    sticks = arc.yardsticks
    return np.array([sticks.stationarity[j] / sticks.time**k for j, n in arc.structure.singular for k in range(2 * n)])


def _boundary(system: "_System", frame: Frame) -> None:
    """The terms that come from the cost and the boundary conditions."""
    model, (z, nu, weights, p) = frame.model, frame.places
    functions, columns = model.boundary.derive(BoundaryFunctions), np.append(z, p)
    _, gradient, g, slopes, bends = functions.evaluate(*(system.values[part] for part in (z, p, nu)))
    # An idle condition takes no part, even where it has no derivative.
    slopes, bends, (rows, places) = np.nan_to_num(slopes), np.nan_to_num(bends), functions.slope_pattern
    system.add_entries(z, gradient[: len(z)], functions.bend_pattern[0], columns[functions.bend_pattern[1]], bends)
    in_z = places < len(z)
    system.add_unknowns(places[in_z], slopes[in_z], nu[rows[in_z]])
    pressed = system.values[nu] / frame.sizes[nu] > -g / frame.row_sizes[nu]
    met = model.imposed & (model.conditions.equality | pressed)
    system.add_entries(nu[met], g[met], nu[rows], columns[places], slopes * met[rows])
    system.add_unknowns(nu[~met], (frame.row_sizes / frame.sizes[: len(frame.row_sizes)])[nu[~met]], nu[~met])
    system.add_unknowns(frame.integrals, -1, weights)
    system.add_unknowns(weights, -1, frame.integrals)


class BoundaryFunctions:
    """`evaluate(z, p, ν)` gives the cost, its gradient, g, and the entries of ∂g and ∂(∂G/∂z), all in (z, p)."""

    def __init__(self, boundary: Boundary) -> None:
        both, g = stack([boundary.z, boundary.p]), boundary.conditions.values
        multipliers = ca.SX.sym("multiplier", g.numel())
        slopes, *self.slope_pattern = nonzeros(ca.jacobian(g, both))
        bends, *self.bend_pattern = nonzeros(
            ca.jacobian(ca.gradient(boundary.cost + ca.dot(multipliers, g), boundary.z), both)
        )
        outputs = [boundary.cost, ca.gradient(boundary.cost, both), g, slopes, bends]
        self.evaluate = Evaluator([boundary.z, boundary.p, multipliers], outputs)


class _System:
    """Terms of the equations and entries of their Jacobian. Those in the same place add up."""

    def __init__(self, values: Array, row_sizes: Array) -> None:
        self.values, self._sizes = values, [row_sizes]
        self._terms: list[list[Array]] = []
        self._entries: list[list[Array]] = []

    def new_rows(self, sizes: Array) -> Index:
        first = sum(map(len, self._sizes))
        self._sizes.append(sizes.ravel())
        return first + np.arange(sizes.size).reshape(sizes.shape)

    def add_entries(self, where: Index, terms: Array, rows: Index, columns: Index, slopes: Array | float) -> None:
        self._terms.append([part.ravel() for part in np.broadcast_arrays(where, terms)])
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, slopes)])

    def add(self, rows: Index, terms: Array, slopes: Array, seeds: Index) -> None:
        """Functions of seeds, with a matrix of slopes for each seed."""
        self.add_entries(rows, terms, rows[..., None], seeds[..., None, :], slopes)

    def add_unknowns(self, rows: Index, factors: Array | float, columns: Index) -> None:
        """A multiple of one unknown in each row."""
        self.add_entries(rows, factors * self.values[columns], rows, columns, factors)

    def scaled(self, sizes: Array) -> tuple[Array, Any]:
        from scipy.sparse import csc_array

        row_sizes = np.concatenate(self._sizes)
        where, terms = (np.concatenate(parts) for parts in zip(*self._terms, strict=True))
        rows, columns, slopes = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        slopes = np.nan_to_num(slopes) * sizes[columns] / row_sizes[rows]
        jacobian = csc_array((slopes, (rows, columns)), shape=(len(row_sizes), len(sizes)))
        jacobian.eliminate_zeros()
        return np.bincount(where, terms, len(row_sizes)) / row_sizes, jacobian
