"""`candidate`: a trajectory from any other tool, as a `Solution`."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from phaseopt.certificate.accessory import CONTACT
from phaseopt.certificate.check import DEFAULT_TOL
from phaseopt.certificate.estimate import adjoined_cost, with_estimated_multipliers
from phaseopt.certificate.fitting import ORDERS, UNRESOLVED, Run, fitted
from phaseopt.certificate.pieces import time_constants
from phaseopt.certificate.pointwise import IDLE, idle_at
from phaseopt.certificate.samples import Samples, read_samples, read_variables
from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import freeze
from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import TINY, Array, largest
from phaseopt.model.problem import Problem
from phaseopt.pontryagin.angles import periods, unwrap
from phaseopt.pontryagin.hamiltonian import Point, primal_point
from phaseopt.solution.record import FLOOR, Record
from phaseopt.solution.scales import PhaseScales, infer_scales
from phaseopt.solution.solution import Solution, Stats
from phaseopt.solution.trajectory import Trajectory

# Controls often could drive a state this many times across its range, without errors adding up so.
REACH = 10
# Costates cannot be estimated on intervals that still span more time constants than this.
STIFF = 6


def candidate(
    problem: Problem,
    arcs: Mapping[str, Mapping[str, Any]],
    *,
    costates: Mapping[str, Mapping[str, Any]] | None = None,
    variables: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Solution:
    """Make a `Solution` of a trajectory computed elsewhere, to verify it or to start a solve from it.

    Nothing is optimised. The status is `"candidate"`, and `stats.error` estimates the relative error of
    interpolating between the samples.

    Args:
        problem: The phase graph.
        arcs: For each phase, `"time"` and each state and control, as arrays of shape (n,) or (n, size).
            Give the time of a jump twice. A pinned control may be left out.
        costates: For each phase, the costate of each state at the same times. Estimated when left out.
        variables: The value of each static variable.
        parameters: Values that override the problem's own, by name.

    Raises:
        ModelError: A name is missing or unknown, lengths differ, times are out of order, or a value is NaN.
    """
    began, model = time.perf_counter(), freeze(problem, parameters)
    samples, z = read_samples(model, arcs, costates), read_variables(model, variables)
    with np.errstate(all="ignore"):
        record, error = _interpolated(model, samples, z)
        # Interpolation lifts a path off the constraints that its samples lie on.
        contact = float(np.clip(error, CONTACT * DEFAULT_TOL, UNRESOLVED))
        record = with_estimated_multipliers(record, contact, keep_costates=costates is not None)
        if costates is None and max(time_constants(path).max() for path in record.trajectories) > STIFF:
            error = max(error, 1.0)
    stats = Stats(sum(len(part.t) for part in samples), 0, time.perf_counter() - began, error)
    return Solution(record, "candidate", stats)


def _interpolated(model: Model, samples: list[Samples], z: Array) -> tuple[Record, float]:
    """A record of the samples that has no multipliers yet, and the error of its polynomials."""
    pairs = list(zip(model.stages, samples, strict=True))
    for stage, part in pairs:
        z[[stage.start, stage.end]], z[stage.initial], z[stage.final] = part.t[[0, -1]], part.x[0], part.x[-1]
    # Twice, because a phase may use the integrals of another.
    for _ in range(1 + any(np.intersect1d(a.statics, b.integrals).size for a in model.stages for b in model.stages)):
        points = [
            primal_point(stage.dynamics, part.t, part.x, part.u, z[stage.statics], model.p) for stage, part in pairs
        ]
        scales = infer_scales(model, z, points).phases
        found = [_trajectory(*pair, point, scales[pair[0].name]) for pair, point in zip(pairs, points, strict=True)]
        for stage, (trajectory, _) in zip(model.stages, found, strict=True):
            integrands = trajectory.hamiltonian.values(trajectory.between).integrands
            z[stage.integrals] = trajectory.integral(integrands).sum(axis=0)
    trajectories, unbalanced = tuple(trajectory for trajectory, _ in found), np.zeros(len(model.conditions))
    sizes = infer_scales(model, z, [trajectory.between for trajectory in trajectories])
    record = Record(model, z, unbalanced, trajectories, sizes, 0.0, np.zeros(len(model.p)))
    cost, slopes, _ = adjoined_cost(record, unbalanced)
    if not np.isfinite(cost[0]):
        raise ModelError("The objective is NaN or infinite along the candidate. Check its values and their units.")
    sizes = replace(sizes, cost=float(largest(slopes * sizes.z)) or abs(float(cost[0])) or 1.0)
    return replace(record, scales=sizes, cost=float(cost[0])), max(error for _, error in found)


def _trajectory(stage: Stage, samples: Samples, point: Point, scales: PhaseScales) -> tuple[Trajectory, float]:
    d, t = stage.dynamics, samples.t
    turns = periods(d, point)
    run = _weighted(stage, samples, point._replace(u=unwrap(point.u, turns)), scales)
    if t[-1] > t[0]:
        pieces = fitted(run)
        coefficients, errors = np.array([piece.coefficients for piece in pieces]), [piece.error for piece in pieces]
        fractions = (np.array([*(piece.start for piece in pieces), t[-1]]) - t[0]) / np.ptp(t)
        nodes = (np.unique(t) - t[0]) / np.ptp(t)
    else:
        coefficients, errors = np.eye(ORDERS, 1)[None] * run.values[0], [0.0]
        fractions = nodes = np.array([0.0, 1.0])

    count, (states, controls, costates) = len(coefficients), np.split(coefficients, [d.nx, d.nx + d.nu], axis=-1)
    trajectory = Trajectory(
        dynamics=d,
        start=float(t[0]),
        end=float(t[-1]),
        fractions=fractions,
        degrees=np.full(count, ORDERS - 1),
        nodes=nodes,
        states=states,
        controls=controls,
        costates=costates,
        multipliers=np.zeros((count, ORDERS, len(d.limits))),
        masses=np.zeros((count + 1, len(d.limits))),
        held=np.zeros((count, len(d.limits)), dtype=bool),
        periods=turns,
        statics=point.s,
        p=point.p,
        weights=point.weights,
    )
    return trajectory, float(np.max(errors * _amplification(trajectory, run.weights.max(axis=0))))


def _amplification(trajectory: Trajectory, weights: Array) -> Array:
    """By what factor a relative error on each interval can grow in the states that it is integrated into."""
    nx, nu = trajectory.dynamics.nx, trajectory.dynamics.nu
    steering = trajectory.hamiltonian.jacobians(trajectory.between).rates[..., nx : nx + nu]
    reach = largest(steering * weights[:nx, None] / weights[nx : nx + nu], (1, 2, 3)) * trajectory.widths
    return np.maximum(np.maximum(time_constants(trajectory), reach / REACH), 1)


def _weighted(stage: Stage, samples: Samples, point: Point, scales: PhaseScales) -> Run:
    """States, controls and costates side by side, each weighted by one over its size where it matters."""
    d, u = stage.dynamics, point.u.copy()
    idle = idle_at(d, point)
    for direction in d.directions:
        # Tools that steer a thrust vector have no direction to report with the engine off.
        aimless = idle[:, direction].all(axis=1) & (np.abs(np.linalg.norm(u[:, direction], axis=1) - 1) > IDLE)
        u[aimless, direction] = np.eye(direction.stop - direction.start)[0]
    spans = np.maximum(np.ptp(point.x, axis=0), FLOOR * scales.states)
    costates = 0 * point.x if samples.costates is None else samples.costates
    worth = np.maximum(largest(costates, axis=0), FLOOR * largest(costates * spans) / spans) + TINY
    weights = np.ones((len(u), 1)) / np.concatenate([spans, scales.controls, worth])
    weights[:, d.nx : d.nx + d.nu] *= ~idle
    return Run(samples.t, np.hstack([point.x, u, costates]), weights)
