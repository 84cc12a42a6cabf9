"""Neustadt's lower bound on the global optimum of a problem that is linear in the state.

For any multipliers ν of the right signs, the least of cost + ν·g over all trajectories is a lower bound q(ν).
It is concave, its gradient is the miss of the end conditions, and so climbing it works from any start.
Constraints that are not linear, and those on the states, are left out: that can only lower the bound.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from phaseopt.certificate.estimate import adjoined_cost
from phaseopt.certificate.reach import NoBound, Reach, is_linear
from phaseopt.model.elimination import Elimination, Form
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import TINY, Array, largest, stack
from phaseopt.pontryagin.degree import degrees
from phaseopt.solution.record import Record

# The bound is lowered by this fraction of its terms, which covers rounding and the adjoint's integration.
SAFETY = 1e-10
# A free end would make the bound minus infinity unless its coefficient cancels, as far as can be computed.
CANCELLED = 1e-12
# A bound within this relative gap of the cost is not worth climbing.
CLOSED = 1e-7
# The matrices are dense: a phase may have this many states and controls, and the problem this many end values.
MOST_COMPONENTS, MOST_ENTRIES = 40, 500
MOST_STEPS = 100


def neustadt_bound(record: Record) -> float | None:
    """A cost that no trajectory of the problem can beat, or None if the method does not apply."""
    dynamics = [stage.dynamics for stage in record.model.stages]
    small = len(record.z) <= MOST_ENTRIES and all(d.nx + d.nu <= MOST_COMPONENTS for d in dynamics)
    if not small or not all(d.derive(is_linear) for d in dynamics):
        return None
    try:
        dual = _Dual(record)
    except NoBound:
        return None
    bounds = []
    with suppress(NoBound):
        bounds.append(dual.bound(dual.first))
    if not bounds or not abs(record.cost - bounds[0]) <= CLOSED * record.cost_yardstick:
        with suppress(NoBound):
            bounds.append(dual.bound(dual.climbed()))
    return max(bounds, default=None)


def _determined(model: Model) -> Array:
    """The entries of z that the linear equalities fix, with NaN for the others."""
    affine, known, count = model.conditions.affine(model.p), Elimination(), len(model.labels)
    terms = affine.terms()
    for i in np.flatnonzero(affine.mask & model.conditions.equality).tolist():
        known.add(Form(terms[i], float(affine.offset[i])))
    return np.array([known.value({j: 1.0}) for j in range(count)], dtype=float)


class _Dual:
    """q as a function of the scaled multipliers of the linear conditions. Vectors that start with 1 are (1, ν)."""

    def __init__(self, record: Record) -> None:
        model, conditions, self.scale = record.model, record.model.conditions, record.cost_yardstick
        fixed, sizes = _determined(model), record.z_yardsticks
        free, z = np.isnan(fixed), np.where(np.isnan(fixed), record.z, fixed)
        linear = degrees(stack([model.boundary.cost, conditions.values]), model.boundary.z, free.tolist()) <= 1
        if not linear[0] or any(free[[stage.start, stage.end, *stage.statics]].any() for stage in model.stages):
            raise NoBound
        cost, gradient, _ = adjoined_cost(replace(record, z=z), np.zeros(len(conditions)))
        values, entries, rows, columns = conditions.linearize(z, model.p)
        slopes = np.zeros((len(conditions), len(z)))
        slopes[rows, columns] = entries
        kept = np.flatnonzero(linear[1:] & model.imposed & slopes.any(axis=1))
        gains = self.scale / largest(slopes[kept] * sizes, axis=1)
        # cost + ν·g is (1, ν) times `constant`, plus (1, ν) times `slopes` times the change in z.
        terms = [np.append(cost, values[kept] * gains)]
        self.slopes = np.vstack([gradient, slopes[kept] * gains[:, None]])
        self.reaches = [Reach(stage, z, model.p, sizes) for stage in model.stages]
        left = self.slopes.copy()
        for reach in self.reaches:
            start = self.slopes[:, reach.ends] @ reach.to_start.T
            terms += [*(start * z[reach.stage.initial]).T, *(-self.slopes[:, reach.ends] * z[reach.ends]).T]
            left[:, reach.stage.initial] += start
            left[:, reach.ends] = 0
        self.terms, self.balances = np.array(terms), (left * sizes / self.scale)[:, free & left.any(axis=0)].T
        self.signed = ~conditions.equality[kept]
        self.first = np.nan_to_num(record.multipliers[kept] / gains)
        if not np.isfinite(self.terms).all() or not np.isfinite(self.balances).all():
            raise NoBound

    def bound(self, multipliers: Array) -> float:
        """q at the nearest multipliers for which it is finite, less every error in computing it."""
        point = np.append(1.0, self._admissible(multipliers))
        integrals, sizes = np.sum([reach.least(point @ self.slopes[:, reach.ends]) for reach in self.reaches], axis=0)
        margin = SAFETY * (np.abs(self.terms * point).sum() + sizes)
        # Unstable dynamics over a long time give terms so large that their sum says nothing.
        if not margin < self.scale:
            raise NoBound
        return float(self.terms.sum(axis=0) @ point + integrals - margin)

    def climbed(self) -> Array:
        """The multipliers at the top of q."""
        from scipy.optimize import LinearConstraint, minimize

        def descent(multipliers: Array) -> tuple[float, Array]:
            point, miss = np.append(1.0, multipliers), self.terms.sum(axis=0)
            for reach in self.reaches:
                miss = miss + self.slopes[:, reach.ends] @ reach.rough(point @ self.slopes[:, reach.ends])
            return -(miss @ point) / self.scale, -miss[1:] / self.scale

        if not len(self.first):
            raise NoBound
        wanted = -self.balances[:, 0]
        return np.asarray(
            minimize(
                descent,
                self._admissible(self.first),
                jac=True,
                method="SLSQP",
                bounds=[(0 if signed else None, None) for signed in self.signed],
                constraints=[LinearConstraint(self.balances[:, 1:], wanted, wanted)] if len(wanted) else [],
                options={"ftol": CLOSED**1.5, "maxiter": MOST_STEPS},
            ).x
        )

    def _admissible(self, multipliers: Array) -> Array:
        """Nearby multipliers with the right signs, for which no free entry of z has a coefficient."""
        from scipy.optimize import lsq_linear

        found = np.where(self.signed, np.maximum(multipliers, 0), multipliers)
        if len(self.balances) and len(found):
            lowest, miss = np.where(self.signed, -found, -np.inf), self.balances @ np.append(1.0, found)
            step = lsq_linear(self.balances[:, 1:], -miss, (lowest, np.inf), method="bvls", tol=TINY).x
            found = found + np.maximum(step, lowest)
        parts = self.balances * np.append(1.0, found)
        if (np.abs(parts.sum(axis=1)) > CANCELLED * np.maximum(largest(parts), 1)).any():
            raise NoBound
        return found
