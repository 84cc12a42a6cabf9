"""What sweeps cost.

    python benchmarks/sweeps.py warm [NAME ...]   a warm point against a cold solve; must be under a third
    python benchmarks/sweeps.py workers           two workers against one, on idle cores; must be 1.6 or more
    python benchmarks/sweeps.py memory            1,000 points saved to disk; must stay flat

Exits non-zero if the target is missed.
"""

import argparse
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

import phaseopt as po
from references import load

SWEPT = {
    "orbit_raising": "thrust",
    "goddard": "drag_factor",
    "bryson_denham": "limit",
    "two_satellites": "payload_2",
    "delta_iii": "payload",
    "shuttle": "weight",
    "earth_mars": "thrust",
}
WARM_TARGET, SPEED_UP_TARGET = 1 / 3, 1.6
# The allocator's own drift. Keeping the solutions would take ten times this.
FLAT_MB = 10.0


def timed(clock: Callable[[], float], work: Callable[[], object]) -> float:
    """The seconds that some work takes."""
    began = clock()
    work()
    return clock() - began


def warm_and_cold(name: str) -> tuple[float, float]:
    """CPU seconds for a point in steps of 1 %, and for a cold solve."""
    problem, parameter = load(name).build(), SWEPT[name]
    values = po.solve(problem).value(parameter) * np.linspace(1, 1.1, 11)
    colds = [timed(time.process_time, lambda v=v: po.solve(problem, parameters={parameter: v})) for v in values[::5]]
    total = timed(time.process_time, lambda: solved(po.sweep(problem, {parameter: values}, workers=1)))
    return (total - colds[0]) / (len(values) - 1), statistics.mean(colds)


def solved(result: po.Sweep) -> po.Sweep:
    """A sweep with no failed point, since a failure may be quick."""
    if any(result.errors):
        raise SystemExit(f"A point failed: {result}")
    return result


def warm(names: list[str]) -> bool:
    """Whether the median ratio meets the target."""
    ratios = []
    print(f"{'problem':16}{'warm, s':>9}{'cold, s':>9}{'ratio':>7}")
    for name in names or SWEPT:
        point, cold = warm_and_cold(name)
        ratios.append(point / cold)
        print(f"{name:16}{point:9.3f}{cold:9.3f}{ratios[-1]:7.2f}", flush=True)
    print(f"Median ratio {statistics.median(ratios):.2f}")
    return statistics.median(ratios) < WARM_TARGET


def workers() -> bool:
    """Wall time, with the start of the processes included."""
    problem, values = load("delta_iii").build(), {"payload": np.linspace(4164, 5000, 1000)}
    one, two = (timed(time.perf_counter, lambda n=n: solved(po.sweep(problem, values, workers=n))) for n in (1, 2))
    print(f"Delta III, 1000 points: {one:.1f} s in one process, {two:.1f} s on two workers, {one / two:.2f} times")
    return one / two >= SPEED_UP_TARGET


def memory() -> bool:
    """Peak resident memory after 100 points, and after 1,000 more in the same process."""
    problem, peaks = load("orbit_raising").build(), []
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            result = solved(po.sweep(problem, {"thrust": np.linspace(0.12, 0.16, count)}, folder=folder, workers=1))
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
        print(f"Orbit raising, {len(result)} points: peak {peaks[-1]:.1f} MB", flush=True)
    return peaks[1] - peaks[0] < FLAT_MB


def main() -> int:
    """Run one benchmark."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmark", choices=["warm", "workers", "memory"])
    parser.add_argument("names", nargs="*", metavar="NAME")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in SWEPT]:
        parser.error(f"no sweep named {unknown[0]!r}")
    return int(not {"warm": lambda: warm(arguments.names), "workers": workers, "memory": memory}[arguments.benchmark]())


if __name__ == "__main__":
    sys.exit(main())
