"""A regulator held off its target by a state constraint of first order.

Minimise ½ ∫ (x² + u²) dt on [0, 4], where x' = u, x(0) = x(4) = 1 and x ≥ ½.

Source: after McIntyre, The Pontryagin Maximum Principle (NASA CR-1006, 1968), section 2.4. The numbers
are chosen for this library.
Optimum: 1.03678593. The state meets its floor tangentially at τ = arccosh 2 and stays there until 4 - τ.
The costate is continuous, and the constraint's multiplier is ½ along the boundary arc.
"""

import phaseopt as po


def build() -> po.Problem:
    """Minimise the quadratic cost."""
    problem = po.Problem("Bounded state")
    minimum = problem.parameter("minimum", 0.5)
    horizon = problem.parameter("horizon", 4)

    motion = problem.phase("motion", start=0, end=horizon)
    x = motion.state("x", initial=1, final=1)
    u = motion.control("u")

    motion.dynamics(x=u)
    motion.constrain(x >= minimum, name="floor")
    problem.minimize(motion.integral((x**2 + u**2) / 2))
    return problem
