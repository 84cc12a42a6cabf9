"""One model on one mesh: transcribe, scale, solve, and read the result back."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from phaseopt.collocation.assembly import Program, Scaling, assemble, softened
from phaseopt.collocation.ipopt import HASTY, Iterate, Result, Run, run_ipopt
from phaseopt.collocation.layout import Layout
from phaseopt.collocation.mesh import Grid
from phaseopt.collocation.recovery import recover
from phaseopt.collocation.start import Start, nudged, scale, starting_duals, starting_values, value_sizes
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array, middle
from phaseopt.model.structs import struct
from phaseopt.solution.record import Record
from phaseopt.solution.scales import Scales

SOLVED, STOPPED, OVERDETERMINED = "Solve_Succeeded", "User_Requested_Stop", "Not_Enough_Degrees_Of_Freedom"
# An equality that gives way by this softness misses by its dual times 1e-14.
GIVE = 1e-7
# Most guesses need no mending. Newton's method gets the first try, which ends at any sign that it may leave the
# guess's basin: many iterations, a step that fails, or a Hessian that is not convex.
TRY_ITERATIONS, TRY_OPTIONS = 50, HASTY | {"max_resto_iter": 0, "max_hessian_perturbation": 1e-3}
# Options with which that try is made. Under some others, such as mehrotra_algorithm, IPOPT crashes when it ends so.
HARMLESS = re.compile(r"(print|file|mumps)_.*|.*tol|sb|output_file|max_iter|linear_solver|constr_mult_init_max")
# Mending a guess is a least-squares compromise. Against moving a state, these weigh the cost and moving a control.
MEND_COST, CONTROL_ANCHOR = 0.03, 0.1
MEND_TOLERANCE, MEND_ITERATIONS, BARRIER_AFTER_MEND = 0.1, 50, 1e-2


@struct
class Outcome:
    """Where IPOPT stopped, and why. `values` is the vector of all values, and `duals` has one for each row.

    `curved` is false if the last step had to correct the Hessian, or if no step was taken. `descent` is
    how far the cost fell, in units of its size at the start. `restrained` is true if a time went its whole reach.
    """

    record: Record
    status: str
    iterations: int
    curved: bool
    descent: float
    restrained: bool
    layout: Layout
    scaling: Scaling
    values: Array
    duals: Array

    @property
    def solved(self) -> bool:
        """Whether IPOPT met its tolerance."""
        return self.status == SOLVED

    @cached_property
    def residuals(self) -> Array:
        """Each row's value, not scaled."""
        return self.layout.system.residuals(self.values)

    @property
    def cost_error(self) -> float:
        """By how much the cost would change, to first order, if the equalities were met exactly."""
        terms = self.duals * self.residuals
        return abs(float(np.nansum(terms[1:][self.layout.equality[1:]])))

    @cached_property
    def violations(self) -> Array:
        """Each row's scaled violation."""
        residuals = self.residuals * self.scaling.gains
        residuals[0] = 0.0
        return np.nan_to_num(np.where(self.layout.equality, np.abs(residuals), np.maximum(residuals, 0)), nan=np.inf)


def solve_mesh(
    model: Model, grids: Sequence[Grid], start: Start, scales: Scales, how: Run, stop: Callable[[], bool] | None = None
) -> Outcome:
    """Transcribe the model on these grids and solve it. `stop` is asked at every iteration."""
    layout = Layout(model, grids)
    sizes = value_sizes(layout, scales)
    scaling = scale(layout, nudged(layout, starting_values(layout, start), sizes, how.nudge), sizes)
    # Each node's share of the cost shrinks with the mesh. This keeps its duals, against the barrier, alike.
    gains, free, sizes = scaling.gains.copy(), layout.free, sizes[layout.free]
    gains[0] *= sum(grid.size for grid in grids) / len(grids)
    program = assemble(layout.system, scaling._replace(gains=gains), steer=True)
    lower, upper = ((side - scaling.origin)[free] / sizes for side in (layout.lower, layout.upper))
    reach = np.full(layout.size, np.inf)
    reach[[j for stage in model.stages for j in (stage.start, stage.end)]] = how.reach
    limits = {
        "lbx": np.maximum(lower, -reach[free]),
        "ubx": np.minimum(upper, reach[free]),
        "lbg": np.where(layout.equality[1:], 0.0, -np.inf),
    }
    # IPOPT discards first duals above a fixed size, and these grow with the cost's weight.
    how = replace(how, options={"constr_mult_init_max": 30 * max(gains[0] / scaling.gains[0], 32.0), **how.options})
    first = Iterate(np.zeros(len(free)))
    if how.barrier is not None and start.multipliers is not None:
        rows, bounds = starting_duals(layout, start)
        first = replace(first, duals=(rows[1:] * gains[0] / gains[1:], bounds[free] * gains[0] * sizes))
    runs = _runs(layout, program, limits, first, how, stop)
    result = runs[-1]

    values, bounds = scaling.origin.copy(), np.zeros(layout.size)
    values[free] = np.clip(values[free] + sizes * result.x, layout.lower[free], layout.upper[free])
    # The reach is no constraint of the problem, so a time that presses on it is left out of balance.
    reached = np.where(result.bounds < 0, limits["lbx"] > lower, limits["ubx"] < upper)
    bounds[free] = np.where(reached, 0.0, result.bounds) / (gains[0] * sizes)
    rows = np.append(1.0, result.rows * gains[1:] / gains[0])
    return Outcome(
        record=recover(layout, scaling, start, scales, values, rows, bounds),
        status=result.status,
        iterations=sum(len(run.corrections) for run in runs),
        curved=bool(result.corrections) and result.corrections[-1] == 0,
        descent=(result.costs[0] - result.costs[-1]) * scaling.gains[0] / gains[0],
        restrained=bool((np.abs(result.x) > 0.999 * reach[free]).any()),
        layout=layout,
        scaling=scaling,
        values=values,
        duals=rows,
    )


