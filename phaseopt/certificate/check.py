"""One condition measured in one place."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from phaseopt.model.numeric import Array

# A hundred times the default tol of a solve, since costates and controls converge more slowly than states.
DEFAULT_TOL = 1e-4

Status = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True)
class Check:
    """The worst relative `residual` of a condition, with the `phase` and `time` where it lies.

    `phase` and `time` are None where they have no meaning. `advice` is empty on a pass.
    """

    condition: str
    status: Status
    residual: float
    tolerance: float
    phase: str | None = None
    time: float | None = None
    advice: str = ""


def shown(time: float) -> str:
    """A time for a message. A large one, such as a Julian date, keeps the digits that tell it from others."""
    return f"{time:.6g}" if abs(time) < 1e5 else f"{time:.10g}"


def judge(
    condition: str,
    residuals: Array,
    times: Array | float | None,
    phase: str | None,
    tol: float,
    advice: Callable[[int], str],
) -> Check:
    """Judge residuals whose last axis runs over components. `advice` explains a failure of a component."""
    sizes = np.abs(residuals)
    unknown = np.isnan(sizes)
    # A failure elsewhere is a failure still, so a value that is missing decides only among passes.
    failed = bool((sizes > tol).any())
    worst = np.unravel_index(np.argmax(np.where(unknown, -1 if failed else np.inf, sizes)), sizes.shape)
    time = None if times is None else float(np.broadcast_to(times, sizes.shape[:-1])[worst[:-1]])
    residual = float(sizes[worst])
    if failed:
        return Check(condition, "fail", residual, tol, phase, time, advice(int(worst[-1])))
    if unknown.any():
        reason = "The model or a derivative of it could not be evaluated or integrated here."
        return Check(condition, "inconclusive", residual, tol, phase, time, reason)
    return Check(condition, "pass", residual, tol, phase, time)
