"""A trajectory of the whole graph with all its multipliers, and the yardsticks that make errors relative."""

from copy import copy
from functools import cached_property

import numpy as np

from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import TINY, Array, largest
from phaseopt.model.structs import struct
from phaseopt.solution.scales import COLLAPSED, PhaseScales, Scales
from phaseopt.solution.trajectory import Trajectory

# A quantity that hardly varies is measured against this fraction of its natural size instead.
FLOOR = 1e-3
# Where in each interval the yardsticks look. They need the size of things, not their shape.
SAMPLES = np.array([-0.95, -0.4, 0.4, 0.95])


@struct
class Yardsticks:
    """What errors in one phase are divided by. Each has the units of its quantity, so units cancel.

    `stationarity` goes with ∂H/∂u and `multipliers` with the density of each limit's multiplier. A
    `collapsed` phase has shrunk to zero length, and its controls mean nothing.
    """

    time: float
    states: Array
    controls: Array
    costates: Array
    limits: Array
    multipliers: Array
    stationarity: Array
    hamiltonian: float
    collapsed: bool


@struct
class Record:
    """The values z, a multiplier for each boundary condition, and a trajectory for each stage."""

    model: Model
    z: Array
    multipliers: Array
    trajectories: tuple[Trajectory, ...]
    scales: Scales
    cost: float
    sensitivities: Array

    def with_multipliers(self, multipliers: Array) -> "Record":
        """A copy with other boundary multipliers. It keeps the yardsticks, which do not depend on them."""
        other = copy(self)
        vars(other)["multipliers"] = multipliers
        return other

    @cached_property
    def spans(self) -> tuple[Array, ...]:
        """How far each stage's states range."""
        spans = []
        for trajectory in self.trajectories:
            x = trajectory.between.x
            floor = FLOOR * self.scales.phases[trajectory.dynamics.name].states
            spans.append(np.fmax(x.max(axis=(0, 1)) - x.min(axis=(0, 1)), floor))
        return tuple(spans)

    @cached_property
    def cost_yardstick(self) -> float:
        """The most that moving one state across its range is worth."""
        pairs = zip(self.trajectories, self.spans, strict=True)
        worth = max(float(largest(trajectory.between.costates * span)) for trajectory, span in pairs)
        return max(worth, FLOOR * self.scales.cost, TINY)

    @cached_property
    def yardsticks(self) -> tuple[Yardsticks, ...]:
        """The yardsticks of each stage."""
        return tuple(
            _yardsticks(
                trajectory, self.scales.phases[stage.name], span, self.scales.z[stage.statics], self.cost_yardstick
            )
            for stage, trajectory, span in zip(self.model.stages, self.trajectories, self.spans, strict=True)
        )

    @property
    def phases(self) -> list[tuple[Stage, Trajectory, Yardsticks]]:
        """Each stage with its trajectory and its yardsticks."""
        return list(zip(self.model.stages, self.trajectories, self.yardsticks, strict=True))

    @cached_property
    def z_yardsticks(self) -> Array:
        """What an error in each entry of z is divided by."""
        sizes = self.scales.z.copy()
        for stage, span in zip(self.model.stages, self.spans, strict=True):
            sizes[stage.initial] = sizes[stage.final] = span
        return sizes


def _yardsticks(trajectory: Trajectory, scales: PhaseScales, states: Array, statics: Array, cost: float) -> Yardsticks:
    d, point, hamiltonian, along = trajectory.dynamics, trajectory.across(SAMPLES), trajectory.hamiltonian, (0, 1)
    nx, time, controls = d.nx, scales.time, scales.controls
    values, jacobians = hamiltonian.values(point), hamiltonian.jacobians(point)
    with np.errstate(invalid="ignore", over="ignore"):
        costates = np.maximum(largest(point.costates, along), FLOOR * cost / states)
        # ∂H/∂u is measured by the error in the costates, or in the control, that would explain it.
        terms = costates @ np.abs(jacobians.rates) + np.abs(point.weights) @ np.abs(jacobians.integrands)
        bending = np.abs(np.diagonal(hamiltonian.curvature(point), axis1=-2, axis2=-1)) * controls
        stationarity = largest(terms[..., nx : nx + d.nu] + bending, along)
        stationarity = np.maximum(stationarity, FLOOR * cost / (time * controls))
        for sphere in trajectory.spheres:
            stationarity[sphere.controls] = stationarity[sphere.controls].max()
        slopes = largest(jacobians.limits, along)
        limits = np.maximum(slopes @ np.concatenate([states, controls, [time], statics]), TINY)
        on_controls = largest(slopes[:, nx : nx + d.nu] / stationarity, axis=1)
        on_states = time * largest(
            np.hstack([slopes[:, :nx] / costates, slopes[:, nx + d.nu + 1 :] * statics / cost]), 1
        )
        multipliers = 1 / np.maximum(np.where(d.state_limits, on_states, on_controls), TINY)
        energy = np.abs(values.integrands) @ np.abs(point.weights) + np.abs(point.costates * values.rates).sum(-1)
    return Yardsticks(
        time=time,
        states=states,
        controls=controls,
        costates=costates,
        limits=limits,
        multipliers=multipliers,
        stationarity=stationarity,
        hamiltonian=max(float(largest(energy)), FLOOR * cost / time),
        collapsed=trajectory.duration <= COLLAPSED * time,
    )
