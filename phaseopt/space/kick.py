"""An impulse as unknowns of any problem, in a form that is smooth where it vanishes.

The length of a vector has no derivative at zero, so the unknown is the impulse's square root q = (a, b):

    Δv = (a² - |b|², 2 a b),    |Δv| = |q|².

No constraint is needed. At q = 0 the Lagrangian has the curvature of |Δv| - p·Δv, so an impulse that has
vanished is a strict minimum where the primer p is shorter than 1, and a saddle point where it is longer.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from phaseopt import ModelError, Problem
from phaseopt.space.values import length, numeric


class Impulse(NamedTuple):
    """A change of velocity as expressions: the `vector`, and its length `delta_v`."""

    vector: ca.SX
    delta_v: ca.SX


def impulse(problem: Problem, name: str, *, guess: Any) -> Impulse:
    """Add an unknown impulse to any problem, to be used as in `problem.link(a, b, v=v + kick.vector)`.

    The `guess` has one to three components, and is not zero: it gives the impulse's rough size and direction.
    `name` is that of the variable which holds the impulse's square root.
    """
    if not isinstance(problem, Problem):
        raise ModelError(f"impulse takes a phaseopt.Problem first, not {problem!r}.")
    guess = numeric(guess, f"impulse {name!r}: guess", (1, 2, 3))
    if not guess.any():
        raise ModelError(f"impulse {name!r}: the guess is zero. Give its rough size and direction.")
    size = float(length(guess))
    # Along a line, a² pushes one way and b² the other.
    first = np.sqrt(size) * (np.eye(len(guess))[0] if len(guess) > 1 else np.array([1, 0.5]))
    q = problem.variable(name, len(first), guess=first)
    square = ca.vertcat(q[0] ** 2 - ca.sumsqr(q[1:]), 2 * q[0] * q[1:])[: len(guess)]
    axes = np.column_stack([guess / size, np.linalg.svd(guess[None])[2][1:].T])
    return Impulse(ca.SX(axes) @ square, ca.sumsqr(q))
