"""Changes to one node's Hessian that turn its directions toward the minimum of H.

Far from a solution the multiplier of a direction's length may be zero or negative, and Newton's step then flings
the direction away. A throttle makes it worse: its cross term with a misaligned direction is a saddle, and the
weaker the thrust, the longer the step. So both are given the values that they have at a minimum, where the
direction opposes the gradient that presses on it. Near a solution, Newton's method converges as fast as before.
"""

from typing import NamedTuple

import casadi as ca

from phaseopt.model.numeric import TINY, Index, copied, pick


class Direction(NamedTuple):
    """The output `row` holds these `members` of a node's unknowns on a sphere. `others` are the other controls."""

    row: int
    members: list[int]
    others: list[int]


def steered(
    direction: Direction, unknowns: ca.SX, weights: ca.SX, slopes: ca.SX, bends: ca.SX, rows: Index, columns: Index
) -> ca.SX:
    """The entries `bends` of a Hessian, changed. It weighs, by `weights`, the outputs whose Jacobian is `slopes`."""
    row, members, others = direction
    rest, u, own = copied(weights), pick(unknowns, members), slopes[:, members]
    rest[row] = 0
    press, outward = ca.densify(ca.mtimes(own.T, rest)), ca.mtimes(own[row, :], u)
    length, radius = ca.norm_2(press), ca.norm_2(u)
    bends = ca.substitute(bends, weights[row], length * radius * outward / (outward**2 + TINY))
    places = {pair: k for k, pair in enumerate(zip(rows.tolist(), columns.tolist(), strict=True))}
    for j in others:
        cross = [places.get((min(i, j), max(i, j))) for i in members]
        if None not in cross:
            # The part along the gradient is turned to lie against the direction.
            heading = press / (length + TINY)
            bends[cross] -= ca.dot(heading, bends[cross]) * (heading + u / (radius + TINY))
    return bends
