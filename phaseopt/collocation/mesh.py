"""Meshes: the even one that a user asks for, and the uneven one that the solver works with."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaseopt.collocation.radau import RadauRule, radau
from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array, Index
from phaseopt.model.structs import struct

# A small model takes about 30 kB per node, most of it in the linear solver.
MAX_NODES = 250_000
# Rounding in the differentiation matrix grows with the square of the degree.
MAX_DEGREE = 50


@dataclass(frozen=True)
class Mesh:
    """Equal `intervals` in a phase, each with `degree` collocation nodes."""

    intervals: int
    degree: int

    def __post_init__(self) -> None:
        for name, most in (("intervals", MAX_NODES), ("degree", MAX_DEGREE)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
                raise ModelError(f"Mesh: {name} must be a whole number from 1 to the limit of {most}, not {value!r}.")
        if self.intervals * self.degree > MAX_NODES:
            raise ModelError(f"Mesh: {self.intervals * self.degree} nodes are over the limit of {MAX_NODES}.")


class Group(NamedTuple):
    """The intervals of one degree. `points` lists, for each, its nodes and then its right end."""

    rule: RadauRule
    intervals: Index
    points: Index

    @property
    def nodes(self) -> Index:
        """The collocation nodes of each interval."""
        return self.points[:, :-1]


@struct
class Grid:
    """Intervals between `breaks`, which run from 0 to 1, and the degree of each."""

    breaks: Array
    degrees: Index

    @staticmethod
    def even(intervals: int, degree: int) -> "Grid":
        """Equal intervals of one degree."""
        return Grid(np.linspace(0, 1, intervals + 1), np.full(intervals, degree))

    @cached_property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.degrees.sum())

    @cached_property
    def groups(self) -> list[Group]:
        """The intervals by degree, so that each degree is handled in one array operation."""
        firsts = np.cumsum(self.degrees) - self.degrees
        groups = []
        for degree in sorted(set(self.degrees.tolist())):
            intervals = np.flatnonzero(self.degrees == degree)
            groups.append(Group(radau(degree), intervals, firsts[intervals, None] + np.arange(degree + 1)))
        return groups

    @cached_property
    def firsts(self) -> Index:
        """The first node of each node's interval."""
        return np.repeat(np.cumsum(self.degrees) - self.degrees, self.degrees)

    @cached_property
    def half_widths(self) -> Array:
        """Half the width of each node's interval."""
        return np.repeat(np.diff(self.breaks) / 2, self.degrees)

    @cached_property
    def points(self) -> Array:
        """The fraction of the stage at each node, and then 1."""
        tau = np.empty(self.size)
        for group in self.groups:
            tau[group.nodes] = group.rule.nodes
        return np.append(np.repeat(self.breaks[:-1], self.degrees) + (tau + 1) * self.half_widths, 1.0)

    @cached_property
    def weights(self) -> Array:
        """Each node's Radau weight on its own interval [-1, 1]."""
        weights = np.empty(self.size)
        for group in self.groups:
            weights[group.nodes] = group.rule.weights
        return weights

    @cached_property
    def quadrature(self) -> Array:
        """Each node's share of the stage. They add up to 1."""
        return self.weights * self.half_widths
