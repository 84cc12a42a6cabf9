"""The typical size of every unknown, read from a trajectory and the model, in any units.

An unknown's size is its own greatest magnitude. Where that is zero or mere noise, it is inferred from
balance: in each equation, its term is taken to be as large as the largest known one.
"""

from collections.abc import Sequence

import numpy as np

from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import Array, Index, Mask, distinct, largest, middle
from phaseopt.model.structs import struct
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of
from phaseopt.pontryagin.spheres import spheres_of

# A state is noise below this fraction of what drives it.
UNDRIVEN = 1e-6
# A term is lost in rounding below this fraction of the largest in its equation.
ROUNDING = 1e-13
# A state may be this many times smaller than a steady drive would make it.
CANCELLING = 10.0
# Anything is noise below this fraction of the size that it had in the previous solve.
VANISHED = 1e-8
# A duration below this fraction of its previous size is zero, as far as a barrier method can tell.
COLLAPSED = 1e-6


@struct
class PhaseScales:
    """The sizes of one phase's duration, states and controls."""

    time: float
    states: Array
    controls: Array


@struct
class Scales:
    """Sizes by phase, of each entry of z, and of the change in cost that those sizes bring."""

    phases: dict[str, PhaseScales]
    z: Array
    cost: float = 0.0


@struct
class _Balance:
    """Equations as entries (row, unknown, |slope|) and a constant for each row. `own` marks a state's own rate."""

    rows: Index
    columns: Index
    slopes: Array
    own: Mask
    constants: Array

    def drowned(self, sizes: Array) -> Mask:
        """The unknowns whose terms are lost in rounding in most of the other equations that hold them."""
        terms, known = self.slopes * sizes[self.columns], self.constants.copy()
        np.maximum.at(known, self.rows, terms)
        heard = ~self.own & (terms > 0)
        votes = np.where(terms < ROUNDING * known[self.rows], 1.0, -1.0)
        return np.bincount(self.columns[heard], votes[heard], len(sizes)) > 0

    def infer(self, sizes: Array, caps: Array) -> None:
        """Fill in the zero sizes that the equations determine, nearest first."""
        while True:
            known = self.constants.copy()
            np.maximum.at(known, self.rows, self.slopes * sizes[self.columns])
            useful = (sizes[self.columns] == 0) & (known[self.rows] > 0) & (self.slopes > 0)
            if not useful.any():
                return
            columns, offers = self.columns[useful], known[self.rows[useful]] / self.slopes[useful]
            for j in distinct(columns):
                own, others = (np.sort(offers[(columns == j) & (self.own[useful] == side)]) for side in (True, False))
                size = middle(others) if len(others) else np.inf
                # What drives a state may cancel over time, so what the state drives has a say too.
                sizes[j] = min(np.clip(size, own[0] / CANCELLING, own[0]) if len(own) else size, caps[j])


def infer_scales(
    model: Model, z: Array, points: Sequence[Point], previous: Scales | None = None, keep_vanished: bool = True
) -> Scales:
    """Sizes from `points`, which sample each of the model's phases at evenly weighted or Gauss points.

    With `keep_vanished`, what is noise beside its `previous` size keeps that size.
    """
    # Sizes live in one vector: z, then each phase's states and controls. End states share their state's.
    slots, target, count = [], np.arange(len(z)), len(z)
    for stage in model.stages:
        nx, nu = stage.dynamics.nx, stage.dynamics.nu
        slots.append(count + np.arange(nx + nu))
        target[stage.initial] = target[stage.final] = slots[-1][:nx]
        count += nx + nu
    sizes, caps, before = np.zeros(count), np.full(count, np.inf), np.zeros(count)
    np.maximum.at(sizes, target, np.nan_to_num(np.abs(z), posinf=0.0))
    caps[: len(z)] = _reach(model.box.lower, model.box.upper)
    if previous is not None:
        before[: len(z)] = previous.z
    blocks, floors = [], []
    for stage, point, slot in zip(model.stages, points, slots, strict=True):
        if previous is not None:
            old = previous.phases[stage.name]
            before[slot] = np.concatenate([old.states, old.controls])
        span = z[stage.end] - z[stage.start]
        sizes[[stage.start, stage.end]] = span if span > COLLAPSED * before[stage.end] else before[stage.end] or 1.0
        box = stage.dynamics.box(model.p)
        caps[slot] = _reach(box.lower, box.upper)[: len(slot)]
        own = np.concatenate([point.x, point.u], axis=-1).reshape(np.size(point.t), len(slot))
        sizes[slot] = np.maximum(sizes[slot], largest(own, axis=0))
    trusted = previous is not None and keep_vanished
    sizes = np.where(sizes < VANISHED * before * trusted, before, sizes)
    for stage, point, slot in zip(model.stages, points, slots, strict=True):
        block, floor = _phase_balance(stage, point, slot, target, sizes, caps)
        blocks.append(block)
        floors.append(floor)
    # Sizes that a solve has given need no balance, unless one is missing.
    if not trusted or not sizes.all():
        balance = _join([*blocks, _boundary_balance(model, z, target)])
        _fill(sizes, balance, model, slots, caps, before, not trusted)
    phases = {}
    for stage, slot, (slopes, columns) in zip(model.stages, slots, floors, strict=True):
        time = float(sizes[stage.end])
        sizes[stage.integrals] = np.maximum(sizes[stage.integrals], 1e-2 * time * largest(slopes * sizes[columns], 1))
        phases[stage.name] = PhaseScales(time, *np.split(sizes[slot], [stage.dynamics.nx]))
    return Scales(phases, sizes[target], 0.0 if previous is None else previous.cost)


