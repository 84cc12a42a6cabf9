"""Polish the default solution of each problem in `phases/`: python benchmarks/polish.py [NAME ...] [--method M]."""

import argparse
import time
import warnings

import phaseopt as po
from references import REFERENCES, load


def row(name, method):
    """The residual, the relative change in the objective, the verdict and the CPU time; or why there are none."""
    solution = po.solve(load(name).build())
    began = time.process_time()
    try:
        polished = po.polish(solution, method)
    except po.SolveError as error:
        return error.diagnosis.splitlines()[0]
    seconds, change = time.process_time() - began, abs(polished.objective / solution.objective - 1)
    return f"{polished.stats.error:8.0e}{change:8.0e}  {po.verify(polished).verdict:10}{seconds:6.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--method", default="shooting")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'problem':24}residual  change  verdict    CPU s")
    for name in arguments.names or REFERENCES:
        print(f"{name:24}{row(name, arguments.method)}", flush=True)
