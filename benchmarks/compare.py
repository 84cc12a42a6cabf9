"""Time phaseopt against ASSET, YAPSS and MAPTOR on six problems, and print Markdown tables.

The peers are installed from PyPI, each into its own environment, on first use. The exit code is 0 when every
target that was measured is met, 1 when one is missed or a run fails, and 2 for wrong input.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from measuring import Figures, RunFailed, fresh, medians, table, target, targets_table

OURS = "phaseopt"
REQUIREMENTS = {
    "asset": "asset-asrl==0.5.1 intel-openmp==2026.2.1 numpy==2.3.5 matplotlib==3.10.9 spiceypy==8.4.0",
    "yapss": "yapss==0.2.3 casadi==3.7.2 numpy==2.4.6 scipy==1.17.1 matplotlib==3.11.2 mpmath==1.4.1",
    "maptor": "maptor==0.2.1 casadi==3.8.2 numpy==2.4.6 scipy==1.17.1 matplotlib==3.11.2",
}
PACKAGES = (OURS, *REQUIREMENTS)
SIX = ("orbit", "goddard", "delta3", "shuttle", "hyper", "brach")
# Goddard in one phase, with the arcs left to be found. Only phaseopt is given it, and it is in no mean.
EXTRA = "goddard1"

TIME_RATIOS = {"asset": 1.5, "yapss": 0.5, "maptor": 0.05}
ERROR, IPOPT_SHARE, MODEL_SHARE = 1e-6, 0.7, 0.25

Results = dict[str, dict[str, Figures]]  # by package, then by problem


def title(package: str) -> str:
    """The package's name as its authors write it."""
    return package if package == OURS else package.upper()


