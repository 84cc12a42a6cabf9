"""The second variation of one phase, element by element.

On an element, the free controls v are quadratics and δx follows by Gauss collocation, so every discrete
variation is a true one. The unknowns are e = (δx, δs, δq, δt) at its start, δt at its end, and the
coefficients of v; q are the integrals. An end that moves by δt moves the state there by f δt, and adds

    ± [2 (H_x δx + H_s δs) δt + (H_x f + H_t) δt²]

to the second variation, with + at the end. Only the ends of the phase and the switches move.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from phaseopt.certificate.accessory import (
    CONTACT,
    POINTS,
    Accessory,
    Linearization,
    chain_function,
    hessian_function,
    transposed,
)
from phaseopt.certificate.pieces import collocated
from phaseopt.model.numeric import TINY, Array, Index, Mask, largest
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.pontryagin.structure import chain_of
from phaseopt.solution.polynomials import basis, gauss
from phaseopt.solution.record import FLOOR

ORDERS = 3
# A break is a switch if the controls and the rates both jump by this many times tol.
JUMP = 30
# The very ends of an element are avoided: a model often has no derivative at its first point.
SIDES = np.array([-1, 1]) * (1 - 1e-9)


@dataclass(frozen=True)
class Elements:
    """Matrices in the unknowns of each element, of which only the `live` ones exist.

    `ends` gives e at the two ends. `norm` bounds the terms that the `form` is the sum of, and `margin` is
    what a descent must beat besides, since a switch is only placed to a tolerance. `contacts` are the
    conditions that state constraints put on the elements listed in `touched`.
    """

    form: Array
    norm: Array
    margin: Array
    ends: Array
    controls: Array
    live: Mask
    contacts: Array
    touched: Index


def majorant(hessian: Array) -> Array:
    """A diagonal that bounds a symmetric matrix from above and below."""
    return np.asarray(np.abs(hessian).sum(axis=-1))


def elements_of(phase: Linearization, tight: bool) -> Elements:
    """The elements of a phase, for only feasible variations if `tight`, and else for all critical ones."""
    accessory, ny, count = phase.tight if tight else phase.loose, phase.ny, len(phase.widths)
    inner, ends = _propagated(phase, accessory)
    weights = (phase.widths[:, None] / 2 * gauss(POINTS)[1])[..., None, None]
    # H_xv is charged to δx alone, since on a singular arc it is ∫v that counts and not v.
    on_states = majorant(accessory.hessian[..., :ny, :]) + FLOOR / phase.yardsticks.time
    diagonal = np.concatenate([on_states, majorant(accessory.hessian[..., ny:, ny:])], axis=-1)
    form = (transposed(inner) @ (weights * accessory.hessian) @ inner).sum(axis=1)
    norm = (transposed(inner) @ (weights * diagonal[..., None] * inner)).sum(axis=1)

    sides = phase.pieces.across(phase.trajectory, SIDES)
    velocity, shifts, moving = _moving_ends(phase, sides)
    form += (transposed(ends) @ (shifts * np.array([-1, 1])[:, None, None]) @ ends).sum(axis=1)
    bounds, aside = majorant(shifts), _beside_free_control(phase, accessory, sides)[..., None]
    norm += (transposed(ends) @ ((bounds * ~aside)[..., None] * ends)).sum(axis=1)
    bounds[..., -1] += (phase.moment / phase.yardsticks.time) ** 2 * (not phase.yardsticks.collapsed)
    margin = (transposed(ends) @ (bounds[..., None] * ends)).sum(axis=1)
    ends[:, :, :-1] += velocity[..., None] * ends[:, :, -1:]
    bends, contacts, touched = _contacts(phase, accessory.held, sides, ends[:, 0])
    if tight:
        for k, side, rows in _grazing_ends(phase, sides):
            contacts, touched = np.vstack([contacts, rows @ ends[k, side]]), np.append(touched, [k] * len(rows))
    form += transposed(ends[:, 0]) @ bends @ ends[:, 0]
    norm += transposed(ends[:, 0]) @ (majorant(bends)[..., None] * ends[:, 0])
    carried = np.ones((count, ends.shape[2] - 1), dtype=bool)
    live = np.hstack([carried, moving, np.repeat(accessory.live, ORDERS, axis=1)])
    return Elements(form, norm, margin, ends, accessory.controls @ inner, live, contacts, touched)


def _propagated(phase: Linearization, accessory: Accessory) -> tuple[Array, Array]:
    """(y, v) at the Gauss points, and e at both ends before they move, as matrices in the unknowns."""
    nx, nu, ny, count = phase.stage.dynamics.nx, phase.stage.dynamics.nu, phase.ny, len(phase.widths)
    ne = ny + len(phase.stage.integrals) + 1
    size = ne + 1 + nu * ORDERS
    inner = np.zeros((count, POINTS, ny + nu, size))
    inner[..., :ny, :ny] = np.eye(ny)
    inner[..., ny:, ne + 1 :] = np.kron(np.eye(nu), basis(gauss(POINTS)[0], ORDERS)[:, None])
    slopes = accessory.slopes * phase.widths[:, None, None, None] / 2
    inner[..., :nx, :] += collocated(slopes[..., :nx, :nx], slopes[..., :nx, :] @ inner)[:, :-1]
    ends = np.tile(np.eye(ne, size), (count, 2, 1, 1))
    ends[:, 1, np.r_[:nx, ny : ne - 1]] += np.einsum("j,ejab->eab", gauss(POINTS)[1], slopes @ inner)
    ends[:, 1, -1] = np.eye(size)[ne]
    return inner, ends


def _in_end_values(phase: Linearization) -> Array:
    """The matrix from e to the model's (δx, δu, δt, δs), with δu = 0."""
    d, ny = phase.stage.dynamics, phase.ny
    matrix = np.zeros((len(phase.sizes) + 1, ny + len(phase.stage.integrals) + 1))
    matrix[phase.columns[:ny], np.arange(ny)] = phase.sizes[:ny]
    matrix[d.nx + d.nu, -1] = phase.moment
    return matrix


