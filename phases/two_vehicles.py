"""The quickest rendezvous of two vehicles that both manoeuvre: two phases side by side in time.

Each vehicle has a constant thrust acceleration, steers it freely, and falls in unit uniform gravity.
They must match position and velocity, anywhere.

Source: Mason (1967), section 4.3, gives the conditions and no data. The data are invented for this
library.
Optimum: a meeting at time 2.52929572, at (3.731026, -2.929695). The two vehicles' costates are
opposite, and so are their thrusts.
"""

import casadi as ca

import phaseopt as po

GRAVITY = ca.DM([0, -1])


def fly(
    phase: po.Phase, acceleration: ca.SX, r0: list[float], v0: list[float], aim: list[float]
) -> tuple[ca.SX, ca.SX]:
    """Fly a vehicle from (r0, v0), guessed to thrust along `aim`. Return its final position and velocity."""
    r = phase.state("r", size=2, initial=r0, guess=po.ramp(r0, [3, 0]))
    v = phase.state("v", size=2, initial=v0, guess=po.ramp(v0, [1, -1]))
    u = phase.direction("u", size=2, guess=aim)
    phase.dynamics(r=v, v=acceleration * u + GRAVITY)
    return phase.final(r), phase.final(v)


def build() -> po.Problem:
    """Minimise the time of the meeting."""
    problem = po.Problem("Two-vehicle rendezvous")
    k1 = problem.parameter("acceleration_1", 2)
    k2 = problem.parameter("acceleration_2", 1.5)

    one = problem.phase("vehicle 1", start=0, end=po.free(3))
    two = problem.phase("vehicle 2", start=0, end=po.free(3))
    r1, v1 = fly(one, k1, r0=[0, 0], v0=[0, 0], aim=[0.5, 0.5])
    r2, v2 = fly(two, k2, r0=[4, 3], v0=[1, -1], aim=[-0.5, -0.5])

    problem.constrain(one.end == two.end, name="same time")
    problem.constrain(r1 == r2, name="same position")
    problem.constrain(v1 == v2, name="same velocity")
    problem.minimize(one.end)
    return problem
