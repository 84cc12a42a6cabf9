"""A phase flown forwards with given controls, and its adjoint equations solved backwards.

The controls are polynomials through values at the Gauss points of each segment. CasADi's Runge-Kutta integrator
has fixed steps, so the gradients are exactly those of what it computes.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from phaseopt.model.frozen import Dynamics, Stage
from phaseopt.model.numeric import Array, pick, run, stack
from phaseopt.solution.polynomials import gauss

# Control values and Runge-Kutta steps in each segment: the two errors are then alike.
POINTS, STEPS = 4, 3
# Newton steps that bring the controls onto their equality constraints: from about as far as they are large, and
# from the polynomial through values that meet them.
FROM_AFAR, FROM_NEAR = 6, 2


def admissible(d: Dynamics, rows: tuple[int, ...], steps: int) -> ca.Function:
    """(t, x, u, s, p) to the nearby controls that meet these limits, so that every step is projected onto them."""
    limits, u = pick(d.limits.values, rows), d.u
    normals = ca.jacobian(limits, d.u)
    step = normals.T @ ca.solve(normals @ normals.T, limits) if rows else ca.SX.zeros(d.nu)
    for _ in range(steps if rows else 0):
        u = u - ca.substitute(step, d.u, u)
    return ca.Function("admissible", [d.t, d.x, d.u, d.s, d.p], [ca.densify(u)])


def _segment(d: Dynamics, rows: tuple[int, ...]) -> tuple[ca.Function, ca.Function]:
    """((x, ∫L), (first time, width, s, control values), p) to (x, ∫L) at the end, and the transposed Jacobian."""
    clock, first, width, values = ca.SX.sym("clock"), ca.SX.sym("t"), ca.SX.sym("h"), ca.SX.sym("u", d.nu, POINTS)
    powers = np.linalg.inv(np.vander(gauss(POINTS)[0], increasing=True))
    t, project, trim = first + clock * width, *(d.derive(admissible, rows, n) for n in (FROM_AFAR, FROM_NEAR))
    # The values are projected too. Otherwise their distance from the limits would shape the control, barely.
    nodes = project(first + width * ca.DM(gauss(POINTS)[0] + 1).T / 2, d.x, values, d.s, d.p) if d.nu else values
    u = trim(t, d.x, values @ (powers.T @ stack([(2 * clock - 1) ** k for k in range(POINTS)])), d.s, d.p)
    rates = width * ca.substitute(stack([d.rates, d.integrands]), stack([d.t, d.u]), stack([t, u]))
    state, inputs = (
        stack([d.x, ca.SX.sym("integral", d.integrands.numel())]),
        stack([first, width, d.s, ca.vec(values)]),
    )
    system = {"t": clock, "x": state, "p": stack([inputs, d.p]), "ode": ca.cse(rates)}
    integrator = ca.integrator("flight", "rk", system, 0, 1, {"number_of_finite_elements": STEPS, "simplify": True})
    end = integrator.expand()(x0=state, p=stack([first, width, d.s, ca.vec(nodes), d.p]))["xf"]
    end = ca.densify(ca.cse(end))
    slopes = ca.densify(ca.jacobian(end, stack([state, inputs])).T)
    return ca.Function("segment", [state, inputs, d.p], [end]), ca.Function("slopes", [state, inputs, d.p], [slopes])


@dataclass(frozen=True)
class Flight:
    """(x, ∫L) at each break, and what each segment was given."""

    states: Array
    inputs: Array


class Rollout:
    """One phase between fixed fractions, with the limits in `rows` held."""

    def __init__(self, stage: Stage, rows: tuple[int, ...], fractions: Array, p: Array) -> None:
        self.stage, self.rows, self.fractions, self.count = stage, rows, fractions, len(fractions) - 1
        segment, slopes = stage.dynamics.derive(_segment, rows)
        self._fly, self._slopes = segment.mapaccum(self.count), slopes.map(self.count)
        self._p = np.tile(p, self.count)
        self.points = fractions[:-1, None] + np.outer(np.diff(fractions), (gauss(POINTS)[0] + 1) / 2)
        self.shares = np.outer(np.diff(fractions), gauss(POINTS)[1] / 2)

    def fly(self, z: Array, controls: Array) -> Flight:
        """The states that follow from the initial ones in z, and from control values of shape (segment, point, nu)."""
        stage, duration = self.stage, z[self.stage.end] - z[self.stage.start]
        times = [z[stage.start] + self.fractions[:-1] * duration, np.diff(self.fractions) * duration]
        statics = np.tile(z[stage.statics], (self.count, 1))
        inputs = np.column_stack([*times, statics, controls.reshape(self.count, -1)])
        first = np.append(z[stage.initial], np.zeros(len(stage.integrals)))
        return Flight(np.vstack([first, run(self._fly, first, inputs, self._p)[0].reshape(self.count, -1)]), inputs)

    def adjoint(self, flight: Flight, size: int) -> tuple[Array, Array, Array]:
        """The derivatives of the final (x, ∫L) in the state at each break, in z of this size, and in the controls."""
        stage, width = self.stage, flight.states.shape[1]
        slopes = run(self._slopes, flight.states[:-1], flight.inputs, self._p)[0].reshape(self.count, width, -1)
        slopes, influence = np.nan_to_num(slopes), [np.eye(width)]
        for k in reversed(range(self.count)):
            influence.append(influence[-1] @ slopes[k, :, :width])
        costates = np.array(influence[::-1])
        pulls = costates[1:] @ slopes[..., width:]
        first, span, statics, controls = np.split(pulls, [1, 2, 2 + len(stage.statics)], axis=-1)
        stretch = self.fractions[:-1] @ first[..., 0] + np.diff(self.fractions) @ span[..., 0]
        by_z = np.zeros((width, size))
        by_z[:, stage.initial] = costates[0, :, : len(stage.initial)]
        by_z[:, stage.start], by_z[:, stage.end] = first[..., 0].sum(axis=0) - stretch, stretch
        by_z[:, stage.statics] += statics.sum(axis=0)
        return costates, by_z, controls.transpose(1, 0, 2).reshape(width, -1)
