"""Why a solve failed, in the user's names, and what to try."""

from collections.abc import Iterator

import numpy as np

from phaseopt.collocation.program import OVERDETERMINED
from phaseopt.model.numeric import largest
from phaseopt.pontryagin.idle import allowed_range
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution
from phaseopt.solver.feasibility import Miss, condition_text
from phaseopt.solver.nans import find_nan
from phaseopt.solver.session import Attempt

# A scaled violation above this is no rounding error.
VIOLATED = 1e-6
# The cost has no bottom once it has fallen by this many times its size.
BOTTOMLESS = 1e6
MOST_NAMED = 3
# The search for redundant conditions uses dense algebra.
MOST_CONDITIONS = 500


class SolveError(RuntimeError):
    """A solve failed. `solution` is the last iterate, and `diagnosis` says what went wrong and what to try."""

    def __init__(self, diagnosis: str, solution: Solution | None = None) -> None:
        super().__init__(diagnosis)
        self.diagnosis, self.solution = diagnosis, solution
        if solution is not None:
            solution._diagnosis = diagnosis


def is_unbounded(attempt: Attempt) -> bool:
    """Whether IPOPT gave up while the cost was running away."""
    outcome = attempt.outcome
    return not outcome.solved and outcome.descent > BOTTOMLESS and outcome.status != "Infeasible_Problem_Detected"


def is_infeasible(attempt: Attempt) -> bool:
    """Whether IPOPT gave up while trying to meet the constraints."""
    outcome = attempt.outcome
    stuck = outcome.status in ("Infeasible_Problem_Detected", "Restoration_Failed")
    return stuck and bool(outcome.violations.max() > VIOLATED) and not is_unbounded(attempt)


def diagnose(attempt: Attempt, miss: Miss | None) -> str:
    """The headline, then the details, a line each. `miss` is the nearest approach to the targets, if known."""
    outcome = attempt.outcome
    if outcome.status == "Invalid_Number_Detected" and (found := find_nan(outcome)):
        lines = [f"the model gives NaN. {found}", "Give a guess, or bounds, that keep the model where it is defined."]
    elif is_unbounded(attempt):
        lines = [
            f"the objective is unbounded: it reached {attempt.record.model.sense * attempt.record.cost:.3g}.",
            f"{_runaway(attempt.record)} grows without limit. Bound it, or check the sign of the objective.",
        ]
    elif miss is not None and miss.missed:
        lines = [
            f"no feasible trajectory found. Worst violation: {'; then '.join(miss.missed[:MOST_NAMED])}.",
            *_saturated(miss.record),
            *_pressed(miss.record),
        ]
        lines.append("Relax that, allow more time or control, or give a guess nearer to a feasible path.")
    elif outcome.violations.max() > VIOLATED:
        lines = [
            f"no feasible trajectory found. Worst violation: {'; then '.join(_violated(attempt))}.",
            *_saturated(attempt.record),
        ]
        lines += _pressed(attempt.record)
        lines.append("Check that these conditions can hold together, or give a better guess.")
    else:
        lines = [
            "the constraints were met, but no optimum was found.",
            "The model may have a kink (fabs, fmax, if_else, a norm at zero) at the optimum, or no optimum at all.",
            "Smooth the kink or put it between two phases, bound the unknowns, or give a better guess.",
        ]
    if outcome.status == OVERDETERMINED:
        lines.insert(1, "There are more equalities than unknowns: free an end value or a time, or add a control.")
    return "\n  ".join([*lines, *_redundant(attempt.record), f"IPOPT ended with {outcome.status}."])


