"""A free-flying robot with two reversible jets, moved from rest to rest on the least fuel.

The jets T₁ and T₂ push along the robot's heading θ, and their difference turns it. Each is written as a
forward part less a backward part, so that the fuel ∫ (|T₁| + |T₂|) dt is linear in the four controls.

Source: Betts, Practical Methods for Optimal Control and Estimation Using Nonlinear Programming, 2nd ed.,
example 6.13, as stated in the pycollo examples.
Optimum: 7.91015, with four full burns of T₁ and two of T₂.
"""

import casadi as ca

import phaseopt as po


def build() -> po.Problem:
    """Minimise the total impulse of the jets."""
    problem = po.Problem("Free-flying robot")
    flight_time = problem.parameter("flight_time", 12)
    leverage = problem.parameter("leverage", 0.2)

    flight = problem.phase("flight", start=0, end=flight_time)
    flight.state("x", initial=-10, final=0, lower=-10, upper=10)
    flight.state("y", initial=-10, final=0, lower=-10, upper=10)
    theta = flight.state("theta", initial=ca.pi / 2, final=0, lower=-ca.pi, upper=ca.pi)
    vx = flight.state("vx", initial=0, final=0, lower=-2, upper=2)
    vy = flight.state("vy", initial=0, final=0, lower=-2, upper=2)
    omega = flight.state("omega", initial=0, final=0, lower=-1, upper=1)
    u1, u2, u3, u4 = (flight.control(name, lower=0, guess=0) for name in ("u1", "u2", "u3", "u4"))

    t1, t2 = u1 - u2, u3 - u4
    flight.dynamics(
        x=vx,
        y=vy,
        theta=omega,
        vx=(t1 + t2) * ca.cos(theta),
        vy=(t1 + t2) * ca.sin(theta),
        omega=leverage * (t1 - t2),
    )
    flight.constrain(u1 + u2 <= 1, name="jet 1")
    flight.constrain(u3 + u4 <= 1, name="jet 2")
    problem.minimize(flight.integral(u1 + u2 + u3 + u4))
    return problem
