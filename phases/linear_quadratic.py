"""The simplest linear-quadratic regulator.

Minimise ½ ∫ (x² + u²) dt on [0, T], where x' = u, x(0) = 1 and x(T) is free.

Source: after McIntyre, The Pontryagin Maximum Principle (NASA CR-1006, 1968), section 2.5.1.
Optimum: ½ tanh T, which is 0.38079708 for T = 1. The costate is sinh(T - t)/cosh T, and the feedback
law is u = -tanh(T - t) x.
"""

import phaseopt as po


def build() -> po.Problem:
    """Minimise the quadratic cost."""
    problem = po.Problem("Linear-quadratic regulator")
    horizon = problem.parameter("T", 1)
    x0 = problem.parameter("x0", 1)

    motion = problem.phase("motion", start=0, end=horizon)
    x = motion.state("x", initial=x0)
    u = motion.control("u")

    motion.dynamics(x=u)
    problem.minimize(motion.integral((x**2 + u**2) / 2))
    return problem
