"""One run of IPOPT on a scaled program."""

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.collocation.assembly import Program
from phaseopt.collocation.callbacks import Callbacks
from phaseopt.model.numeric import Array
from phaseopt.model.structs import struct

DEFAULTS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # An ipopt.opt that happens to lie in the working directory must not change the answer.
    "option_file_name": "",
    "bound_relax_factor": 1e-11,
    "honor_original_bounds": "yes",
    # IPOPT finds saddle points "acceptable".
    "acceptable_iter": 0,
    # The program comes scaled, with its unknowns of order one.
    "nlp_scaling_method": "none",
    "diverging_iterates_tol": 1e13,
    # By default the violation may grow 10,000-fold for a gain in cost, and the iterates leave the guess's basin.
    "theta_max_fact": 10.0,
    "mumps_pivot_order": 6,
    # MUMPS takes this scaling from the first matrix alone. Once stale, it made iterations 30 times slower.
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
# A barrier problem is only a waypoint, and near the solution it may be solved ten times more loosely than by default.
# From afar that loses the guess's basin more often. A start with at most this barrier is near.
HASTY, NEAR = {"barrier_tol_factor": 100.0}, 1e-3


@struct
class Run:
    """How to run IPOPT.

    `barrier` is where the barrier parameter starts, for a start near the solution. `nudge` first moves
    every unknown by about that fraction of its size. No time moves by more than `reach` times its phase's
    length. `anchor` weighs a pull toward the start, so that the run is only a step toward the solution.
    With `mend`, a start from which IPOPT loses its way is moved to the nearest one that roughly obeys the dynamics.
    """

    tolerance: float
    iterations: int
    barrier: float | None = None
    nudge: float = 0.0
    reach: float = np.inf
    anchor: float = 0.0
    mend: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


@struct
class Iterate:
    """Scaled unknowns, with the duals of the rows and of the bounds if they are known."""

    x: Array
    duals: tuple[Array, Array] | None = None


@struct
class Result:
    """Where IPOPT stopped and why, with the cost and the Hessian's correction at each iteration."""

    x: Array
    rows: Array
    bounds: Array
    status: str
    costs: list[float]
    corrections: list[float]


def run_ipopt(
    program: Program, limits: dict[str, Array], first: Iterate, how: Run, stop: Callable[[], bool] | None
) -> Result:
    """Solve within `limits` (lbx, ubx and lbg; every row is at most zero). `stop` is asked at every iteration."""
    warm = first.duals is not None and how.barrier is not None
    callbacks = Callbacks(program, stop)
    options = callbacks.options | {
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,
        "error_on_fail": False,
        "ipopt": _options(how, warm),
    }
    solver = ca.nlpsol("phaseopt", "ipopt", callbacks.oracle, options)
    arguments = {"x0": first.x, **limits}
    if warm and first.duals is not None:
        arguments |= {"lam_g0": first.duals[0], "lam_x0": first.duals[1]}
    result = solver(ubg=0, **{name: values.tolist() for name, values in arguments.items()})
    if callbacks.raised:
        raise callbacks.raised[0]
    stats = solver.stats()
    history = stats.get("iterations", {})
    x, rows, bounds = (np.array(result[name].nonzeros()) for name in ("x", "lam_g", "lam_x"))
    costs, corrections = history.get("obj") or [0.0], history.get("regularization_size", [])[1:]
    return Result(x, rows, bounds, stats["return_status"], costs, corrections)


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
        if how.barrier <= NEAR:
            options |= HASTY
        # IPOPT raises a barrier that is far below what the tolerances need.
        options["compl_inf_tol"] = min(options["compl_inf_tol"], 10 * how.barrier)
        if warm:
            options["warm_start_init_point"] = "yes"
            for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"):
                options[f"warm_start_{name}"] = push
    return options | dict(how.options)
