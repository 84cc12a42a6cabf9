"""`feedback`: how the optimum changes, to first order, with the state along the way and with the parameters."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phaseopt.indirect.bvp import Iterate, gain_sizes, linearize
from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.field import Slopes
from phaseopt.indirect.flow import ORDERS, arguments_at, by_seed
from phaseopt.indirect.linear import Inverse
from phaseopt.indirect.neighbours import sweep
from phaseopt.indirect.polish import METHODS, Extremal, explained, extremal, why_no_minimum
from phaseopt.indirect.result import record_of
from phaseopt.model.errors import look_up
from phaseopt.model.freeze import at_parameters, parameter_values
from phaseopt.model.numeric import TINY, Array, Index, Mask
from phaseopt.solution.arc import plain
from phaseopt.solution.polynomials import basis, gauss_fit, locate
from phaseopt.solution.solution import Solution
from phaseopt.solver.error import interval_errors

# The nominal extremal needs a few more digits than the gains are to have.
TOLERANCE = 1e-9
# The controls cannot reach a scaled change in the state along which the neighbouring extremals spread less than this.
UNREACHABLE = 1e-10
# Linearised equations that miss by more than this, relatively, have no solution.
INCONSISTENT = 1e-5
# A time this close before a junction, as a fraction of the phase, is the junction, and belongs to the arc after it.
JUNCTION = 1e-6


class _Local(NamedTuple):
    """Points of one leg: their places in the request, their segments and their fractions of the arc.

    `gains` are the derivatives, in its seed, of what each point's segment has gained up to it.
    """

    leg: int
    chosen: Mask
    segments: Index
    fractions: Array
    gains: Array
    field: Slopes

    def moved(self, changes: Array, ny: int) -> Array:
        """Changes in the segments' seeds as changes in (y, t₀, t₁, constants) at the points."""
        return np.concatenate([changes[:, :ny] + self.gains[:, :ny] @ changes, changes[:, ny:]], axis=1)

    def delay(self, changes: Array, ny: int) -> Array:
        """The changes in the points' times."""
        return changes[:, ny] + self.fractions[:, None] * (changes[:, ny + 1] - changes[:, ny])