def _moving_ends(phase: Linearization, sides: Point) -> tuple[Array, Array, Mask]:
    """At both ends of each element: de/dt, the bracket above as a matrix in e, and whether the end moves."""
    nx, ny, time, hamiltonian = phase.stage.dynamics.nx, phase.ny, phase.moment, phase.trajectory.hamiltonian
    values, gradient = hamiltonian.values(sides), hamiltonian.gradient(sides)
    rates = np.concatenate([values.rates, values.integrands], axis=-1) * time / phase.rate_sizes
    velocity = np.insert(rates, [nx] * (ny - nx), 0.0, axis=-1)

    def jumping(found: Array, sizes: Array) -> Mask:
        return np.asarray((np.abs(found[1:, 0] - found[:-1, 1]) > JUMP * phase.tol * sizes).any(axis=-1))

    switches = jumping(sides.u, phase.yardsticks.controls) & jumping(rates, largest(rates, (0, 1)) + FLOOR)
    moving = np.column_stack([np.append(True, switches), np.append(switches, True)])
    pulls = np.concatenate([gradient.x, 0 * gradient.u, gradient.t[..., None], gradient.s], axis=-1)
    pulls = pulls @ _in_end_values(phase) * time / phase.cost
    shifts = np.zeros((*pulls.shape, pulls.shape[-1]))
    shifts[..., -1, :] = shifts[..., :, -1] = pulls
    shifts[..., -1, -1] += (pulls[..., :-1] * velocity).sum(axis=-1)
    return np.where(moving[..., None], velocity, 0.0), np.where(moving[..., None, None], shifts, 0.0), moving


