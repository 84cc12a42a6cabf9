"""The shortest path across a strip in which its slope is prescribed: two phases with a gap between.

A curve x(t) joins (0, 0) to (2c + d, 0). On the strip c < t < c + d it must climb at 45°, so nothing is
chosen there, and the strip reduces to one condition between the ends of the arcs on either side.
Elsewhere x' = tan u, and the length grows at the rate sec u.

Source: Mason (1967), section 3.1.
Optimum: tan u = -d/(2c) on both arcs, and a length of √2 d + √(4c² + d²). For c = d = 1 that is
3.65028154, with u = -26.565°. (Mason's text has -30°, the arcsine of -½ in place of its arctangent.)
"""

import casadi as ca

import phaseopt as po

STEEPEST = 89 * ca.pi / 180  # sec u measures length only while the path runs forwards


def build() -> po.Problem:
    """Minimise the length of the whole path."""
    problem = po.Problem("Restricted strip")
    c = problem.parameter("margin", 1)
    d = problem.parameter("width", 1)

    before = problem.phase("before", start=0, end=c)
    x1 = before.state("x", initial=0, guess=0)
    u1 = before.control("u", lower=-STEEPEST, upper=STEEPEST, guess=0)
    before.dynamics(x=ca.tan(u1))

    after = problem.phase("after", start=c + d, end=2 * c + d)
    x2 = after.state("x", final=0, guess=0)
    u2 = after.control("u", lower=-STEEPEST, upper=STEEPEST, guess=0)
    after.dynamics(x=ca.tan(u2))

    problem.constrain(after.initial(x2) == before.final(x1) + d, name="crossing")
    problem.minimize(before.integral(1 / ca.cos(u1)) + ca.sqrt(2) * d + after.integral(1 / ca.cos(u2)))
    return problem
