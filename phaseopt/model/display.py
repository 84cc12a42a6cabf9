"""A problem as tables, for a notebook. It need not be complete."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from phaseopt.model.markup import Markup, join, table, tag

if TYPE_CHECKING:
    from phaseopt.model.problem import Problem


def problem_html(problem: "Problem") -> Markup:
    """The phases, links, conditions, unknowns and parameters."""
    aim = "no objective yet" if problem._objective is None else "minimize" if problem._objective[0] > 0 else "maximize"
    phases = [
        (
            name,
            _sized({n: s.symbol for n, s in phase._states.items()}),
            _sized(phase._controls),
            _named(phase._constraints),
        )
        for name, phase in problem._phases.items()
    ]
    links = [(link.before.name, link.after.name, ", ".join(link.jumps)) for link in problem._links]
    facts = {"Variables": _sized(problem._variables), "Boundary conditions": _named(problem._constraints)}
    return join(
        tag("p", tag("strong", problem.name or "Problem"), f" ({aim})"),
        table(["phase", "states", "controls", "path constraints"], phases),
        table(["link from", "to", "jumps in"], links),
        table(["parameter", "value"], [(name, value) for name, (_, value) in problem._parameters.items()]),
        *(tag("p", f"{title}: {listed}") for title, listed in facts.items() if listed),
    )


def _sized(symbols: Mapping[str, Any]) -> str:
    return ", ".join(name if symbol.numel() == 1 else f"{name} ({symbol.numel()})" for name, symbol in symbols.items())


def _named(names: Iterable[str | None]) -> str:
    listed = list(names)
    unnamed = [f"{listed.count(None)} without a name"] if None in listed else []
    return ", ".join([*(name for name in listed if name is not None), *unnamed])
