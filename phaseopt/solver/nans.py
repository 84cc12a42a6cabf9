"""The expression, and the place, at which a model stops being a number."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from phaseopt.collocation.program import Outcome
from phaseopt.model.numeric import Array, Evaluator, Mask, marked, stack

LONGEST = 70


def find_nan(outcome: Outcome) -> str | None:
    """A sentence on the first value, or else the first derivative, that is not finite at the last iterate."""
    for order in range(3):
        for where, names, symbols, outputs, points, free, times in _functions(outcome):
            for name, output in zip(names, ca.vertsplit(outputs), strict=False):
                unknowns = symbols[: free.shape[1]]
                parts = (
                    [output, ca.gradient(output, unknowns), ca.diag(ca.hessian(output, unknowns)[0])]
                    if order
                    else [output]
                )
                bad = ~np.isfinite(Evaluator([symbols], [parts[order]])(points)[0]) & (free if order else True)
                if bad.any():
                    k = int(np.argmax(bad.any(axis=1)))
                    when = "" if times is None else f" at time {times[k]:.6g}"
                    if order:
                        return f"{where}{name} has no finite derivative{when}."
                    return f"{where}{name} is not a number{when}: {_culprit(symbols, output, points[k])}."
    return None


def _functions(outcome: Outcome) -> Iterator[tuple[str, list[str], ca.SX, ca.SX, Array, Mask, Array | None]]:
    layout, values, model = outcome.layout, outcome.values, outcome.layout.model
    movable = marked(layout.size, layout.free)
    for part in layout.stages:
        stage, d, count = part.stage, part.stage.dynamics, part.grid.size
        times = values[stage.start] + part.grid.points[:-1] * (values[stage.end] - values[stage.start])
        columns = np.column_stack([part.states[:-1], part.controls, np.tile(stage.statics, (count, 1))])
        points = np.column_stack([values[columns], times, np.tile(model.p, (count, 1))])
        names = [f"the rate of {label!r}" for label in d.labels[: d.nx]] + ["an integrand"] * d.integrands.numel()
        names += [row.text for row in d.limits.rows]
        outputs = d.outputs
        yield (
            f"In phase {d.name!r}, ",
            names,
            stack([d.x, d.u, d.s, d.t, d.p]),
            outputs,
            points,
            movable[columns],
            times,
        )
    boundary, rows = (
        model.boundary,
        [row for row, kept in zip(model.conditions.rows, layout.conditions >= 0, strict=True) if kept],
    )
    outputs, point = (stack([boundary.cost, *(row.value for row in rows)]), np.append(outcome.record.z, model.p))
    names = ["the objective", *(row.text for row in rows)]
    yield ("At the ends, ", names, stack([boundary.z, boundary.p]), outputs, point[None], movable[layout.z][None], None)


def _culprit(symbols: ca.SX, output: ca.SX, point: Array) -> str:
    """The innermost operation that makes something other than a number out of numbers."""
    node = output
    while True:
        operands = [node.dep(i) for i in range(node.n_dep())] if not node.is_output() else []
        values = Evaluator([symbols], [stack(operands)])(point)[0]
        if np.isfinite(values).all():
            break
        node = operands[int(np.argmin(np.isfinite(values)))]
    text = str(node) if len(str(node)) <= LONGEST else f"...{str(node)[-LONGEST:]}"
    return (
        f"{text} is evaluated at {', '.join(f'{value:.6g}' for value in values)}"
        if operands
        else f"{text} is not finite"
    )
