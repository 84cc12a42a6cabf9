"""Small problems with known extremals, and ways to read a certificate."""

import casadi as ca
import numpy as np

import phaseopt as po


def failed(certificate):
    """The conditions that fail."""
    return {check.condition for check in certificate.failures}


def check_of(certificate, condition):
    """The check of a condition with the greatest residual."""
    return max((c for c in certificate.checks if c.condition == condition), key=lambda c: c.residual)


def curve(integrand, start, end, initial, final, **bounds):
    """A problem of the calculus of variations: x' = u, and the integral of `integrand(x, u)`."""
    problem = po.Problem()
    phase = problem.phase("main", start=start, end=end)
    x, u = phase.state("x", initial=initial, final=final), phase.control("u", **bounds)
    phase.dynamics(x=u)
    problem.minimize(phase.integral(integrand(x, u)))
    return problem


def line(problem, end, slope):
    """The candidate x = slope t."""
    t = np.linspace(0, end, 21)
    return po.candidate(problem, {"main": {"time": t, "x": slope * t, "u": slope + 0 * t}})


def oscillator(end):
    """McIntyre's ½ ∫ (u² - x²), whose conjugate point is at π."""
    return curve(lambda x, u: (u**2 - x**2) / 2, 0, end, 0, 0)


def catenary(a, unit=1.0, count=101):
    """The least surface of revolution, with lengths times `unit`, and samples of x = a cosh(t/a)."""
    problem = curve(lambda x, u: 2 * ca.pi * x * ca.sqrt(1 + u**2), -unit, unit, 2 * unit, 2 * unit)
    t = np.linspace(-1, 1, count)
    return problem, {"main": {"time": unit * t, "x": unit * a * np.cosh(t / a), "u": np.sinh(t / a)}}


def sampled(solution, count=200):
    """A solution's phases as another tool would hand them over: on even grids, with no jump marked."""
    grids = {name: np.linspace(solution[name].start, solution[name].end, count) for name in solution}
    return {name: {"time": t, **{k: solution[name].sample(k, t) for k in solution[name]}} for name, t in grids.items()}
