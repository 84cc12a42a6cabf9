"""Steiner's problem: the shortest network joining three points, as a path that branches.

In the (t, x) plane a trunk leaves the origin and forks at a free point. The left branch ends at
(1, height) and the right at (base, 0). On each arc x' = tan u, and the length grows at the rate sec u.
With t as the independent variable every arc must run forwards, which for height = 1 needs
1 - 1/√3 < base < 2.

Source: Mason (1967), section 4.1.
Optimum: three straight lines that meet at 120°, of length √(base² + (√3 height - 1) base + 1 + height²),
which is 1.93185165 for height = base = 1. At the fork the branches' costates add up to the trunk's, and
so do their Hamiltonians.
"""

import casadi as ca

import phaseopt as po

STEEPEST = 89 * ca.pi / 180  # sec u measures length only while an arc runs forwards


def path(phase: po.Phase, **ends: object) -> ca.SX:
    """Make the phase a plane curve with the given end values, and return its length."""
    phase.state("x", **ends)
    u = phase.control("u", lower=-STEEPEST, upper=STEEPEST)
    phase.dynamics(x=ca.tan(u))
    return phase.integral(1 / ca.cos(u))


def build(height: float = 1, base: float = 1) -> po.Problem:
    """Minimise the total length of the three arcs."""
    problem = po.Problem("Steiner point")
    h = problem.parameter("height", height)
    k = problem.parameter("base", base)

    trunk = problem.phase("trunk", start=0, end=po.free(0.5))
    left = problem.phase("left", end=1)
    right = problem.phase("right", end=k)
    length = path(trunk, initial=0, final=po.free(0.3)) + path(left, final=h) + path(right, final=0)

    problem.link(trunk, left)
    problem.link(trunk, right)
    problem.minimize(length)
    return problem
