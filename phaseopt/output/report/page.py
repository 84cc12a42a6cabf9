"""`report`: the verdict first, then the conditions, the graph, the plots and the multipliers."""

import html
import os
from collections.abc import Iterator
from functools import partial
from importlib import resources

import numpy as np

from phaseopt.certificate.certificate import MEANINGS, Certificate
from phaseopt.certificate.verify import verify
from phaseopt.model.errors import ModelError
from phaseopt.model.markup import Markup, join, printable, table, tag
from phaseopt.output.disk import check_writable, replacing
from phaseopt.output.plots import structure
from phaseopt.output.plots.overview import Panel, sections
from phaseopt.output.plots.style import MOST_KEYS, colour
from phaseopt.output.report.pictures import picture, plain_style
from phaseopt.output.sampling import has_equations, solution_in
from phaseopt.solution import display
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError

TONES = {"optimal": "good", "extremal": "good", "inconclusive": "unsure", "rejected": "bad"}
# The page may show its own styles and images, and can fetch and run nothing.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
)
GRAPH_WIDTH, MOST_OMITTED = 5.4, 20


def report(
    solution: Solution | SolveError, path: str | os.PathLike[str], *, certificate: Certificate | None = None
) -> None:
    """Write one HTML file that needs no network and has no script. If the write fails, an older file stays whole.

    Args:
        solution: A `Solution`, or the `SolveError` of a failed solve, whose diagnosis then comes first.
        path: The file to write.
        certificate: The result of `verify`, if it is at hand. By default the solution is verified here, unless
            its solve failed or it was loaded without its problem.
    """
    if certificate is not None and not isinstance(certificate, Certificate):
        raise ModelError(f"certificate must be the result of verify(), not {certificate!r}.")
    if isinstance(solution, SolveError) and solution.solution is None:
        title, body = "Failed solve", [_failure(solution.diagnosis)]
    else:
        found = solution_in(solution, "report")
        check_writable(path)
        if certificate is None and has_equations(found) and found.status != "failed":
            certificate = verify(found)
        with np.errstate(all="ignore"):
            title, body = found._numbers.model.name or "Solution", list(_parts(found, certificate))
    with replacing(path) as file:
        file.write(_page(title, body).encode("utf-8"))


def _page(title: str, body: list[Markup]) -> str:
    style = Markup(resources.files(__package__).joinpath("page.css").read_text("utf-8"))
    head = tag("head", HEAD, tag("title", Markup(html.escape(printable(title)))), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('main', tag('h1', title), *body)), lang='en')}\n"


def _parts(solution: Solution, certificate: Certificate | None) -> Iterator[Markup]:
    failed = solution.status == "failed"
    yield _failure(solution._diagnosis) if failed else _verdict(solution, certificate)
    yield _facts(solution)
    if failed:
        yield _note("Everything here describes the last iterate, which is no solution. Its multipliers mean little.")
    if certificate is not None:
        yield _section("Conditions", _note(ON_RESIDUALS), certificate._evidence_html())
    with plain_style():
        size = GRAPH_WIDTH, structure.graph_height(len(list(solution)))
        graph = picture(Panel("Phase graph", partial(structure.graph, solution)), size)
        tables = tag("div", display.phase_table(solution), display.variable_table(solution), _switches(solution))
        yield _section("Phase graph", tag("div", graph, tables, class_="beside"))
        yield _section("Plots", _key(solution), *_plots(solution))
    yield _section("Multipliers", _note(ON_SIGNS), display.multiplier_table(solution), _ends(solution))
    parameters = display.parameter_table(solution)
    yield _section("Sensitivities", _note(ON_SENSITIVITIES if parameters else NO_PARAMETERS), parameters)


ON_RESIDUALS = (
    "Each residual is relative, and is the worst over all phases. A condition that does not apply is left out."
)
ON_SIGNS = (
    "Signs follow the minimum principle for the cost J, which is the objective when minimising and its negative when "
    "maximising. A costate is ∂J/∂x, and a condition a ≤ b or a = b enters as J + μ (a − b)."
)
ON_SENSITIVITIES = "The derivative of the optimal objective with respect to each parameter."
NO_PARAMETERS = "The problem has no parameters. Each constant that is given to problem.parameter() gets a sensitivity."


def _section(title: str, *parts: Markup) -> Markup:
    return tag("section", tag("h2", title), *parts)


def _note(text: str) -> Markup:
    return tag("p", text, class_="note")


def _banner(tone: str, title: str, lines: list[str]) -> Markup:
    sentences = (tag("p", line[:1].upper() + line[1:]) for line in lines)
    return tag("section", tag("h2", title), *sentences, class_=f"verdict {tone}")


def _failure(diagnosis: str) -> Markup:
    lines = diagnosis.split("\n  ") if diagnosis else ["No diagnosis was kept with this iterate."]
    return _banner("bad", "The solve failed", lines)


def _verdict(solution: Solution, certificate: Certificate | None) -> Markup:
    caveats = {
        "inaccurate": ["Refinement stopped before the solve met its tolerance."],
        "candidate": ["This trajectory was computed elsewhere, and was not optimised here."],
    }.get(solution.status, [])
    if certificate is None:
        why = "This solution was loaded without its problem. For a verdict, use po.load(path, problem=problem)."
        return _banner("unsure", "Not verified", [why, *caveats])
    verdict = certificate.verdict
    return _banner(TONES[verdict], f"Verdict: {verdict}", [f"{MEANINGS[verdict]}.", *caveats])


def _facts(solution: Solution) -> Markup:
    stats, aim = solution.stats, "maximised" if solution._numbers.model.sense < 0 else "minimised"
    facts = {
        f"Objective, {aim}": f"{solution.objective + 0.0:.10g}",
        "Status": solution.status,
        "Estimated error": f"{stats.error:.1e}",
        "Nodes": str(stats.nodes),
        "Iterations": str(stats.iterations),
        "Time": f"{stats.seconds:.2f} s",
    }
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in facts.items()))


def _switches(solution: Solution) -> Markup:
    arcs = [solution[name] for name in solution]
    found = [(arc.name, name, arc.switches(name)) for arc in arcs for name in arc._dynamics.controls]
    return table(["phase", "control", "switches at"], [row for row in found if len(row[2])])


def _key(solution: Solution) -> Markup:
    """The colour of each phase, which stays in sight while the plots scroll by."""
    keys = [tag("span", tag("i", style=f"background:{colour(k)}"), name) for k, name in enumerate(solution)]
    return tag("p", *keys, class_="key") if 1 < len(keys) <= MOST_KEYS else Markup()


def _plots(solution: Solution) -> Iterator[Markup]:
    for section in sections(solution):
        yield join(tag("h3", section.title), tag("div", *map(picture, section.panels), class_="plots"))
        if omitted := section.omitted:
            more = f" and {len(omitted) - MOST_OMITTED} more" if len(omitted) > MOST_OMITTED else ""
            yield _note(f"Left out: {', '.join(omitted[:MOST_OMITTED])}{more}. phaseopt.plots draws any of them.")


def _ends(solution: Solution) -> Markup:
    """States and costates at both ends of each phase: the multipliers of fixed ends and of links."""
    rows = []
    for arc in (solution[name] for name in solution):
        ends = np.array([arc.start, arc.end])
        for name in arc._dynamics.states:
            rows.append((arc.name, name, *arc.sample(name, ends), *arc.costate(name, ends)))
    return table(["phase", "state", "initial", "final", "initial costate", "final costate"], rows)
