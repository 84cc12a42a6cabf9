"""Impulsive transfers and the finite burns that start from them: the figures of docs/impulses.md.

python benchmarks/impulses.py [published] [thrusts] [random] [burns] [--count N]
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import phaseopt as po
from phaseopt import space
from references import load
from transfers import EARTH_VENUS, JEZEWSKI_MASSES, PHASING, best_lambert, random_rendezvous, unseeded


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """What a call returns, or its `SolveError`, and the CPU seconds that it takes."""
    began = time.process_time()
    try:
        result = call(*arguments, **options)
    except po.SolveError as error:
        result = error
    return result, time.process_time() - began


def published(_: int) -> bool:
    """The two cases with known optima."""
    met = []
    for name, ends, known in (("Earth to Venus", EARTH_VENUS, 5937.92738), ("Phasing", PHASING, 0.16382764)):
        transfer, seconds = timed(space.optimize_impulses, *ends)
        print(f"{name}: {transfer} against {known}, {seconds:.1f} s")
        met.append(transfer.delta_v < known * (1 + 2e-8) and transfer.certificate.passed and seconds < 10)
    return all(met)


def thrusts(_: int) -> bool:
    """Jezewski's transfer at each thrust, from the impulses and from a spiral."""
    build, met = load("jezewski").build, []
    print("thrust, g    last mass   error  verdict   iterations  seconds | from a spiral: iterations  seconds    error")
    for level, mass in JEZEWSKI_MASSES.items():
        solution, seconds = timed(lambda level: po.solve(build(level)), level)
        plain, slow = timed(lambda level: po.solve(unseeded(build(level))), level)
        certificate, failed = po.verify(solution), isinstance(plain, po.SolveError)
        slower = (plain.solution if failed else plain).stats.iterations
        print(
            f"{level:9.3g} {solution.objective:12.7f} {abs(solution.objective - mass):7.0e}  {certificate.verdict:9}"
            f"{solution.stats.iterations:11} {seconds:8.2f} | {slower:25}"
            f"{slow:9.2f} {'failed' if failed else format(abs(plain.objective - mass), '.0e'):>8}"
        )
        met.append(abs(solution.objective - mass) < 1e-7 and certificate.passed and seconds < 3)
    error, seconds = timed(po.solve, build(8e-5))
    print(f"At 8e-5 g, after {seconds:.1f} s: {error}")
    return all(met) and isinstance(error, po.SolveError)


def random(count: int) -> bool:
    """Random rendezvous by impulses, against the best Lambert arc."""
    ratios, verified, times = [], 0, []
    for seed in range(count):
        ends = random_rendezvous(seed)
        transfer, seconds = timed(space.optimize_impulses, *ends)
        ratios.append(transfer.delta_v / best_lambert(*ends))
        times.append(seconds)
        verified += transfer.certificate.passed
        if not transfer.certificate.passed:
            print(f"seed {seed}: {transfer}")
    print(
        f"{verified} of {count} verify. Δv over the best Lambert arc's: median {np.median(ratios):.3f}, "
        f"greatest {max(ratios):.9f}. Seconds: median {np.median(times):.1f}, greatest {max(times):.1f}."
    )
    return max(ratios) <= 1 + 1e-9 and verified >= 0.95 * count


def burns(count: int) -> bool:
    """The same with finite burns, which would last from a thousandth to a fifth of the flight if impulses sufficed."""
    verified, iterations, times = 0, [], []
    for seed in range(count):
        ends = random_rendezvous(seed)
        share = 10 ** np.random.default_rng(seed).uniform(-3, -0.7)
        thrust = (1 - np.exp(-space.optimize_impulses(*ends).delta_v)) / (share * ends[-1])
        solution, seconds = timed(po.solve, space.rendezvous(*ends, thrust=thrust, exhaust_velocity=1), time_limit=30)
        times.append(seconds)
        if isinstance(solution, po.SolveError) or not po.verify(solution).passed:
            print(f"seed {seed}: {str(solution).splitlines()[0]}")
        else:
            verified += 1
            iterations.append(solution.stats.iterations)
    print(
        f"{verified} of {count} verify, in a median of {np.median(iterations):.0f} iterations. "
        f"Seconds: median {np.median(times):.1f}, greatest {max(times):.1f}."
    )
    return verified >= 0.95 * count


def main() -> int:
    """Run the parts that are named, or all. The exit code is 1 if one misses its target."""
    parts = {part.__name__: part for part in (published, thrusts, random, burns)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--count", type=int, default=100, help="how many random cases")
    arguments = parser.parse_args()
    if set(arguments.parts) - parts.keys() or arguments.count < 1:
        parser.error(f"the parts are {', '.join(parts)}, and the count is at least 1")
    met = [parts[name](arguments.count) for name in arguments.parts or parts]
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
