"""Time and memory to build the Shuttle's NLP, up to a constructed `nlpsol`, against one SX graph.

Each run is a fresh process. The exit code is 1 if, at 2,000 nodes or more, the library takes over a tenth
of the graph's time or, at 2,000 or fewer, over 300 MB.
"""

import argparse
import json
import math
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import casadi as ca

# Measure this checkout, whichever copy of the library is installed.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import phaseopt as po
from one_graph import one_graph
from phaseopt.collocation.layout import Layout
from phaseopt.collocation.mesh import Grid
from phaseopt.model.freeze import freeze
from references import load

DEGREE = 4
TARGET_NODES, TARGET_RATIO, TARGET_MEGABYTES = 2000, 0.1, 300


class Built(BaseException):
    """Carries the first solver out of `solve`, before it runs."""


def by_library(problem: po.Problem, intervals: int) -> ca.Function:
    """All that `solve` does before IPOPT starts: checks, guess, scaling, derivatives and assembly."""
    nlpsol = ca.nlpsol

    def stop(*arguments: object) -> None:
        raise Built(nlpsol(*arguments))

    try:
        # A mesh this large would otherwise be reached from a thinned one.
        with mock.patch.object(ca, "nlpsol", stop), mock.patch("phaseopt.solver.first.LARGE", math.inf):
            po.solve(problem, mesh=po.Mesh(intervals, DEGREE), refine=False, verbose=False)
    except Built as built:
        return built.args[0]
    raise RuntimeError("solve() returned without calling nlpsol")


def by_one_graph(problem: po.Problem, intervals: int) -> ca.Function:
    """The same program, unscaled, with `nlpsol` left to differentiate it."""
    layout = Layout(freeze(problem), [Grid.even(intervals, DEGREE)])
    unknowns = ca.SX.sym("w", len(layout.free))
    symbols = dict(zip(layout.free.tolist(), ca.vertsplit(unknowns), strict=True))
    rows = one_graph(layout, [symbols.get(j, fixed) for j, fixed in enumerate(layout.lower.tolist())])
    return ca.nlpsol("graph", "ipopt", {"x": unknowns, "f": rows[0], "g": rows[1:]})


WAYS = {"phaseopt": by_library, "one SX graph": by_one_graph}


def measure(way: str, nodes: int) -> dict[str, float]:
    """Build once in this process. Loading IPOPT's library is not timed, and counts towards the memory."""
    problem = load("shuttle").build()
    ca.load_nlpsol("ipopt")
    began = time.process_time()
    solver = WAYS[way](problem, nodes // DEGREE)
    seconds = time.process_time() - began
    if solver.numel_in("x0") < nodes:
        raise RuntimeError(f"{way} built a program on some coarser mesh")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "megabytes": peak / 1e6, "unknowns": solver.numel_in("x0")}


def median_run(way: str, nodes: int, repeats: int) -> dict[str, float]:
    """The median of each figure over fresh processes."""
    command = [sys.executable, __file__, "--nodes", str(nodes), "--only", way]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def main() -> int:
    """Run the command line and return its exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=TARGET_NODES, help="collocation nodes (default: %(default)s)")
    parser.add_argument("--repeats", type=int, default=3, help="processes for each way (default: %(default)s)")
    parser.add_argument("--only", choices=WAYS, help="measure one way in this process, and print JSON")
    arguments = parser.parse_args()
    if arguments.nodes < DEGREE or arguments.nodes % DEGREE or arguments.repeats < 1:
        parser.error(f"--nodes must be a positive multiple of {DEGREE}, and --repeats at least 1")
    if arguments.only:
        print(json.dumps(measure(arguments.only, arguments.nodes)))
        return 0

    print(f"{f'{arguments.nodes} nodes':14}{'CPU time':>10}{'peak memory':>13}{'unknowns':>10}")
    runs = []
    for way in WAYS:
        runs.append(run := median_run(way, arguments.nodes, arguments.repeats))
        print(f"{way:14}{run['seconds']:8.3f} s{run['megabytes']:10.0f} MB{run['unknowns']:10.0f}", flush=True)
    ratio = runs[0]["seconds"] / runs[1]["seconds"]
    print(f"phaseopt takes {ratio:.3f} of the graph's time.")
    slow = arguments.nodes >= TARGET_NODES and ratio >= TARGET_RATIO
    large = arguments.nodes <= TARGET_NODES and runs[0]["megabytes"] >= TARGET_MEGABYTES
    return int(slow or large)


if __name__ == "__main__":
    sys.exit(main())
