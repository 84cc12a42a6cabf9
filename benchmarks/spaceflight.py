"""The figures of docs/spaceflight.md: Earth to Dionysus, Mason's payloads, and the accuracy of the ephemeris."""

import argparse
import resource
import sys
import time

import casadi as ca
import numpy as np

import phaseopt as po
from phaseopt import space
from references import load

MASON = [
    ("mars_spiral",),
    ("mars_coast",),
    *(("planet_flyby", planet) for planet in ("Mars", "Jupiter", "Saturn")),
    ("saturn_swingby", "Mars", 1.75),
    ("saturn_swingby", "Mars"),
    ("saturn_swingby", "Jupiter"),
]


def report(name: str, *arguments: object) -> None:
    """Solve and verify one problem."""
    solution = po.solve(load(name).build(*arguments))
    print(f"{' '.join(map(str, (name, *arguments))):28}{solution.objective:12.5f}  {po.verify(solution).verdict}")


def compare(kernel: str) -> None:
    """The greatest differences between the built-in series and a kernel, on 2,000 dates."""
    skies = [space.Ephemeris("2000-01-01", "2050-01-01", kernel=path) for path in (None, kernel)]
    t, times = ca.SX.sym("t"), np.random.default_rng(0).uniform(0, skies[0].time("2050-01-01"), (1, 2000))
    for name in list(skies[0])[1:]:
        ours, theirs = (sky[name].state(t) for sky in skies)
        misses = ca.Function(
            "misses", [t], [ca.norm_2(ours.position - theirs.position), ca.norm_2(ours.velocity - theirs.velocity)]
        )
        position, velocity = (float(ca.mmax(miss)) for miss in misses(times))
        print(f"{name:10}{position:10.2g} km{1000 * velocity:10.2g} m/s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kernel", help="compare the built-in ephemeris with this JPL kernel instead")
    if kernel := parser.parse_args().kernel:
        compare(kernel)
    else:
        report("earth_dionysus")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"  {time.process_time():.1f} s of CPU and {peak:.0f} MB, imports and certificate included")
        for case in MASON:
            report(*case)
