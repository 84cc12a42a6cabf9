"""A list of checks, its verdict, and the table that it prints as."""

import textwrap
from dataclasses import dataclass, field

from phaseopt.certificate.check import Check, shown
from phaseopt.model.markup import Markup, join, table, tag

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
HEADING = ("condition", "status", "residual", "tolerance", "worst at")
BADGES = {"pass": "#17753c", "inconclusive": "#9a6200", "fail": "#b00020"}


@dataclass(frozen=True, repr=False)
class Certificate:
    """Numerical evidence on a solution: a check for each condition in each phase that it applies to.

    `notes` name what is degenerate about it, such as multipliers that are abnormal or not unique.

    Where Neustadt's method applies, `bound` is an objective that no trajectory can beat, however far from this one,
    and `gap` is the most by which this one can be bettered. Otherwise both are None.
    """

    checks: list[Check]
    notes: list[str] = field(default_factory=list)
    bound: float | None = None
    gap: float | None = None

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
        rows = [HEADING, *map(_row, self._listed())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += ["", f"Verdict: {self.verdict} ({MEANINGS[self.verdict]})."]
        return "\n".join(lines + [textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in self._remarks()])

    def _repr_html_(self) -> str:
        headline = tag("p", tag("strong", f"Verdict: {self.verdict}"), f" ({MEANINGS[self.verdict]})")
        return join(headline, self._evidence_html())

    def _evidence_html(self) -> Markup:
        """The table, the advice, and folded away, every check."""
        listed, remarks = self._listed(), [tag("li", text) for text in self._remarks()]
        every = tag("details", tag("summary", f"All {len(self.checks)} checks"), _table(self.checks))
        return join(_table(listed), tag("ul", *remarks) if remarks else "", every if listed != self.checks else "")

    def _listed(self) -> list[Check]:
        """For each condition, its troubled places, or else its worst."""
        listed = []
        for condition in CONDITIONS:
            checks = sorted((c for c in self.checks if c.condition == condition), key=_severity, reverse=True)
            listed += [c for c in checks if c.status != "pass"][:MOST_LISTED] or checks[:1]
        return listed

    def _remarks(self) -> list[str]:
        """Advice and notes. Advice that several checks share is given once, at the worst place of the first."""
        listed = self._listed()
        advice = {check.advice: check for check in reversed(listed) if check.advice}
        texts = [
            f"{', '.join(filter(None, [c.condition, _place(c)]))}: {c.advice}"
            for c in listed
            if advice.get(c.advice) is c
        ]
        if self.bound is not None:
            texts.append(f"Neustadt's bound: no trajectory does better than {self.bound:.10g} (gap {self.gap:.1e}).")
        return texts + [f"Note: {note}" for note in self.notes]


def _table(checks: list[Check]) -> Markup:
    rows = []
    for check in checks:
        condition, status, *rest = _row(check)
        badge = f"background:{BADGES[check.status]};color:#fff;padding:1px 7px;border-radius:9px;font-size:90%"
        rows.append((condition, tag("span", status, style=badge), *rest))
    return table(HEADING, rows)


def _severity(check: Check) -> tuple[bool, float]:
    return check.status == "fail", check.residual if check.residual == check.residual else 0.0


def _place(check: Check) -> str:
    parts = [] if check.phase is None else [repr(check.phase)]
    return ", ".join(parts if check.time is None else [*parts, f"t = {shown(check.time)}"])


def _row(check: Check) -> tuple[str, ...]:
    status = "FAIL" if check.status == "fail" else check.status
    return check.condition, status, f"{check.residual:.1e}", f"{check.tolerance:.2g}", _place(check)
