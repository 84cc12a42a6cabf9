"""Small problems for the tests of studies."""

import casadi as ca

import phaseopt as po


def move(drag=0.0):
    """Reach a target in time T with |u| <= 10 on each axis. With no drag, the cost is weight |target|² / T."""
    problem = po.Problem("Move")
    duration, target = problem.parameter("T", 1), problem.parameter("target", [3, 4])
    phase = problem.phase("move", start=0, end=duration)
    x, u = phase.state("x", 2, initial=0, final=target), phase.control("u", 2, lower=-10, upper=10)
    phase.dynamics(x=u - drag * x)
    problem.minimize(problem.parameter("weight", 1) * phase.integral(ca.sumsqr(u)))
    return problem


def column(load=0.0):
    """Euler's column past buckling. It bows to either side, and a sideways load makes one side the better."""
    problem = po.Problem("Column")
    rod = problem.phase("rod", start=0, end=1)
    y, slope = rod.state("y", initial=0, final=0), rod.control("slope")
    rod.dynamics(y=slope)
    problem.minimize(rod.integral(slope**2 / 2 + 20 * ca.cos(y) - load * y))
    return problem