def _fill(
    sizes: Array, balance: _Balance, model: Model, slots: list[Index], caps: Array, before: Array, guessed: bool
) -> None:
    """Replace the zero sizes, and the `guessed` ones that are lost in rounding."""
    if guessed:
        tentative, unsure = sizes.copy(), np.concatenate(slots)
        balance.infer(tentative, caps)
        sizes[unsure[balance.drowned(tentative)[unsure]]] = 0
    for defaults in (before, np.where(np.isfinite(caps), caps, 0), np.ones(len(sizes))):
        if sizes.all():
            break
        balance.infer(sizes, caps)
        # A default for the controls first, since the states follow from them.
        for stage, slot in zip(model.stages, slots, strict=True):
            controls = slot[stage.dynamics.nx :]
            sizes[controls] = np.where(sizes[controls] > 0, sizes[controls], defaults[controls])
        balance.infer(sizes, caps)
        sizes[:] = np.where(sizes > 0, sizes, defaults)


def _reach(lower: Array, upper: Array) -> Array:
    """The greatest magnitude that bounds allow, where that is finite and not zero."""
    reach = np.maximum(np.abs(lower), np.abs(upper))
    return np.where(reach > 0, reach, np.inf)


def _phase_balance(
    stage: Stage, point: Point, slot: Index, target: Index, sizes: Array, caps: Array
) -> tuple[_Balance, tuple[Array, Index]]:
    """A phase's equations, and the slopes of its integrands. Corrects the sizes that are plainly wrong."""
    d, hamiltonian = stage.dynamics, hamiltonian_of(stage.dynamics)
    nx, lead = d.nx, tuple(range(np.ndim(point.t)))
    values, jacobians = hamiltonian.values(point), hamiltonian.jacobians(point)
    columns = np.concatenate([slot, [stage.end], target[stage.statics]])
    rates, limits = largest(jacobians.rates, lead), largest(jacobians.limits, lead)
    for members, radius, solid, _ in spheres_of(d, point.p):
        controls = slot[nx + members]
        caps[controls], sizes[controls] = radius, sizes[controls].max() if solid else radius
    memory = _memories(rates[:, :nx], sizes[stage.end])
    rates[np.arange(nx), np.arange(nx)] = 0
    driven = sizes[columns]
    for _ in range(nx):
        drive = memory * largest(rates * driven, axis=1)
        noise = (sizes[slot[:nx]] < UNDRIVEN * drive) & (driven[:nx] < drive)
        if not noise.any():
            break
        driven[:nx][noise], sizes[slot[:nx][noise]] = drive[noise], 0
    # A bounded control may well use its range, however timid the guess.
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.where(
            driven[:nx, None] > 0, driven[:nx, None] / (memory[:, None] * rates[:, nx : len(slot)]), np.inf
        )
    bounded = np.isfinite(caps[slot[nx:]])
    room = np.minimum(caps[slot[nx:]], needed.min(axis=0, initial=np.inf))
    sizes[slot[nx:]] = np.maximum(sizes[slot[nx:]], np.where(bounded & (sizes[slot[nx:]] > 0), room, 0))
    rates[np.arange(nx), np.arange(nx)] = 1 / memory
    general = d.limits.affine(point.p).column < 0
    slopes = np.vstack([rates, limits[general]])
    constants = np.concatenate([largest(values.rates, lead), largest(values.limits, lead)[general]])
    rows, entries = np.nonzero(slopes)
    balance = _Balance(rows, columns[entries], slopes[rows, entries], (rows == entries) & (rows < nx), constants)
    shortest = memory.min(initial=sizes[stage.end])
    sizes[stage.integrals] = np.maximum(sizes[stage.integrals], shortest * largest(values.integrands, lead))
    return balance, (largest(jacobians.integrands, lead) * shortest / sizes[stage.end], columns)


def _memories(slopes: Array, duration: float) -> Array:
    """The time over which each state builds up: the phase, or less where a fast loop feeds back on it."""
    reach = (slopes > 0) | np.eye(len(slopes), dtype=bool)
    for _ in range(len(slopes).bit_length()):
        reach = reach.astype(float) @ reach > 0
    loops, speeds = reach & reach.T, slopes.diagonal().copy()
    # Each loop of several states is taken at its first.
    for i in np.flatnonzero(loops.sum(axis=1) > 1):
        if loops[i].argmax() == i:
            speeds[loops[i]] = largest(np.linalg.eigvals(slopes[loops[i]][:, loops[i]]))
    return duration / np.maximum(duration * speeds, 1)


def _boundary_balance(model: Model, z: Array, target: Index) -> _Balance:
    values, slopes, rows, columns = model.conditions.linearize(z, model.p)
    general = (model.conditions.affine(model.p).column < 0)[rows] & np.isfinite(slopes)
    return _Balance(
        rows[general],
        target[columns[general]],
        np.abs(slopes[general]),
        np.zeros(general.sum(), dtype=bool),
        largest(values[None], 0),
    )


def _join(parts: list[_Balance]) -> _Balance:
    firsts = np.cumsum([0] + [len(part.constants) for part in parts[:-1]])
    return _Balance(
        np.concatenate([part.rows + first for part, first in zip(parts, firsts, strict=True)]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.slopes for part in parts]),
        np.concatenate([part.own for part in parts]),
        np.concatenate([part.constants for part in parts]),
    )
