"""A sparse quadratic form w·Qw on the null space of A, measured against a norm w·Mw.

Q + ρ AᵀA - σ M is positive definite only if every eigenvalue exceeds σ, and its factors tell whether it is.
A negative eigenvalue is believed only on the evidence of a vector that meets A w = 0 to rounding.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from phaseopt.model.numeric import Array, generic

# ρ over the size of M. Its error, 1/ρ, and its rounding, ρ ε, are then both about 1e-8.
PENALTY = 1e8
# Rows of unit length are dependent if some unit combination of them is shorter than this.
DEPENDENT = 1e-6
# A unit vector meets the conditions if it misses them by less than this.
MET = 1e-10
ITERATIONS, BISECTIONS, PROJECTIONS = 8, 4, 4
# No eigenvalue is sought below this.
DEEPEST = -1e6


def symmetric_factors(matrix: Any) -> Any:
    """LU factors with diagonal pivots, which are LDLᵀ for a symmetric matrix."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), permc_spec="COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


@dataclass(frozen=True)
class Pencil:
    """The sparse `form` Q, `norm` M and `conditions` A, whose rows have unit length."""

    form: Any
    norm: Any
    conditions: Any

    def exceeds(self, floor: float) -> bool:
        """Whether every eigenvalue is over `floor`."""
        factors = self._factors(floor)
        if factors is None:
            return False
        # The quotient, summed term by term, is free of the rounding that the penalty brings to the factors.
        mode = self._inverse_iteration(factors)
        penalty = np.sum((self._weighted @ mode) ** 2)
        return bool(mode @ (self.form @ mode) + penalty > floor * (mode @ (self.norm @ mode)))

    def descent(self, ceiling: float) -> tuple[float, Array] | None:
        """The lowest eigenvalue and its vector, if that is under `ceiling`, which is negative."""
        high = low = ceiling
        while (factors := self._factors(low)) is None and low > DEEPEST:
            high, low = low, 10 * low
        if low == ceiling or factors is None:
            return None
        for _ in range(BISECTIONS):
            middle = -np.sqrt(low * high)
            closer = self._factors(middle)
            low, high, factors = (low, middle, factors) if closer is None else (middle, high, closer)
        mode = self._inverse_iteration(factors)
        for _ in range(PROJECTIONS):
            mode = self._projector.solve(np.append(mode, np.zeros(self.conditions.shape[0])))[: len(mode)]
        value = float(mode @ (self.form @ mode) / (mode @ (self.norm @ mode)))
        feasible = np.linalg.norm(self.conditions @ mode) <= MET * np.linalg.norm(mode)
        return (value, mode) if feasible and value < ceiling else None

    def dependence(self) -> Array | None:
        """A unit combination of the conditions that vanishes, if there is one."""
        count, size = self.conditions.shape
        combination = generic(count)
        for _ in range(3):
            combination = self._projector.solve(np.append(np.zeros(size), combination))[size:]
            combination /= np.linalg.norm(combination)
        return combination if np.linalg.norm(self.conditions.T @ combination) < DEPENDENT else None

    @cached_property
    def _weighted(self) -> Any:
        """√ρ A. Each row outweighs the norm near it, and the cost, whose size is one."""
        from scipy import sparse

        sizes = self.norm.diagonal()
        near = (abs(self.conditions) @ sparse.diags(sizes)).max(axis=1).toarray().ravel()
        return sparse.diags(np.sqrt(PENALTY * np.maximum(near, min(sizes.sum(), 1.0)))) @ self.conditions

    @cached_property
    def _penalized(self) -> Any:
        return self.form + self._weighted.T @ self._weighted

    def _factors(self, shift: float) -> Any:
        """The factors of the shifted form, or None unless it is positive definite."""
        try:
            factors = symmetric_factors(self._penalized - shift * self.norm)
        except RuntimeError:
            return None
        return factors if (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all() else None

    def _inverse_iteration(self, factors: Any) -> Array:
        mode = generic(self.form.shape[0])
        for _ in range(ITERATIONS):
            mode = factors.solve(self.norm @ mode)
            mode /= np.linalg.norm(mode)
        return mode

    @cached_property
    def _projector(self) -> Any:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        (count, size), a = self.conditions.shape, self.conditions
        # The small diagonal lets dependent rows through.
        return splu(sparse.bmat([[sparse.eye(size), a.T], [a, -((DEPENDENT / 10) ** 2) * sparse.eye(count)]], "csc"))
