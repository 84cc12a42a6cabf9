"""Gather the evidence on a solution."""

import numpy as np

from phaseopt.certificate.certificate import CONDITIONS, Certificate
from phaseopt.certificate.ends import end_checks
from phaseopt.certificate.integration import integration_checks
from phaseopt.certificate.pointwise import pointwise_checks
from phaseopt.certificate.primer import primer_checks
from phaseopt.model.errors import ModelError
from phaseopt.model.values import positive
from phaseopt.solution.solution import Solution


def verify(solution: Solution, *, tol: float = 1e-4) -> Certificate:
    """Check a solution against Pontryagin's conditions and the corner conditions.

    Every residual is relative, so the units cannot change the verdict, and passes when it is at most `tol`.
    """
    if not isinstance(solution, Solution):
        raise ModelError(f"verify takes the Solution that solve() returns, not {solution!r}.")
    tol, record = positive(tol, "tol"), solution._record
    with np.errstate(all="ignore"):
        checks = [c for family in (integration_checks, pointwise_checks, end_checks) for c in family(record, tol)]
        checks += primer_checks(record, tol)
    return Certificate(sorted(checks, key=lambda check: CONDITIONS.index(check.condition)))
