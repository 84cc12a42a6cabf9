"""Gather the evidence on a solution."""

from dataclasses import replace
from functools import partial

import numpy as np

from phaseopt.certificate.accessory import CONTACT
from phaseopt.certificate.certificate import CONDITIONS, Certificate
from phaseopt.certificate.check import DEFAULT_TOL, Check
from phaseopt.certificate.curvature import DIFFERENTIATED, curvature_checks
from phaseopt.certificate.degeneracy import is_abnormal, notes_on
from phaseopt.certificate.ends import boundary_checks, end_checks
from phaseopt.certificate.estimate import with_estimated_multipliers
from phaseopt.certificate.fitting import UNRESOLVED
from phaseopt.certificate.integration import integration_checks
from phaseopt.certificate.junctions import junction_checks
from phaseopt.certificate.minimum import minimum_checks
from phaseopt.certificate.neustadt import neustadt_bound
from phaseopt.certificate.pointwise import pointwise_checks, sample_checks
from phaseopt.certificate.primer import primer_checks
from phaseopt.certificate.second_order import SecondVariation, undecided
from phaseopt.certificate.switching import switching_checks
from phaseopt.model.errors import ModelError
from phaseopt.model.values import positive
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution

# Each takes a record and the tolerance, and yields the checks that apply.
FAMILIES = (
    integration_checks,
    pointwise_checks,
    minimum_checks,
    switching_checks,
    junction_checks,
    end_checks,
    partial(boundary_checks, integrals=True),
    primer_checks,
)
# The conditions on the trajectory alone, and those without which the second variation means nothing.
FEASIBILITY = {"dynamics", "constraints"}
STATIONARY = FEASIBILITY | {"adjoint", "stationarity", "hamiltonian", "transversality", "corner"}
# A candidate's residual can be this many times the error of interpolating its samples.
AMPLIFICATION = 20
# Where the first-order conditions miss by a little, curvature is judged at this many times the miss, up to a limit.
MARGIN, COARSEST = 10, 3e-2


def verify(solution: Solution, *, tol: float = DEFAULT_TOL) -> Certificate:
    """Check a solution against the first- and second-order conditions for a local minimum.

    Every residual is relative, so the units cannot change the verdict, and passes when it is at most `tol`.
    """
    if not isinstance(solution, Solution):
        raise ModelError(f"verify takes a Solution from solve() or candidate(), not {solution!r}.")
    tol, record = positive(tol, "tol"), solution._record
    with np.errstate(all="ignore"):
        checks, dependent = _evidence(record, tol)
        failed = {check.condition for check in checks if check.status == "fail"}
        if dependent is not None and failed and not failed & FEASIBILITY:
            checks = _with_other_multipliers(record, checks, tol)
        if solution.status == "candidate":
            checks = [_allowing_for(solution.stats.error, check) for check in checks]
            checks += sample_checks(record, tol)
        checks += boundary_checks(record, tol, integrals=False)
        notes, least = notes_on(record, dependent, tol), neustadt_bound(record)
    checks.sort(key=lambda check: CONDITIONS.index(check.condition))
    if least is None:
        return Certificate(checks, notes)
    return Certificate(checks, notes, bound=record.model.sense * least, gap=record.cost - least)


def _evidence(record: Record, tol: float) -> tuple[list[Check], list[str] | None]:
    """The checks, and the boundary conditions that make the multipliers not unique, if they are not."""
    checks = [check for family in FAMILIES for check in family(record, tol)]
    misses = [check for check in checks if check.status != "pass" and check.condition in STATIONARY]
    # Near a stationary point, curvature well beyond the miss still tells a saddle. Nothing tells a minimum.
    coarse = MARGIN * float(np.max([check.residual for check in misses])) if misses else tol
    feasible = not any(check.condition in FEASIBILITY for check in misses)
    dependent, found = None, [undecided("It is not measured until the first-order conditions hold.", tol)]
    try:
        if feasible:
            variation = SecondVariation(record, tol)
            dependent = variation.dependent
        if not misses:
            found = _curvature(variation)
        elif coarse <= COARSEST:
            found = [check for check in _curvature(SecondVariation(record, coarse)) if check.status == "fail"] or found
    except (FloatingPointError, np.linalg.LinAlgError):
        found = [undecided("The model has no second derivative somewhere along the solution.", tol)]
    return checks + found, dependent


def _curvature(variation: SecondVariation) -> list[Check]:
    tol = variation.tol
    last = undecided("The multipliers are abnormal.", tol) if is_abnormal(variation.record, tol) else variation.check()
    return [*(check for phase in variation.phases for check in curvature_checks(phase, tol)), last]


def _with_other_multipliers(record: Record, checks: list[Check], tol: float) -> list[Check]:
    """Where multipliers are not unique, a wrong sign may lie in their choice, so the best set is judged instead."""
    others, _ = _evidence(with_estimated_multipliers(record, CONTACT * tol), tol)
    fitted, fitting = (
        all(c.status == "pass" for c in found if c.condition in STATIONARY) for found in (checks, others)
    )
    if fitted and fitting:
        return others
    if fitted or fitting:
        return checks
    advice = "No multipliers fit unless the cost is left out. The trajectory is abnormal, and may be the only one."
    return [
        replace(check, status="inconclusive", advice=advice) if check.status == "fail" else check for check in checks
    ]


def _allowing_for(error: float, check: Check) -> Check:
    """The check, made inconclusive if interpolation could explain its failure."""
    allowance = DIFFERENTIATED if check.condition == "kelley" else 1
    explained = error > UNRESOLVED or check.residual <= AMPLIFICATION * error * allowance
    if check.status != "fail" or not explained:
        return check
    advice = (
        "The samples are too sparse or too rough to judge: the error of interpolating them could explain this. "
        "Give more samples or more digits, and give the time of each jump twice."
    )
    return replace(check, status="inconclusive", advice=advice)
