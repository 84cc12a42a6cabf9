"""A double integrator moved from rest to rest on the least fuel.

Two opposed jets, each throttled in [0, 1], must carry a unit mass a distance d in a time T.

Source: after McIntyre, The Pontryagin Maximum Principle (NASA CR-1006, 1968), section 2.5.2. The numbers
are chosen for this library.
Optimum: burn, coast and brake, with two equal burns that last T - √(T² - 4d) together. For d = 1 and
T = 3 the fuel is 3 - √5 = 0.76393202.
"""

import phaseopt as po


def build() -> po.Problem:
    """Minimise the total impulse of the jets."""
    problem = po.Problem("Burn, coast, brake")
    distance = problem.parameter("distance", 1)
    horizon = problem.parameter("horizon", 3)

    motion = problem.phase("motion", start=0, end=horizon)
    motion.state("x", initial=0, final=distance)
    v = motion.state("v", initial=0, final=0)
    push = motion.control("push", lower=0, upper=1)
    brake = motion.control("brake", lower=0, upper=1)

    motion.dynamics(x=v, v=push - brake)
    problem.minimize(motion.integral(push + brake))
    return problem
