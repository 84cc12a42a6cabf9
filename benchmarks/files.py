"""The time to save and load a solution of 20,000 nodes.

    python benchmarks/files.py

Exits non-zero if saving and then loading takes a second or more.
"""

import sys
import tempfile
import timeit
from pathlib import Path

import phaseopt as po
from references import load

TARGET_SECONDS = 1.0
REPEATS = 3


def main() -> int:
    """Print the size of the file and the best of a few wall times."""
    problem = load("orbit_raising").build()
    solution = po.solve(problem, guess=po.solve(problem), mesh=po.Mesh(5000, 4), refine=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "solution.zip")
        steps = {
            "save": lambda: po.save(solution, path),
            "load": lambda: po.load(path),
            "load with the problem": lambda: po.load(path, problem=problem),
        }
        seconds = {name: min(timeit.repeat(step, number=1, repeat=REPEATS)) for name, step in steps.items()}
        print(f"Orbit raising, {solution.stats.nodes} nodes, {path.stat().st_size / 1e6:.1f} MB")
    for name, taken in seconds.items():
        print(f"{name:24}{taken:.3f} s")
    return int(seconds.pop("save") + max(seconds.values()) >= TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
