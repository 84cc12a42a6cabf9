"""The necessary conditions along one arc, as a differential-algebraic system of index one.

    x' = ∂H/∂λ,     λ' = -∂H/∂x,     0 = a(v, w)

The arguments are v = (x, λ, t, s, ω, p). The algebraic unknowns w are the controls and the multipliers of
the limits that the arc meets, and a = ∂H/∂w. Where the row σ of a does not determine its control, the arc is
singular: the first even derivative of σ that does takes its place, and the lower ones vanish at the arc's start.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Evaluator, Mask, generic, marked, pick, stack, used_keys
from phaseopt.pontryagin.hamiltonian import hamiltonian_of

# Newton's method doubles its digits, so a step this small leaves only rounding.
SETTLED = 1e-8
MOST_STEPS = 30
# A step this long is not the last digits of a root that is known to be a minimum.
ROUGH = 1e-3
# The longest step, as a fraction of a control's size, that stays in the same valley of H.
LONGEST_STEP = 0.5
# A derivative that does not exist at a point is taken this fraction of each size away from it.
ASIDE = 1e-10
# Where H is flatter than this in a control, as at an end where its costates vanish, the control stays at its guess.
FLAT = 1e-7
# There the control's derivative is unbounded and is left out. This keeps its matrix regular until then.
ROUNDING = 1e-13


class Structure(NamedTuple):
    """The `active` limits, the `resting` controls that have no effect, and (control, order) for singular ones."""

    active: tuple[int, ...]
    resting: tuple[int, ...]
    singular: tuple[tuple[int, int], ...] = ()


class Equations:
    """The symbolic system for one structure.

    `rates` are (x', λ', L, ∂H/∂s). `marks` are H, and then the functions that vanish on a singular arc.
    """

    def __init__(self, d: Dynamics, structure: Structure) -> None:
        h, limits = hamiltonian_of(d), pick(d.limits.values, structure.active)
        multipliers = ca.SX.sym("multiplier", len(structure.active))
        adjoined = h.plain + ca.dot(multipliers, limits)
        used = used_keys(adjoined)
        self.parameters = np.array([j for j in range(d.p.numel()) if d.p[j].element_hash() in used], dtype=np.int64)
        v = stack([d.x, h.costates, d.t, d.s, h.weights, pick(d.p, self.parameters)])
        w = stack([d.u, multipliers])
        motion = stack([d.rates, -ca.gradient(adjoined, d.x)])
        algebraic = ca.densify(ca.gradient(adjoined, w))
        resting = [*structure.resting, *_resting_limits(d, structure)]
        moving = [j for j in range(w.numel()) if j not in resting and j not in dict(structure.singular)]
        marks = [h.plain]
        if structure.singular:
            clock, speeds = stack([d.x, h.costates, d.t]), stack([motion, 1])
            clock, speeds = _with_regular_controls(clock, speeds, pick(algebraic, moving), pick(w, moving))
            for j, order in structure.singular:
                for _ in range(2 * order):
                    marks.append(algebraic[j])
                    algebraic[j] = ca.cse(ca.jtimes(algebraic[j], clock, speeds))
        still = marked(w.numel(), resting)
        algebraic = stack([0 if still[j] else algebraic[j] for j in range(w.numel())])
        matrix = ca.jacobian(algebraic, w) + ca.diag(ca.DM(still.astype(float)))
        rates = stack([motion, d.integrands, ca.gradient(adjoined, d.s)])
        outputs, both = stack([rates, *marks]), stack([v, w])
        self.rates, self.regular = rates.numel(), np.setdiff1d(np.arange(w.numel()), list(dict(structure.singular)))
        self.algebraic = Evaluator([v, w], [algebraic], [matrix])
        self.outputs = Evaluator([v, w], [outputs], [ca.jacobian(outputs, both), ca.jacobian(algebraic, v), matrix])


def _resting_limits(d: Dynamics, structure: Structure) -> list[int]:
    """The places in w of the multipliers whose limits hold only resting controls."""
    live = ~marked(d.nu, structure.resting)
    return [d.nu + k for k, i in enumerate(structure.active) if not d.limit_controls[i, live].any()]


def _with_regular_controls(clock: ca.SX, speeds: ca.SX, equations: ca.SX, regular: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Add the regular unknowns and their rates, from d/dt of their equations."""
    if not regular.numel():
        return clock, speeds
    rates = -ca.solve(ca.jacobian(equations, regular), ca.jtimes(equations, clock, speeds))
    return stack([clock, regular]), stack([speeds, rates])


