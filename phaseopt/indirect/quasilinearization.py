"""Quasilinearisation: every iterate is a whole history, corrected by solving a linear boundary-value problem.

The equations are linearised about the history, so no nonlinear one is integrated until the last iterate is
measured. The linear problem is solved by superposition, segment by segment (McGill and Kenneth's method).
"""

import numpy as np

from phaseopt.indirect.bvp import Iterate, Linearization, linearize
from phaseopt.indirect.linear import Inverse

MOST_ITERATIONS = 25
# No unknown moves by more than this fraction of its size at once.
LONGEST_STEP = 0.5
# After a correction this small, the next would be lost in rounding.
SETTLED = 1e-7


def quasilinearize(iterate: Iterate, goal: float) -> tuple[Linearization, int]:
    """The last iterate, measured against the nonlinear equations, and the number of corrections."""
    steps, length = 0, np.inf
    while steps < MOST_ITERATIONS and length > SETTLED:
        found = linearize(iterate, linear=True)
        step = -Inverse(found.jacobian, iterate.free)(found.residuals)
        length = 0.0 if found.residual <= goal else float(np.abs(step).max())
        iterate, steps = found.traced(step / max(length / LONGEST_STEP, 1)), steps + 1
    return linearize(iterate), steps
