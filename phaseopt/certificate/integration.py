"""`dynamics` and `adjoint`: the solution against an integrator that knows nothing of collocation.

Adjoint equations are unstable over long spans, so each phase is cut into short pieces, and each piece
is integrated from the solution's own value. The misses of successive pieces add up.
"""

from collections.abc import Callable, Iterator

import numpy as np

from phaseopt.certificate.check import Check, judge
from phaseopt.certificate.pieces import Pieces, counts_for, cut
from phaseopt.model.frozen import Stage
from phaseopt.model.numeric import Array
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import jumps
from phaseopt.solution.trajectory import Trajectory

# Past this many extra pieces, or evaluations of them all, the dynamics are too stiff to judge.
MOST_PIECES, MOST_EVALUATIONS = 50_000, 5_000
# The integrator's own error is kept this far below the tolerance of the check.
MARGIN = 1e-4
# The very ends of a piece are avoided: a model often has no derivative at its first point.
INSIDE = 1e-10
STOPS = np.array([0.0, 0.13, 0.31, 0.5, 0.69, 0.87, 1.0])
REFINE = "Compute it again with a finer mesh or a smaller tolerance."


def integration_checks(record: Record, tol: float) -> Iterator[Check]:
    """Both checks for every phase."""
    for stage, trajectory, yardsticks in record.phases:
        pieces = cut(counts_for(trajectory, 1, MOST_PIECES))
        if stage.dynamics.nx or len(stage.integrals):
            yield _dynamics(record, stage, trajectory, yardsticks, pieces, tol)
        if stage.dynamics.nx:
            yield _adjoint(trajectory, yardsticks, pieces, tol)


def _integrate(
    trajectory: Trajectory,
    pieces: Pieces,
    rates: Callable[[Point, Array], Array],
    size: int,
    tol: float,
) -> tuple[Point, Array]:
    """The solution at the stops of each piece, and the integral of `rates(point, integral so far)` to them."""
    from scipy.integrate import DOP853

    intervals, first, last = pieces
    spans = pieces.widths(trajectory)[:, None]
    broken = np.zeros(len(intervals), dtype=bool)

    def slope(s: float, flat: Array) -> Array:
        point = trajectory.at(intervals, first + (last - first) * np.clip(s, INSIDE, 1 - INSIDE))
        values = spans * rates(point, flat.reshape(-1, size))
        finite = np.isfinite(values)
        broken[:] |= ~finite.all(axis=1)
        return np.where(finite, values, 0.0).ravel()

    # SciPy bounds the root mean square over all pieces, which is also how their errors add up.
    accuracy = max(MARGIN * tol / np.sqrt(len(intervals)), 1e-13)
    solver = DOP853(slope, 0.0, np.zeros(len(intervals) * size), 1.0, rtol=accuracy, atol=accuracy, first_step=0.25)
    found = np.full((len(intervals), len(STOPS), size), np.nan)
    while solver.status == "running" and solver.nfev < MOST_EVALUATIONS and solver.step() is None:
        due = np.flatnonzero((solver.t_old <= STOPS) & (solver.t >= STOPS))
        if len(due):
            found[:, due] = solver.dense_output()(STOPS[due]).reshape(-1, size, len(due)).transpose(0, 2, 1)
    found[broken] = np.nan
    return pieces.across(trajectory, 2 * STOPS - 1), found


def _accumulated(misses: Array, gaps: Array) -> Array:
    """Misses within each piece, plus those left by the pieces and the gaps before it."""
    left = np.nan_to_num(misses[:, -1])
    return misses + (np.cumsum(left + gaps, axis=0) - left)[:, None]


def _dynamics(
    record: Record,
    stage: Stage,
    trajectory: Trajectory,
    yardsticks: Yardsticks,
    pieces: Pieces,
    tol: float,
) -> Check:
    d, nx = stage.dynamics, stage.dynamics.nx
    sizes = np.concatenate([yardsticks.states, record.scales.z[stage.integrals]])
    origin = trajectory.at(pieces[0], pieces[1]).x

    def rates(point: Point, change: Array) -> Array:
        values = trajectory.hamiltonian.values(point._replace(x=origin + change[:, :nx] * sizes[:nx]))
        return np.concatenate([values.rates, values.integrands], axis=-1) / sizes

    point, change = _integrate(trajectory, pieces, rates, len(sizes), tol)
    gaps = origin - np.vstack([record.z[stage.initial], point.x[:-1, -1]])
    residuals = np.zeros(change.shape)
    residuals[..., :nx] = _accumulated((point.x - origin[:, None]) / sizes[:nx] - change[..., :nx], gaps / sizes[:nx])
    at_end = (record.z[stage.final] - point.x[-1, -1]) / sizes[:nx]
    residuals[-1, -1, :nx] = np.abs(residuals[-1, -1, :nx]) + np.abs(at_end)
    residuals[-1, -1, nx:] = record.z[stage.integrals] / sizes[nx:] - change[:, -1, nx:].sum(axis=0)

    def advice(j: int) -> str:
        item = f"State {d.labels[j]!r}" if j < nx else "An integral"
        return f"{item} differs from what integrating its equation with these controls gives. {REFINE}"

    return judge("dynamics", residuals, point.t, stage.name, tol, advice)


def _adjoint(trajectory: Trajectory, yardsticks: Yardsticks, pieces: Pieces, tol: float) -> Check:
    # Backwards in time, the direction in which the adjoint of stable dynamics is stable.
    intervals, last, first = (part[::-1] for part in pieces)
    d, sizes = trajectory.dynamics, yardsticks.costates
    origin = trajectory.at(intervals, first).costates

    def rates(point: Point, change: Array) -> Array:
        return -trajectory.hamiltonian.gradient(point._replace(costates=origin + change * sizes)).x / sizes

    point, change = _integrate(trajectory, Pieces(intervals, first, last), rates, d.nx, tol)
    gaps = np.zeros(origin.shape)
    gaps[1:][np.diff(intervals) != 0] = -jumps(trajectory).unexplained[::-1] / sizes
    residuals = _accumulated((point.costates - origin[:, None]) / sizes - change, gaps)

    def advice(j: int) -> str:
        return f"The costate of {d.labels[j]!r} does not follow λ' = -∂H/∂x. {REFINE}"

    return judge("adjoint", residuals, point.t, d.name, tol, advice)
