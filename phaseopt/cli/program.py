"""Read the arguments, run a subcommand, and print its reply or one clear message."""

import argparse
import io
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from phaseopt.cli import solve, sweep, verify
from phaseopt.cli.reply import Exit, Reply, as_json, failure, printable
from phaseopt.model.errors import ModelError
from phaseopt.solver.diagnosis import SolveError

COMMANDS = {"solve": solve, "verify": verify, "sweep": sweep}
EXIT_CODES = "Exit codes: 0 verified, 1 solved but not verified, 2 wrong input, 3 solve failed."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    argv, began = list(sys.argv[1:] if argv is None else argv), time.perf_counter()
    # Read apart from the parser, so that wrong arguments are answered in JSON too.
    wants_json = "--json" in argv
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(record=True) as caught, _output_to_stderr() if wants_json else nullcontext():
        warnings.simplefilter("default", UserWarning)
        reply = _run(argv)
    notes = list(dict.fromkeys(str(warning.message).strip() for warning in caught))
    for line in [*(f"warning: {note}" for note in notes), *([f"error: {reply.error}"] if reply.error else [])]:
        print(printable(line), file=sys.stderr)
    if wants_json:
        _write(as_json({"seconds": time.perf_counter() - began, **reply.data, "warnings": notes}))
    elif reply.text:
        _write(printable(reply.text))
    return int(reply.code)


def _run(argv: list[str]) -> Reply:
    try:
        arguments = _parser().parse_args(argv)
        return COMMANDS[arguments.command].run(arguments)
    except ModelError as error:
        return failure(Exit.WRONG_INPUT, str(error))
    except SolveError as error:
        return failure(Exit.FAILED, error.diagnosis)
    except KeyboardInterrupt:
        return failure(Exit.INTERRUPTED, "interrupted.")
    except Exception as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(last.filename).name}:{last.lineno}"
        return failure(Exit.FAILED, f"phaseopt failed unexpectedly at {place}. {type(error).__name__}: {error}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="phaseopt", description="Optimal trajectories, with evidence.", epilog=EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"phaseopt {_version()}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        about = module.__doc__
        command = commands.add_parser(name, help=about, description=about, epilog=EXIT_CODES, allow_abbrev=False)
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")
    return parser


def _version() -> str:
    try:
        return metadata.version("phaseopt")
    except metadata.PackageNotFoundError:
        return "(not installed)"


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Divert what the user's file prints. Compiled code and child processes write to the descriptor itself."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def _write(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
