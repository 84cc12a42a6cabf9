"""The hypersensitive problem: two thin boundary layers on a very long horizon.

Minimise ½ ∫ (x² + u²) dt on [0, 10000], where x' = -x³ + u, from x = 1 to x = 1.5. The state rests at 0
for all but a few time units at each end.

Source: Betts, Practical Methods for Optimal Control and Estimation Using Nonlinear Programming, 2nd ed.,
example 4.4, as stated in the pycollo examples. Betts leaves out the ½.
Optimum: 3.3620569049.
"""

import phaseopt as po


def build() -> po.Problem:
    """Minimise the quadratic cost."""
    problem = po.Problem("Hypersensitive")
    horizon = problem.parameter("horizon", 10000)

    motion = problem.phase("motion", start=0, end=horizon)
    x = motion.state("x", initial=1, final=1.5)
    u = motion.control("u", guess=0)

    motion.dynamics(x=-(x**3) + u)
    problem.minimize(motion.integral((x**2 + u**2) / 2))
    return problem