def _violated(attempt: Attempt) -> list[str]:
    outcome, record = attempt.outcome, attempt.outcome.record
    layout, found = outcome.layout, []
    scaled, residuals = np.append(outcome.violations, 0.0), np.abs(outcome.residuals)
    for i, row in enumerate(layout.conditions):
        found.append(
            (
                scaled[row],
                f"{condition_text(record, i)} misses by {residuals[row]:.3g}" if scaled[row] > VIOLATED else "",
            )
        )
    for part, trajectory in zip(layout.stages, record.trajectories, strict=True):
        d = part.stage.dynamics
        names = [f"the dynamics of {label!r}" for label in d.labels[: d.nx]] + [row.text for row in d.limits.rows]
        for name, rows in zip(names, np.hstack([part.defects, part.limits]).T, strict=True):
            k = int(np.argmax(scaled[rows]))
            when = trajectory.time_at(part.grid.points[k])
            found.append(
                (scaled[rows[k]], f"{name} in phase {d.name!r} at time {when:.6g}, by {residuals[rows[k]]:.3g}")
            )
    return [text for size, text in sorted(found, reverse=True)[:MOST_NAMED] if size > VIOLATED] or ["an integral"]


def _saturated(record: Record) -> Iterator[str]:
    for trajectory in record.trajectories:
        d, grid = trajectory.dynamics, trajectory.nodes
        u, sizes = trajectory.at_fractions(grid[:-1]).u, record.scales.phases[d.name].controls
        lower, upper = allowed_range(d, trajectory.p)
        shares = {
            side: np.diff(grid) @ (np.abs(u - bound) < 1e-3 * sizes)
            for side, bound in (("lower", lower), ("upper", upper))
        }
        for j in np.flatnonzero((shares["lower"] + shares["upper"] > 0.5) & np.less(*trajectory.control_bounds)):
            parts = [
                f"its {side} bound for {'all' if share[j] > 0.99 else f'{100 * share[j]:.0f} %'}"
                for side, share in shares.items()
                if share[j] > 0.01
            ]
            yield f"Control {d.labels[d.nx + j]!r} is at {' and '.join(parts)} of phase {d.name!r}."


def _pressed(record: Record) -> Iterator[str]:
    """A constraint that is in the way may show only by being met."""
    for _, trajectory, yardsticks in record.phases:
        d, point = trajectory.dynamics, trajectory.at_fractions(trajectory.nodes[1:-1])
        met = np.abs(trajectory.hamiltonian.values(point).limits) < VIOLATED * yardsticks.limits
        for row, on_states, nodes in zip(d.limits.rows, d.state_limits, met.T, strict=True):
            if nodes.any() and not row.equality and (on_states or row.origin == "constraint"):
                yield f"It presses on {row.text} in phase {d.name!r} from time {point.t[nodes][0]:.6g}."


def _runaway(record: Record) -> str:
    growth = {
        f"The {record.model.labels[j]}": abs(record.z[j]) / record.scales.z[j]
        for rows in record.model.variables.values()
        for j in range(rows.start, rows.stop)
    }
    for trajectory in record.trajectories:
        d, point, scales = (trajectory.dynamics, trajectory.between, record.scales.phases[trajectory.dynamics.name])
        # A control that runs away takes the states with it, so it is the one to name.
        sizes = np.append(largest(point.x, (0, 1)) / scales.states, 100 * largest(point.u, (0, 1)) / scales.controls)
        growth |= {f"In phase {d.name!r}, {label!r}": size for label, size in zip(d.labels, sizes, strict=True)}
        growth[f"The duration of phase {d.name!r}"] = 100 * trajectory.duration / scales.time
    return max(growth, key=lambda name: growth[name])


def _redundant(record: Record) -> Iterator[str]:
    """Equalities whose gradients, at the last iterate, add nothing to those before them."""
    model, conditions = record.model, record.model.conditions
    rows = np.flatnonzero(model.imposed & conditions.equality)
    if len(rows) > MOST_CONDITIONS:
        return
    _, slopes, at_rows, columns = conditions.linearize(record.z, model.p)
    jacobian = np.zeros((len(conditions), len(record.z)))
    jacobian[at_rows, columns] = np.nan_to_num(slopes * record.scales.z[columns], posinf=0, neginf=0)
    frame = np.zeros((0, len(record.z)))
    for i in sorted(rows, key=lambda i: not conditions.affine(model.p).mask[i]):
        rest = jacobian[i] - frame.T @ (frame @ jacobian[i])
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(jacobian[i]):
            frame = np.vstack([frame, rest / np.linalg.norm(rest)])
        else:
            yield f"Here {conditions.rows[i].text} is redundant with other conditions. Remove or restate it."
