"""The Bryson-Denham problem: a state constraint of second order.

A unit mass leaves x = 0 at unit speed and must be back one time unit later with its velocity reversed,
without passing x = l. Minimise ½ ∫ u² dt, where x'' = u.

Source: Bryson, Denham and Dreyfus (1963), as stated in the PSOPT examples.
Optimum: for l ≤ 1/6 the mass rests on the limit from 3l to 1 - 3l and the cost is 4/(9l), which is 4
for l = 1/9. The costate of x drops by 2/(9l²) at each junction. For 1/6 < l < 1/4 the limit is only
touched, and above that it plays no part.
"""

import phaseopt as po


def build() -> po.Problem:
    """Minimise the control energy."""
    problem = po.Problem("Bryson-Denham")
    limit = problem.parameter("limit", 1 / 9)

    motion = problem.phase("motion", start=0, end=1)
    x = motion.state("x", initial=0, final=0, guess=0)
    v = motion.state("v", initial=1, final=-1, guess=1)
    u = motion.control("u", guess=0)

    motion.dynamics(x=v, v=u)
    motion.constrain(x <= limit, name="wall")
    problem.minimize(motion.integral(u**2 / 2))
    return problem
