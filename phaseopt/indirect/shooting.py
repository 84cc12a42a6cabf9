"""Multiple shooting: every iterate follows the state and adjoint equations with the control that minimises H.

SciPy's trust-region method corrects the values at the nodes. Its unknown is the change in the residuals that the first
Jacobian predicts. In those terms the Jacobian is nearly the identity, and its iterative solver needs few products.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from phaseopt.indirect.bvp import Iterate, Linearization, linearize
from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.linear import Inverse
from phaseopt.model.numeric import Array

MOST_INTEGRATIONS = 40
# Below this residual Newton's method converges at once, and a step that gains nothing has met the noise.
NEAR = 1e-8
# From a residual this small the step is short, and a shorter one would be no easier to integrate.
SHORT = 1e-5
# The equation of a fixed end value only defines a multiplier that nothing else uses. It must not hold back a step.
BYSTANDER = 1e-3
# A step that lowers the sum of squares by less than this fraction is at the bottom of a false valley.
STUCK = 1e-4
EXACT_STEPS = {"regularize": False, "atol": 1e-12, "btol": 1e-12, "maxiter": 200}


class _Done(Exception):
    """Ends SciPy's iteration, which has no test on the largest residual."""


def shoot(start: Iterate, goal: float) -> tuple[Linearization, int]:
    """The best iterate on the way to a residual of `goal`, and the number of corrections tried."""
    from scipy.optimize import least_squares

    shots = _Shots(start, goal)
    with suppress(_Done):
        least_squares(
            shots.residuals,
            np.zeros(len(shots.weights)),
            shots.jacobian,
            ftol=STUCK,
            xtol=None,
            gtol=None,
            max_nfev=MOST_INTEGRATIONS,
            tr_options=EXACT_STEPS,
        )
    return shots.best, shots.steps


class _Shots:
    """The weighted residuals, followed by the part of SciPy's unknown that moves nothing.

    Equations that repeat others leave such a part. Unless it is held to zero, SciPy's steps wander in it.
    """

    def __init__(self, start: Iterate, goal: float) -> None:
        self.start, self.goal, self.steps, box = start, goal, 0, start.frame.model.box
        self.best = self.latest = linearize(start)
        self.weights = np.ones(len(self.best.residuals))
        self.weights[np.flatnonzero(box.lower == box.upper)] = BYSTANDER
        self.first = self._weighted(self.best)
        self.inverse = Inverse(self.first, start.free)

    def residuals(self, point: Array) -> Array:
        step = self.inverse(point)
        if point.any():
            self.steps += 1
            further = step - (self.best.iterate.values - self.start.values) / self.start.sizes
            try:
                self.latest = linearize(self.best.traced(further))
            except Unsolved:
                if self.best.residual < SHORT:
                    raise
                return np.full(2 * len(point), np.inf)
            stalled = self.best.residual < NEAR and self.latest.residual > self.best.residual / 2
            self.best = min(
                self.best, self.latest, key=lambda shot: float(np.linalg.norm(self.weights * shot.residuals))
            )
            if stalled:
                raise _Done
        if self.best.residual <= self.goal:
            raise _Done
        return np.append(self.weights * self.latest.residuals, point - self.first @ step)

    def jacobian(self, point: Array) -> Any:
        from scipy.sparse.linalg import LinearOperator

        matrix, count = self._weighted(self.latest), len(point)

        def forward(change: Array) -> Array:
            step = self.inverse(change.ravel())
            return np.append(matrix @ step, change.ravel() - self.first @ step)

        def backward(pull: Array) -> Array:
            own, idle = np.split(pull.ravel(), 2)
            return np.asarray(idle + self.inverse.transposed(matrix.T @ own - self.first.T @ idle))

        return LinearOperator((2 * count, count), forward, backward, dtype=float)

    def _weighted(self, shot: Linearization) -> Any:
        return shot.jacobian.multiply(self.weights[:, None]).tocsc()
