"""Solve and verify the problems of phases/ at default settings, and compare them with their references.

The exit code is 0 when all meet their references and verify, 1 when any does not, and 2 for wrong input.
"""

import argparse
import difflib
import json
import math
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

# Measure this checkout, whichever copy of the library is installed.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import phaseopt as po
from references import REFERENCES, load

TABLE_WIDTH = 110  # any narrower and Rich would cut digits off


@dataclass(frozen=True)
class Result:
    """One problem's row. What a failure kept from being measured is None."""

    name: str
    reference: float
    tolerance: float
    objective: float | None = None
    error: float | None = None
    status: str = "failed"
    verdict: str = "failed"
    nodes: int | None = None
    iterations: int | None = None
    seconds: float = 0.0  # to build and solve
    verify_seconds: float | None = None
    ok: bool = False
    message: str = ""  # why it is not ok


def run(name: str) -> Result:
    """Build, solve and verify one problem. An exception gives a failed result."""
    reference = REFERENCES[name]
    result = Result(name, reference.objective, reference.tolerance)
    began = time.perf_counter()
    try:
        solution = po.solve(load(name).build(), verbose=False)
        solved = time.perf_counter()
        objective = float(solution.objective)
        if not math.isfinite(objective):
            raise ArithmeticError(f"the objective is {objective}")
        error = reference.error(objective)
        result = replace(
            result,
            objective=objective,
            error=error,
            status=solution.status,
            nodes=int(solution.stats.nodes),
            iterations=int(solution.stats.iterations),
            seconds=solved - began,
        )
        certificate = po.verify(solution)
    except Exception as failure:  # one broken problem must not hide the others
        seconds = result.seconds or time.perf_counter() - began
        return replace(result, seconds=seconds, message=f"{type(failure).__name__}: {failure}")

    complaints = []
    if error > reference.tolerance:
        complaints.append(f"misses its reference by {error:.1e}, where {reference.tolerance:.0e} is allowed")
    if not certificate.passed:
        unmet = dict.fromkeys(check.condition for check in certificate.checks if check.status != "pass")
        complaints.append(f"does not verify ({', '.join(unmet) or certificate.verdict})")
    return replace(
        result,
        verdict=certificate.verdict,
        verify_seconds=time.perf_counter() - solved,
        ok=not complaints,
        message="; ".join(complaints),
    )


def run_all(names: Sequence[str]) -> list[Result]:
    """Run the problems in turn, with a progress bar on standard error if that is a terminal."""
    columns = TextColumn("{task.description:20}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    results = []
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task = progress.add_task("", total=len(names))
        for name in names:
            progress.update(task, description=name)
            results.append(run(name))
            progress.advance(task)
    return results


def show(results: Sequence[Result]) -> None:
    """Print the table, the reason for each failure, and the tally."""

    def cell(value: float | None, spec: str) -> str:
        return "-" if value is None else format(value, spec)

    table = Table(box=None, pad_edge=False)
    for heading in ("problem", "objective", "reference", "error", "verdict", "nodes", "iterations", "time"):
        table.add_column(heading, justify="left" if heading in ("problem", "verdict") else "right")
    for result in results:
        table.add_row(
            result.name,
            cell(result.objective, ".10g"),
            cell(result.reference, ".10g"),
            cell(result.error, ".1e"),
            result.verdict,
            cell(result.nodes, "d"),
            cell(result.iterations, "d"),
            f"{result.seconds:.2f} s",
            style=None if result.ok else "red",
        )
    console = Console(width=TABLE_WIDTH, markup=False, highlight=False)
    console.print(table)
    console.print()
    for result in results:
        if not result.ok:
            console.print(f"{result.name}: {result.message}", style="red", soft_wrap=True)
    console.print(f"{sum(result.ok for result in results)} of {len(results)} met the reference and verified.")


def known_name(name: str) -> str:
    """Return `name` if it is a problem's, and otherwise refuse it and suggest the nearest."""
    if name in REFERENCES:
        return name
    nearest = difflib.get_close_matches(name.lower(), REFERENCES, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The problems are: {', '.join(REFERENCES)}."
    raise argparse.ArgumentTypeError(f"no problem named {name!r}. {hint}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Problems: {', '.join(REFERENCES)}.")
    parser.add_argument("names", nargs="*", type=known_name, metavar="NAME", help="problems (default: all)")
    parser.add_argument("--json", action="store_true", help="print a JSON list in place of the table")
    arguments = parser.parse_intermixed_args(argv)

    results = run_all(arguments.names or list(REFERENCES))
    if arguments.json:
        print(json.dumps([asdict(result) for result in results], indent=2))
    else:
        show(results)
    return 0 if all(result.ok for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
