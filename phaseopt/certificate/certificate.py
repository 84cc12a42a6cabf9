"""A list of checks, its verdict, and the table that it prints as."""

import textwrap
from dataclasses import dataclass

from phaseopt.certificate.check import Check

CONDITIONS = (
    "dynamics",
    "constraints",
    "adjoint",
    "stationarity",
    "hamiltonian",
    "transversality",
    "corner",
    "complementarity",
    "primer",
)
MEANINGS = {
    "extremal": "the first-order conditions hold, and the second order is undecided",
    "inconclusive": "no condition fails, but some could not be measured",
    "rejected": "at least one necessary condition fails",
}
# The table lists this many troubled places for one condition. `checks` has them all.
MOST_LISTED = 5


@dataclass(frozen=True, repr=False)
class Certificate:
    """Numerical evidence on a solution: a check for each condition in each phase that it applies to."""

    checks: list[Check]

    @property
    def failures(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if check.status == "fail"]

    @property
    def verdict(self) -> str:
        """`"extremal"`, `"inconclusive"` or `"rejected"`."""
        if self.failures:
            return "rejected"
        return "extremal" if all(check.status == "pass" for check in self.checks) else "inconclusive"

    @property
    def passed(self) -> bool:
        """Whether the first-order conditions hold."""
        return self.verdict == "extremal"

    def __repr__(self) -> str:
        listed = []
        for condition in CONDITIONS:
            checks = sorted((c for c in self.checks if c.condition == condition), key=_severity, reverse=True)
            listed += [c for c in checks if c.status != "pass"][:MOST_LISTED] or checks[:1]
        rows = [("condition", "status", "residual", "tolerance", "worst at"), *map(_row, listed)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += ["", f"Verdict: {self.verdict} ({MEANINGS[self.verdict]})."]
        for check in listed:
            if check.advice:
                text = f"- {check.condition}, {_place(check)}: {check.advice}".replace(", :", ":", 1)
                lines.append(textwrap.fill(text, 100, subsequent_indent="  "))
        return "\n".join(lines)


def _severity(check: Check) -> tuple[bool, float]:
    return check.status == "fail", check.residual if check.residual == check.residual else 0.0


def _place(check: Check) -> str:
    parts = [] if check.phase is None else [repr(check.phase)]
    return ", ".join(parts if check.time is None else [*parts, f"t = {check.time:.6g}"])


def _row(check: Check) -> tuple[str, ...]:
    status = "FAIL" if check.status == "fail" else check.status
    return check.condition, status, f"{check.residual:.1e}", f"{check.tolerance:.2g}", _place(check)
