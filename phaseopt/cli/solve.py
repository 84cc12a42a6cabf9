"""Solve the problem that a file defines, verify it, and print the result."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

from phaseopt.certificate.certificate import Certificate
from phaseopt.certificate.verify import verify
from phaseopt.cli.reply import Exit, Reply, columns, vector_text
from phaseopt.cli.source import opened
from phaseopt.model.errors import ModelError
from phaseopt.output.disk import check_writable
from phaseopt.output.files.store import save
from phaseopt.solution.solution import Solution
from phaseopt.solver.solve import solve


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's arguments."""
    configure_problem(parser)
    parser.add_argument("--save", metavar="OUT", help="write the solution to this file, for phaseopt.load")


def configure_problem(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say what to solve, and how well."""
    parser.add_argument("file", metavar="FILE.py", help="a Python file that defines `problem` or `build()`")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=VALUE",
        help="override a parameter, as in thrust=0.2 or target=1,0,0; may be repeated",
    )
    parser.add_argument("--tol", type=float, default=1e-6, metavar="T", help="relative error allowed (default: 1e-6)")


def run(arguments: argparse.Namespace) -> Reply:
    """Run the subcommand."""
    if arguments.save is not None:
        check_output(arguments.save, arguments.file)
    with opened(arguments.file) as problem:
        solution = solve(problem, tol=arguments.tol, parameters=dict(arguments.set))
    if arguments.save is not None:
        save(solution, arguments.save)
    return verdict_on(solution, verify(solution))


def check_output(path: str, source: str) -> None:
    """Refuse before the solve a file that could not be written, or that holds the problem."""
    if check_writable(path) == Path(source).resolve():
        raise ModelError(f"Cannot write {path}: it is the problem's own file.")


def assignment(text: str) -> tuple[str, list[float]]:
    """`NAME=VALUE`, where a vector's components are separated by commas or spaces, in brackets or not."""
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    inner = value.strip()
    if inner[:1] + inner[-1:] in ("[]", "()"):
        inner = inner[1:-1]
    try:
        return name.strip(), [float(part) for part in (inner.split(",") if "," in inner else inner.split() or [""])]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"the value of {name!r} must be a number, or numbers separated by commas, not {value!r}"
        ) from None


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
