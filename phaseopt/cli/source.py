"""A user's problem file: running it, and saying where in it something went wrong."""

import inspect
import linecache
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from phaseopt.cli.advice import explain
from phaseopt.model.errors import ModelError
from phaseopt.model.problem import Problem

# Not "__main__", which would run the file's own script, and not its stem, which could hide a real module.
MODULE = "__problem__"


@contextmanager
def opened(file: str) -> Iterator[Problem]:
    """The problem that a file defines. A `ModelError`, from the file or from the block, names the file.

    The file runs as it would under `python FILE`, with its neighbours importable and no arguments.
    """
    path = Path(file).absolute()
    source = _read(file)
    module = sys.modules[MODULE] = ModuleType(MODULE)
    module.__file__ = str(path)
    folder, search_path, argv = str(path.resolve().parent), sys.path[:], sys.argv
    try:
        sys.path[:], sys.argv = [folder, *search_path], [file]
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
            problem = _problem_in(vars(module))
        except (Exception, SystemExit) as error:
            raise _located(error, file, path) from None
        # From here on, a neighbour called queue.py must not replace a module that SciPy imports.
        sys.path.append(sys.path.pop(sys.path.index(folder)) if folder in sys.path else folder)
        try:
            yield problem
        except ModelError as error:
            raise _located(error, file, path) from None
    finally:
        sys.path[:], sys.argv = search_path, argv
        sys.modules.pop(MODULE, None)


def _read(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {file}: {error.strerror}.") from None


def _problem_in(names: dict[str, Any]) -> Problem:
    problem, build = names.get("problem"), names.get("build")
    if isinstance(problem, Problem):
        return problem
    if callable(build):
        try:
            inspect.signature(build).bind()
        except TypeError as error:
            raise ModelError(f"build() is called with no arguments, and is {error}. Give it a default.") from None
        problem = build()
        if not isinstance(problem, Problem):
            raise ModelError(f"build() must return a phaseopt.Problem, and returned {_kind(problem)}.")
        return problem
    if "problem" in names:
        raise ModelError(f"`problem` must be a phaseopt.Problem, and is {_kind(problem)}.")
    others = [name for name, value in names.items() if isinstance(value, Problem)]
    hint = f"Add `problem = {others[0]}`." if others else "Define one, outside any `if __name__ == '__main__':`."
    raise ModelError(f"the file defines neither `problem` nor `build()`. {hint}")


def _kind(value: Any) -> str:
    return "None" if value is None else f"an object of type {type(value).__name__}"


def _located(error: BaseException, file: str, path: Path) -> ModelError:
    """The error at the last line of the user's own code, and the line of their file that led there."""
    places = [(name, line) for name, line in _places(error) if _is_users(Path(name), path)]
    if not places:
        return ModelError(f"{file}: {explain(error)}")
    name, line = places[-1]
    lines = [f"{file if Path(name) == path else name}, line {line}: {explain(error)}"]
    linecache.checkcache(name)
    if code := linecache.getline(name, line).expandtabs().strip():
        lines.append(f"    {code[:200]}")
    caller = [number for source, number in places[:-1] if Path(source) == path][-1:]
    lines += [f"  reached from {file}, line {number}" for number in caller]
    return ModelError("\n".join(lines))


def _places(error: BaseException) -> Iterator[tuple[str, int]]:
    for frame, line in traceback.walk_tb(error.__traceback__):
        yield frame.f_code.co_filename, line
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        yield error.filename, error.lineno
    # The library calls a guess function, and reports what that raised as the cause.
    if isinstance(error, ModelError) and error.__cause__ is not None:
        yield from _places(error.__cause__)


def _is_users(source: Path, path: Path) -> bool:
    if source == path:
        return True
    libraries = [Path(__file__).parents[1], *(Path(sysconfig.get_path(n)) for n in ("stdlib", "purelib", "platlib"))]
    return source.is_relative_to(path.resolve().parent) and not any(map(source.is_relative_to, libraries))
