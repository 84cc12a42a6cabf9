"""A smooth path in space as Chebyshev series on equal pieces of time, callable on symbols."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from phaseopt import table
from phaseopt.space.values import Array

DEGREE = 17
# As a fraction of the largest coefficient. Its whole multiples, and their halves, are exact in a float.
QUANTUM = 2.0**-51


class Path:
    """Interpolates `positions(times)` from `first` to `last` on `count` pieces. The velocity is its derivative.

    Neighbouring pieces share their end point. Where the series has converged, their derivatives agree too.
    """

    def __init__(self, positions: Callable[[Array], Array], first: float, last: float, count: int) -> None:
        self._first, self._width, self._count = first, (last - first) / count, count
        nodes = np.polynomial.chebyshev.chebpts2(DEGREE + 1)
        times = first + self._width * (np.arange(count) + (nodes[:, None] + 1) / 2)
        values = positions(np.clip(times, first, last).ravel()).reshape(DEGREE + 1, -1)
        self.coefficients = np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, DEGREE), values).reshape(
            -1, count, 3
        )
        rows = self.coefficients.transpose(1, 0, 2)[[*range(count), -1]]
        # Coefficients are stored as whole multiples of a rounding error. Rounding what is looked up then changes
        # nothing, but tells CasADi that it has no derivative, which makes Hessians several times cheaper.
        self._quantum = QUANTUM * float(np.abs(rows).max())
        whole = np.round(rows / self._quantum).ravel().tolist()
        self._look_up = ca.interpolant("chebyshev", "linear", [np.arange(count + 1.0).tolist()], whole)
        # Finding the piece by a table makes a solution that reads the path outside its span give a warning.
        self._locate = table([first, last], [0, count])

    def __call__(self, time: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Position and velocity. Outside the span, the path goes on in a straight line."""
        place = (time - self._first) / self._width
        inside = ca.if_else(place < 0, 0, ca.if_else(place > self._count, self._count, place))
        piece = ca.fmin(ca.fmax(ca.floor(place if time.is_constant() else self._locate(time)), 0), self._count - 1)
        found = self._look_up(float(piece) if piece.is_constant() else piece)
        coefficients = self._quantum * ca.reshape(ca.floor(found + 0.5), 3, DEGREE + 1)
        # Tₖ' = k Uₖ₋₁, and both kinds obey the same recurrence.
        x = 2 * (inside - piece) - 1
        first, second = [1, x], [0, 1]
        for _ in range(DEGREE - 1):
            first.append(2 * x * first[-1] - first[-2])
            second.append(2 * x * second[-1] - second[-2])
        slope = 2 * coefficients @ (ca.vertcat(*second) * ca.DM(range(DEGREE + 1)))
        return coefficients @ ca.vertcat(*first) + slope * (place - inside), slope / self._width
