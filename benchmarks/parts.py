"""Where phaseopt's time goes on the six problems of `compare.py`, as a Markdown table of milliseconds.

Each figure is the median CPU time in fresh processes. A part's time leaves out that of the parts that it calls.
"""

import argparse
import json
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any
from unittest import mock

from compare import SIX
from measuring import IpoptLog, fresh, medians, table

# The functions that make up each part, where they are looked up.
PARTS = {
    "Stating the problem": ["peers.with_phaseopt.solve"],
    "Checking it": ["phaseopt.solver.solve.freeze"],
    "Guess, scales and first mesh": [
        "phaseopt.solver.guess.Guess.__init__",
        "phaseopt.solver.first.first_plan",
        "phaseopt.solver.session.rescaled",
    ],
    "Differentiating, once": ["phaseopt.model.frozen.Derivable.derive"],
    "Assembling and reading each mesh": ["phaseopt.solver.session.solve_mesh", "phaseopt.solver.session.split"],
    "Loading and making IPOPT": ["phaseopt.collocation.program.run_ipopt"],
    "Errors, arcs and the next mesh": ["phaseopt.solve"],
}
IPOPT = "IPOPT, with the model"


def measure(name: str) -> dict[str, float]:
    """One solve in this process."""
    from peers import problems, with_phaseopt

    seconds: Counter[str] = Counter()
    inside = [""]

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **named: Any) -> Any:
            inside.append(part)
            began = time.process_time()
            try:
                return function(*arguments, **named)
            finally:
                spent = time.process_time() - began
                seconds[inside.pop()] += spent
                seconds[inside[-1]] -= spent

        return call

    data = problems.PROBLEMS[name]()
    with ExitStack() as patches, IpoptLog() as log:
        for part, targets in PARTS.items():
            for target in targets:
                owner, attribute = target.rsplit(".", 1)
                function = getattr(resolve_name(owner), attribute)
                patches.enter_context(mock.patch.object(resolve_name(owner), attribute, timed(part, function)))
        with_phaseopt.solve(name, data)
    seconds[IPOPT] = log.totals()["ipopt_seconds"]
    seconds["Loading and making IPOPT"] -= seconds[IPOPT]
    return {part: seconds[part] for part in (*PARTS, IPOPT)}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9, help="processes for each figure (default: %(default)s)")
    parser.add_argument("--only", choices=SIX, help="one solve in this process, as JSON")
    arguments = parser.parse_args()
    if arguments.only:
        print(json.dumps(measure(arguments.only)))
        return
    turns = [[fresh([__file__, "--only", name]) for name in SIX] for _ in range(max(arguments.repeats, 1))]
    columns = [medians(runs) for runs in zip(*turns, strict=True)]
    rows = [[part, *(f"{1e3 * column[part]:.0f}" for column in columns)] for part in (*PARTS, IPOPT)]
    print(table(["Milliseconds", *SIX], rows))


if __name__ == "__main__":
    main()
