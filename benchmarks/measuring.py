"""What the timing scripts share: fresh processes, a log of IPOPT's runs, and Markdown tables.

Only the standard library is imported here, since a child's peak memory starts from its parent's.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
TIME_LIMIT = 900  # seconds for one process, which only a hung one needs

Figures = dict[str, float]


class RunFailed(Exception):
    """A measured process did not finish."""


def fresh(arguments: Sequence[str], python: str | Path = sys.executable) -> Figures:
    """Run Python on one thread, with this checkout on its path. Return its last line of JSON and its own cost."""
    environment = os.environ | ONE_THREAD | {"MPLBACKEND": "Agg", "PYTHONPATH": f"{HERE.parent}{os.pathsep}{HERE}"}
    # Installed packages have their bytecode, so the checkout may keep its own.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        child = subprocess.Popen([python, *arguments], stdout=output, stderr=errors, env=environment, cwd=HERE)
        watchdog = threading.Timer(TIME_LIMIT, child.kill)
        watchdog.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        finally:
            watchdog.cancel()
        wall = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise RunFailed(f"{' '.join(arguments)} ended with code {child.returncode}:\n{errors.read()[-2000:]}")
        figures = json.loads([line for line in output if line.startswith("{")][-1])
    return figures | {
        "process_seconds": usage.ru_utime + usage.ru_stime,
        "process_wall_seconds": wall,
        "megabytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
    }


def medians(runs: Sequence[Figures]) -> Figures:
    """The median of each figure."""
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


class IpoptLog:
    """While entered, keeps CasADi's statistics of every call of a solver that `casadi.nlpsol` makes."""

    def __init__(self) -> None:
        self.runs: list[Figures] = []
        self.construction_seconds = 0.0
        self.first_call = math.inf  # on the clock of time.process_time

    def __enter__(self) -> "IpoptLog":
        import casadi

        self._casadi, self._nlpsol = casadi, casadi.nlpsol
        casadi.nlpsol = self._construct
        return self

    def __exit__(self, *exception: object) -> None:
        self._casadi.nlpsol = self._nlpsol

    def _construct(self, name: str, plugin: str, program: Any, options: Any = None) -> "_LoggedSolver":
        began = time.process_time()
        solver = self._nlpsol(name, plugin, program, (options or {}) | {"record_time": True})
        self.construction_seconds += time.process_time() - began
        return _LoggedSolver(solver, self)

    def totals(self) -> Figures:
        """Sums over the runs. Construction includes loading IPOPT's library."""
        if not self.runs:
            raise RuntimeError("no solver from casadi.nlpsol was called, so there is nothing to report")
        sums = {key: sum(run[key] for run in self.runs) for key in self.runs[0]}
        return sums | {"runs": len(self.runs), "nlpsol_seconds": self.construction_seconds}


class _LoggedSolver:
    """Stands for a solver, and notes each call."""

    def __init__(self, solver: Any, log: IpoptLog) -> None:
        self._solver, self._log = solver, log

    def __getattr__(self, name: str) -> Any:
        return getattr(self._solver, name)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        self._log.first_call = min(self._log.first_call, time.process_time())
        result = self._solver(*arguments, **named)
        stats = self._solver.stats()
        times = {key.removeprefix("t_proc_"): value for key, value in stats.items() if key.startswith("t_proc_")}
        # The iteration callback is the library's time. Every other timer is of a function of the model.
        total, callback = times.pop("total"), times.pop("callback_fun", 0.0)
        self._log.runs.append(
            {"ipopt_seconds": total - callback, "model_seconds": sum(times.values()), "iterations": stats["iter_count"]}
        )
        return result


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table, padded so that it also reads in a terminal."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def targets_table(targets: Sequence[dict[str, Any]]) -> str:
    """The table of results of `target`."""
    rows = ([t["name"], f"{t['value']:.4g}", t["wanted"], "yes" if t["met"] else "no"] for t in targets)
    return table(["Target", "Measured", "Wanted", "Met"], rows)


def target(name: str, value: float, limit: float, *, at_least: bool = False) -> dict[str, Any]:
    """A figure against its limit."""
    met = value >= limit if at_least else value <= limit
    return {"name": name, "value": value, "wanted": f"{'≥' if at_least else '≤'} {limit:g}", "met": met}
