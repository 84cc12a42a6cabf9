"""The quickest move of a robot arm: three bang-bang controls.

A rigid bar of length L slides through a pivot, with a length ρ on one side of it, and turns in azimuth θ
and polar angle φ. It must swing through 120° from rest to rest:

    L ρ'' = u₁,    I sin²φ θ'' = u₂,    I φ'' = u₃,    I = ((L - ρ)³ + ρ³)/3,    |uᵢ| ≤ 1.

Source: the COPS collection, as stated in the MAPTOR examples.
Optimum: a time of 9.14091. u₁ switches near 2.286 and 6.856, u₂ near 4.571, u₃ near 2.796 and 6.345.
"""

import math

import casadi as ca

import phaseopt as po


def build() -> po.Problem:
    """Minimise the time of the move."""
    problem = po.Problem("Robot arm")
    length = problem.parameter("length", 5)
    swing = problem.parameter("swing", 2 * ca.pi / 3)

    move = problem.phase("move", start=0, end=po.free(9))
    rho = move.state("rho", initial=4.5, final=4.5)
    move.state("theta", initial=0, final=swing)
    phi = move.state("phi", initial=ca.pi / 4, final=ca.pi / 4)
    rho_rate = move.state("rho_rate", initial=0, final=0)
    theta_rate = move.state("theta_rate", initial=0, final=0)
    phi_rate = move.state("phi_rate", initial=0, final=0)
    u1 = move.control("u1", lower=-1, upper=1, guess=0)
    u2 = move.control("u2", lower=-1, upper=1, guess=lambda fraction: 0.1 * math.sin(math.pi * fraction))
    u3 = move.control("u3", lower=-1, upper=1, guess=0)

    inertia = ((length - rho) ** 3 + rho**3) / 3
    move.dynamics(
        rho=rho_rate,
        theta=theta_rate,
        phi=phi_rate,
        rho_rate=u1 / length,
        theta_rate=u2 / (inertia * ca.sin(phi) ** 2),
        phi_rate=u3 / inertia,
    )
    problem.minimize(move.end)
    return problem
