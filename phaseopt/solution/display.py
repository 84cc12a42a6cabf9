"""A solution's numbers as tables, for a notebook and for the report. They need no equations."""

from typing import TYPE_CHECKING

from phaseopt.model.markup import Markup, join, table, tag

if TYPE_CHECKING:
    from phaseopt.solution.solution import Solution


def solution_html(solution: "Solution") -> Markup:
    """The objective, the effort, and the tables."""
    title = tag("strong", solution._numbers.model.name or "Solution")
    return join(
        tag(
            "p",
            title,
            ": objective ",
            tag("strong", f"{solution.objective + 0.0:.10g}"),
            Markup("<br>"),
            effort(solution),
        ),
        phase_table(solution),
        variable_table(solution),
        parameter_table(solution),
        multiplier_table(solution),
    )


def effort(solution: "Solution") -> str:
    """The status and the statistics."""
    stats = solution.stats
    work = f"{stats.nodes} nodes, {stats.iterations} iterations, {stats.seconds:.2f} s"
    return f"{solution.status}: {work}, estimated error {stats.error:.1e}"


def phase_table(solution: "Solution") -> Markup:
    """The times and the size of each phase."""
    arcs = [solution[name] for name in solution]
    rows = [(arc.name, arc.start, arc.end, arc.end - arc.start, len(arc.time) - 1) for arc in arcs]
    return table(["phase", "start", "end", "duration", "nodes"], rows)


def variable_table(solution: "Solution") -> Markup:
    """The static unknowns."""
    return table(["variable", "value"], [(name, solution.value(name)) for name in solution._numbers.model.variables])


def parameter_table(solution: "Solution") -> Markup:
    """Each parameter with d objective / d parameter."""
    rows = [(name, solution.value(name), solution.sensitivity(name)) for name in solution._numbers.model.parameters]
    return table(["parameter", "value", "sensitivity"], rows)


def multiplier_table(solution: "Solution") -> Markup:
    """The multipliers of the named boundary conditions."""
    return table(
        ["condition", "multiplier"], [(name, solution.multiplier(name)) for name in solution._conditions.named()]
    )
