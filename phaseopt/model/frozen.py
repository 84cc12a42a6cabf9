"""A problem in the form that the rest of the library works on.

Everything with one value for the whole problem is an entry of one vector z: the variables, and each
phase's two times, end states and integrals. The cost and the boundary conditions are functions of z.
"""

from collections.abc import Callable
from dataclasses import field
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from phaseopt.model.ends import Hint
from phaseopt.model.kinematics import Kinematics
from phaseopt.model.numeric import Array, Evaluator, Index, Mask, marked, stack
from phaseopt.model.relations import Box, Relations, box_of
from phaseopt.model.seeds import Seeds
from phaseopt.model.structs import struct
from phaseopt.model.symbols import Symbols
from phaseopt.model.values import Profile

T = TypeVar("T")


@struct
class Derivable:
    """Lets later layers keep the functions that they derive, for as long as this object lives."""

    _derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def derive(self, build: Callable[..., T], *key: Any) -> T:
        """`build(self, *key)`, computed once."""
        if (build, key) not in self._derived:
            self._derived[build, key] = build(self, *key)
        return self._derived[build, key]


@struct
class Dynamics(Derivable):
    """What holds along a phase, as expressions of time t, states x, controls u, statics s and parameters p.

    The statics are the entries of z that these expressions use. The limits are all the bounds, pins and
    path constraints, as functions of (x, u, t, s).
    """

    name: str
    t: ca.SX
    x: ca.SX
    u: ca.SX
    s: ca.SX
    p: ca.SX
    rates: ca.SX
    integrands: ca.SX
    limits: Relations
    states: dict[str, slice]
    controls: dict[str, slice]
    guesses: dict[str, Profile | None]
    kinematics: Kinematics | None = None

    @cached_property
    def nx(self) -> int:
        """The number of scalar states."""
        return self.x.numel()

    @cached_property
    def nu(self) -> int:
        """The number of scalar controls."""
        return self.u.numel()

    @cached_property
    def outputs(self) -> ca.SX:
        """The rates, the integrands and the limits, as one column."""
        return stack([self.rates, self.integrands, self.limits.values])

    @cached_property
    def labels(self) -> list[str]:
        """The user's name for each scalar state, then each scalar control."""
        return [symbol.name() for symbol in ca.vertsplit(stack([self.x, self.u])) if symbol.numel()]

    @cached_property
    def directions(self) -> list[slice]:
        """The controls of unit length."""
        return [self.controls[str(row.name)] for row in self.limits.rows if row.origin == "unit"]

    @cached_property
    def limit_controls(self) -> Mask:
        """Whether each limit (row) holds each control (column)."""
        holds = np.zeros((len(self.limits), self.limits.unknowns.numel()), dtype=bool)
        for i, uses in enumerate(self.limits.uses):
            holds[i, uses] = True
        return holds[:, self.nx : self.nx + self.nu]

    @cached_property
    def state_limits(self) -> Mask:
        """The limits that hold no control."""
        return np.asarray(~self.limit_controls.any(axis=1))

    def box(self, p: Array) -> Box:
        """The bounds on (x, u, t, s) that the simple limits give."""
        return box_of(self.limits, p, self.limits.equality, np.ones(len(self.limits), dtype=bool))


@struct
class Stage:
    """Dynamics between two ends. The integer fields are positions in z.

    `end_limits` gives, for each state constraint, the boundary conditions that repeat it at the two ends.

    A stage is one of the user's phases, or an arc that the solver found in one. On an arc, some
    inequalities are `held` as equalities and some are `dropped`; the `tied` controls have polynomials of
    a lower degree, by the number given for each.
    """

    dynamics: Dynamics
    start: int
    end: int
    initial: Index
    final: Index
    integrals: Index
    statics: Index
    end_limits: dict[int, tuple[int, int]] = field(default_factory=dict)
    held: frozenset[int] = frozenset()
    dropped: frozenset[int] = frozenset()
    tied: tuple[tuple[int, int], ...] = ()

    @property
    def name(self) -> str:
        """The name of the user's phase."""
        return self.dynamics.name

    @cached_property
    def equality(self) -> Mask:
        """The limits that are equalities on this stage."""
        return self.dynamics.limits.equality | marked(len(self.dynamics.limits), self.held)

    @cached_property
    def imposed(self) -> Mask:
        """The limits that are not dropped."""
        return ~marked(len(self.dynamics.limits), self.dropped)

    def box(self, p: Array) -> Box:
        """The bounds on (x, u, t, s) on this stage."""
        return box_of(self.dynamics.limits, p, self.equality, self.imposed)


@struct
class Boundary(Derivable):
    """The cost, which is always minimised, and the conditions on z."""

    z: ca.SX
    p: ca.SX
    cost: ca.SX
    conditions: Relations

    @cached_property
    def gradient(self) -> ca.SX:
        """The derivative of the cost with respect to z."""
        return stack([ca.gradient(self.cost, self.z)])


@struct
class Model:
    """A checked problem at given parameter values `p`. `sense` is -1 when the user maximises.

    `imposed` marks the conditions that do not merely repeat others. `labels` and `phase_of` name each
    entry of z and its phase.
    """

    name: str
    sense: float
    boundary: Boundary
    stages: tuple[Stage, ...]
    p: Array
    imposed: Mask
    parameters: dict[str, slice]
    variables: dict[str, slice]
    labels: tuple[str, ...]
    phase_of: tuple[str | None, ...]
    hints: tuple[Hint, ...]
    symbols: Symbols
    seeds: Seeds | None = None

    @property
    def conditions(self) -> Relations:
        """The boundary conditions."""
        return self.boundary.conditions

    @cached_property
    def box(self) -> Box:
        """The bounds on z."""
        return box_of(self.conditions, self.p, self.conditions.equality, self.imposed)

    def constant(self, expression: ca.SX) -> Array:
        """The value of an expression of the parameters."""
        if expression.is_constant():
            return np.array([float(entry) for entry in expression.nonzeros()])
        self.symbols.check_constant(expression, "A guess")
        return Evaluator([self.boundary.p], [expression])(self.p)[0]
