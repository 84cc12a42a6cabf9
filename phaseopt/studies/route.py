"""Which point of a sweep starts from which.

The route depends on the grid alone, so the results do not depend on the workers. Along a long axis, a
spine of points goes ahead in strides, and from each of them a run fills the gap up to the next.
"""

import math

# A stride spans no more than this share of an axis, so that it stays a small step.
LONGEST_STRIDE = 1 / 8


def stride(length: int) -> int:
    """The square root balances the spine, which is serial, against the runs."""
    return max(min(math.isqrt(length), int(length * LONGEST_STRIDE)), 1)


def followers(index: int, shape: tuple[int, ...]) -> list[int]:
    """The points that start from this one, the farthest first. Every point but 0 follows exactly one."""
    found = []
    for axis in reversed(range(len(shape))):
        unit, length = math.prod(shape[axis + 1 :]), shape[axis]
        place, far = index // unit % length, stride(length)
        if (place + 1) % far and place + 1 < length:
            found.append(index + unit)
        if place % far == 0 and place + far < length:
            found.append(index + far * unit)
        if place:
            break
    return found[::-1]
