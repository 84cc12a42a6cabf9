"""Lawden's conditions on the primer p, for the phases that declare their motion.

The thrust points along p; p and p' are continuous; and in a steady field p·g - p'·v + κβ is constant.
Each holds under assumptions that a user's further constraints may remove, and is left out where they do.
"""

from collections.abc import Iterator
from itertools import product

import casadi as ca
import numpy as np

from phaseopt.certificate.check import Check, judge
from phaseopt.model.frozen import Dynamics, Stage
from phaseopt.model.numeric import TINY, Array, Evaluator, Mask, largest, pick, stack
from phaseopt.pontryagin.hamiltonian import Point, PointFunction, hamiltonian_of
from phaseopt.solution.motion import Cartesian, Chart, chart_of
from phaseopt.solution.record import FLOOR, Record, Yardsticks
from phaseopt.solution.trajectory import Trajectory

# A dependence this far below the terms that formed it is rounding error.
NO_EFFECT = 1e-8
# Conditions at a corner are evaluated at ends that agree only to the solver's accuracy.
UNCHANGED = 1e-6
# A limit with less relative slack than this may be holding the thrust away from the primer.
NEAR = 1e-3


def primer_checks(record: Record, tol: float) -> Iterator[Check]:
    """`primer` along every phase with a motion, and at the corners between them."""
    phases = [phase for phase in record.phases if phase[0].dynamics.kinematics and not phase[2].collapsed]
    sizes = {}
    for stage, trajectory, yardsticks in phases:
        found = chart_of(stage.dynamics)(trajectory.between)
        sizes[stage.name] = _costate_sizes(found, record.cost_yardstick)
        yield from _along(trajectory, yardsticks, found, sizes[stage.name], tol)
    slopes = _binding_slopes(record) if len(phases) > 1 else np.zeros((0, len(record.z)))
    for (before, first, _), (after, second, _) in product(phases, phases):
        if before is not after and sizes[before.name].shape == sizes[after.name].shape:
            size = np.maximum(sizes[before.name], sizes[after.name])
            yield from _across(slopes, (before, first), (after, second), size, tol)


