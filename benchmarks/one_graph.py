"""The collocation program written out node by node as one SX graph, for CasADi to differentiate.

This is the obvious way to transcribe, and shares only positions and the Radau rule with the library. It is
the baseline of build.py, and the reference for the assembled derivatives in the tests.
"""

import casadi as ca
import numpy as np

from phaseopt.collocation.layout import Layout, StageLayout
from phaseopt.collocation.radau import radau


def one_graph(layout: Layout, values: list[ca.SX]) -> ca.SX:
    """The cost and then every constraint, in the layout's order, given a scalar for each of its values."""
    model = layout.model
    rows = [ca.SX(0)] * layout.count
    z, p = [values[j] for j in layout.z], _column(values, layout.parameters)
    for part in layout.stages:
        integrals = _transcribe(part, values, p, rows)
        for k, j in enumerate(part.stage.integrals):
            if j in layout.running:
                z[j] = integrals[k]
            else:
                rows[layout.integral_rows[j]] = integrals[k] - z[j]
    ends = ca.Function("ends", [model.boundary.z, model.boundary.p], [model.boundary.cost, model.conditions.values])
    rows[0], conditions = ends(ca.vertcat(*z), p)
    _place(rows, layout.conditions, conditions)
    return ca.vertcat(*rows)


def _transcribe(part: StageLayout, values: list[ca.SX], p: ca.SX, rows: list[ca.SX]) -> ca.SX:
    """Fill in a stage's defects and limits, and return its integrals."""
    stage, grid, d = part.stage, part.grid, part.stage.dynamics
    node = ca.Function("node", [d.t, d.x, d.u, d.s, d.p], [d.rates, d.integrands, d.limits.values])
    start, duration = values[stage.start], values[stage.end] - values[stage.start]
    statics, integrals, first = _column(values, stage.statics), ca.SX.zeros(len(stage.integrals)), 0
    for left, width, degree in zip(grid.breaks[:-1], np.diff(grid.breaks), grid.degrees.tolist(), strict=True):
        rule, half = radau(degree), duration * float(width / 2)
        states = ca.horzcat(*(_column(values, part.states[first + i]) for i in range(degree + 1)))
        slopes = states @ ca.DM(rule.differentiation.T)
        for i in range(degree):
            time = start + duration * float(left + width * (rule.nodes[i] + 1) / 2)
            rates, integrands, limits = node(time, states[:, i], _column(values, part.controls[first + i]), statics, p)
            _place(rows, part.defects[first + i], half * rates - slopes[:, i])
            _place(rows, part.limits[first + i], limits)
            integrals += half * float(rule.weights[i]) * integrands
        first += degree
    return integrals


def _column(values: list[ca.SX], positions: np.ndarray) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *(values[j] for j in positions))


def _place(rows: list[ca.SX], positions: np.ndarray, column: ca.SX) -> None:
    for k in np.flatnonzero(positions >= 0).tolist():
        rows[positions[k]] = column[k]
