"""The brachistochrone: the wire down which a bead slides fastest.

The bead starts at rest and must arrive 2 m across and 2 m down. The depth y is measured downwards and
the wire's angle θ from the downward vertical:

    x' = v sin θ,    y' = v cos θ,    v' = g cos θ.

Source: Bryson and Ho, Applied Optimal Control, as stated in the PSOPT examples.
Optimum: a cycloid, in 0.824759143157 s.
"""

import casadi as ca

import phaseopt as po


def build() -> po.Problem:
    """Minimise the time of descent, in seconds."""
    problem = po.Problem("Brachistochrone")
    g = problem.parameter("gravity", 9.8)

    slide = problem.phase("slide", start=0, end=po.free(2, lower=0, upper=10))
    slide.state("x", initial=0, final=2, lower=0, upper=20, guess=po.ramp(0, 1))
    slide.state("y", initial=0, final=2, lower=0, upper=20, guess=po.ramp(0, 1))
    v = slide.state("v", initial=0, lower=0, upper=20, guess=po.ramp(0, 1))
    theta = slide.control("theta", lower=0, upper=2 * ca.pi, guess=1)

    slide.dynamics(x=v * ca.sin(theta), y=v * ca.cos(theta), v=g * ca.cos(theta))
    problem.minimize(slide.end)
    return problem
