"""How time and memory grow with the nodes and with the phases, and the time to import. Prints Markdown tables.

Each run is a fresh process. The exit code is 0 when every target that was measured is met, and 1 otherwise.
"""

import argparse
import json
import math
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from measuring import HERE, Figures, IpoptLog, RunFailed, fresh, medians, table, target, targets_table

SIZES = {"nodes": (2000, 20000), "phases": (20, 200)}
PARTS = (*SIZES, "import")
DEGREE = 4
GROWTH, MEGABYTES, IMPORT_SECONDS, ERROR = 12, 700, 0.05, 1e-6
IMPORT_REPEATS = 5  # for each of --repeats: an import is short, and so is easily disturbed

TIMED_IMPORT = """
import json, time
began = time.process_time()
import casadi, numpy
between = time.process_time()
import phaseopt
print(json.dumps({"base": between - began, "ours": time.process_time() - between}))
"""


def shuttle(nodes: int) -> tuple[Callable[[], Any], float]:
    """A solve on one even mesh, from the default solution, and the optimum."""
    import phaseopt as po
    from references import REFERENCES, load

    build, mesh = load("shuttle").build, po.Mesh(nodes // DEGREE, DEGREE)
    coarse = po.solve(build())
    return lambda: po.solve(build(), guess=coarse, mesh=mesh, refine=False), REFERENCES["shuttle"].objective


def chain(phases: int) -> tuple[Callable[[], Any], float]:
    """A solve of the brachistochrone cut into linked phases that have the same mesh, and the cycloid's time.

    Each phase has a free duration and ends at its share of the way across, which leaves the optimum as it was.
    """
    import casadi as ca

    import phaseopt as po

    gravity, across, down = 9.80665, math.pi / 2 - 1, 1.0  # a quarter turn of a circle of unit radius
    least_time = math.pi / 2 / math.sqrt(gravity)

    def solve() -> po.Solution:
        problem, arcs = po.Problem("Chain"), []
        for k in range(phases):
            first, last = {"initial": 0} if k == 0 else {}, {"final": down} if k == phases - 1 else {}
            ends = (k / phases, (k + 1) / phases)
            arc = problem.phase(f"arc {k}", start=None if k else 0, duration=po.free(0.5 / phases))
            arc.state("x", final=across * ends[1], guess=po.ramp(*(across * s for s in ends)), **first)
            arc.state("y", guess=po.ramp(*(down * s for s in ends)), **first, **last)
            v = arc.state("v", guess=po.ramp(*(4 * s for s in ends)), **first)
            angle = arc.control("angle", lower=-0.5, upper=3, guess=0.5)
            arc.dynamics(x=v * ca.sin(angle), y=v * ca.cos(angle), v=gravity * ca.cos(angle))
            arcs.append(arc)
        for before, after in pairwise(arcs):
            problem.link(before, after)
        problem.minimize(arcs[-1].end)
        return po.solve(problem, mesh=po.Mesh(4, DEGREE))

    return solve, least_time


def measure(part: str, size: int) -> Figures:
    """State and solve once in this process. The build is all that comes before IPOPT first runs."""
    solve, optimum = {"nodes": shuttle, "phases": chain}[part](size)
    with IpoptLog() as log:
        began = time.process_time()
        solution = solve()
        seconds = time.process_time() - began
    totals = log.totals()
    return totals | {
        "seconds": seconds,
        "build_seconds": log.first_call - began,
        "iteration_seconds": totals["ipopt_seconds"] / max(totals["iterations"], 1),
        "nodes": solution.stats.nodes,
        "error": abs(solution.objective / optimum - 1),
    }


def growth(part: str, repeats: int) -> tuple[dict[int, Figures], list[dict[str, Any]]]:
    """The medians at both sizes, which take turns, and the targets."""
    turns = [[fresh([__file__, "--only", part, str(size)]) for size in SIZES[part]] for _ in range(repeats)]
    small, large = (medians(runs) for runs in zip(*turns, strict=True))
    targets = [
        target(f"Ten times the {part}: {what}", large[key] / small[key], GROWTH)
        for key, what in (("iteration_seconds", "time per iteration"), ("megabytes", "peak memory"))
    ]
    if part == "nodes":
        targets.append(target(f"Peak memory at {SIZES[part][1]:,} nodes, MB", large["megabytes"], MEGABYTES))
    targets.append(target(f"Objective error with many {part}", max(small["error"], large["error"]), ERROR))
    return dict(zip(SIZES[part], (small, large), strict=True)), targets


def report(results: dict[str, Any]) -> list[str]:
    """A table of the solves, and one of the imports."""
    formats = {
        "Nodes": "{nodes:,.0f}",
        "Build": "{build_seconds:.2f} s",
        "Iterations": "{iterations:.0f}",
        "Per iteration": "{iteration_seconds:.4f} s",
        "In IPOPT": "{ipopt_seconds:.2f} s",
        "In all": "{seconds:.2f} s",
        "Peak memory": "{megabytes:.0f} MB",
    }
    rows = [
        [f"{size:,} {part}", *(text.format(**figures) for text in formats.values())]
        for part in SIZES
        for size, figures in results.get(part, {}).items()
    ]
    tables = [table(["Size", *formats], rows)] if rows else []
    if times := results.get("import"):
        rows = [["CasADi and NumPy", f"{times['base']:.3f} s"], ["phaseopt, after them", f"{times['ours']:.3f} s"]]
        tables.append(table(["Import", "CPU time"], rows))
    return tables


def main() -> int:
    """Run the command line and return its exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--repeats", type=int, default=3, help="processes for each figure (default: %(default)s)")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the tables")
    parser.add_argument("--only", nargs=2, metavar=("PART", "SIZE"), help="one solve in this process, as JSON")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.only:
        part, size = arguments.only
        if part not in SIZES or not size.isdecimal() or int(size) < DEGREE:
            parser.error(f"--only takes nodes or phases, and a size of at least {DEGREE}")
        sys.path.insert(0, str(HERE.parent))  # measure this checkout, whichever copy of the library is installed
        print(json.dumps(measure(part, int(size))))
        return 0

    results, targets, failures = {}, [], []
    for part in dict.fromkeys(arguments.parts):
        print(f"Timing {part}", file=sys.stderr)
        try:
            if part == "import":
                # The first run writes the bytecode.
                _, *runs = (fresh(["-c", TIMED_IMPORT]) for _ in range(1 + IMPORT_REPEATS * arguments.repeats))
                results[part] = medians(runs)
                targets.append(target("Import, beyond CasADi and NumPy, s", results[part]["ours"], IMPORT_SECONDS))
            else:
                results[part], judged = growth(part, arguments.repeats)
                targets += judged
        except RunFailed as failure:
            failures.append(str(failure))
    if arguments.json:
        print(json.dumps({"results": results, "targets": targets, "failures": failures}, indent=2))
    else:
        print(*report(results), targets_table(targets), *failures, sep="\n\n")
    return int(bool(failures) or not all(each["met"] for each in targets))


if __name__ == "__main__":
    sys.exit(main())
