"""The arcs of a split model, joined again into the user's phases with the user's multipliers.

On a boundary arc the program adjoins c⁽ᴷ⁾ with a multiplier η. Adjoining c itself gives

    λ = λ_program + Σⱼ ηⱼ ∂c⁽ʲ⁾/∂x,      η_(K-1) = η,      η_(j-1) = -ηⱼ',      μ = -η₀'

and a point mass at each junction, which is the jump of λ along ∂c/∂x.
"""

from dataclasses import replace

import numpy as np

from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import TINY, Array
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import basis, derivative, gauss, gauss_fit, padded
from phaseopt.solution.record import Record
from phaseopt.solution.residuals import balance, jumps
from phaseopt.solution.trajectory import Trajectory
from phaseopt.solver.plan import Arcs, Plan, intervals_of, moved
from phaseopt.solver.split import boundary_rows, touch_text


def stitch(model: Model, plan: Plan, pieces: Record) -> tuple[Plan, Record]:
    """The plan with its knots where the solve left them, and the record in terms of `model`."""
    parts, new_plan, trajectories = iter(pieces.trajectories), [], []
    for stage, arcs in zip(model.stages, plan, strict=True):
        own = [next(parts) for _ in arcs]
        lengths = np.cumsum([0.0] + [part.duration for part in own])
        knots = lengths / lengths[-1] if lengths[-1] > 0 else [*(segment.start for segment in arcs), 1.0]
        new_plan.append(moved(arcs, [float(knot) for knot in knots]))
        trajectories.append(_joined(stage, new_plan[-1], own, pieces))
    record = replace(
        pieces,
        model=model,
        z=pieces.z[: len(model.labels)],
        multipliers=pieces.multipliers[: len(model.conditions)],
        trajectories=tuple(trajectories),
    )
    return tuple(new_plan), record


def ends_on_boundary(model: Model, plan: Plan) -> bool:
    """Whether a boundary arc reaches an end of a phase, so that the boundary multipliers need `rebalanced`."""
    return any(boundary_rows(stage, (arcs[0], arcs[-1])) for stage, arcs in zip(model.stages, plan, strict=True))


def _joined(stage: Stage, arcs: Arcs, parts: list[Trajectory], pieces: Record) -> Trajectory:
    d, boundary = stage.dynamics, boundary_rows(stage, arcs)
    count, orders = len(d.limits), max(part.orders for part in parts)
    pairs = list(zip(arcs, parts, strict=True))

    def gathered(name: str) -> Array:
        return np.concatenate([padded(getattr(part, name), orders) for part in parts])

    multipliers = gathered("multipliers")
    held = np.zeros((len(multipliers), count), dtype=bool)
    masses, texts = np.zeros((len(held) + 1, count)), [row.text for row in pieces.model.conditions.rows]
    for k, (segment, intervals) in enumerate(zip(arcs, intervals_of(arcs), strict=True)):
        held[intervals, list(segment.held)] = True
        for i in segment.touches if k else ():
            masses[intervals.start, i] = pieces.multipliers[texts.index(touch_text(stage, k, i))]
    trajectory = replace(
        parts[0],
        dynamics=d,
        end=max(parts[-1].end, parts[0].start),
        fractions=np.concatenate([*(segment.fractions(part.fractions[:-1]) for segment, part in pairs), [1.0]]),
        nodes=np.concatenate([*(segment.fractions(part.nodes[:-1]) for segment, part in pairs), [1.0]]),
        degrees=np.concatenate([part.degrees for part in parts]),
        states=gathered("states"),
        controls=gathered("controls"),
        costates=gathered("costates"),
        multipliers=multipliers[..., :count],
        masses=masses,
        held=held,
    )
    for k, i in enumerate(boundary):
        trajectory = _adjoined_directly(trajectory, i, multipliers[..., count + k, None])
    return _with_masses(trajectory, arcs, pieces.scales.phases[d.name].states)


def _adjoined_directly(trajectory: Trajectory, row: int, eta: Array) -> Trajectory:
    chain, orders = chain_of(trajectory.dynamics, row), trajectory.orders
    tau = gauss(orders)[0]
    slopes = chain.values(trajectory.across(tau))[1][..., : trajectory.dynamics.nx]
    costates, multipliers = trajectory.costates.copy(), trajectory.multipliers.copy()
    on = trajectory.held[:, row]
    for j in reversed(range(chain.order)):
        costates[on] += gauss_fit(orders) @ (basis(tau, orders) @ eta * slopes[:, :, j])[on]
        eta = -derivative(eta) * 2 / np.maximum(trajectory.widths, TINY)[:, None, None]
    multipliers[on, :, row] = eta[on, :, 0]
    return replace(trajectory, costates=costates, multipliers=multipliers)


def _with_masses(trajectory: Trajectory, arcs: Arcs, sizes: Array) -> Trajectory:
    d, masses, found = trajectory.dynamics, trajectory.masses.copy(), None
    for before, after, intervals in zip(arcs, arcs[1:], intervals_of(arcs)[1:], strict=False):
        rows = sorted(i for i in before.held | after.held if d.state_limits[i])
        if rows:
            found, k = found or jumps(trajectory), intervals.start
            slopes = trajectory.hamiltonian.jacobians(found.after).limits[k - 1, rows, : d.nx] * sizes
            drop = -found.unexplained[k - 1] * sizes
            if np.isfinite(slopes).all() and np.isfinite(drop).all():
                masses[k, rows] = np.linalg.lstsq(slopes.T, drop, rcond=None)[0]
    return replace(trajectory, masses=masses)


def rebalanced(record: Record) -> Record:
    """The record with the boundary multipliers that best match its costates and Hamiltonians at the ends."""
    model, found = record.model, balance(record)
    met = found.values > -1e-7 * found.row_sizes(record.z_yardsticks)
    slopes = np.zeros((len(record.z), len(model.conditions)))
    slopes[found.columns, found.rows] = found.slopes / found.sizes[found.columns]
    rows = np.flatnonzero(model.imposed & (model.conditions.equality | met) & slopes.any(axis=0))
    norms, residuals = np.abs(slopes[:, rows]).max(axis=0), found.residuals / found.sizes
    if not len(rows) or not np.isfinite(norms).all() or not np.isfinite(residuals).all():
        return record
    lowest = np.where(model.conditions.equality[rows], -np.inf, -record.multipliers[rows] * norms)
    multipliers = record.multipliers.copy()
    changes = np.linalg.lstsq(slopes[:, rows] / norms, -residuals, rcond=None)[0]
    if (changes < lowest).any():
        from scipy.optimize import lsq_linear

        changes = lsq_linear(slopes[:, rows] / norms, -residuals, (lowest, np.inf), method="bvls").x
    multipliers[rows] += changes / norms
    return record.with_multipliers(multipliers)
