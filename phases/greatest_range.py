"""The greatest range of a rocket over flat ground, with the ballistic arc eliminated.

The rocket starts at rest and burns for a time T with a constant thrust acceleration f, at an angle θ
above the horizontal. The fall after burnout is known in closed form, so it needs no phase: it enters the
objective as a function of the burnout state.

Source: Lawden, Optimal Trajectories for Space Navigation (1963), section 2.2. The numbers are chosen
for this library.
Optimum: θ is constant, with sin³θ + (f/g) cos 2θ = 0, and the range is f T² ((f/g) cot θ - ½ cos θ).
For f = 3 and g = T = 1, θ = 49.146917° and the range is 6.80197159.
"""

import casadi as ca

import phaseopt as po


def build() -> po.Problem:
    """Maximise the distance to the point of impact."""
    problem = po.Problem("Greatest range")
    f = problem.parameter("acceleration", 3)
    g = problem.parameter("gravity", 1)
    burn_time = problem.parameter("burn_time", 1)

    burn = problem.phase("burn", start=0, end=burn_time)
    x = burn.state("x", initial=0, guess=po.ramp(0, 1))
    y = burn.state("y", initial=0, guess=po.ramp(0, 1))
    u = burn.state("u", initial=0, guess=po.ramp(0, 1))
    v = burn.state("v", initial=0, guess=po.ramp(0, 1))
    theta = burn.control("theta", guess=ca.pi / 4)

    burn.dynamics(x=u, y=v, u=f * ca.cos(theta), v=f * ca.sin(theta) - g)

    fall_time = (v + ca.sqrt(v**2 + 2 * g * y)) / g
    problem.maximize(burn.final(x + u * fall_time))
    return problem