class Slopes(NamedTuple):
    """The rates and then the marks, their derivatives in v with w following, and dw/dv."""

    values: Array
    slopes: Array
    gains: Array


@dataclass(frozen=True)
class Field:
    """The equations in numbers, with the sizes of v and w and of each algebraic equation."""

    equations: Equations
    nu: int
    v_sizes: Array
    w_sizes: Array
    a_sizes: Array

    def matrix(self, v: Array, w: Array) -> Array:
        """∂a/∂w."""
        return self._evaluate(self.equations.algebraic, v, w)[1]

    def settle(self, v: Array, guess: Array, offset: Array | float = 0.0) -> Array:
        """The root of a(v, ·) near a guess, sought from an offset beside it. It is NaN where there is none."""
        w, stiffness = guess + offset, self._controls * self.a_sizes / self.w_sizes
        for _ in range(MOST_STEPS if self.nu else 0):
            values, matrix = self._evaluate(self.equations.algebraic, v, w)
            values, matrix = values + FLAT * stiffness * (w - guess), matrix + FLAT * np.diag(stiffness)
            step, length = self._step(matrix, values)
            if (length > ROUGH).any():
                # Far from a root, H is made convex first, so that the steps lead to a minimum.
                bend = 2 * np.minimum(self.curvature(matrix), 0)[..., None, None]
                step, length = self._step(matrix - bend * np.diag(stiffness), values)
            w = w - step / np.maximum(length / LONGEST_STEP, 1)
            if not (length > SETTLED).any():
                return w
        return np.where(length > np.sqrt(SETTLED), np.nan, w) if self.nu else w

    def slopes(self, v: Array, w: Array) -> Slopes:
        """Everything at points where a = 0."""
        values, slopes, a_v, matrix = self._evaluate(self.equations.outputs, v, w)
        gains, count = -self._solve(matrix, a_v), v.shape[-1]
        reach = np.abs(gains[..., : self.nu, :]) * self.v_sizes / self.w_sizes[: self.nu, None]
        gains[(reach > 1 / FLAT).any(axis=(-2, -1))] = 0
        return Slopes(values, slopes[..., :count] + slopes[..., count:] @ gains, gains)

    def curvature(self, matrix: Array) -> Array:
        """A scaled number that is negative where H is not at a minimum in the regular controls, given ∂a/∂w.

        Each limit brings one negative eigenvalue of its own, so it is the least of the others.
        """
        regular, limits = self.equations.regular, len(self.w_sizes) - self.nu
        if len(regular) <= limits:
            return np.ones(matrix.shape[:-2])
        scale = np.sqrt(self.w_sizes / self.a_sizes)
        symmetric = np.nan_to_num(matrix * scale * scale[:, None], posinf=0, neginf=0)
        return np.asarray(np.linalg.eigvalsh(symmetric[..., regular[:, None], regular])[..., limits])

    @cached_property
    def _controls(self) -> Mask:
        return np.arange(len(self.w_sizes)) < self.nu

    def _step(self, matrix: Array, values: Array) -> tuple[Array, Array]:
        step = self._solve(matrix, values[..., None])[..., 0]
        return step, np.abs(step / self.w_sizes)[..., : self.nu].max(axis=-1, keepdims=True)

    def scaled(self, matrix: Array) -> Array:
        """∂a/∂w in relative terms."""
        return matrix * self.w_sizes / self.a_sizes[:, None]

    def _solve(self, matrix: Array, right: Array) -> Array:
        damped = self.scaled(matrix) + ROUNDING * np.diag(self._controls)
        try:
            return np.asarray(self.w_sizes[:, None] * np.linalg.solve(damped, right / self.a_sizes[:, None]))
        except np.linalg.LinAlgError:
            return np.full(right.shape, np.nan)

    def _evaluate(self, function: Evaluator, v: Array, w: Array) -> list[Array]:
        results = function(v, w)
        for side in (ASIDE, -ASIDE):
            if all(np.isfinite(result).all() for result in results):
                break
            aside = function(v + side * self.v_sizes * generic(v.shape[-1]), w)
            results = [np.where(np.isfinite(a), a, b) for a, b in zip(results, aside, strict=True)]
        return results
