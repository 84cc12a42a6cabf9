"""The polynomial degree of an expression, read from its operations.

Derivatives cannot tell: a step function has none, and would pass for a constant.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from phaseopt.model.numeric import Array, stack

_WIDEST = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN}


def degrees(expressions: ca.SX, symbols: ca.SX, weights: Sequence[float], roots: bool = False) -> Array:
    """For each expression, a bound on its degree when each symbol has its weight. Any other has none.

    The degree is infinite if it is not a polynomial. With `roots`, a square root has its argument's degree.
    """
    known = {symbols[j].element_hash(): float(weight) for j, weight in enumerate(weights)}
    found = np.zeros(expressions.numel())
    for i, root in enumerate(stack([expressions]).nonzeros()):
        pending = [root]
        while pending and known.get(root.element_hash()) is None:
            node = pending[-1]
            parts = [node.dep(k) for k in range(node.n_dep())]
            missing = [part for part in parts if part.element_hash() not in known]
            if missing:
                pending += missing
            else:
                known[pending.pop().element_hash()] = _degree(node, [known[p.element_hash()] for p in parts], roots)
        found[i] = known[root.element_hash()]
    return found


def _degree(node: ca.SXElem, parts: list[float], roots: bool) -> float:
    operation = node.op()
    if not any(parts) or operation in _WIDEST or (roots and operation == ca.OP_SQRT):
        return max(parts, default=0.0)
    if operation == ca.OP_MUL:
        return sum(parts)
    if operation == ca.OP_SQ:
        return 2 * parts[0]
    if (operation == ca.OP_DIV and not parts[1]) or (operation == ca.OP_IF_ELSE_ZERO and not parts[0]):
        return max(parts)
    return np.inf
