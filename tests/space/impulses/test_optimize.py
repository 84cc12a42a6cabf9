"""Impulsive rendezvous in a fixed time, against published optima and an independent integrator."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve, minimize
from scipy.spatial.transform import Rotation

import phaseopt as po
from phaseopt import space
from references import load
from transfers import EARTH_VENUS, PHASING, best_lambert, random_rendezvous

TURN = Rotation.from_rotvec([2.0, 0.5, -1.0]).as_matrix()
JEZEWSKI = load("jezewski")
MARS = (*JEZEWSKI.EARTH, *JEZEWSKI.MARS, JEZEWSKI.DURATION)
DAYS = 58.132441


def assert_arrives(transfer, r0, v0, r1, v1, duration, mu=1.0):
    """By an integrator that knows nothing of conics."""

    def rates(t, x):
        r, v = x.reshape(2, -1)
        return np.append(v, -mu * r / np.linalg.norm(r) ** 3)

    x, edges = np.append(r0, v0).astype(float), [0, *transfer.times, duration]
    for first, last, impulse in zip(edges[:-1], edges[1:], [*transfer.impulses, 0], strict=True):
        x = solve_ivp(rates, (first, last), x, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        x[len(r0) :] += impulse
    for found, wanted in zip(x.reshape(2, -1), (r1, v1), strict=True):
        assert np.linalg.norm(found - wanted) < 1e-7 * np.linalg.norm(wanted)
    assert transfer.delta_v == approx(np.linalg.norm(transfer.impulses, axis=1).sum())


def sizes(transfer):
    return np.linalg.norm(transfer.impulses, axis=1)


def test_earth_to_venus_takes_four_impulses():
    transfer = space.optimize_impulses(*EARTH_VENUS)
    assert transfer.delta_v == approx(5937.92738, abs=2e-5)
    assert transfer.times / 86400 == approx([0, 209.6650, 312.1880, 360], abs=2e-3)
    assert transfer.impulses[1] == approx([2564.360, -50.346, 941.841], abs=0.05)
    assert transfer.primer(transfer.times) == approx(transfer.impulses / sizes(transfer)[:, None], abs=1e-7)
    times = np.linspace(0, EARTH_VENUS[4], 500)
    assert np.linalg.norm(transfer.primer(times), axis=1).max() < 1 + 1e-7
    assert transfer.primer(times, method="lawden") == approx(transfer.primer(times), abs=1e-9)
    assert transfer.certificate.passed
    assert_arrives(transfer, *EARTH_VENUS)


def test_the_published_three_impulses_are_rejected_with_their_peak():
    """They are the best with an impulse at each end, found here with Lambert arcs and no primer."""
    r0, v0, r1, v1, duration, mu = EARTH_VENUS

    def impulses(z):
        middle = space.State(r0, v0 + 100 * z[:3], mu=mu).after(864000 * z[3])
        ((first, last),) = space.lambert(middle.position, r1, duration - 864000 * z[3], mu=mu)
        return [100 * z[:3], first.velocity - middle.velocity, v1 - last.velocity]

    z = minimize(lambda z: np.linalg.norm(impulses(z), axis=1).sum() / 100, [1.3, -1.1, -1, 20.6], jac="3-point").x
    transfer = space.fly_impulses(r0, v0, [0, 864000 * z[3], duration], impulses(z), duration, mu)
    assert transfer.delta_v == approx(5986.38946, abs=1e-4)
    assert transfer.peak == approx(1.449, abs=1e-3)
    assert transfer.certificate.verdict == "rejected"
    assert any("a coast after it" in check.advice for check in transfer.certificate.failures)


def test_a_limit_on_impulses_leaves_advice_that_is_true():
    transfer = space.optimize_impulses(*EARTH_VENUS, max_impulses=3)
    # With a last coast, three impulses beat the published three.
    assert len(transfer.times) == 3 and 5937.93 < transfer.delta_v < 5986.38
    assert_arrives(transfer, *EARTH_VENUS)
    (failure,) = transfer.certificate.failures
    assert failure.condition == "primer" and f"rate of {transfer.peak - 1:.3g}" in failure.advice
    assert np.linalg.norm(transfer.primer(failure.time)) == approx(1 + failure.residual)


def test_jezewskis_two_impulses_and_the_peak_that_he_missed():
    transfer = space.optimize_impulses(*MARS, max_impulses=2)
    (failure,) = transfer.certificate.failures
    assert sizes(transfer) == approx([0.1513074, 0.1083815], abs=1e-7)
    assert (transfer.peak, failure.time * DAYS) == (approx(1.0098, abs=5e-5), approx(84.5, abs=0.05))


def test_the_advised_rate_is_the_saving_of_a_small_impulse():
    r0, v0, r1, v1, duration = MARS
    transfer, size = space.optimize_impulses(*MARS, max_impulses=2), 1e-7
    (failure,) = transfer.certificate.failures
    extra = size * transfer.primer(failure.time) / transfer.peak

    def end(first):
        middle = space.State(r0, v0 + first, mu=1).after(failure.time)
        return space.State(middle.position, middle.velocity + extra, mu=1).after(duration - failure.time)

    first = fsolve(lambda first: end(first).position - r1, transfer.impulses[0], xtol=1e-12)
    cost = np.linalg.norm(first) + size + np.linalg.norm(v1 - end(first).velocity)
    assert (transfer.delta_v - cost) / size == approx(failure.residual, rel=1e-3)


@pytest.mark.parametrize(("metres", "speed", "turn"), [(1, 1, np.eye(3)), (1.5e11, 3e4, TURN), (1e-3, 1e5, -TURN)])
def test_jezewskis_three_impulses_in_any_units_and_axes(metres, speed, turn):
    vectors = [turn @ x * unit for x, unit in zip(MARS[:4], (metres, speed) * 2, strict=True)]
    transfer = space.optimize_impulses(*vectors, MARS[4] * metres / speed, mu=metres * speed**2)
    assert sizes(transfer) / speed == approx([0.1510943, 0.0003155, 0.1082776], abs=1e-7)
    assert transfer.times * speed / metres * DAYS == approx([0, 84.29, 213], abs=0.01)
    assert transfer.certificate.passed


def test_phasing_finds_the_better_of_two_extremals():
    transfer = space.optimize_impulses(*PHASING)
    assert transfer.delta_v == approx(0.16382764, abs=5e-9)
    assert transfer.times / (2 * np.pi) == approx([0, 0.476833, 1.823167, 2.3], abs=2e-6)
    assert transfer.impulses[0] == approx([-0.011319, -0.049917], abs=2e-6)
    assert transfer.certificate.passed


def test_a_least_radius_that_is_touched():
    ends = [1, 0], [0, 1], [np.cos(7.2), np.sin(7.2)], [-np.sin(7.2), np.cos(7.2)], 6.3
    transfer = space.optimize_impulses(*ends, min_radius=0.83)
    assert np.linalg.norm(transfer.position(np.linspace(0, 6.3, 2001)), axis=1).min() == approx(0.83, abs=1e-8)
    assert transfer.certificate.passed
    assert_arrives(transfer, *ends)
    assert not space.fly_impulses(*ends[:2], transfer.times, transfer.impulses, 6.3).certificate.passed


def test_hohmann_with_time_to_spare_coasts_at_both_ends():
    half, angle = np.pi * 1.5**1.5, 0.7 + np.pi + 2 / 8**0.5
    end = space.Orbit(radius=2).at(angle, mu=1)
    transfer = space.optimize_impulses(*TURN.T[:2], TURN @ end.position, TURN @ end.velocity, 0.7 + half + 2)
    assert transfer.delta_v == approx(0.28445705, abs=1e-8)
    assert transfer.times == approx([0.7, 0.7 + half], abs=1e-5)
    assert transfer.certificate.passed


def test_a_single_impulse_is_found_and_certified():
    middle = space.State([1, 0], [0, 1], mu=1).after(1)
    end = space.State(middle.position, 1.05 * middle.velocity, mu=1).after(1.5)
    for most in (1, None):
        transfer = space.optimize_impulses([1, 0], [0, 1], end.position, end.velocity, 2.5, max_impulses=most)
        assert (transfer.times, transfer.delta_v) == (approx([1]), approx(0.05))
        assert transfer.certificate.passed


def test_a_whole_turn_back_to_the_same_place():
    ends = [1, 0], [0, 1], [1, 0], [0, 1], 7
    transfer = space.optimize_impulses(*ends)
    # Two tangential impulses, onto an orbit of period 7 and off it, would serve.
    assert transfer.delta_v <= 2 * (np.sqrt(2 - (7 / (2 * np.pi)) ** (-2 / 3)) - 1)
    assert_arrives(transfer, *ends)


def test_ends_that_need_no_impulse():
    transfer = space.optimize_impulses([1, 0], [0, 1], [0, 1], [-1, 0], 2.5 * np.pi, max_impulses=0)
    assert (transfer.delta_v, len(transfer.times), transfer.certificate.passed) == (0, 0, True)
    assert transfer.primer([0, 1]) == approx(np.zeros((2, 2)))


@pytest.mark.parametrize("seed", [0, 1, 16, 74])
def test_random_rendezvous_beat_lambert_and_verify(seed):
    ends = random_rendezvous(seed)
    transfer = space.optimize_impulses(*ends)
    assert transfer.delta_v <= best_lambert(*ends) * (1 + 1e-9) and transfer.certificate.passed
    assert np.diff(transfer.times).min() > 1e-3
    assert_arrives(transfer, *ends)


@pytest.mark.parametrize(
    ("times", "impulses", "letter"),
    [([0, 1, 3], [[0, 0.1], [0.02, 0], [0, -0.1]], "(a)"), ([0.5, 2.5], [[0, 0.1], [0.1, 0]], "(d)")],
)
def test_a_users_impulses_fail_the_right_condition(times, impulses, letter):
    transfer = space.fly_impulses([1, 0], [0, 1], times, impulses, 3)
    assert transfer.primer(times) == approx(impulses / sizes(transfer)[:, None], abs=1e-9)
    assert any(letter in check.advice for check in transfer.certificate.failures)


GOOD = {"r0": [1, 0], "v0": [0, 1], "r1": [0, 2], "v1": [-0.7, 0], "duration": 3}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": 0}, "duration must be positive"),
        ({"duration": -1}, "duration must be positive"),
        ({"duration": np.inf}, "duration must be finite"),
        ({"duration": 1e7}, "Check the units"),
        ({"r0": [0, 0]}, "r0 is zero, which is the centre"),
        ({"r1": [0, 0]}, "r1 is zero, which is the centre"),
        ({"v0": [0, 1, 0]}, "v0 must be 2 numbers"),
        ({"r0": np.eye(2)}, "r0 must be 2 or 3 numbers"),
        ({"v1": [np.nan, 0]}, "v1 must be finite"),
        ({"mu": 0}, "mu must be positive"),
        ({"mu": 1e-20}, "units of mu"),
        ({"max_impulses": 1}, "max_impulses is 1, and this transfer needs at least 2"),
        ({"max_impulses": 0}, "needs at least 2"),
        ({"max_impulses": 2.5}, "whole number"),
        ({"min_radius": 1.5}, "below min_radius=1.5"),
        ({"min_radius": -1}, "min_radius must be zero or more"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(po.ModelError, match=message):
        space.optimize_impulses(**GOOD | change)


@pytest.mark.parametrize(
    ("times", "impulses", "duration", "message"),
    [
        ([2, 1], [[0, 0.1]] * 2, 3, "in order"),
        ([4], [[0, 0.1]], 3, "in order"),
        ([1, 2], [[0, 0.1]], 3, "2 times and 1 impulses"),
        ([1], [[0, 0.1, 0]], 3, "impulse 0 must be 2 numbers"),
        ([0], [[0, 1]], None, "escape=True"),
    ],
)
def test_bad_impulses(times, impulses, duration, message):
    with pytest.raises(po.ModelError, match=message):
        space.fly_impulses([1, 0], [0, 1], times, impulses, duration)


def test_times_outside_the_flight_are_refused():
    with pytest.raises(po.ModelError, match="outside the flight"):
        space.fly_impulses([1, 0], [0, 1], [1], [[0, 0.1]], 3).primer([1, 4])
