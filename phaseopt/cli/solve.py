"""Solve the problem that a file defines, verify it, and print the result."""

import argparse
from dataclasses import asdict
from typing import Any

from phaseopt.certificate.certificate import Certificate
from phaseopt.certificate.verify import verify
from phaseopt.cli import options
from phaseopt.cli.reply import Exit, Reply, columns, failure, vector_text
from phaseopt.cli.source import opened
from phaseopt.output.files.store import load
from phaseopt.output.tables.read import guess_from_csv
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.solve import solve


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's arguments."""
    options.add_problem(parser)
    options.add_accuracy(parser)
    parser.add_argument("--guess", metavar="FILE", help="start from a saved solution, or from a CSV table")
    options.add_outputs(parser)


def run(arguments: argparse.Namespace) -> Reply:
    """Run the subcommand."""
    # A saved solution may be replaced by the one that it leads to. Someone else's table may not.
    saved = arguments.guess is not None and options.is_saved_solution(arguments.guess)
    replaced = saved and arguments.guess == arguments.save
    options.check_outputs(arguments, *([arguments.guess] if arguments.guess and not replaced else []))
    guess = load(arguments.guess) if saved else None
    try:
        with opened(arguments.file) as problem:
            if arguments.guess is not None and not saved:
                guess = guess_from_csv(arguments.guess, problem)
            solution = solve(problem, tol=arguments.tol, guess=guess, parameters=dict(arguments.set))
    except SolveError as error:
        reply = failure(Exit.FAILED, error.diagnosis)
        return reply if error.solution is None else options.with_outputs(reply, arguments, error.solution, None)
    certificate = verify(solution)
    return options.with_outputs(verdict_on(solution, certificate), arguments, solution, certificate)


def verdict_on(solution: Solution, certificate: Certificate) -> Reply:
    """A solution and its certificate, as a reply."""
    data = _data(solution, certificate)
    return Reply(Exit.VERIFIED if certificate.passed else Exit.UNVERIFIED, data, f"{_summary(data)}\n\n{certificate}")


def _data(solution: Solution, certificate: Certificate) -> dict[str, Any]:
    model = solution._record.model
    return {
        "name": model.name,
        "objective": solution.objective,
        "status": solution.status,
        "verdict": certificate.verdict,
        **asdict(solution.stats),
        "phases": {name: {"start": solution[name].start, "end": solution[name].end} for name in solution},
        "variables": {name: solution.value(name) for name in model.variables},
        "parameters": {name: solution.value(name) for name in model.parameters},
        "sensitivities": {name: solution.sensitivity(name) for name in model.parameters},
        "checks": [asdict(check) for check in certificate.checks],
    }


def _summary(data: dict[str, Any]) -> str:
    effort = "{nodes} nodes, {iterations} iterations, {seconds:.2f} s, estimated error {error:.1e}".format(**data)
    head = [f"Objective: {data['objective']:.10g}", f"Status: {data['status']} ({effort})"]
    tables = {
        ("phase", "start", "end"): [(name, *times.values()) for name, times in data["phases"].items()],
        ("variable", "value"): list(data["variables"].items()),
        ("parameter", "value", "sensitivity"): [
            (name, value, data["sensitivities"][name]) for name, value in data["parameters"].items()
        ],
    }
    parts = ["\n".join([data["name"], *head] if data["name"] else head)]
    for heading, rows in tables.items():
        if rows:
            parts.append(columns([heading, *((name, *map(vector_text, values)) for name, *values in rows)]))
    return "\n\n".join(parts)
