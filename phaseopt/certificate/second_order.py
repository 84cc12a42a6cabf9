"""`second_order`: the second variation of the whole graph on its critical directions.

Positive on a subspace that holds every critical direction proves a strict minimum. Negative on a subspace
that holds only feasible ones proves a saddle. The two differ where a limit is met with a zero multiplier.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from phaseopt.certificate.accessory import CONTACT, Linearization
from phaseopt.certificate.blocks import Blocks, Counter, row_lengths
from phaseopt.certificate.check import Check
from phaseopt.certificate.elements import Elements, elements_of
from phaseopt.certificate.ends import boundary_pulls, boundary_slacks, times_of
from phaseopt.certificate.estimate import with_estimated_multipliers
from phaseopt.certificate.spectrum import Pencil
from phaseopt.certificate.units import variation_sizes
from phaseopt.model.frozen import Boundary
from phaseopt.model.numeric import Array, Evaluator, Index, Mask, nonzeros
from phaseopt.solution.record import FLOOR, Record

# The conditions that take at least this share of the largest part in a dependence are named.
NAMED = 1e-2
# Multipliers that are not unique are tried at this many times their natural size, in both directions.
OFFSET = 30.0


@dataclass(frozen=True)
class Assembly:
    """A pencil in z and the elements' unknowns, with each phase's elements and their columns.

    `rows` gives the boundary condition behind each of the pencil's conditions, or -1. The `core` ones owe
    nothing to state constraints, which repeat other conditions as a matter of course.
    """

    pencil: Pencil
    elements: list[Elements]
    columns: list[Index]
    rows: Index
    core: Mask


class SecondVariation:
    """The second variation at a record. Anything here raises `FloatingPointError` if a derivative is missing."""

    def __init__(self, record: Record, tol: float) -> None:
        self.record, self.tol = record, tol
        sizes = variation_sizes(record)
        self.phases = [Linearization(record, k, sizes, tol) for k in range(len(record.trajectories))]
        slacks, pulls = boundary_slacks(record), boundary_pulls(record)
        equality = record.model.conditions.equality
        self._met = record.model.imposed & (equality | (slacks <= tol))
        self._pressed = self._met & (equality | (pulls > tol))

    def check(self) -> Check:
        """Pass for a strict minimum, fail for a saddle, and otherwise inconclusive."""
        if _assembled(self.record, self.phases, self._pressed, tight=False).pencil.exceeds(self.tol):
            if self._may_reopen:
                return undecided("A phase of zero length could open at no first-order cost.", self.tol)
            return Check("second_order", "pass", 0.0, self.tol)
        found = self._tight.pencil.descent(-self.tol)
        if found is None:
            return undecided("The cost is flat in some direction: the optimum may not be isolated.", self.tol)
        if any(phase.tight.relaxed for phase in self.phases) or (self.dependent is not None and self._curable):
            reason = "The second variation is negative, but the constraints are degenerate, so that proves nothing."
            return undecided(reason, self.tol)
        return self._saddle(*found)

    @cached_property
    def dependent(self) -> list[str] | None:
        """Boundary conditions that depend on each other through the dynamics, or None if there are none."""
        tight = self._tight
        combination = Pencil(None, None, tight.pencil.conditions[tight.core]).dependence()
        if combination is None:
            return None
        rows, parts = tight.rows[tight.core], np.abs(combination)
        named = rows[(rows >= 0) & (parts >= NAMED * parts.max())]
        return [self.record.model.conditions.rows[i].text for i in named]

    @property
    def _curable(self) -> bool:
        """Whether another choice of multipliers removes the descent. A conserved quantity's has no such effect."""
        others = (with_estimated_multipliers(self.record, CONTACT * self.tol, offset=k) for k in (OFFSET, -OFFSET))
        return any(SecondVariation(other, self.tol)._tight.pencil.descent(-self.tol) is None for other in others)

    @property
    def _may_reopen(self) -> bool:
        """Whether a phase whose controls mean nothing is held shut by no multiplier."""
        model = self.record.model
        weak = {j for i in np.flatnonzero(self._met & ~self._pressed) for j in model.conditions.uses[i]}
        strong = [model.conditions.uses[i] for i in np.flatnonzero(self._pressed & ~model.conditions.equality)]
        return any(
            yardsticks.collapsed and stage.dynamics.nu and stage.end in weak and [stage.start, stage.end] not in strong
            for stage, _, yardsticks in self.record.phases
        )

    @cached_property
    def _tight(self) -> Assembly:
        return _assembled(self.record, self.phases, self._met, tight=True)

    def _saddle(self, value: float, mode: Array) -> Check:
        """The failure, placed where the direction of descent is largest."""
        model, padded = self.record.model, np.append(mode, 0.0)
        # Final states and integrals, and what is linked to them, are results and would name no cause.
        causes = np.abs(mode[: len(model.labels)])
        results = {j for stage in model.stages for j in (*stage.final, *stage.integrals)}
        linked = {j for uses in model.conditions.uses if not results.isdisjoint(uses) for j in uses}
        causes[[*results, *(j for stage in model.stages for j in stage.initial if j in linked)]] = 0.0
        j = int(np.argmax(causes))
        offers: list[tuple[float, str, str | None, float | None]] = [
            (causes[j], model.labels[j], model.phase_of[j], times_of(self.record)[j])
        ]
        for phase, elements, columns in zip(self.phases, self._tight.elements, self._tight.columns, strict=True):
            d, unknowns = phase.stage.dynamics, padded[columns]
            moves = np.abs(elements.controls @ unknowns[:, None, :, None])[..., 0]
            if moves.size:
                k, i, j = map(int, np.unravel_index(np.argmax(moves), moves.shape))
                offers.append((moves[k, i, j], f"control {d.labels[d.nx + j]!r}", d.name, float(phase.point.t[k, i])))
            shifts = np.abs(elements.ends[1:, 0, -1] * unknowns[1:]).sum(axis=-1)
            if shifts.size:
                start = phase.trajectory.start + phase.widths[: np.argmax(shifts) + 1].sum()
                offers.append((shifts.max(), "the time of this switch", d.name, float(start)))
        _, item, name, time = max(offers, key=lambda offer: offer[0])
        advice = (
            "This is a saddle: a feasible change lowers the cost at second order, as happens past a conjugate point. "
            f"The change is largest in {item}. Disturb that in the guess, either way, and solve again."
        )
        return Check("second_order", "fail", -value, self.tol, name, time, advice)


