"""One arc of the boundary-value problem: its equations, its segments, and their places among the unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phaseopt.indirect.field import Field, Slopes, Structure
from phaseopt.indirect.flow import ORDERS, Flow, History, arguments_at, by_seed, fitted, gauss_points
from phaseopt.model.frozen import Stage
from phaseopt.model.numeric import Array, Index, marked
from phaseopt.solution.polynomials import basis, gauss
from phaseopt.solution.record import Yardsticks

ENDS = np.array([0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Subarc:
    """An arc of the user's phase number `phase`. The controls are continuous at its start if it is `smooth`.

    It is `on_boundary` if it follows a state constraint.
    """

    stage: Stage
    phase: int
    structure: Structure
    field: Field
    yardsticks: Yardsticks
    periods: Array
    smooth: bool
    on_boundary: bool

    @property
    def ny(self) -> int:
        """The number of states and costates."""
        return 2 * self.stage.dynamics.nx

    @cached_property
    def y_sizes(self) -> Array:
        """The sizes of the states and costates."""
        return np.append(self.yardsticks.states, self.yardsticks.costates)


@dataclass(frozen=True, eq=False)
class Leg:
    """An arc cut into segments. Each row of `seeds` places the seed at one node, the last included, in the unknowns."""

    arc: Subarc
    history: History
    seeds: Index

    def ends(self, values: Array) -> tuple[Array, Slopes]:
        """w at the two ends, and the marks there. Derivatives are in the seeds."""
        arc, seeds = self.arc, values[self.seeds[[0, -1]]]
        v = arguments_at(seeds, seeds[:, : arc.ny], ENDS)
        w = arc.field.settle(v, self.history.at(ENDS)[1])
        found, first = arc.field.slopes(v, w), arc.field.equations.rates
        slopes, gains = (by_seed(part, arc.ny, ENDS) for part in (found.slopes[:, first:], found.gains))
        return w, Slopes(found.values[:, first:], slopes, gains)

    def traced(self, values: Array, flow: Flow, step: Array) -> History:
        """The history along a flow from these values, to first order after a step in them."""
        ny, fractions, moves = self.arc.ny, self.history.fractions, step[self.seeds[:-1]][:, None]
        seeds = values[self.seeds[:-1]][:, None] + moves
        y = seeds[..., :ny] + flow.gains[:, :-1, :ny] + (flow.slopes[:, :-1, :ny] @ moves[..., None])[..., 0]
        guess = basis(gauss(ORDERS)[0], ORDERS) @ self.history.w
        return fitted(fractions, y, self.arc.field.settle(arguments_at(seeds, y, gauss_points(fractions)), guess))

    def still(self) -> Flow:
        """A flow with no gain, for equations in which this leg is to take no part."""
        shape = len(self.seeds) - 1, 1, self.arc.field.equations.rates
        return Flow(np.zeros(shape), np.zeros((*shape, self.seeds.shape[1])))

    @cached_property
    def tails(self) -> Array:
        """For each segment, the relative size of the last coefficients: the error of its polynomials."""
        arc, nu = self.arc, self.arc.field.nu
        live = ~marked(nu, arc.structure.resting)
        parts = [self.history.y / arc.y_sizes, self.history.w[..., :nu] * live / arc.yardsticks.controls]
        return np.asarray(np.abs(np.concatenate(parts, axis=-1)[:, -2:]).max(axis=(1, 2), initial=0))