class Feedback:
    """The extremals beside a solution, to first order. Made by `feedback`."""

    def __init__(self, given: Solution, nominal: Extremal) -> None:
        self._given, self._nominal, self._found = (
            given,
            nominal,
            linearize(nominal.found.iterate, slopes=TOLERANCE * 10),
        )
        self._sweeps: dict[int, tuple[Array, Index]] = {}

    def __repr__(self) -> str:
        return f"<Feedback about {self.solution!r}>"

    @property
    def solution(self) -> Solution:
        """The nominal trajectory: the given solution, polished."""
        return self._nominal.solution

    def gain(self, phase: str, times: Any = None) -> Array:
        """K in δu = K δx, with shape (controls, states) for one time and (n, controls, states) for n.

        Components are in the order of their declaration. δx and δu are departures from the nominal at the same
        time. The rest of this phase and the phases after it are optimised anew, free times included.

        K is NaN, with a warning, for a state whose errors no linear law corrects: at the very end if a final
        condition holds it, on singular and boundary arcs, and where the remaining controls are saturated.
        """
        times = self._times(phase, times)
        d = self.solution[phase]._dynamics
        gains = np.zeros((times.size, d.nu, d.nx))
        with np.errstate(all="ignore"):
            for local in self._locals(phase, times):
                gains[local.chosen] = self._gain(local)
        if np.isnan(gains).any():
            k, _, j = np.argwhere(np.isnan(gains))[0]
            warnings.warn(
                f"No linear law corrects an error in state {d.labels[j]!r} of phase {d.name!r} at time "
                f"{times.flat[k]:.8g}, so its gain is NaN. That is so where a final condition is due, on singular and "
                "boundary arcs, and where the remaining controls are saturated.",
                stacklevel=2,
            )
        return gains.reshape(*times.shape, d.nu, d.nx)

    def sensitivity(self, parameter: str, phase: str, name: str, times: Any = None) -> Any:
        """The derivative of a state or a control with respect to a parameter, at fixed times.

        It is shaped like `arc.sample(name, times)`, with a further last axis if the parameter is a vector.
        """
        model, times = self._nominal.source.model, self._times(phase, times)
        d, places = self.solution[phase]._dynamics, look_up(model.parameters, parameter, "The problem", "parameter")
        names = d.states | {key: slice(d.nx + rows.start, d.nx + rows.stop) for key, rows in d.controls.items()}
        rows = look_up(names, name, f"phase {d.name!r}", "state or control")
        iterate, ny = self._found.iterate, 2 * d.nx
        with explained("sensitivity", self._given):
            steps = (
                np.column_stack([self._step(unit) for unit in np.eye(len(model.p))[places]]) * iterate.sizes[:, None]
            )
            slopes = np.zeros((times.size, d.nx + d.nu, steps.shape[1]))
            for local in self._locals(phase, times):
                changes = local.moved(steps[iterate.legs[local.leg].seeds[local.segments]], ny)
                delay = local.delay(changes, ny)[:, None]
                changes[:, :ny] -= local.field.values[:, :ny, None] * delay
                changes[:, ny : ny + 2] = 0
                controls = by_seed(local.field.gains[:, : d.nu], ny, local.fractions) @ changes
                slopes[local.chosen] = np.concatenate([changes[:, : d.nx], controls], axis=1)
        slopes = slopes[:, rows].reshape(*times.shape, -1, steps.shape[1])
        return plain(slopes[..., 0]) if steps.shape[1] == 1 else slopes[..., 0, :] if slopes.shape[-2] == 1 else slopes

    def predict(self, parameters: Mapping[str, Any]) -> Solution:
        """The whole solution at other values of the parameters, to first order and on the same arcs.

        Its status is `"inaccurate"`: the error grows with the square of the change. `polish` removes it.
        """
        nominal, model = self._nominal, self._nominal.source.model
        changed = at_parameters(model, parameter_values(model, parameters))
        with explained("predict", self._given):
            iterate = self._found.traced(self._step(changed.p - model.p))
            if not all(np.isfinite(leg.history.w).all() for leg in iterate.legs) or _reordered(iterate):
                raise Unsolved("the parameters are too far from the nominal ones for a first-order step. Use solve()")
            plan, record = record_of(iterate, nominal.plan, replace(nominal.source, model=changed))
            error = max(float(errors.max()) for errors in interval_errors(record, plan, 0.0))
        return Solution(record, "inaccurate", replace(self.solution.stats, iterations=0, error=error), plan)

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._found.jacobian, self._found.iterate.free)

    def _step(self, change: Array) -> Array:
        """The scaled change in all unknowns that keeps the equations true when the parameters change."""
        iterate, jacobian = self._found.iterate, self._found.jacobian
        step = np.zeros(len(iterate.values))
        step[~iterate.free] = change / iterate.sizes[~iterate.free]
        push = jacobian @ step
        step -= self._inverse(push)
        if np.abs(jacobian @ step).max() > INCONSISTENT * np.abs(push).max():
            raise Unsolved("the solution has no derivative in this parameter: the least change alters its arcs")
        return step

    def _times(self, phase: str, times: Any) -> Array:
        """The user's times, checked. By default they are those of the given solution."""
        given, arc = self._given[phase], self.solution[phase]
        if times is not None and not np.array_equal(np.array(times, dtype=object), given.time):
            times = arc._checked(times)
            return arc.time if times is None else times
        return np.clip(given.time, arc.start, arc.end)

    def _locals(self, phase: str, times: Array) -> Iterator[_Local]:
        iterate, name, times = self._found.iterate, self.solution[phase].name, times.ravel()
        own = [k for k, leg in enumerate(iterate.legs) if leg.arc.stage.name == name]
        stages = [iterate.legs[k].arc.stage for k in own]
        knots = iterate.values[[*(stage.start for stage in stages), stages[-1].end]]
        arcs = locate(knots, times + JUNCTION * np.ptp(knots))[0]
        for place in np.unique(arcs):
            leg, flow, chosen = iterate.legs[own[place]], self._found.flows[own[place]], arcs == place
            fractions = np.clip((times[chosen] - knots[place]) / max(np.diff(knots)[place], TINY), 0, 1)
            segments, within = locate(leg.history.fractions, fractions)
            gains = np.einsum("ko,koij->kij", basis(within, ORDERS) @ gauss_fit(ORDERS), flow.slopes[segments, :-1])
            y, w = leg.history.at(fractions)
            field = leg.arc.field.slopes(arguments_at(iterate.values[leg.seeds[0]], y, fractions), w)
            yield _Local(own[place], chosen, segments, fractions, gains, field)

    def _gain(self, local: _Local) -> Array:
        """Among the neighbouring extremals, pick the one that passes through each δx now, with nothing yet summed."""
        iterate = self._found.iterate
        arc = iterate.legs[local.leg].arc
        ny, nx, width = arc.ny, arc.ny // 2, local.gains.shape[-1]
        if arc.structure.singular or arc.on_boundary:
            return np.array(np.nan)
        if local.leg not in self._sweeps:
            self._sweeps[local.leg] = sweep(self._found, local.leg)
        bases, sums = self._sweeps[local.leg]
        seeds, totals = bases[local.segments, :width], bases[local.segments, width:]
        changes, totals = local.moved(seeds, ny), totals + local.gains[:, ny + sums] @ seeds
        sizes = np.concatenate([arc.y_sizes[:nx], [arc.yardsticks.time], gain_sizes(iterate.frame, arc)[ny + sums]])
        matrix = np.concatenate([changes[:, :nx], local.delay(changes, ny)[:, None], totals], axis=1) / sizes[:, None]
        amounts = np.linalg.pinv(matrix, rcond=UNREACHABLE)[..., :nx]
        missed = np.abs(matrix @ amounts - np.eye(len(sizes), nx)).max(axis=1, keepdims=True) > INCONSISTENT
        controls = by_seed(local.field.gains[:, : arc.field.nu], ny, local.fractions) @ changes @ amounts
        return np.where(missed, np.nan, controls / sizes[:nx])


def _reordered(iterate: Iterate) -> bool:
    """Whether an arc now ends before it starts."""
    arcs, z = iterate.frame.arcs, iterate.values
    return any(z[arc.stage.end] - z[arc.stage.start] < -TOLERANCE * arc.yardsticks.time for arc in arcs)


def feedback(solution: Solution) -> Feedback:
    """The neighbouring-optimal feedback law about a solution, and its first-order change with the parameters.

    Raises:
        SolveError: The solution cannot be polished, or is not a minimum, so that no law is optimal about it.
    """
    with explained("feedback", solution):
        nominal = extremal(solution, METHODS["shooting"], TOLERANCE)
        if fault := why_no_minimum(nominal.solution):
            raise Unsolved(f"the solution {fault}, so no law is optimal about it")
        return Feedback(solution, nominal)
