"""Reading any solution, with or without its equations, at times that show both sides of every jump."""

from typing import Any

import numpy as np

from phaseopt.model.errors import ModelError, look_up
from phaseopt.model.numeric import Array
from phaseopt.output.files.detached import DetachedArc, DetachedSolution
from phaseopt.output.ties import Tie, ties_of
from phaseopt.solution.arc import Arc
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError

# A control that steps by this share of its size between two intervals does so by more than their error.
JUMP = 1e-3


def solution_in(result: Any, caller: str) -> Solution:
    """A solution, or the last iterate of a failed solve."""
    solution = result.solution if isinstance(result, SolveError) else result
    if not isinstance(solution, Solution):
        given = "a SolveError with no last iterate" if isinstance(result, SolveError) else repr(result)
        raise ModelError(f"{caller} takes a Solution first, not {given}.")
    return solution


def chosen_arcs(solution: Solution, phases: Any) -> list[Arc]:
    """The arcs of one phase or of a list of them, by name or as objects. None stands for all."""
    arcs = {name: solution[name] for name in solution}
    if phases is None:
        return list(arcs.values())
    listed = phases if isinstance(phases, list | tuple | set) else [phases]
    if not listed:
        raise ModelError("phases is empty. Name at least one, or leave it out for all.")
    chosen = {look_up(arcs, getattr(phase, "name", phase), "The solution", "phase").name for phase in listed}
    return [arc for name, arc in arcs.items() if name in chosen]


def title_of(solution: Solution) -> str:
    """The name of the problem."""
    return solution._numbers.model.name


def has_equations(solution: Solution) -> bool:
    """False for a solution that was loaded without its problem."""
    return not isinstance(solution, DetachedSolution)


def has_motion(arc: Arc) -> bool:
    """Whether the phase declared its motion."""
    return bool(arc._motion) if isinstance(arc, DetachedArc) else arc._dynamics.kinematics is not None


def ties(solution: Solution) -> list[Tie]:
    """The edges of the phase graph."""
    return solution._ties if isinstance(solution, DetachedSolution) else ties_of(solution._numbers.model)


def just_before(times: Array) -> Array:
    """The times at which an arc gives the value before a jump."""
    return np.nextafter(times, -np.inf)


def across_intervals(arc: Arc, count: int) -> Array:
    """Times of shape (interval, count), from each interval's start to just before its end."""
    breaks = np.unique(np.clip(arc._trajectory.breaks, arc.start, max(arc.start, arc.end)))
    if len(breaks) < 2 or not np.isfinite(breaks).all():
        return np.full((1, count), arc.start)
    times = np.linspace(breaks[:-1], breaks[1:], count, axis=1)
    times[:-1, -1] = just_before(breaks[1:-1])
    return times


def as_columns(values: Any, count: int) -> Array:
    """Samples with a row for each of `count` times and a column for each component."""
    return np.asarray(values, dtype=float).reshape(count, -1)


def component_names(name: str, size: int) -> list[str]:
    """`x` for a scalar, and `r[0]`, `r[1]` and so on for a vector."""
    return [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]


def arc_edges(solution: Solution, arc: Arc) -> Array:
    """A phase's two ends, and the breaks between at which a limit is met or left, or a control or costate jumps."""
    path, scales = arc._trajectory, solution._numbers.scales.phases[arc.name]
    inner = np.arange(1, len(path.degrees))
    before, after = path.at(inner - 1, np.ones(1)), path.at(inner, -np.ones(1))
    jumps = (np.abs(after.u - before.u) > JUMP * scales.controls).any(axis=1)
    jumps |= (path.held[1:] != path.held[:-1]).any(axis=1) | path.masses[inner].any(axis=1)
    times = path.breaks[inner][jumps]
    return np.concatenate([[arc.start], np.unique(times[(times > arc.start) & (times < arc.end)]), [arc.end]])
