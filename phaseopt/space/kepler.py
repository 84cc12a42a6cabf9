"""Kepler's problem on any conic, as an expression with exact first and second derivatives.

With α = 1/a, σ = r·v/√μ and Stumpff's functions C and S of z = αχ², the universal anomaly χ solves

    √μ t = r χ + σ χ² C + (1 - α r) χ³ S.

Bisection finds the root on every conic and, being made of comparisons, has no derivative. Each Newton
step from the root then doubles the number of derivatives that are right, so two give three.
"""

import math
from functools import cache

import casadi as ca

# Enough to bring any root within the reach of Newton's method, which then gives full precision.
BISECTIONS = 44
NEWTON_STEPS = 2
# Stumpff's series is used for |z| < 1, where this many terms reach rounding error.
TERMS = 10


def stumpff(z: ca.SX) -> tuple[ca.SX, ca.SX]:
    """C(z) = (1 - cos √z)/z and S(z) = (√z - sin √z)/√z³, for z of either sign."""
    # Each branch gets an argument at which it is regular, since a NaN in one spoils the derivatives of all.
    small, x, y = ca.if_else(ca.fabs(z) < 1, z, 0), ca.sqrt(ca.fmax(z, 0.5)), ca.sqrt(ca.fmax(-z, 0.5))
    series = [ca.SX(0), ca.SX(0)]
    for k in reversed(range(TERMS)):
        series = [1 / math.factorial(2 * k + 2 + i) - small * total for i, total in enumerate(series)]
    ellipse = ca.vertcat((1 - ca.cos(x)) / x**2, (x - ca.sin(x)) / x**3)
    hyperbola = ca.vertcat((ca.cosh(y) - 1) / y**2, (ca.sinh(y) - y) / y**3)
    c, s = ca.vertsplit(ca.if_else(z >= 1, ellipse, ca.if_else(z <= -1, hyperbola, ca.vertcat(*series))))
    return c, s


@cache
def propagator() -> ca.Function:
    """(position, velocity, duration, μ) → (position, velocity), in three dimensions."""
    r0, v0, duration, mu = ca.SX.sym("r", 3), ca.SX.sym("v", 3), ca.SX.sym("t"), ca.SX.sym("mu")
    root, radius = ca.sqrt(mu), ca.norm_2(r0)
    alpha, sigma, tau = 2 / radius - ca.sumsqr(v0) / mu, ca.dot(r0, v0) / root, root * duration

    def universal(chi: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """√μ t, the radius (its derivative), and the universal functions U₁ and U₂."""
        c, s = stumpff(alpha * chi**2)
        u2, u3 = chi**2 * c, chi**3 * s
        u1 = chi - alpha * u3
        return radius * u1 + sigma * u2 + u3, radius * (1 - alpha * u2) + sigma * u1 + u2, u1, u2

    # √μ t is at least χ³/40 within one revolution of any conic, and at least χ/(1.5 α) beyond it.
    bound = ca.fmax((40 * ca.fabs(tau)) ** (1 / 3), 1.5 * alpha * ca.fabs(tau))
    chi, step = ca.SX(0), ca.sign(tau) * 2 ** ca.ceil(ca.log(bound) / math.log(2))
    for _ in range(BISECTIONS):
        step /= 2
        chi += step * (ca.fabs(universal(chi + step)[0]) < ca.fabs(tau))
    for _ in range(NEWTON_STEPS):
        time, slope, _, _ = universal(chi)
        chi -= (time - tau) / slope

    _, r, u1, u2 = universal(chi)
    position = (1 - u2 / radius) * r0 + (radius * u1 + sigma * u2) / root * v0
    velocity = -root * u1 / (r * radius) * r0 + (1 - u2 / r) * v0
    return ca.Function("kepler", [r0, v0, duration, mu], [position, velocity], {"cse": True})


@cache
def variation() -> ca.Function:
    """(position, velocity, duration, μ, δ) → (position, velocity, Φ δ), where Φ is the transition matrix."""
    inputs, change = propagator().sx_in(), ca.SX.sym("change", 6)
    outputs = propagator().call(inputs)
    moved = ca.jtimes(ca.vertcat(*outputs), ca.vertcat(*inputs[:2]), change)
    return ca.Function("variation", [*inputs, change], [*outputs, moved])
