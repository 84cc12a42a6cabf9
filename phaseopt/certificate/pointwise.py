"""`constraints`, `stationarity`, `hamiltonian` and `complementarity` along each phase.

At the nodes these restate the solver's own stopping test, so they are measured between the nodes.
"""

from collections.abc import Iterator

import numpy as np

from phaseopt.certificate.check import Check, judge
from phaseopt.certificate.integration import REFINE
from phaseopt.model.frozen import Dynamics
from phaseopt.model.numeric import Array, Mask, largest
from phaseopt.pontryagin.angles import turning_limits
from phaseopt.pontryagin.hamiltonian import Gradient, Point, Values, hamiltonian_of
from phaseopt.solution.polynomials import gauss, gauss_integration
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import backsliding, jumps, unpinned, violations
from phaseopt.solution.trajectory import Trajectory

# Points per interval beyond the number of coefficients: more than the solver's own estimate looks at.
EXTRA_POINTS = 5
# A control with less than this share of its greatest effect is idle.
IDLE = 1e-6


def pointwise_checks(record: Record, tol: float) -> Iterator[Check]:
    """The checks that apply, for every phase that has a length."""
    for _, trajectory, yardsticks in record.phases:
        if not yardsticks.collapsed:
            yield from _phase_checks(trajectory, yardsticks, tol)


def _phase_checks(trajectory: Trajectory, yardsticks: Yardsticks, tol: float) -> Iterator[Check]:
    d, rows = trajectory.dynamics, trajectory.dynamics.limits.rows
    point = trajectory.across(gauss(trajectory.orders + EXTRA_POINTS)[0])
    values, gradient = trajectory.hamiltonian.values(point), trajectory.hamiltonian.gradient(point)
    if rows:
        broken = violations(trajectory, yardsticks, values.limits)
        yield judge("constraints", broken, point.t, d.name, tol, lambda i: f"It breaks {rows[i].text}. {REFINE}")
    if unpinned(trajectory).any():
        slopes = np.where(unpinned(trajectory), gradient.u / yardsticks.stationarity, 0.0)

        def unsettled(j: int) -> str:
            return f"∂H/∂u is not zero for control {d.labels[d.nx + j]!r}: changing it would lower the cost. {REFINE}"

        yield judge("stationarity", slopes, point.t, d.name, tol, unsettled)
    drift = _hamiltonian_drift(trajectory, values, gradient) / yardsticks.hamiltonian
    yield judge(
        "hamiltonian", drift[..., None], point.t, d.name, tol, lambda _: f"H does not follow dH/dt = ∂H/∂t. {REFINE}"
    )
    if not d.limits.equality.all():
        yield _complementarity(trajectory, yardsticks, point, values, tol)


def idle_at(d: Dynamics, point: Point) -> Mask:
    """At each of a row of points, the controls that have no effect there. Their samples may hold anything."""
    jacobians = hamiltonian_of(d).jacobians(point)
    effects = np.abs(np.concatenate([jacobians.rates, jacobians.integrands], axis=1)[..., d.nx : d.nx + d.nu])
    return np.asarray(~(effects > IDLE * largest(effects, axis=0)).any(axis=1))


def sample_checks(record: Record, tol: float) -> Iterator[Check]:
    """A candidate's controls as they were given. Everywhere else they are read within their bounds."""
    for _, trajectory, yardsticks in record.phases:
        d, point = trajectory.dynamics, trajectory.at_fractions(trajectory.nodes, raw=True)
        if len(d.limits) and not yardsticks.collapsed:
            broken = violations(trajectory, yardsticks, trajectory.hamiltonian.values(point).limits)
            broken[:, turning_limits(d, trajectory.p, trajectory.periods)] = 0.0
            broken[~(~idle_at(d, point) @ d.limit_controls.T) & ~d.state_limits] = 0.0
            texts = [f"A sample breaks {row.text}." for row in d.limits.rows]
            yield judge("constraints", broken, point.t, d.name, tol, texts.__getitem__)


def _hamiltonian_drift(trajectory: Trajectory, values: Values, gradient: Gradient) -> Array:
    """H less the integral of ∂H/∂t, which should be one constant through every switch and junction."""
    within = trajectory.widths[:, None] / 2 * (gradient.t @ gauss_integration(gradient.t.shape[1]).T)
    earlier = np.append(0.0, np.cumsum(within[:-1, -1] + jumps(trajectory).t))
    constant = values.hamiltonian - within[:, :-1] - earlier[:, None]
    finite = constant[np.isfinite(constant)]
    return constant - (np.median(finite) if finite.size else 0.0)


def slackness(multipliers: Array, slacks: Array) -> Array:
    """How far an inequality's relative multiplier is from being positive where it is met, and zero elsewhere."""
    return np.asarray(np.minimum(multipliers, np.maximum(slacks, 0)))


def _complementarity(trajectory: Trajectory, yardsticks: Yardsticks, point: Point, values: Values, tol: float) -> Check:
    d = trajectory.dynamics
    residuals = slackness(point.multipliers / yardsticks.multipliers, -values.limits / yardsticks.limits)
    residuals = np.maximum(residuals, backsliding(trajectory, yardsticks, point.t.shape[1]))
    if trajectory.masses.any():
        slacks = -trajectory.hamiltonian.values(jumps(trajectory).after).limits / yardsticks.limits
        masses = slackness(trajectory.masses[1:-1] / (yardsticks.multipliers * yardsticks.time), slacks)
        residuals[1:, 0] = np.maximum(residuals[1:, 0], masses)

    def advice(i: int) -> str:
        return (
            f"The multiplier of {d.limits.rows[i].text} is negative, or is not zero where there is slack. "
            "Either leaving the constraint would lower the cost, or the mesh misses where it is met."
        )

    return judge("complementarity", np.where(d.limits.equality, 0.0, residuals), point.t, d.name, tol, advice)
