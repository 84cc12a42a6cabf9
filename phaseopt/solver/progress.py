"""What a solve shows while it runs, and how Ctrl-C reaches it."""

import signal
import sys
import threading
import time
from types import FrameType
from typing import Any, Self

# A solve that ends sooner than this shows nothing.
QUIET_SECONDS = 1.0


class Progress:
    """A context for one solve. Everything goes to standard error.

    With `verbose` true it prints a line for each run of IPOPT. With None, it keeps one live line if
    standard error is a terminal and the solve is long. While it is open, Ctrl-C only sets `interrupted`:
    raised inside CasADi, the exception would lose the iterate.
    """

    def __init__(self, verbose: bool | None) -> None:
        self.interrupted = False
        self._verbose, self._began = verbose, time.perf_counter()
        self._live = verbose is None and sys.stderr is not None and sys.stderr.isatty()
        self._display: Any = None
        self._doing, self._last, self._iterations = "", "", 0

    def __enter__(self) -> Self:
        on_main = threading.current_thread() is threading.main_thread()
        self._handling = on_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._handling:
            signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handling:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._display is not None:
            self._display.stop()

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    def begin(self, doing: str) -> None:
        """A run of IPOPT starts."""
        self._doing, self._iterations = doing, 0

    def step(self) -> None:
        """IPOPT has taken an iteration."""
        seconds = time.perf_counter() - self._began
        if self._live and seconds > QUIET_SECONDS:
            from rich.console import Console
            from rich.live import Live
            from rich.spinner import Spinner
            from rich.text import Text

            if self._display is None:
                self._spinner = Spinner("dots")
                self._display = Live(
                    self._spinner,
                    console=Console(stderr=True),
                    transient=True,
                    redirect_stdout=False,
                    redirect_stderr=False,
                )
                self._display.start()
            self._spinner.update(text=Text(f"{seconds:.0f} s, {self._doing}, iteration {self._iterations}{self._last}"))
        self._iterations += 1

    def end(self, iterations: int, result: str) -> None:
        """A run of IPOPT has ended."""
        self._last = f" (before: {result})"
        if self._verbose:
            print(f"{self._doing}, {iterations} iterations: {result}", file=sys.stderr)
