"""What a study shows while it runs."""

import sys
import time
from typing import Self

from phaseopt.solver.progress import QUIET_SECONDS

BAR_WIDTH = 20


class Meter:
    """A count of finished solves on standard error.

    With `verbose` true it prints a line for each. With None, it keeps one live line in a terminal or a notebook.
    """

    def __init__(self, total: int, noun: str, verbose: bool | None) -> None:
        self.total, self.done, self._failed = total, 0, 0
        self._noun, self._verbose, self._began = noun, verbose, time.perf_counter()
        watched = sys.stderr is not None and (
            sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
        )
        self._live, self._shown = verbose is None and watched, ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._show("")

    def advance(self, label: str, result: str, failed: bool) -> None:
        """One more is finished."""
        self.done, self._failed = self.done + 1, self._failed + failed
        seconds = time.perf_counter() - self._began
        if self._verbose:
            print(f"{self.done}/{self.total} {label}: {result}", file=sys.stderr, flush=True)
        elif self._live and seconds > QUIET_SECONDS:
            bar = "#" * (BAR_WIDTH * self.done // self.total)
            failures = f", {self._failed} failed" if self._failed else ""
            self._show(f"[{bar:.<{BAR_WIDTH}}] {self.done}/{self.total} {self._noun}{failures}, {seconds:.0f} s")

    def note(self, text: str) -> None:
        """Something happened that the study has dealt with."""
        if self._verbose is not False:
            self._show("")
            print(text, file=sys.stderr, flush=True)

    def _show(self, line: str) -> None:
        if line or self._shown:
            print(f"\r{line:{len(self._shown)}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self._shown = line
