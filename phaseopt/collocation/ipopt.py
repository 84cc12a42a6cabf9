"""One run of IPOPT on one mesh."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.collocation.assembly import Functions, assemble, softened
from phaseopt.collocation.layout import Layout
from phaseopt.collocation.mesh import Grid
from phaseopt.collocation.recovery import recover
from phaseopt.collocation.start import Start, nudged, scale, starting_duals, starting_values, value_sizes
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array
from phaseopt.solution.record import Record
from phaseopt.solution.scales import Scales

DEFAULTS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # An ipopt.opt that happens to lie in the working directory must not change the answer.
    "option_file_name": "",
    "bound_relax_factor": 1e-11,
    "honor_original_bounds": "yes",
    # IPOPT finds saddle points "acceptable".
    "acceptable_iter": 0,
    # Unknowns are scaled to order one.
    "diverging_iterates_tol": 1e13,
    "mumps_pivot_order": 6,
    # MUMPS takes this scaling from the first matrix alone. Once stale, it made iterations 30 times slower.
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
# In a soft run: the weight of the cost, and of moving a control, against that of moving a state.
SOFT_COST, SOFT_CONTROL = 0.03, 0.1


@dataclass(frozen=True)
class Run:
    """How to run IPOPT.

    `barrier` is where the barrier parameter starts, for a start near the solution. `nudge` first moves
    every unknown by about that fraction of its size. No time moves by more than `reach` times its phase's
    length. `anchor` weighs a pull toward the start, and a `soft` run lets the dynamics give way, both in
    the least-squares sense. Such runs improve a guess; they do not solve the problem.
    """

    tolerance: float
    iterations: int
    barrier: float | None = None
    nudge: float = 0.0
    reach: float = np.inf
    anchor: float = 0.0
    soft: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


# Mends a crude guess: the nearest trajectory that roughly obeys the dynamics.
MEND = Run(0.1, 100, anchor=1.0, soft=True)


@dataclass(frozen=True)
class Outcome:
    """Where IPOPT stopped, and why. `violations` holds each row's scaled violation.

    `curved` is false if the last step had to correct the Hessian, or if no step was taken. `descent` is
    how far the cost fell, in units of its size at the start.
    """

    record: Record
    status: str
    iterations: int
    curved: bool
    descent: float
    layout: Layout
    values: Array
    violations: Array

    @property
    def solved(self) -> bool:
        """Whether IPOPT met its tolerance."""
        return self.status == "Solve_Succeeded"


def solve_mesh(
    model: Model, grids: Sequence[Grid], start: Start, scales: Scales, how: Run, stop: Callable[[], bool] | None = None
) -> Outcome:
    """Transcribe the model on these grids and solve it. `stop` is asked at every iteration."""
    layout = Layout(model, grids)
    sizes = value_sizes(layout, scales)
    scaling = scale(layout, nudged(layout, starting_values(layout, start), sizes, how.nudge), sizes)
    # Each node's share of the cost shrinks with the mesh. This keeps its duals, against the barrier, alike.
    gains = scaling.gains.copy()
    gains[0] *= (SOFT_COST if how.soft else 1.0) * sum(grid.size for grid in grids) / len(grids)
    functions = assemble(layout.system, replace(scaling, gains=gains))
    free, origin, sizes = layout.free, scaling.origin[layout.free], sizes[layout.free]
    arguments = {
        "lbx": (layout.lower[free] - origin) / sizes,
        "ubx": (layout.upper[free] - origin) / sizes,
        "lbg": np.where(layout.equality[1:], 0.0, -np.inf),
    }
    times = np.isin(free, [j for stage in model.stages for j in (stage.start, stage.end)])
    below, above = times & (arguments["lbx"] < -how.reach), times & (arguments["ubx"] > how.reach)
    for side in ("lbx", "ubx"):
        arguments[side][times] = np.clip(arguments[side][times], -how.reach, how.reach)
    if how.anchor:
        functions = _anchored(layout, functions, how)
        slacks = np.full(functions.nlp.numel_in(0) - len(free), np.inf)
        arguments |= {"lbx": np.append(arguments["lbx"], -slacks), "ubx": np.append(arguments["ubx"], slacks)}
    if not how.soft and how.barrier is not None and start.multipliers is not None:
        rows, bounds = starting_duals(layout, start)
        arguments |= {"lam_g0": rows[1:] * gains[0] / gains[1:], "lam_x0": bounds[free] * gains[0] * sizes}
    result, stats = _call(functions, arguments, _options(how, "lam_g0" in arguments), stop)

    values, bounds = scaling.origin.copy(), np.zeros(layout.size)
    values[free] = np.clip(origin + sizes * result["x"][: len(free)], layout.lower[free], layout.upper[free])
    pulls = result["lam_x"][: len(free)]
    # The reach is no constraint of the problem, so a time that presses on it is left out of balance.
    bounds[free] = np.where(np.where(pulls < 0, below, above), 0.0, pulls) / (gains[0] * sizes)
    record = recover(
        layout, scaling, start, scales, values, np.append(1.0, result["lam_g"] * gains[1:] / gains[0]), bounds
    )
    residuals = layout.system.residuals(values) * scaling.gains
    residuals[0] = 0.0
    history = stats.get("iterations", {})
    corrections, costs = history.get("regularization_size", [])[1:], history.get("obj") or [0.0]
    return Outcome(
        record=record,
        status=stats["return_status"],
        iterations=len(corrections),
        curved=bool(corrections) and corrections[-1] == 0,
        descent=(costs[0] - costs[-1]) * scaling.gains[0] / gains[0],
        layout=layout,
        values=values,
        violations=np.nan_to_num(np.where(layout.equality, np.abs(residuals), np.maximum(residuals, 0)), nan=np.inf),
    )


def _anchored(layout: Layout, functions: Functions, how: Run) -> Functions:
    """Weights that make each sum over nodes an integral, so that the mesh does not matter."""
    anchors, softness = np.ones(layout.size), np.zeros(layout.count)
    for part in layout.stages:
        anchors[[part.stage.start, part.stage.end, *part.stage.statics]] = part.grid.size
        anchors[part.controls] = SOFT_CONTROL
        softness[part.defects] = 2 * how.soft * part.grid.half_widths[:, None]
    return softened(functions, how.anchor * anchors[layout.free], softness[1:])


def _options(how: Run, warm: bool) -> dict[str, Any]:
    options = DEFAULTS | {
        "tol": how.tolerance,
        "constr_viol_tol": 100 * how.tolerance,
        "compl_inf_tol": 100 * how.tolerance,
        "acceptable_tol": 1e3 * how.tolerance,
        "max_iter": how.iterations,
    }
    if how.barrier is not None:
        push = min(how.barrier, 1e-3)
        options |= {"mu_init": how.barrier, "bound_push": push, "bound_frac": push}
        # IPOPT raises a barrier that is far below what the tolerances need.
        options["compl_inf_tol"] = min(options["compl_inf_tol"], 10 * how.barrier)
        if warm:
            options["warm_start_init_point"] = "yes"
            for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"):
                options[f"warm_start_{name}"] = push
    return options | dict(how.options)


class _Watch(ca.Callback):
    """Asks at each iteration whether to stop. Its inputs are empty, so IPOPT's vectors are not copied."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        super().__init__()
        self._stop = stop
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[float]:
        return [float(self._stop())]


def _call(
    functions: Functions, arguments: dict[str, Array], ipopt: dict[str, Any], stop: Callable[[], bool] | None
) -> tuple[dict[str, Array], dict[str, Any]]:
    options = {
        "grad_f": functions.grad_f,
        "jac_g": functions.jac_g,
        "hess_lag": functions.hess_lag,
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,
        "error_on_fail": False,
        "ipopt": ipopt,
    }
    if stop is not None:
        options["iteration_callback"] = _Watch(stop)
    solver = ca.nlpsol("phaseopt", "ipopt", functions.nlp, options)
    # The unknowns start at zero, and every row is at most zero.
    result = solver(x0=0, ubg=0, **{name: values.tolist() for name, values in arguments.items()})
    return {name: np.array(result[name].nonzeros()) for name in ("x", "lam_x", "lam_g")}, solver.stats()