def _beside_free_control(phase: Linearization, accessory: Accessory, sides: Point) -> Mask:
    """The ends at which the controls jump only in ways that the free ones on either side can mimic.

    Moving the junction of a singular arc is the limit of pulses on it, so it has no norm of its own.
    """
    free = np.abs(accessory.controls[..., phase.ny :]).max(axis=(1, 3), initial=0.0) > phase.tol
    steady = np.abs(sides.u[1:, 0] - sides.u[:-1, 1]) <= JUMP * phase.tol * phase.yardsticks.controls
    inner = (steady | free[1:] | free[:-1]).all(axis=1)
    return np.column_stack([np.append(False, inner), np.append(inner, False)])


def _grazing_ends(phase: Linearization, sides: Point) -> Iterator[tuple[int, int, Array]]:
    """Where a phase begins or ends tangent to a state constraint, the conditions on e that keep it so."""
    d, yardsticks = phase.stage.dynamics, phase.yardsticks
    for k, side in ((0, 0), (len(phase.widths) - 1, 1)):
        point = _part(sides, (k, side))
        slacks = -phase.trajectory.hamiltonian.values(point).limits / yardsticks.limits
        for i in np.flatnonzero(d.state_limits & (slacks <= CONTACT * phase.tol) & ~phase.met[k]).tolist():
            chain = chain_of(d, i)
            rates = chain.values(point)[0][1 : chain.order] * yardsticks.time ** np.arange(1, chain.order)
            # A path that comes within tol of the constraint and turns back has a slope of the order of √tol.
            flat = int(np.cumprod(np.abs(rates) <= np.sqrt(phase.tol) * yardsticks.limits[i]).sum())
            if flat:
                yield k, side, d.derive(chain_function, i)(point)[0][1 : flat + 1] @ _in_end_values(phase)


def _part(point: Point, index: Any) -> Point:
    return point._replace(**{name: getattr(point, name)[index] for name in ("t", "x", "u", "costates", "multipliers")})


def _contacts(phase: Linearization, held: Mask, sides: Point, starts: Array) -> tuple[Array, Array, Index]:
    """What state constraints add at the start of each element: a Hessian in e, and conditions with their elements.

    A boundary arc begins with δc = δc' = ... = 0. A point mass m adds m δ²c and holds δc at zero. At a touch
    point the time of closest approach moves, which adds m (δc')² / |c''|.
    """
    d, trajectory, yardsticks, lift = phase.stage.dynamics, phase.trajectory, phase.yardsticks, _in_end_values(phase)
    point = _part(sides, np.s_[:, 0])
    masses = trajectory.masses[phase.pieces.intervals] * (phase.pieces.first == -1)[:, None]
    pressing = masses > phase.tol * yardsticks.multipliers * yardsticks.time
    bends, ny = np.zeros((len(held), lift.shape[1], lift.shape[1])), phase.ny
    if masses.any():
        alone = point._replace(costates=0 * point.costates, weights=0 * point.weights, multipliers=masses)
        bends += np.where(masses.any(axis=1)[:, None, None], lift.T @ d.derive(hessian_function)(alone)[0] @ lift, 0.0)
    rows, touched = [np.zeros((0, starts.shape[-1]))], []
    for i in np.flatnonzero(d.state_limits & (held | pressing).any(axis=0)).tolist():
        chain, normals = chain_of(d, i), d.derive(chain_function, i)(point)[0] @ lift
        held_before, met_before = np.append(False, held[:-1, i]), np.append(False, phase.met[:-1, i])
        for k in np.flatnonzero((held[:, i] | pressing[:, i]) & ~held_before):
            if held[k, i]:
                rows.append(normals[k, : chain.order, :ny] @ np.eye(ny, starts.shape[-1]))
            else:
                rows.append(normals[k, :1] @ starts[k])
            touched += [k] * len(rows[-1])
            if chain.order > 1 and not (phase.met[k, i] or met_before[k]):
                turning = abs(chain.values(point)[0][k, 2]) + phase.tol * yardsticks.limits[i] / yardsticks.time**2
                approach = np.append(normals[k, 1, :-1], 0.0)
                bends[k] += masses[k, i] * np.outer(approach, approach) / (turning + TINY)
    return bends / phase.cost, np.vstack(rows), np.array(touched, dtype=int)
