"""Spoil the solutions of `phases/` by 1 %, one quantity at a time, and count what the certificate lets through.

    python benchmarks/verify_mutations.py [NAME ...] [--each 5] [--seed 0]

Exits non-zero if a spoiled solution passes.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import phaseopt as po
from phaseopt.solution.polynomials import gauss, gauss_fit
from phaseopt.solution.record import Record
from phaseopt.solution.residuals import balance
from references import REFERENCES, load

AMOUNT = 0.01
# A bump has this standard deviation, as a fraction of the phase.
WIDTH = 0.1
# A control has an effect where its bump changes a rate or an integrand by this share of its greatest value.
# That leaves out steering with the engine off, and a push into a bound that the control is already at.
EFFECT = 1e-6
TRIES = 50
VERDICTS = ("rejected", "inconclusive", "extremal", "optimal")


def with_phase(record: Record, index: int, **changes: object) -> Record:
    """The record with some fields of one trajectory replaced."""
    paths = list(record.trajectories)
    paths[index] = replace(paths[index], **changes)
    return replace(record, trajectories=tuple(paths))


def bumped(record: Record, index: int, field: str, column: int, height: float, centre: float) -> Record:
    """The record with a smooth bump, at a fraction of a phase, added to one column of one of its polynomials."""
    path = record.trajectories[index]
    fractions = path.fractions[:-1, None] + np.outer(np.diff(path.fractions), gauss(path.orders)[0] + 1) / 2
    coefficients = getattr(path, field).copy()
    coefficients[..., column] += height * np.exp(-(((fractions - centre) / WIDTH) ** 2) / 2) @ gauss_fit(path.orders).T
    return with_phase(record, index, **{field: coefficients})


def as_solution(record: Record, like: po.Solution) -> po.Solution:
    """A solution that claims to be as good as another."""
    return po.Solution(record, like.status, like.stats)


def _random_bump(record: Record, field: str, rng: np.random.Generator) -> tuple[int, Record | None]:
    index = int(rng.integers(len(record.trajectories)))
    sizes = getattr(record.yardsticks[index], field)
    if not len(sizes):
        return index, None
    column = int(rng.integers(len(sizes)))
    return index, bumped(record, index, field, column, rng.choice([-1, 1]) * AMOUNT * sizes[column], rng.random())


def _state(record: Record, rng: np.random.Generator) -> Record | None:
    return _random_bump(record, "states", rng)[1]


def _costate(record: Record, rng: np.random.Generator) -> Record | None:
    return _random_bump(record, "costates", rng)[1]


def _control(record: Record, rng: np.random.Generator) -> Record | None:
    index, spoiled = _random_bump(record, "controls", rng)
    if spoiled is None:
        return None
    paths = record.trajectories[index], spoiled.trajectories[index]
    old, new = (np.concatenate(path.hamiltonian.values(path.between)[:2], axis=-1) for path in paths)
    # The tail of a bump is no change of 1 %.
    moved = np.abs(paths[1].between.u - paths[0].between.u) / record.yardsticks[index].controls > AMOUNT / 2
    felt = np.abs(new - old) > EFFECT * np.abs(old).max(axis=(0, 1))
    return spoiled if (moved.any(axis=-1) & felt.any(axis=-1)).any() else None


def _switch_time(record: Record, rng: np.random.Generator) -> Record | None:
    """Move a switch or a junction, or the time at which phases meet, and stretch the arcs on both sides."""
    index, step = int(rng.integers(len(record.trajectories))), rng.choice([-1, 1]) * AMOUNT
    path = record.trajectories[index]
    inner = 1 + np.flatnonzero((path.held[1:] != path.held[:-1]).any(axis=1))
    if len(inner):
        knots = np.r_[0.0, path.fractions[inner], 1.0]
        moved = knots + step * (np.arange(len(knots)) == 1 + rng.integers(len(inner)))
        valid = (np.diff(moved) > 0).all()
        return with_phase(record, index, fractions=np.interp(path.fractions, knots, moved)) if valid else None
    z, stages = record.z.copy(), record.model.stages
    meeting = [j for stage in stages for j in (stage.start, stage.end) if np.isclose(z[j], path.end, rtol=1e-9, atol=0)]
    z[meeting] += step * path.duration
    paths = [replace(p, start=z[s.start], end=z[s.end]) for s, p in zip(stages, record.trajectories, strict=True)]
    valid = any(stage.start in meeting for stage in stages) and all(p.duration > 0 for p in paths)
    return replace(record, z=z, trajectories=tuple(paths)) if valid else None


def _multiplier(record: Record, rng: np.random.Generator) -> Record | None:
    """Change the multiplier of a link, a corner or an end condition. Its scale is that of what it balances."""
    found, multipliers = balance(record), record.multipliers.copy()
    row = rng.choice(np.flatnonzero(record.model.conditions.equality))
    own = (found.rows == row) & (found.slopes != 0)
    if not own.any():
        return None
    multipliers[row] += rng.choice([-1, 1]) * AMOUNT * (found.sizes[found.columns[own]] / abs(found.slopes[own])).min()
    return replace(record, multipliers=multipliers)


KINDS = {
    "state": _state,
    "control": _control,
    "costate": _costate,
    "switch time": _switch_time,
    "multiplier": _multiplier,
}


def mutants(solution: po.Solution, each: int, seed: int) -> Iterator[tuple[str, po.Solution]]:
    """Up to `each` spoiled solutions of every kind that this one has."""
    for number, (kind, spoil) in enumerate(KINDS.items()):
        rng = np.random.default_rng([seed, number, *solution._record.model.name.encode()])
        found = (spoil(solution._record, rng) for _ in range(TRIES * each))
        for _, record in zip(range(each), filter(None, found), strict=False):
            yield kind, as_solution(record, solution)


def main() -> int:
    """Print the verdicts by kind of mutation."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--each", type=int, default=5, help="mutants of each kind per problem")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in REFERENCES]:
        parser.error(f"no problem named {unknown[0]!r} in phases/")
    counts: Counter[tuple[str, str]] = Counter()
    for name in arguments.names or REFERENCES:
        for kind, mutant in mutants(po.solve(load(name).build(), verbose=False), arguments.each, arguments.seed):
            certificate = po.verify(mutant)
            counts[kind, certificate.verdict] += 1
            if certificate.passed:
                print(f"{name}: a spoiled {kind} passes", flush=True)
    print(f"{'spoiled':12}", *(f"{verdict:>13}" for verdict in VERDICTS))
    for kind in KINDS:
        print(f"{kind:12}", *(f"{counts[kind, verdict]:13}" for verdict in VERDICTS))
    passed = sum(count for (_, verdict), count in counts.items() if verdict in VERDICTS[2:])
    print(f"{passed} of {counts.total()} pass.")
    return int(passed > 0)


if __name__ == "__main__":
    sys.exit(main())
