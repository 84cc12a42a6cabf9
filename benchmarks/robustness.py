"""How often the problems of `phases/` are solved from spoiled guesses.

    python benchmarks/robustness.py [NAME ...] [--runs 20] [--amount 0.2] [--seed 0]

Exits non-zero if under 95 % are solved, or if a wrong answer is verified.
"""

import argparse
import sys
import warnings
from collections import Counter

import numpy as np

import phaseopt as po
from perturb import perturb
from references import REFERENCES, load

TARGET = 0.95
# These run only by name. From a spoiled guess, some of them take minutes.
BY_NAME = {"earth_dionysus", "earth_venus_mars", "geo_spiral", "hohmann", "jezewski"}
BY_NAME |= {"mars_coast", "mars_spiral", "planet_flyby", "saturn_swingby"}
OUTCOMES = ("solved", "other optimum", "not verified", "failed", "wrong")


def outcome(name: str, amount: float, seed: list[int]) -> str:
    """What came of one solve. Another local optimum must stand a solve and a check a hundred times tighter."""
    problem = perturb(load(name).build(), amount, np.random.default_rng(seed))
    try:
        with warnings.catch_warnings(action="ignore"):
            solution = po.solve(problem, verbose=False)
    except po.SolveError:
        return "failed"
    reference = REFERENCES[name]
    if solution.status != "converged" or not po.verify(solution).passed:
        return "not verified"
    if reference.error(solution.objective) <= reference.tolerance:
        return "solved"
    with warnings.catch_warnings(action="ignore"):
        closer = po.solve(problem, guess=solution, tol=1e-8, verbose=False)
    agrees = abs(closer.objective / solution.objective - 1) < 1e-6
    return "other optimum" if agrees and po.verify(closer, tol=1e-6).passed else "wrong"


def main() -> int:
    """Print a row for each problem, and the share solved."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--amount", type=float, default=0.2)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in REFERENCES]:
        parser.error(f"no problem named {unknown[0]!r} in phases/")
    total: Counter[str] = Counter()
    print(f"{'problem':28}", *(f"{title:>14}" for title in OUTCOMES))
    for name in arguments.names or [name for name in REFERENCES if name not in BY_NAME]:
        counts = Counter(outcome(name, arguments.amount, [arguments.seed, run]) for run in range(arguments.runs))
        print(f"{name:28}", *(f"{counts[title]:14}" for title in OUTCOMES), flush=True)
        total += counts
    print(f"{'all':28}", *(f"{total[title]:14}" for title in OUTCOMES))
    share = total["solved"] / total.total()
    print(f"Solved {100 * share:.1f} % of {total.total()}.")
    return int(share < TARGET or total["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
