"""Conics: propagation, its derivatives, elements, and the conditions for being on an orbit."""

from itertools import combinations

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from phaseopt import space
from phaseopt.space.orbit import conditions

ECCENTRICITIES = [0, 1e-9, 0.3, 0.9, 1 - 1e-4, 1 - 1e-9, 1, 1 + 1e-12, 1 + 1e-6, 1.01, 2, 30]


def integrated(x, duration, mu):
    def rates(_, y):
        return np.append(y[3:], -mu * y[:3] / np.linalg.norm(y[:3]) ** 3)

    return solve_ivp(
        rates, (0, duration), x, "DOP853", rtol=3e-14, atol=1e-16 * np.repeat([abs(x[:3]).max(), abs(x[3:]).max()], 3)
    ).y[:, -1]


@pytest.mark.parametrize("eccentricity", ECCENTRICITIES)
def test_propagation_agrees_with_integration(eccentricity):
    random = np.random.default_rng(ECCENTRICITIES.index(eccentricity))
    for _ in range(5):
        mu, periapsis = 10 ** random.uniform(-3, 11), 10 ** random.uniform(-2, 8)
        angles = dict(zip(("inclination", "node", "argument"), random.uniform(0, np.pi, 3), strict=True))
        state = space.Orbit(periapsis=periapsis, eccentricity=eccentricity, **angles).at(
            random.uniform(-1.5, 1.5), mu=mu
        )
        duration = random.uniform(-25, 25) * np.sqrt(periapsis**3 / mu)
        expected, after = integrated(np.append(state.position, state.velocity), duration, mu), state.after(duration)
        assert np.linalg.norm(after.position - expected[:3]) < 1e-10 * after.radius
        assert np.linalg.norm(after.velocity - expected[3:]) < 1e-10 * after.speed


def test_extreme_durations_and_a_straight_fall():
    circle = space.State([1, 0], [0, 1], mu=1)
    for duration in (0, 1e-200, 1e-9, 1e5):
        miss = circle.after(duration).position - [np.cos(duration), np.sin(duration)]
        assert np.linalg.norm(miss) <= 1e-15 * duration
    # From rest, r = (1 + cos η)/2 at the time (η + sin η)/√8.
    assert space.State([1, 0], [0, 0], mu=1).after((2 + np.sin(2)) / 8**0.5).radius == approx((1 + np.cos(2)) / 2)
    far = space.State([1, 0], [0, 2], mu=1).after(1e12)
    assert (far.radius / 1e12, far.speed) == approx((2**0.5, 2**0.5), rel=1e-9)


@pytest.fixture(scope="module")
def derivatives():
    x = ca.SX.sym("x", 8)
    after = space.State(x[:3], x[3:6], mu=x[7]).after(x[6])
    value = ca.dot(ca.vertcat(after.position, after.velocity), ca.DM([1, -2, 3, 0.5, 2, -1]))
    hessian, gradient = ca.hessian(value, x)
    return ca.Function("derivatives", [x], [value, gradient, hessian])


@pytest.mark.parametrize("speed", [0.6, 1, 2**0.5, 3])
@pytest.mark.parametrize("duration", [0, -0.4, 7])
def test_first_and_second_derivatives_match_differences(derivatives, speed, duration):
    x, step = np.array([1, 0, 0, 0, 0.8 * speed, 0.6 * speed, duration, 1]), 1e-6
    _, gradient, hessian = (part.full() for part in derivatives(x))
    ahead, behind = (derivatives(x[:, None] + sign * step * np.eye(8)) for sign in (1, -1))
    for exact, k in ((gradient.T, 0), (hessian, 1)):
        assert exact == approx((ahead[k] - behind[k]).full() / (2 * step), abs=1e-6 * np.abs(exact).max())


SHAPE = {
    "semi_major_axis": 2,
    "energy": -0.75,
    "momentum": 4.5**0.5,
    "eccentricity": 0.5,
    "periapsis": 1,
    "apoapsis": 3,
}


@pytest.mark.parametrize("names", [pair for pair in combinations(SHAPE, 2) if pair != ("semi_major_axis", "energy")])
def test_any_two_elements_give_the_shape(names):
    state = space.Orbit(**{name: SHAPE[name] for name in names}).at(0, mu=3)
    assert np.append(state.position, state.velocity) == approx([1, 0, 0, 0, 4.5**0.5, 0])


def test_elements_of_a_known_state():
    """Periapsis is over the pole of a polar orbit whose node is on the y axis."""
    state = space.State([0, 0, 1], [0, -(4.5**0.5), 0], mu=3)
    expected = {
        **SHAPE,
        "momentum": [4.5**0.5, 0, 0],
        "inclination": np.pi / 2,
        "node": np.pi / 2,
        "argument": np.pi / 2,
    }
    for name, value in {**expected, "anomaly": 0, "semi_latus_rectum": 1.5, "eccentricity_vector": [0, 0, 0.5]}.items():
        assert getattr(state, name) == approx(value), name
    again = space.Orbit(periapsis=1, apoapsis=3, inclination=2.5, node=-2, argument=3).at(-1, mu=3)
    assert (again.inclination, again.node, again.argument, again.anomaly) == approx((2.5, -2, 3, -1))


ELLIPSE = {"periapsis": 1, "apoapsis": 3, "inclination": 0.5, "node": 4, "argument": np.pi}


@pytest.mark.parametrize(
    ("stated", "whole", "count"),
    [
        ({"radius": 2}, {"inclination": 1}, 3),
        ({"radius": 2, "inclination": 0}, {}, 5),
        ({"periapsis": 2, "apoapsis": 2, "inclination": np.pi}, {}, 5),
        ({"energy": -0.75, "momentum": 6**0.5}, {}, 3),
        ({"eccentricity": 0, "inclination": 1, "node": 2}, {"semi_major_axis": 2}, 4),
        ({"energy": 0, "periapsis": 1, "inclination": np.pi, "argument": 1}, {}, 5),
        (ELLIPSE, {}, 5),
        *(
            ({name: value}, {"periapsis": 1} if name != "periapsis" else {"apoapsis": 3}, 1)
            for name, value in SHAPE.items()
        ),
    ],
)
def test_conditions_hold_on_the_orbit_with_independent_gradients(stated, whole, count):
    x, state = ca.SX.sym("x", 6), space.Orbit(**stated, **whole).at(0.7, mu=3)
    zero, signs = conditions(space.Orbit(**stated), space.State(x[:3], x[3:], mu=3), "")
    values, sense, slopes = ca.Function("f", [x], [zero, signs, ca.jacobian(zero, x)])(
        np.append(state.position, state.velocity)
    )
    assert values.full().ravel() == approx(np.zeros(count), abs=1e-12)
    assert (sense.full() > 0).all()
    assert np.linalg.svd(slopes.full(), compute_uv=False).min() > 0.05
