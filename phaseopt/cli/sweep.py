"""Solve the problem that a file defines at many values of its parameters, verify each, and print a table."""

import argparse
from typing import Any

import numpy as np

from phaseopt.certificate.verify import verify
from phaseopt.cli.options import add_accuracy, add_problem, assignment
from phaseopt.cli.reply import Exit, Reply, columns, vector_text
from phaseopt.cli.source import opened
from phaseopt.model.errors import ModelError
from phaseopt.studies.arguments import MAX_POINTS
from phaseopt.studies.meter import Meter
from phaseopt.studies.result import SavedSolutions, Sweep
from phaseopt.studies.sweep import sweep


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's arguments."""
    add_problem(parser)
    add_accuracy(parser)
    parser.add_argument(
        "values",
        nargs="+",
        type=_values,
        metavar="NAME=VALUES",
        help="a list 0.1,0.2,0.4, a range FIRST:LAST:COUNT, or vectors 1,0/2,0; several make a grid",
    )
    parser.add_argument("--paired", action="store_true", help="take the lists side by side, not as a grid")
    parser.add_argument("--folder", metavar="DIR", help="save each finished point here, and resume from those saved")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: all cores, if it pays)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="give up a try at one point after this")


def run(arguments: argparse.Namespace) -> Reply:
    """Run the subcommand."""
    values = dict(arguments.values)
    if len(values) < len(arguments.values):
        raise ModelError("a parameter is swept twice. Give all its values in one list.")
    options = {name: getattr(arguments, name) for name in ("paired", "folder", "workers", "tol", "time_limit")}
    with opened(arguments.file) as problem:
        result = sweep(problem, values, parameters=dict(arguments.set), **options)
    points = []
    with Meter(len(result), "verified", None) as meter:
        for index in range(len(result)):
            points.append(_point(result, index))
            meter.advance("", "", failed=not points[-1]["verified"])
    return _reply(problem.name, points)


def _values(text: str) -> tuple[str, Any]:
    name, _, given = text.rpartition("=")
    if ":" not in given or not name.strip():
        parts = [assignment(f"{name}={part}" if name else text)[1] for part in given.removesuffix("/").split("/")]
        return name.strip(), parts if "/" in given else parts[0]
    try:
        first, last, count = given.split(":")
        if 1 <= int(count) <= MAX_POINTS:
            with np.errstate(all="ignore"):
                return name.strip(), np.linspace(float(first), float(last), int(count))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"the range of {name!r} must be FIRST:LAST:COUNT, with a whole count from 1 to {MAX_POINTS}, not {given!r}"
    )


def _point(result: Sweep, index: int) -> dict[str, Any]:
    point: dict[str, Any] = {"parameters": {name: values[index] for name, values in result.parameters.items()}}
    solution = result.solutions[index]
    if solution is None:
        failed = {"objective": None, "status": "failed", "verdict": None, "verified": False}
        return point | failed | {"message": str(result.errors[index])}
    certificate = verify(solution)
    point |= {"objective": solution.objective, "status": solution.status}
    point |= {"verdict": certificate.verdict, "verified": certificate.passed}
    if isinstance(result.solutions, SavedSolutions):
        point["file"] = str(result.solutions.folder.file(index))
    return point


def _reply(name: str, points: list[dict[str, Any]]) -> Reply:
    rows, errors = [[*points[0]["parameters"], "objective", "status", "verdict"]], []
    for point in points:
        values = [vector_text(value) for value in point["parameters"].values()]
        objective = "" if point["objective"] is None else f"{point['objective']:.10g}"
        rows.append([*values, objective, point["status"], point["verdict"] or ""])
        if "message" in point:
            place = "; ".join(f"{key} = {value}" for key, value in zip(point["parameters"], values, strict=True))
            errors.append(f"at {place}: {point['message']}")
    error = f"{len(errors)} of {len(points)} points failed. The first, {errors[0]}" if errors else ""
    code = Exit.FAILED if errors else Exit.VERIFIED if all(point["verified"] for point in points) else Exit.UNVERIFIED
    return Reply(code, {"name": name, "points": points}, columns(rows), error)
