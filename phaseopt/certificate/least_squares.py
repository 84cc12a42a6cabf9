"""Sparse least squares with a preference for signs."""

from typing import Any

import numpy as np

from phaseopt.certificate.blocks import Blocks, Counter
from phaseopt.certificate.spectrum import symmetric_factors
from phaseopt.model.numeric import Array, Index, largest

# The weight of a wrong sign: first too little to bend what is determined, then enough to insist.
SUGGESTED, INSISTED = 1e-3, 1.0
# Insisting is right if it leaves the misfit within this factor of what it was, or under this share of the data.
AFFORDABLE, NEGLIGIBLE = 3.0, 1e-6
# Each solve is held this weakly to the one before, which makes the normal equations regular.
PROXIMITY = 1e-14
MOST_SOLVES, REFINEMENTS = 12, 4


class LeastSquares:
    """Rows that should equal their targets, and rows that should not be negative. Unknowns are of one scale."""

    def __init__(self, rows: int, unknowns: int) -> None:
        self.unknowns, self.rows, self.signed = Counter(unknowns), Counter(rows), Counter()
        self.equations, self.targets, self.signs = Blocks(), Blocks(), Blocks()

    def require(self, columns: Index, blocks: Array, targets: Any = 0.0) -> Index:
        """Add a stack of equations, and return their rows."""
        rows = self.rows.take(*blocks.shape[:-1])
        self.equations.add(rows, columns, blocks)
        self.targets.entries(rows, 0, targets)
        return rows

    def solve(self, weights: Array, start: Array) -> Array:
        """The best fit, with the signs right if the equations leave room for that.

        `weights` are those of the first rows. What is not determined stays nearest to `start`, padded with zeros.
        """
        from scipy import sparse

        size = self.unknowns.size
        a, signs = self.equations.matrix(self.rows.size, size), self.signs.matrix(self.signed.size, size)
        a.data = np.nan_to_num(a.data, posinf=0, neginf=0)
        b = np.nan_to_num(self.targets.matrix(self.rows.size, 1).toarray()[:, 0], posinf=0, neginf=0)
        scaling = sparse.diags(np.append(weights, np.ones(len(b) - len(weights))))
        a, b = scaling @ a, scaling @ b
        gentle = _newton(a, b, SUGGESTED * signs, np.pad(start, (0, size - len(start))))
        if (signs @ gentle >= -(NEGLIGIBLE**1.5) * largest(b)).all():
            return gentle
        firm = _newton(a, b, INSISTED * signs, gentle)
        misfits = [np.linalg.norm(a @ found - b) for found in (gentle, firm)]
        return firm if misfits[1] <= AFFORDABLE * misfits[0] + NEGLIGIBLE * largest(b) else gentle


def _newton(a: Any, b: Array, signs: Any, found: Array) -> Array:
    """Minimise |A x - b|² + |min(S x, 0)|², from a first x."""
    from scipy import sparse

    normal = a.T @ a
    ridge = sparse.diags(PROXIMITY * np.maximum(normal.diagonal(), np.median(normal.diagonal()) + 1))

    def misfit(x: Array) -> float:
        return float(np.sum((a @ x - b) ** 2) + np.sum(np.minimum(signs @ x, 0) ** 2))

    for _ in range(MOST_SOLVES):
        wrong, aim = signs @ found < 0, found
        bent = signs[wrong]
        factors = symmetric_factors(normal + bent.T @ bent + ridge)
        for _ in range(REFINEMENTS):
            aim = aim + factors.solve(a.T @ (b - a @ aim) - bent.T @ (bent @ aim))
        if ((signs @ aim < 0) == wrong).all():
            return aim
        found = min((found + share * (aim - found) for share in (1.0, 0.5, 0.2, 0.05)), key=misfit)
    return found
