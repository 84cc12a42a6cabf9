"""A list of checks, its verdict, and the table that it prints as."""

import textwrap
from dataclasses import dataclass, field

from phaseopt.certificate.check import Check

CONDITIONS = (
    "dynamics",
    "constraints",
    "adjoint",
    "stationarity",
    "minimum_principle",
    "switching",
    "hamiltonian",
    "transversality",
    "corner",
    "complementarity",
    "junction",
    "legendre_clebsch",
    "kelley",
    "second_order",
    "primer",
)
SECOND_ORDER = {"legendre_clebsch", "kelley", "second_order"}
MEANINGS = {
    "optimal": "the first- and second-order conditions for a strict local minimum hold",
    "extremal": "the first-order conditions hold, and the second order is undecided",
    "inconclusive": "no condition fails, but some could not be measured",
    "rejected": "at least one necessary condition fails",
}
# The table lists this many troubled places for one condition. `checks` has them all.
MOST_LISTED = 5


@dataclass(frozen=True, repr=False)
class Certificate:
    """Numerical evidence on a solution: a check for each condition in each phase that it applies to.

    `notes` name what is degenerate about it, such as multipliers that are abnormal or not unique.
    """

    checks: list[Check]
    notes: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if check.status == "fail"]

    @property
    def verdict(self) -> str:
        """`"optimal"`, `"extremal"`, `"inconclusive"` or `"rejected"`."""
        if self.failures:
            return "rejected"
        undecided = {check.condition for check in self.checks if check.status != "pass"}
        if undecided - SECOND_ORDER:
            return "inconclusive"
        return "optimal" if not undecided and any(c.condition == "second_order" for c in self.checks) else "extremal"

    @property
    def passed(self) -> bool:
        """Whether the verdict is `"optimal"` or `"extremal"`."""
        return self.verdict in ("optimal", "extremal")

    def __repr__(self) -> str:
        listed = []
        for condition in CONDITIONS:
            checks = sorted((c for c in self.checks if c.condition == condition), key=_severity, reverse=True)
            listed += [c for c in checks if c.status != "pass"][:MOST_LISTED] or checks[:1]
        rows = [("condition", "status", "residual", "tolerance", "worst at"), *map(_row, listed)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += ["", f"Verdict: {self.verdict} ({MEANINGS[self.verdict]})."]
        # Advice that several checks share is given once, at the worst place of the first.
        advice = {check.advice: check for check in reversed(listed) if check.advice}
        texts = [
            f"{', '.join(filter(None, [c.condition, _place(c)]))}: {c.advice}"
            for c in listed
            if advice.get(c.advice) is c
        ]
        texts += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines + [textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in texts])


def _severity(check: Check) -> tuple[bool, float]:
    return check.status == "fail", check.residual if check.residual == check.residual else 0.0


def _place(check: Check) -> str:
    parts = [] if check.phase is None else [repr(check.phase)]
    return ", ".join(parts if check.time is None else [*parts, f"t = {check.time:.6g}"])


def _row(check: Check) -> tuple[str, ...]:
    status = "FAIL" if check.status == "fail" else check.status
    return check.condition, status, f"{check.residual:.1e}", f"{check.tolerance:.2g}", _place(check)
