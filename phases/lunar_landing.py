"""A vertical soft landing on the Moon on the least propellant.

The lander is 2000 m up and falling at 50 m/s. It must reach the surface at rest, at any time. SI units,
with masses and the thrust given per kilogram of the first mass.

Source: after McIntyre, The Pontryagin Maximum Principle (NASA CR-1006, 1968), section 2.3.2. The numbers
are chosen for this library.
Optimum: fall freely until 16.1025788 s, then brake at full thrust to land at 41.7313493 s with
0.96155684 of the mass.
"""

import phaseopt as po


def build() -> po.Problem:
    """Maximise the fraction of the mass that lands."""
    problem = po.Problem("Lunar landing")
    g = problem.parameter("gravity", 1.62)
    thrust = problem.parameter("thrust", 4.5)
    c = problem.parameter("exhaust_velocity", 3000)

    descent = problem.phase("descent", start=0, end=po.free(2000 / 50))
    descent.state("h", initial=2000, final=0)
    v = descent.state("v", initial=-50, final=0)
    m = descent.state("m", initial=1)
    throttle = descent.control("throttle", lower=0, upper=1)

    descent.dynamics(h=v, v=thrust * throttle / m - g, m=-thrust * throttle / c)
    problem.maximize(descent.final(m))
    return problem