def _length(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def _costate_sizes(found: Cartesian, cost: float) -> Array:
    """A yardstick for each multiplier of position and velocity, the same for all the components of a vector."""
    motion, size = found.motion, found.motion.position.shape[-1]
    pairs = (motion.position, found.costates[..., :size]), (motion.velocity, motion.primer)
    return np.repeat([max(largest(_length(c)), FLOOR * cost / (largest(_length(x)) + TINY)) for x, c in pairs], size)


def _along(
    trajectory: Trajectory, yardsticks: Yardsticks, found: Cartesian, sizes: Array, tol: float
) -> Iterator[Check]:
    d, point, motion = trajectory.dynamics, trajectory.between, found.motion
    push, pull = _length(motion.thrust), _length(motion.primer)
    steered = _steered_freely(trajectory, yardsticks, point, motion.thrust)
    if steered.any():
        # Weighted by the thrust, since an engine that is all but off may point anywhere.
        full = max(largest(push), FLOOR * largest(motion.velocity) / (np.ptp(motion.time) + TINY))
        miss = _length(motion.primer * push[..., None] - pull[..., None] * motion.thrust) / (sizes[-1] * full)
        advice = "The thrust does not point along the primer: turning it that way would lower the cost."
        yield judge("primer", np.where(steered, miss, 0)[..., None], point.t, d.name, tol, lambda _: advice)
    if d.derive(_is_steady) and (steered | (push == 0)).all():
        field, spending = d.derive(_effects)(point)[:2]
        # With a velocity in the field or in a constraint, the multiplier of position is no longer p'.
        drift = found.costates[..., : field.shape[-1]] * motion.velocity
        terms = np.concatenate([motion.primer * field, -drift, (pull * push)[..., None], spending], axis=-1)
        size = max(largest(np.abs(terms).sum(-1)), yardsticks.hamiltonian * yardsticks.time / np.ptp(motion.time))
        change = (terms.sum(-1) - np.nanmedian(terms.sum(-1))) / size
        text = "Lawden's first integral p·g - p'·v + κβ is not constant, although the field is steady."
        yield judge("primer", change[..., None], point.t, d.name, tol, lambda _: text)


def _others(d: Dynamics, chart: Chart) -> ca.SX:
    """The rates and integrands that are no part of the motion."""
    return stack([pick(d.rates, np.setdiff1d(np.arange(d.nx), chart.own)), d.integrands])


def _effects(d: Dynamics) -> PointFunction:
    """The field g and λ_m β, then the rest of the model per unit time, and how the controls move both."""
    chart, hamiltonian = chart_of(d), hamiltonian_of(d)
    k = chart.kinematics
    pace = chart.rate(k.time)
    field, others = chart.rate(k.velocity) / pace - k.thrust, _others(d, chart) / pace
    spending = -pick(hamiltonian.costates, chart.mass) * pick(d.rates, chart.mass) / pace
    return hamiltonian.compile([field, spending, others], [ca.jacobian(f, d.u) for f in (k.thrust, field, others)])


def _is_steady(d: Dynamics) -> bool:
    """Whether the model is the motion and the mass alone, and holds no time."""
    chart = chart_of(d)
    k, model = chart.kinematics, stack([d.rates, d.limits.values])
    if _others(d, chart).numel() > len(chart.mass) or not k.time.is_symbolic():
        return False
    return not ca.depends_on(stack([model, k.position, k.velocity]), k.time)


def _steered_freely(trajectory: Trajectory, yardsticks: Yardsticks, point: Point, thrust: Array) -> Mask:
    """Where the thrust can turn every way, against no limit and with no other effect on the model."""
    d, size, push = trajectory.dynamics, thrust.shape[-1], _length(thrust)
    if d.nu < size - 1:
        return np.zeros(push.shape, dtype=bool)
    field, _, others, *slopes = d.derive(_effects)(point)
    on_thrust, on_field, on_others = (np.nan_to_num(slope * yardsticks.controls) for slope in slopes)
    heading = (thrust / (push[..., None] + TINY))[..., None]
    turning = (on_thrust - heading * (heading * on_thrust).sum(-2, keepdims=True)) / (push[..., None, None] + TINY)

    busy = np.linalg.norm(on_field, axis=-2) > NO_EFFECT * (_length(field) + push)[..., None]
    busy |= (np.abs(on_others) > NO_EFFECT * np.abs(others)[..., None]).any(axis=-2)
    near = trajectory.hamiltonian.values(point).limits / yardsticks.limits > -NEAR
    near = (near | d.limits.equality) & np.array([row.origin != "unit" for row in d.limits.rows], dtype=bool)
    busy |= near @ d.limit_controls
    for direction in d.directions:
        busy[..., direction] = busy[..., direction].any(axis=-1, keepdims=True)
        # A direction moves only across itself.
        u = point.u[..., None, direction]
        turning[..., direction] -= (turning[..., direction] * u).sum(-1, keepdims=True) * u
    freedoms = np.linalg.svd(np.nan_to_num(turning * ~busy[..., None, :]), compute_uv=False)
    return np.asarray((push > 0) & (freedoms[..., size - 2] > NEAR))


def _binding_slopes(record: Record) -> Array:
    """The gradients of the cost and of the boundary conditions that hold it back."""
    model = record.model
    boundary, conditions = model.boundary, model.conditions
    values, slopes, rows, columns = conditions.linearize(record.z, model.p)
    matrix = np.zeros((len(conditions), len(record.z)))
    matrix[rows, columns] = slopes
    binding = conditions.equality | (values > -NEAR * np.abs(np.nan_to_num(matrix)) @ record.z_yardsticks)
    cost = Evaluator([boundary.z, boundary.p], [boundary.gradient])(record.z, model.p)[0]
    return np.vstack([cost, matrix[binding]])


def _across(
    slopes: Array, before: tuple[Stage, Trajectory], after: tuple[Stage, Trajectory], sizes: Array, tol: float
) -> Iterator[Check]:
    """A multiplier is continuous if moving both sides of the corner alike changes no condition, nor the cost."""
    ends = [[*before[0].final, before[0].end], [*after[0].initial, after[0].start]]
    if not (slopes[:, ends[0]].any(axis=1) & slopes[:, ends[1]].any(axis=1)).any():
        return
    costates, effects, terms = [], [], []
    for (stage, trajectory), entries, side in zip((before, after), ends, (1.0, 0.0), strict=True):
        chart = chart_of(stage.dynamics)
        found, own = chart(trajectory.at_fractions(np.array(side))), slopes[:, np.array(entries)[chart.own]]
        costates.append(found.costates[:-1])
        effects.append(own @ found.inverse[:, :-1])
        terms.append(np.abs(own) @ np.abs(found.inverse[:, :-1]) / sizes)
    size = len(sizes) // 2
    scale = np.max(terms, axis=(0, 2))[:, None] * sizes
    unchanged = (np.abs(sum(effects)) <= UNCHANGED * scale).all(axis=0)
    # Lawden's conditions concern whole vectors, and one component may be unchanged by symmetry alone.
    whole = np.repeat([unchanged[:size].all(), unchanged[size:].all()], size)
    if whole.any():

        def advice(i: int) -> str:
            what = "The primer's rate" if i < size else "The primer"
            return f"{what} jumps from {before[0].name!r} to {after[0].name!r}, where nothing accounts for a jump."

        jump = np.where(whole, (costates[1] - costates[0]) / sizes, 0.0)
        yield judge("primer", jump, after[1].start, after[0].name, tol, advice)
