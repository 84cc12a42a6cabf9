"""Random guesses about the problem's own."""

from dataclasses import dataclass

import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import Array
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.polynomials import gauss, gauss_fit
from phaseopt.solution.record import Record
from phaseopt.solution.scales import Scales, infer_scales
from phaseopt.solution.solution import Solution, Stats
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.guess import Guess

# Fine enough to follow a guess of some tens of revolutions.
GRID = Grid.even(64, 5)
ORDERS = 6
FRACTIONS = (GRID.breaks[:-1, None] + np.diff(GRID.breaks)[:, None] * (gauss(ORDERS)[0] + 1) / 2).ravel()
# How far a near and a wide guess stray, in units of a quantity's range. A wide one fills any finite bounds.
NEAR, WIDE = 0.7, 3.0
# A state that varies by less than this share of its size is measured by that size.
STILL = 0.01
# The share of a random curve that varies along the phase. The rest is an offset, which picks a side.
TILT = 0.5


def latin_hypercube(rng: np.random.Generator, count: int, dimensions: int) -> Array:
    """Points in [-1, 1], one in each of `count` equal slices along every axis."""
    slices = rng.permuted(np.tile(np.arange(count)[:, None], dimensions), axis=0)
    return 2 * (slices + rng.random((count, dimensions))) / max(count, 1) - 1


@dataclass(frozen=True)
class Scatter:
    """The stated guess as numbers at `FRACTIONS`, and by phase the range of each state and control."""

    z: Array
    points: list[Point]
    scales: Scales
    ranges: list[Array]

    @staticmethod
    def about(model: Model, guess: Solution | None, solved: Solution | None) -> "Scatter":
        """The ranges come from a solution too, since a guess is often constant."""
        stated = Guess(model, guess._record if guess else None)
        points = [stated.point(stage, FRACTIONS) for stage in model.stages]
        scales = solved._record.scales if solved else infer_scales(model, stated.z, points)
        ranges = []
        for k, (stage, point) in enumerate(zip(model.stages, points, strict=True)):
            sizes, spans = scales.phases[stage.name], np.ptp(point.x, axis=0)
            spans = np.maximum(spans, solved._record.spans[k]) if solved else spans
            ranges.append(np.append(np.where(spans > STILL * sizes.states, spans, sizes.states), sizes.controls))
        return Scatter(stated.z, points, scales, ranges)

    @property
    def dimensions(self) -> int:
        """The random numbers that one guess takes: one for each entry of z, and two for each curve."""
        return len(self.z) + 2 * sum(map(len, self.ranges))

    def guess(self, model: Model, draws: Array, wide: bool) -> Solution:
        """The guess that these numbers in [-1, 1] stand for."""
        statics, *curves = np.split(draws, len(self.z) + 2 * np.cumsum([0, *map(len, self.ranges[:-1])]))
        reach = np.maximum(self.scales.z, np.abs(self.z))
        z = _drawn(self.z, reach, model.box.lower, model.box.upper, statics, wide)
        trajectories = []
        for stage, point, ranges, own in zip(model.stages, self.points, self.ranges, curves, strict=True):
            factor = (1 + (WIDE if wide else NEAR)) ** statics[stage.end]
            start, duration = self.z[stage.start], factor * (self.z[stage.end] - self.z[stage.start])
            values = _curves(model, stage, np.hstack([point.x, point.u]), ranges, own, wide)
            trajectories.append(_trajectory(stage, start, start + duration, values, point))
        nothing = np.zeros(len(model.conditions))
        record = Record(model, z, nothing, tuple(trajectories), self.scales, np.nan, np.zeros(len(model.p)))
        return Solution(record, "failed", Stats(GRID.size, 0, 0.0, np.inf))


def _drawn(values: Array, ranges: Array, lower: Array, upper: Array, draws: Array, wide: bool) -> Array:
    reach = np.where(wide & np.isfinite(upper - lower), np.inf, (WIDE if wide else NEAR) * ranges)
    low, high = np.maximum(values - reach, lower), np.minimum(values + reach, upper)
    return np.asarray(low + (high - low) * (draws + 1) / 2)


def _curves(model: Model, stage: Stage, values: Array, ranges: Array, draws: Array, wide: bool) -> Array:
    """States and controls along a phase. A state keeps its fixed ends."""
    box, count, s = stage.box(model.p), len(ranges), FRACTIONS[:, None]
    shapes = np.clip(draws[:count] + TILT * draws[count:] * np.cos(np.pi * s), -1, 1)
    moves = _drawn(values, ranges, box.lower[:count], box.upper[:count], shapes, wide) - values
    fixed = model.box.lower == model.box.upper
    for ends, distance in ((stage.initial, s), (stage.final, 1 - s)):
        moves[:, np.flatnonzero(fixed[ends])] *= np.sin(np.pi * np.minimum(distance, 0.5))
    return values + moves


def _trajectory(stage: Stage, start: float, end: float, values: Array, point: Point) -> Trajectory:
    d, count = stage.dynamics, len(GRID.degrees)
    states, controls = np.split(gauss_fit(ORDERS) @ values.reshape(count, ORDERS, d.nx + d.nu), [d.nx], axis=-1)
    return Trajectory(
        dynamics=d,
        start=start,
        end=end,
        fractions=GRID.breaks,
        degrees=GRID.degrees,
        nodes=GRID.points,
        states=states,
        controls=controls,
        costates=np.zeros_like(states),
        multipliers=np.zeros((count, ORDERS, len(d.limits))),
        masses=np.zeros((count + 1, len(d.limits))),
        held=np.zeros((count, len(d.limits)), dtype=bool),
        periods=np.zeros(d.nu),
        statics=point.s,
        p=point.p,
        weights=point.weights,
    )
