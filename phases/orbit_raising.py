"""Orbit raising: the largest circular orbit that a low-thrust rocket reaches in a given time.

The engine never stops, so the mass falls linearly and only the direction u = (radial, transverse) is
chosen. The first orbit's radius, the first mass and the gravitational parameter are all 1.

Source: Bryson and Ho, Applied Optimal Control, pp. 66-69, as stated in the YAPSS examples.
Optimum: a radius of 1.5252777.
"""

import casadi as ca

import phaseopt as po


def build() -> po.Problem:
    """Maximise the final radius."""
    problem = po.Problem("Orbit raising")
    thrust = problem.parameter("thrust", 0.1405)
    flow = problem.parameter("flow", 0.0749)
    flight_time = problem.parameter("flight_time", 3.32)

    burn = problem.phase("burn", start=0, end=flight_time)
    r = burn.state("r", initial=1, lower=1, upper=10, guess=po.ramp(1, 1.5))
    burn.state("theta", initial=0, lower=-ca.pi, upper=ca.pi, guess=po.ramp(0, ca.pi))
    vr = burn.state("vr", initial=0, final=0, lower=-10, upper=10)
    vt = burn.state("vt", initial=1, lower=-ca.pi, upper=ca.pi, guess=po.ramp(1, 0.5))
    u = burn.direction("u", size=2, guess=po.ramp([0, 1], [1, 0]))

    a = thrust / (1 - flow * burn.time)
    burn.dynamics(r=vr, theta=vt / r, vr=vt**2 / r - 1 / r**2 + a * u[0], vt=-vr * vt / r + a * u[1])

    problem.constrain(burn.final(vt - 1 / ca.sqrt(r)) == 0, name="circular")
    problem.maximize(burn.final(r))
    return problem
