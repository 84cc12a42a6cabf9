"""The CPU time of verifying against that of solving, and how it grows with the nodes.

    python benchmarks/verify_speed.py [NAME ...]

Exits non-zero if verifying takes over three times the solve, or grows faster than the nodes.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

import phaseopt as po
from references import REFERENCES, load

T = TypeVar("T")
MOST_RATIO = 3.0
# The fitted power of the nodes may pass one by this much, for timing noise and caches.
MOST_POWER = 1.15
# Without and with a static variable, which couples every node.
GROWING, NODES, DEGREE = ("shuttle", "low_thrust_transfer"), (1000, 2000, 4000, 8000), 5


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the CPU seconds that it took."""
    began = time.process_time()
    return work(), time.process_time() - began


def worst_ratio(names: list[str]) -> float:
    """Print a row for each problem. Each verification is the first, and so builds its own functions."""
    print(f"{'problem':24}{'verdict':>10}{'solve, s':>10}{'verify, s':>11}{'ratio':>7}")
    ratios = []
    for name in names:
        solution, solving = timed(partial(po.solve, load(name).build(), verbose=False))
        certificate, verifying = timed(partial(po.verify, solution))
        ratios.append(verifying / solving)
        print(f"{name:24}{certificate.verdict:>10}{solving:10.2f}{verifying:11.2f}{ratios[-1]:7.2f}", flush=True)
    print(f"Median ratio {np.median(ratios):.2f}, greatest {max(ratios):.2f}.")
    return max(ratios)


def power(name: str) -> float:
    """Print the time on uniform meshes, and return the power of the nodes that fits it."""
    problem, times = load(name).build(), []
    first = po.solve(problem, verbose=False)
    for nodes in NODES:
        with warnings.catch_warnings(action="ignore"):
            solution = po.solve(
                problem, guess=first, mesh=po.Mesh(nodes // DEGREE, DEGREE), refine=False, verbose=False
            )
        certificate, seconds = timed(partial(po.verify, solution))
        times.append(seconds)
        print(f"{name:24}{certificate.verdict:>10}{nodes:7} nodes{seconds:7.2f} s", flush=True)
    fitted = float(np.polyfit(np.log(NODES), np.log(times), 1)[0])
    print(f"The time grows as the nodes to the power {fitted:.2f}.")
    return fitted


def main() -> int:
    """Measure both."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    names = parser.parse_args().names or list(REFERENCES)
    if unknown := [name for name in names if name not in REFERENCES]:
        parser.error(f"no problem named {unknown[0]!r} in phases/")
    # Imports are paid once per process, and belong to neither.
    po.verify(po.solve(load("bryson_denham").build(), verbose=False))
    ratio, powers = worst_ratio(names), [power(name) for name in GROWING if name in names]
    return int(ratio > MOST_RATIO or max(powers, default=0) > MOST_POWER)


if __name__ == "__main__":
    sys.exit(main())
