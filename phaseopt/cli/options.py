"""Arguments that subcommands share, and the files that they read and write."""

import argparse
import os
from collections.abc import Callable
from dataclasses import replace

from phaseopt.certificate.certificate import Certificate
from phaseopt.cli.reply import Exit, Reply
from phaseopt.model.errors import ModelError
from phaseopt.output.disk import check_writable
from phaseopt.output.files.store import save
from phaseopt.output.report.page import report
from phaseopt.output.tables.write import save_csv
from phaseopt.solution.solution import Solution

OUTPUTS = {
    "report": ("OUT.html", "write a report, as one HTML file"),
    "save": ("OUT", "save the solution, for phaseopt.load and --guess"),
    "csv": ("OUT.csv", "write the trajectory as a table"),
}


def add_problem(parser: argparse.ArgumentParser) -> None:
    """The problem's file and its parameters."""
    parser.add_argument("file", metavar="FILE.py", help="a Python file that defines `problem` or `build()`")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=VALUE",
        help="override a parameter, as in thrust=0.2 or target=1,0,0; may be repeated",
    )


def add_accuracy(parser: argparse.ArgumentParser) -> None:
    """The tolerance of a solve."""
    parser.add_argument("--tol", type=float, default=1e-6, metavar="T", help="relative error allowed (default: 1e-6)")


def add_outputs(parser: argparse.ArgumentParser) -> None:
    """The files to write."""
    for name, (metavar, about) in OUTPUTS.items():
        parser.add_argument(f"--{name}", metavar=metavar, help=about)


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


def check_outputs(arguments: argparse.Namespace, *inputs: str) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace another of this command."""
    taken = {os.path.realpath(file): "an input of this command" for file in inputs}
    taken[os.path.realpath(arguments.file)] = "the problem's own file"
    for name in OUTPUTS:
        if (file := getattr(arguments, name)) is not None:
            target = str(check_writable(file))
            if target in taken:
                raise ModelError(f"Cannot write {file}: it is {taken[target]}.")
            taken[target] = f"the file of --{name}"


def with_outputs(
    reply: Reply, arguments: argparse.Namespace, solution: Solution, certificate: Certificate | None
) -> Reply:
    """Write the files that were asked for. A write that fails costs neither the result nor the other files."""
    writers: dict[str, Callable[[str], None]] = {"report": lambda file: report(solution, file, certificate=certificate)}
    # The last iterate of a failed solve must not replace a good solution.
    if solution.status != "failed":
        writers |= {"save": lambda file: save(solution, file), "csv": lambda file: save_csv(solution, file)}
    written, errors = {}, []
    for name, write in writers.items():
        if (file := getattr(arguments, name)) is not None:
            try:
                write(file)
                written[name] = file
            except ModelError as error:
                errors.append(str(error))
    text = "\n\n".join(filter(None, [reply.text, "\n".join(f"Wrote {file}" for file in written.values())]))
    message = "\n".join(filter(None, [reply.error, *errors]))
    data = {**reply.data, **({"files": written} if written else {}), **({"message": message} if message else {})}
    return replace(reply, code=Exit.WRONG_INPUT if errors else reply.code, data=data, text=text, error=message)


def is_saved_solution(file: str) -> bool:
    """Whether a file is for `load` and not a table. Its name need not say."""
    if not os.path.isfile(file) or file.lower().endswith((".xlsx", ".ods")):
        return False
    try:
        with open(file, "rb") as stream:
            return stream.read(4) == b"PK\x03\x04"
    except OSError:
        return False
