"""Check a trajectory from any tool against the problem that a file defines."""

import argparse
import warnings

import numpy as np

from phaseopt.certificate.check import DEFAULT_TOL
from phaseopt.certificate.verify import verify
from phaseopt.cli import options
from phaseopt.cli.reply import Reply
from phaseopt.cli.solve import verdict_on
from phaseopt.cli.source import opened
from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import freeze
from phaseopt.model.problem import Problem
from phaseopt.output.files.store import load
from phaseopt.output.tables.read import load_csv
from phaseopt.solution.solution import Solution


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's arguments."""
    options.add_problem(parser)
    parser.add_argument("trajectory", metavar="TRAJECTORY.csv", help="a table of the trajectory, or a saved solution")
    parser.add_argument(
        "--tol", type=float, default=DEFAULT_TOL, metavar="T", help="relative residual allowed (default: 1e-4)"
    )
    parser.add_argument("--estimate-costates", action="store_true", help="ignore the table's own costates")
    options.add_outputs(parser)


def run(arguments: argparse.Namespace) -> Reply:
    """Run the subcommand."""
    options.check_outputs(arguments, arguments.trajectory)
    with opened(arguments.file) as problem:
        model = freeze(problem, dict(arguments.set))
    solution = _read(arguments, problem)
    for name, rows in model.parameters.items():
        if not np.array_equal(saved := np.ravel(solution.value(name)), model.p[rows]):
            if name in dict(arguments.set):
                raise ModelError(
                    f"{arguments.trajectory} was solved with {name!r} at {saved}, which --set cannot change."
                )
            warnings.warn(f"{name!r} is {saved}, as in {arguments.trajectory}, and not {model.p[rows]}.", stacklevel=1)
    certificate = verify(solution, tol=arguments.tol)
    return options.with_outputs(verdict_on(solution, certificate), arguments, solution, certificate)


def _read(arguments: argparse.Namespace, problem: Problem) -> Solution:
    if options.is_saved_solution(arguments.trajectory):
        return load(arguments.trajectory, problem=problem)
    own = not arguments.estimate_costates
    return load_csv(arguments.trajectory, problem, parameters=dict(arguments.set), costates=own)