def undecided(reason: str, tol: float) -> Check:
    """A second-order check that decides nothing."""
    return Check("second_order", "inconclusive", 0.0, tol, advice=reason)


def _assembled(record: Record, phases: list[Linearization], held: Mask, tight: bool) -> Assembly:
    from scipy import sparse

    model, sizes = record.model, variation_sizes(record)
    elements = [elements_of(phase, tight) for phase in phases]
    form, norm, conditions = Blocks(), Blocks(), Blocks()
    unknowns, rows, columns = Counter(len(sizes)), Counter(len(held)), []
    _, slopes, i, j = model.conditions.linearize(record.z, model.p)
    conditions.entries(np.where(held[i], i, -1), j, slopes * sizes[j])
    bends, i, j = _boundary_hessian(record)
    bends = bends * sizes[i] * sizes[j] / record.cost_yardstick
    form.entries(i, j, bends)
    norm.entries(i, i, np.abs(bends))
    norm.entries(np.arange(len(sizes)), np.arange(len(sizes)), FLOOR)
    incidental = [np.flatnonzero([row.origin == "limit" for row in model.conditions.rows])]
    for phase, part in zip(phases, elements, strict=True):
        stage, own = phase.stage, unknowns.take_where(part.live)
        columns.append(own)
        form.add(own, own, part.form)
        norm.add(own, own, part.norm + tight * part.margin)
        # e is continuous, and meets z at both ends. The integrals start at zero, and the statics are met once.
        joints = rows.take(len(own) + 1, part.ends.shape[2])
        joints[-1, stage.dynamics.nx : phase.ny] = -1
        conditions.add(joints[:-1], own, part.ends[:, 0])
        conditions.add(joints[1:], own, -part.ends[:, 1])
        first = np.r_[stage.initial, stage.statics, np.full(len(stage.integrals), -1), stage.start]
        last = np.r_[stage.final, stage.statics, stage.integrals, stage.end]
        for side, entries, sign in ((joints[0], first, -1.0), (joints[-1], last, 1.0)):
            units = np.append(np.ones(len(entries) - 1), sizes[entries[-1]] / phase.moment)
            conditions.entries(side, entries, sign * units)
        incidental.append(rows.take(len(part.touched)))
        conditions.entries(incidental[-1][:, None], own[part.touched], part.contacts)
    q, m = (blocks.matrix(unknowns.size, unknowns.size) for blocks in (form, norm))
    a = conditions.matrix(rows.size, unknowns.size)
    if not all(np.isfinite(matrix.data).all() for matrix in (q, m, a)):
        raise FloatingPointError
    lengths = row_lengths(a)
    kept = np.flatnonzero(lengths)
    pencil = Pencil(q, m, sparse.diags(1 / lengths[kept]) @ a[kept])
    return Assembly(
        pencil, elements, columns, np.where(kept < len(held), kept, -1), ~np.isin(kept, np.hstack(incidental))
    )


def _boundary_hessian(record: Record) -> tuple[Array, Index, Index]:
    """The Hessian of cost + ν·g in z, as entries, rows and columns."""
    evaluate, rows, columns = record.model.boundary.derive(_hessian_function)
    return evaluate(record.z, record.model.p, record.multipliers)[0], rows, columns


def _hessian_function(boundary: Boundary) -> tuple[Evaluator, Index, Index]:
    multipliers = ca.SX.sym("multiplier", len(boundary.conditions))
    adjoined = boundary.cost + ca.dot(multipliers, boundary.conditions.values)
    entries, rows, columns = nonzeros(ca.hessian(adjoined, boundary.z)[0])
    return Evaluator([boundary.z, boundary.p, multipliers], [entries]), rows, columns