def interpreter(package: str, cache: Path) -> Path:
    """The Python that has this package. A peer's environment is made if it is missing or its pins have changed."""
    if package == OURS:
        return Path(sys.executable)
    home, wanted = cache / package, REQUIREMENTS[package]
    python, receipt = home / "bin" / "python", home / "installed.txt"
    if not (python.exists() and receipt.exists() and receipt.read_text() == wanted):
        print(f"Installing {title(package)} into {home}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True, stdout=sys.stderr)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *wanted.split()], check=True, stdout=sys.stderr)
        receipt.write_text(wanted)
    return python


def measure(pythons: dict[str, Path], problems: Sequence[str], repeats: int) -> tuple[Results, list[str]]:
    """Medians, and the failures. The packages take turns, so that a change in load falls on all of them."""
    results: Results = {package: {} for package in pythons}
    failures = []

    def run(package: str, problem: str) -> Figures | None:
        try:
            figures = fresh(["-m", "peers.once", package, problem], pythons[package])
        except RunFailed as failure:
            failures.append(str(failure))
            return None
        if not figures.pop("converged"):
            failures.append(f"{title(package)} did not converge on {problem}.")
            return None
        return figures

    for package in pythons:  # untimed: fills the caches of files, bytecode and fonts
        run(package, "brach")
    for problem in problems:
        print(f"Timing {problem}", file=sys.stderr)
        runs: dict[str, list[Any]] = {package: [] for package in pythons if package == OURS or problem != EXTRA}
        for _ in range(repeats):
            for package, done in runs.items():
                if None not in done:
                    done.append(run(package, problem))
        for package, done in runs.items():
            if None not in done:
                results[package][problem] = medians(done)
    return results, failures


def remember(results: Results, path: Path) -> Results:
    """Add the peers' new figures to those kept at `path`, and return them all."""
    kept = json.loads(path.read_text()) if path.exists() else {}
    for peer in results.keys() - {OURS}:
        kept[peer] = kept.get(peer, {}) | results[peer]
        path.write_text(json.dumps(kept))
    return kept


def ratios(results: Results, peer: str, key: str = "seconds") -> dict[str, float]:
    """Our figure over the peer's, on each problem that both solved."""
    ours = results.get(OURS, {})
    return {name: ours[name][key] / theirs[key] for name, theirs in results[peer].items() if name in ours}


def judge(results: Results) -> list[dict[str, Any]]:
    """Each target that these results bear on."""
    ours = [figures for name, figures in results.get(OURS, {}).items() if name in SIX]
    if not ours:
        return []
    targets = [target("Largest objective error", max(run["error"] for run in ours), ERROR)]
    for peer, limit in TIME_RATIOS.items():
        if peer in results and (times := ratios(results, peer).values()):
            against, whole = f"over {title(peer)}'s", ratios(results, peer, "process_seconds").values()
            targets.append(target(f"Time {against}, geometric mean of {len(times)}", geometric_mean(times), limit))
            if peer == "yapss":
                targets.append(target(f"Time {against}, worst", max(times), 1))
            targets.append(target(f"Whole process {against}, worst", max(whole), 1))
    inside = geometric_mean(run["ipopt_seconds"] / run["seconds"] for run in ours)
    model = geometric_mean(run["model_seconds"] / run["ipopt_seconds"] for run in ours)
    return [
        *targets,
        target("Share of time in IPOPT, geometric mean", inside, IPOPT_SHARE, at_least=True),
        target("Model's share of IPOPT's time, geometric mean", model, MODEL_SHARE),
    ]


def report(results: Results, problems: Sequence[str]) -> list[str]:
    """The tables: times and ratios, each run's other figures, and where our time goes."""

    def cells(values: Sequence[dict[str, float]], pick: Callable[[dict[str, float]], float | None]) -> list[str]:
        return ["-" if (value := pick(column)) is None else f"{value:.3g}" for column in values]

    def mean(column: dict[str, float]) -> float | None:
        counted = [value for name, value in column.items() if name in SIX]
        return geometric_mean(counted) if counted else None

    peers = [package for package in results if package != OURS]
    columns = [{name: run["seconds"] for name, run in runs.items()} for runs in results.values()]
    columns += [ratios(results, peer) for peer in peers]
    times = table(
        ["Build and solve, s", *map(title, results), *(f"over {title(peer)}" for peer in peers)],
        [
            *([name, *cells(columns, lambda column, name=name: column.get(name))] for name in problems),
            ["geometric mean", *cells(columns, mean)],
        ],
    )
    formats = {
        "Error": "{error:.0e}",
        "Nodes": "{nodes:.0f}",
        "Solve, wall": "{wall_seconds:.3f} s",
        "Import": "{import_seconds:.2f} s",
        "Whole process": "{process_seconds:.2f} s",
        "Peak memory": "{megabytes:.0f} MB",
    }
    details = table(
        ["Problem", "Package", *formats],
        (
            [name, title(package), *(text.format(**runs[name]) for text in formats.values())]
            for name in problems
            for package, runs in results.items()
            if name in runs
        ),
    )
    return [times, details, *([profile(results[OURS])] if OURS in results else [])]


def profile(ours: dict[str, Figures]) -> str:
    """The table of where phaseopt's time goes."""
    rows = (
        [
            name,
            f"{run['runs']:.0f}",
            f"{run['iterations']:.0f}",
            f"{run['ipopt_seconds'] / run['seconds']:.0%}",
            f"{run['nlpsol_seconds'] / run['seconds']:.0%}",
            f"{run['model_seconds'] / run['ipopt_seconds']:.0%}",
        ]
        for name, run in ours.items()
    )
    return table([OURS, "IPOPT runs", "Iterations", "In IPOPT", "Loading and making it", "Model, of IPOPT"], rows)


def read_arguments() -> argparse.Namespace:
    """The command line, checked."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "phaseopt" / "peers"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packages", nargs="+", choices=PACKAGES, default=PACKAGES, help="default: all")
    parser.add_argument("--problems", nargs="+", choices=(*SIX, EXTRA), default=(*SIX, EXTRA), help="default: all")
    parser.add_argument("--repeats", type=int, default=5, help="processes for each figure (default: %(default)s)")
    parser.add_argument("--quick", action="store_true", help="run phaseopt alone, against the peers' last figures")
    parser.add_argument("--cache", type=Path, default=cache, help="folder for the peers (default: %(default)s)")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the tables")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.quick and not (arguments.cache / "figures.json").exists():
        parser.error(f"no peer has been timed in {arguments.cache} yet: run once without --quick")
    return arguments


def main() -> int:
    """Run the command line and return its exit code."""
    arguments = read_arguments()
    cache, problems = arguments.cache.resolve(), list(dict.fromkeys(arguments.problems))
    try:
        pythons = {name: interpreter(name, cache) for name in ([OURS] if arguments.quick else arguments.packages)}
    except subprocess.CalledProcessError:
        print("A peer could not be installed. Its pins are for Python 3.11; --packages leaves it out.", file=sys.stderr)
        return 1
    results, failures = measure(pythons, problems, arguments.repeats)
    kept = remember(results, cache / "figures.json")
    if arguments.quick:
        for peer in (name for name in arguments.packages if name in kept):
            results[peer] = {name: run for name, run in kept[peer].items() if name in problems}

    targets = judge(results)
    if arguments.json:
        print(json.dumps({"results": results, "targets": targets, "failures": failures}, indent=2))
    else:
        print(*report(results, problems), targets_table(targets), *failures, sep="\n\n")
    return int(bool(failures) or not all(each["met"] for each in targets))


if __name__ == "__main__":
    sys.exit(main())
