"""`save` and `load`."""

import os
from pathlib import Path

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import structure_of
from phaseopt.model.frozen import Model
from phaseopt.model.problem import Problem
from phaseopt.output.disk import path_of, replacing
from phaseopt.output.files.archive import Unreadable, Unsuited, pack, unpack
from phaseopt.output.files.binding import bind
from phaseopt.output.files.describe import describe
from phaseopt.output.files.detached import DetachedSolution
from phaseopt.output.files.entry import Entry
from phaseopt.solution.solution import Solution


class BrokenFileError(ModelError):
    """A file holds no whole solution."""


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write a solution to one file, a zip of JSON and arrays with no code in it.

    The path is used as given; `.zip` is a good ending. If the write fails, an older file stays whole.
    """
    if not isinstance(solution, Solution):
        raise ModelError(f"save takes a Solution and then a path. Its first argument is {solution!r}.")
    data = as_bytes(solution)
    with replacing(path) as file:
        file.write(data)


def load(path: str | os.PathLike[str], *, problem: Problem | None = None) -> Solution:
    """Read a saved solution. It reads like a fresh one by name, and serves as a guess.

    `verify` and expressions need the equations, which no file holds: for those, give the `problem`. The
    solution keeps the parameter values at which it was solved.

    Raises:
        ModelError: The file is missing, damaged, too large or too new, or belongs to another problem.
    """
    return read(path_of(path), None if problem is None else structure_of(problem))


def as_bytes(solution: Solution) -> bytes:
    """The contents of a solution's file."""
    with np.errstate(all="ignore"):
        return pack(solution._document.value if isinstance(solution, DetachedSolution) else describe(solution))


def read(path: Path, model: Model | None) -> Solution:
    """The solution in a file, bound to the model if there is one."""
    try:
        with np.errstate(all="ignore"):
            saved = Entry(unpack(path))
            solution = DetachedSolution(saved, path) if model is None else bind(saved, model)
            if "diagnosis" in saved["extras"]:
                solution._diagnosis = saved["extras"]["diagnosis"].of(str)
            return solution
    except Unreadable as fault:
        raise (ModelError if isinstance(fault, Unsuited) else BrokenFileError)(f"{path} {fault}.") from None
