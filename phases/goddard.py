"""Goddard's rocket: the highest vertical flight through an exponential atmosphere.

Full thrust all the way would waste propellant on drag, so part of the burn is throttled. Nothing here
says so: the statement is one phase with a bounded thrust. Units: ft, s, slug and lbf.

Source: Betts's form of the problem, as stated in the YAPSS examples.
Optimum: 18550.87186 ft, at 42.887912 s. The thrust is full until 13.751270 s, singular until 21.987363 s
and then off. The singular arc lies on Lawden's surface m g = D (1 + v/c).
"""

import casadi as ca

import phaseopt as po

G = 32.174
SCALE_HEIGHT = 23800


def build(max_thrust: float = 193.044) -> po.Problem:
    """Maximise the final altitude, in feet."""
    problem = po.Problem("Goddard rocket")
    sigma = problem.parameter("drag_factor", 5.49153484923381e-5)
    c = problem.parameter("exhaust_velocity", 1580.9425279876559)

    ascent = problem.phase("ascent", start=0, end=po.free(100, lower=20, upper=100))
    h = ascent.state("h", initial=0, lower=0, upper=30000, guess=0)
    v = ascent.state("v", initial=0, lower=0, upper=15000, guess=0)
    m = ascent.state("m", initial=3, final=1, lower=1, upper=3)
    thrust = ascent.control("thrust", lower=0, upper=max_thrust, guess=po.ramp(0, max_thrust))

    drag = sigma * v**2 * ca.exp(-h / SCALE_HEIGHT)
    ascent.dynamics(h=v, v=(thrust - drag) / m - G, m=-thrust / c)
    problem.maximize(ascent.final(h))
    return problem
