"""What the solves of every study share, wherever they run."""

import threading
import time
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.frozen import Model
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.progress import Progress
from phaseopt.solver.session import Session
from phaseopt.solver.settings import Settings
from phaseopt.solver.solve import run_session

# MUMPS is not thread-safe, and a cluster's workers may have several threads each.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """A solution and its warnings, or an error. `file` is the solution as saved, and `verdict` its certificate's."""

    solution: Solution | None = None
    warnings: list[str] = field(default_factory=list)
    error: ModelError | SolveError | None = None
    file: bytes | None = None
    verdict: str | None = None

    @property
    def summary(self) -> str:
        """One line on the result."""
        if self.solution is not None:
            return f"objective {self.solution.objective:.10g}"
        return "failed: " + str(self.error).partition("\n")[0]


class Task(Protocol):
    """Work on the study's model. Its outcome depends on nothing else, so it is the same on any worker."""

    def __call__(self, model: Model) -> Outcome:
        """Do the work."""


def perform(task: Task, model: Model) -> Outcome:
    """The outcome of a task. Whatever goes wrong costs this task alone."""
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        # New errors, since a traceback would keep the whole solve in memory.
        try:
            return task(model)
        except ModelError as error:
            return Outcome(error=ModelError(str(error)))
        except SolveError as error:
            return Outcome(error=SolveError(error.diagnosis, error.solution))
        except Exception as error:
            return Outcome(error=SolveError(f"phaseopt failed unexpectedly. {type(error).__name__}: {error}"))


@dataclass(frozen=True)
class Solver:
    """Silent solves that share one `time_limit`."""

    settings: Settings
    began: float = field(default_factory=time.perf_counter)

    @property
    def out_of_time(self) -> bool:
        """Whether the limit has passed."""
        return time.perf_counter() - self.began > self.settings.time_limit

    def within(self, nodes: int) -> "Solver":
        """The same with no more than so many nodes."""
        return replace(self, settings=replace(self.settings, max_nodes=min(nodes, self.settings.max_nodes)))

    def warm(self) -> "Solver":
        """The solver for later solves, which take their first mesh from the solution before."""
        grids = self.settings.grids
        return (
            replace(self, settings=replace(self.settings, grids=(None,) * len(grids))) if self.settings.refine else self
        )

    def __call__(self, model: Model, earlier: Solution | None, resume_only: bool = False) -> Outcome:
        """One solve. Ctrl-C ends the whole study."""
        with Progress(False) as progress:
            try:
                return Outcome(*run_session(Session(model, self.settings, progress, self.began), earlier, resume_only))
            finally:
                if progress.interrupted:
                    raise KeyboardInterrupt from None
