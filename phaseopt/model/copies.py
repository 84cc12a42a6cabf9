"""Rows that are a multiple of an earlier one, and would make the program's Jacobian singular."""

from collections import Counter, defaultdict
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.numeric import Array, Mask, generic, pick, stack
from phaseopt.model.relations import Relations

# Coefficients that agree this closely, relatively, differ by rounding.
ROUNDING = 1e-12
# Unfolding a sum stops after this many steps, since shared terms can double the count at every level.
MOST_STEPS = 10_000


def copies(relations: Relations, p: Array, among: Mask) -> Mask:
    """Which rows are copies. Trial values find the suspects, and their expressions decide.

    Values alone would not do: two hills that both vanish at every trial point are different constraints.
    """
    found = np.zeros(len(relations), dtype=bool)
    kinds = {i: (relations.rows[i].uses, relations.rows[i].equality) for i in np.flatnonzero(among).tolist()}
    counts = Counter(kinds.values())
    suspects = [i for i, kind in kinds.items() if counts[kind] > 1]
    if not suspects:
        return found
    seen: dict[Any, list[int]] = defaultdict(list)
    points = generic((6, relations.unknowns.numel())) * np.array([1, 1, 1e-3, 1e3, 1e3, 1e6])[:, None]
    values = relations.linearize(np.vstack([points, np.abs(points)]), p)[0]
    for i in suspects:
        equality, finite = relations.rows[i].equality, values[np.isfinite(values[:, i]) & (values[:, i] != 0), i]
        ratios = finite / (finite[:1] if equality else np.abs(finite[:1]))
        alike = seen[kinds[i], *(f"{ratio:.9e}" for ratio in ratios)]
        pairs = (ca.substitute(pick(relations.values, [k, i]), relations.p, stack(p.tolist())) for k in alike)
        found[i] = any(_proportional(ca.cse(pair), equality) for pair in pairs)
        if not found[i]:
            alike.append(i)
    return found


def _proportional(pair: ca.SX, any_sign: bool) -> bool:
    first, second = _terms(pair[0]), _terms(pair[1])
    if not first or first.keys() != second.keys():
        return False
    ratios = np.array([second[key] / first[key] for key in first])
    return bool((any_sign or ratios[0] > 0) and (np.abs(ratios - ratios[0]) <= ROUNDING * abs(ratios[0])).all())


def _terms(expression: ca.SX) -> dict[int | None, float]:
    """A scalar as a weighted sum: the weight of each node that is not itself one, and under None the constant."""
    weights: dict[int | None, float] = defaultdict(float)
    pending, steps = [(expression, 1.0)], 0
    while pending:
        (node, weight), steps = pending.pop(), steps + 1
        if node.is_constant():
            weights[None] += weight * float(node)
        elif steps < MOST_STEPS and (parts := _summands(node)):
            pending += [(part, weight * factor) for part, factor in parts]
        else:
            weights[node.element_hash()] += weight
    return {key: weight for key, weight in weights.items() if weight}


def _summands(node: ca.SX) -> list[tuple[ca.SX, float]]:
    factors = {ca.OP_ADD: (1, 1), ca.OP_SUB: (1, -1), ca.OP_NEG: (-1,), ca.OP_TWICE: (2,)}
    if node.op() in factors:
        return [(node.dep(k), factor) for k, factor in enumerate(factors[node.op()])]
    if node.is_op(ca.OP_MUL):
        return [(node.dep(1 - k), float(node.dep(k))) for k in (0, 1) if node.dep(k).is_constant()][:1]
    if node.is_op(ca.OP_DIV) and node.dep(1).is_constant() and float(node.dep(1)):
        return [(node.dep(0), 1 / float(node.dep(1)))]
    return []
