"""One measurement in this process: `python -m peers.once PACKAGE PROBLEM` ends by printing a line of JSON."""

import importlib
import json
import sys
import time
from contextlib import nullcontext

from measuring import IpoptLog


def measure(package: str, name: str) -> dict[str, float]:
    """Import, then build and solve. What the package imports on the way counts toward the solve."""
    began = time.process_time()
    runner = importlib.import_module(f"peers.with_{package}")
    imported = time.process_time() - began
    data = importlib.import_module("peers.problems").PROBLEMS[name]()
    log = IpoptLog()
    with log if package == "phaseopt" else nullcontext():
        cpu, wall = time.process_time(), time.perf_counter()
        objective, converged, nodes = runner.solve(name, data)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    objective = data.unit * float(objective)
    return {
        "seconds": cpu,
        "wall_seconds": wall,
        "import_seconds": imported,
        "objective": objective,
        "error": abs(objective / data.optimum - 1),
        "converged": bool(converged),
        "nodes": int(nodes),
    } | (log.totals() if package == "phaseopt" else {})


if __name__ == "__main__":
    print("\n" + json.dumps(measure(*sys.argv[1:])))