def _runs(
    layout: Layout,
    program: Program,
    limits: dict[str, Array],
    first: Iterate,
    how: Run,
    stop: Callable[[], bool] | None,
) -> list[Result]:
    """Every run of IPOPT that `how` takes. The last has the answer."""
    runs, overdetermined = [], layout.equality[1:].sum() > len(layout.free)
    if how.mend and not how.anchor and not overdetermined and all(map(HARMLESS.fullmatch, how.options)):
        hopeful = replace(how, iterations=min(how.iterations, TRY_ITERATIONS), options=TRY_OPTIONS | dict(how.options))
        runs.append(run_ipopt(program, limits, first, hopeful, stop))
        if runs[-1].status in (SOLVED, STOPPED):
            return runs
    if how.mend:
        runs.append(mended := _mend(layout, program, limits, how, stop))
        if mended.status == SOLVED:
            first = Iterate(mended.x, (mended.rows / MEND_COST, mended.bounds / MEND_COST))
            how = replace(how, barrier=BARRIER_AFTER_MEND)
        elif mended.status == STOPPED:
            first = Iterate(mended.x)
    if how.anchor:
        program = softened(program, 1.0, how.anchor * _anchors(layout), np.zeros(layout.count - 1))
    if overdetermined:
        return [*runs, _overdetermined(layout, program, limits, first, how, stop)]
    return [*runs, run_ipopt(program, limits, first, how, stop)]


def _run_soft(
    program: Program, limits: dict[str, Array], x: Array, how: Run, stop: Callable[[], bool] | None
) -> tuple[Result, Array]:
    """Run a `softened` program from x. Returns the result without the slacks, and the slacks."""
    slacks = np.full(program.hessian.height - len(x), np.inf)
    limits = limits | {"lbx": np.append(limits["lbx"], -slacks), "ubx": np.append(limits["ubx"], slacks)}
    result = run_ipopt(program, limits, Iterate(np.append(x, np.zeros(len(slacks)))), how, stop)
    return replace(result, x=result.x[: len(x)], bounds=result.bounds[: len(x)]), result.x[len(x) :]


def _mend(
    layout: Layout, program: Program, limits: dict[str, Array], how: Run, stop: Callable[[], bool] | None
) -> Result:
    """Let the defects give way. Their duals then stay small, where a hard start would make them explode."""
    softness = np.zeros(layout.count)
    for part in layout.stages:
        softness[part.defects] = 2 * part.grid.half_widths[:, None]
    # Defects add up along a phase, so each must be small beside its interval's share of it.
    options = {"constr_viol_tol": middle(softness[softness > 0]) if softness.any() else 1.0, **how.options}
    soft, run = softened(program, MEND_COST, _anchors(layout), softness[1:]), Run(MEND_TOLERANCE, MEND_ITERATIONS)
    return _run_soft(soft, limits, np.zeros(len(layout.free)), replace(run, options=options), stop)[0]


def _overdetermined(
    layout: Layout,
    program: Program,
    limits: dict[str, Array],
    first: Iterate,
    how: Run,
    stop: Callable[[], bool] | None,
) -> Result:
    """IPOPT refuses more equalities than unknowns, even if they agree. With a little give it takes them."""
    soft = softened(program, 1.0, np.zeros(len(layout.free)), GIVE * layout.equality[1:])
    result, slacks = _run_soft(soft, limits, first.x, how, stop)
    agreed = GIVE * np.abs(slacks).max() <= how.tolerance
    return result if agreed or result.status == STOPPED else replace(result, status=OVERDETERMINED)


def _anchors(layout: Layout) -> Array:
    """Weights that make each sum over nodes an integral, so that the mesh does not matter."""
    anchors = np.ones(layout.size)
    for part in layout.stages:
        anchors[[part.stage.start, part.stage.end, *part.stage.statics]] = part.grid.size
        anchors[part.controls] = CONTROL_ANCHOR
    return anchors[layout.free]
