"""The reference value of phases/geo_spiral.py, by shooting on the necessary conditions. phaseopt is not used.

The first costates are Edelbaum's, which also give a rough check of the time. Units: the first radius, the
circular speed there and the first mass.
"""

import argparse

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

MU, LENGTH, MASS = 398600.4418, 7000.0, 1000.0  # km, s and kg
SPEED = np.sqrt(MU / LENGTH)
DAYS = LENGTH / SPEED / 86400
RADIUS, INCLINATION, EXHAUST = 42164 / LENGTH, np.radians(28.5), 20 / SPEED
THRUST_TIMES_REVOLUTIONS = 0.33 / MASS * LENGTH / SPEED**2

START, GOAL = [1, 0, 0, np.tan(INCLINATION / 2), 0, 0], [RADIUS, 0, 0, 0, 0]
STEPS = 200  # of the fourth-order Runge-Kutta rule in a revolution. The answer is checked by another integrator.


def extremal_rates(thrust: float) -> ca.Function:
    """The rates of (p, f, g, h, k, L), their costates and the time, per unit of the true longitude L."""
    x, costate, t = ca.SX.sym("x", 6), ca.SX.sym("costate", 6), ca.SX.sym("t")
    p, f, g, h, k, longitude = ca.vertsplit(x)
    c, s = ca.cos(longitude), ca.sin(longitude)
    w, z, half = 1 + f * c + g * s, h * s - k * c, (1 + h**2 + k**2) / 2
    gauss = (ca.sqrt(p) / w) * ca.blockcat(
        [
            [0, 2 * p, 0],
            [w * s, (w + 1) * c + f, -g * z],
            [-w * c, (w + 1) * s + g, f * z],
            [0, 0, half * c],
            [0, 0, half * s],
            [0, 0, z],
        ]
    )
    # The thrust is along the primer, which minimises H.
    hamiltonian = costate[5] * w**2 / p**1.5 - thrust / (1 - thrust * t / EXHAUST) * ca.norm_2(gauss.T @ costate)
    rates = ca.vertcat(ca.gradient(hamiltonian, costate), -ca.gradient(hamiltonian, x), 1)
    return ca.Function("rates", [ca.vertcat(x, costate, t)], [rates / rates[5]], {"cse": True})


def flight(rates: ca.Function, revolutions: int) -> ca.Function:
    """The end of the flight, as a function of its start."""
    y, step = ca.SX.sym("y", 13), 2 * np.pi / STEPS
    slopes = [rates(y)]
    for fraction in (0.5, 0.5, 1):
        slopes.append(rates(y + fraction * step * slopes[-1]))
    advance = ca.Function("advance", [y], [y + step / 6 * ca.horzcat(*slopes) @ ca.DM([1, 2, 2, 1])])
    return advance.fold(STEPS).fold(revolutions)


def edelbaum(thrust: float) -> tuple[float, float]:
    """Edelbaum's time, and his first costate of h when that of p is -1."""
    final_speed, turn = RADIUS**-0.5, np.pi / 2 * INCLINATION
    delta_v = np.sqrt(1 - 2 * final_speed * np.cos(turn) + final_speed**2)
    yaw = np.arctan2(np.sin(turn), 1 / final_speed - np.cos(turn))
    return EXHAUST / thrust * (1 - np.exp(-delta_v / EXHAUST)), 2 * np.pi * np.tan(yaw) * np.cos(INCLINATION / 2) ** 2


def main() -> None:
    """Shoot, fly the result again with an adaptive integrator, and print both."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--revolutions", type=int, default=100, help="default: %(default)s")
    revolutions = parser.parse_args().revolutions
    if revolutions < 1:
        parser.error("--revolutions must be at least 1")
    thrust = THRUST_TIMES_REVOLUTIONS / revolutions
    rates, (rough_time, costate_h) = extremal_rates(thrust), edelbaum(thrust)

    # The costates of a least-time problem have no scale, so that of p is fixed.
    unknown = ca.MX.sym("unknown", 5)
    first = ca.vertcat(*START, -1, unknown, 0)
    last = flight(rates, revolutions)(first)
    miss = ca.Function("miss", [unknown], [last[:5] - ca.DM(GOAL)])
    slope = ca.Function("slope", [unknown], [ca.jacobian(last[:5], unknown, {"allow_reverse": False})])
    root = least_squares(
        lambda z: miss(z).full().ravel(),
        [0, 0, costate_h, 0, 0],
        lambda z: slope(z).full(),
        x_scale="jac",
        xtol=1e-14,
        ftol=None,
        gtol=None,
    )
    start, end = (y.full().ravel() for y in ca.Function("ends", [unknown], [first, last])(root.x))
    span = (0, 2 * np.pi * revolutions)
    again = solve_ivp(lambda _, y: rates(y).full().ravel(), span, start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    for method, y in (("Runge-Kutta", end), ("DOP853", again)):
        print(f"{method:12}{y[-1] * DAYS:.9f} days, missing the orbit by {np.abs(y[:5] - GOAL).max():.0e}")
    print(f"{'Edelbaum':12}{rough_time * DAYS:.3f} days")


if __name__ == "__main__":
    main()
