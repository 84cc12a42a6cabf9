"""Satellite launch over a flat Earth, with the coast to orbit eliminated.

The rocket starts at rest with a constant thrust acceleration f, at an angle θ above the horizontal. At
burnout it must have orbital speed horizontally, and climb just fast enough to coast to the orbit's
height. Units: ft, s and radians.

Source: Lawden, Optimal Trajectories for Space Navigation (1963), section 2.3.
Optimum: tan θ falls linearly in time. With f = 5 g and an orbit 200 miles up, θ runs from 29.931722° to
15.700169° in a burn of 178.683555 s.
"""

import casadi as ca

import phaseopt as po

G = 32.2


def build(height: float = 1056000) -> po.Problem:
    """Minimise the burn time, in seconds."""
    problem = po.Problem("Flat-Earth launch")
    f = problem.parameter("acceleration", 5 * G)
    orbit_height = problem.parameter("height", height)
    orbit_speed = problem.parameter("speed", 26400)

    burn = problem.phase("burn", start=0, end=po.free(200))
    burn.state("x", initial=0)
    y = burn.state("y", initial=0, guess=po.ramp(0, height))
    u = burn.state("u", initial=0, final=orbit_speed)
    # The coast must climb. The condition at the apex alone is met sooner by diving underground.
    v = burn.state("v", initial=0, final=po.free(lower=0))
    theta = burn.control("theta", guess=ca.pi / 4)

    burn.dynamics(x=u, y=v, u=f * ca.cos(theta), v=f * ca.sin(theta) - G)

    problem.constrain(burn.final(y + v**2 / (2 * G)) == orbit_height, name="apex")
    problem.minimize(burn.end)
    return problem
