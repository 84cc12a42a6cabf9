"""The time and the size of the report of each problem of phases/.

    python benchmarks/report.py [NAME ...]

Each report is written by a fresh process, so that its time includes importing Matplotlib and verifying the solution.
Exits non-zero if any takes 5 s of CPU time or 3 MB.
"""

import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import phaseopt as po
from references import REFERENCES, load

TARGET_SECONDS, TARGET_MEGABYTES = 5.0, 3.0


def measure(name: str) -> tuple[float, float, float]:
    """The CPU and wall times of `po.report` on a default solution, and the megabytes of its file."""
    solution = po.solve(load(name).build(), verbose=False)
    with tempfile.TemporaryDirectory() as folder:
        path, cpu, wall = Path(folder, "report.html"), time.process_time(), time.perf_counter()
        po.report(solution, path)
        return time.process_time() - cpu, time.perf_counter() - wall, path.stat().st_size / 1e6


def main(names: list[str]) -> int:
    """Print a row for each problem, then the median and the worst."""
    rows = []
    print(f"{'':22}{'CPU, s':>8}{'wall, s':>9}{'MB':>7}")

    def show(label: str, cpu: float, wall: float, megabytes: float) -> None:
        print(f"{label:22}{cpu:8.2f}{wall:9.2f}{megabytes:7.2f}", flush=True)

    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, row in zip(names, pool.map(measure, names), strict=True):
            rows.append(row)
            show(name, *row)
    show("median", *map(statistics.median, zip(*rows, strict=True)))
    cpu, wall, megabytes = map(max, zip(*rows, strict=True))
    show("worst", cpu, wall, megabytes)
    return int(cpu >= TARGET_SECONDS or megabytes >= TARGET_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(REFERENCES)))
