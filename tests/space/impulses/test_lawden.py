"""Lawden's (1963) closed forms and thresholds, for transfers with free time."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import phaseopt as po
from phaseopt import space
from solved import solved

TURN = Rotation.from_rotvec([2.0, 0.5, -1.0]).as_matrix()
CIRCLE = space.Orbit(radius=1)


def hohmann_sizes(ratio):
    return np.sqrt(2 * ratio / (1 + ratio)) - 1, (1 - np.sqrt(2 / (1 + ratio))) / np.sqrt(ratio)


def hohmann(ratio, **options):
    first, second = hohmann_sizes(ratio)
    times, impulses = [0, np.pi * ((1 + ratio) / 2) ** 1.5], np.array([[0, first, 0], [0, -second, 0]])
    return space.fly_impulses(TURN[:, 0], TURN[:, 1], times, impulses @ TURN.T, **options)


def hohmann_primer(ratio, anomaly):
    """Radial and transverse components on the half ellipse."""
    e = (ratio - 1) / (ratio + 1)
    k = 1 + e * np.cos(anomaly)
    return np.column_stack([e * np.sin(anomaly), k + (1 - e**2) / k]) / 2


def local(position, vectors):
    angle = np.arctan2(position[:, 1], position[:, 0])
    turned = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(-1j * angle)
    return angle, np.column_stack([turned.real, turned.imag])


def bisect(passes, low, high):
    assert passes(low) and not passes(high)
    while high - low > 1e-5:
        low, high = ((low + high) / 2, high) if passes((low + high) / 2) else (low, (low + high) / 2)
    return low


@pytest.mark.parametrize("method", ["transition", "lawden"])
def test_the_primer_of_a_half_turn(method):
    transfer = hohmann(2)
    times = np.linspace(*transfer.times, 30)
    primer = transfer.primer(times, method=method) @ TURN
    anomaly, components = local(transfer.position(times) @ TURN, primer)
    assert components == approx(hohmann_primer(2, np.abs(anomaly)), abs=1e-10)
    assert primer[:, 2] == approx(0, abs=1e-10)
    assert transfer.certificate.passed


def test_the_duals_of_collocation_give_the_same_primer_on_all_three_conics():
    solution = solved("hohmann")
    motion = solution["transfer"].motion()
    anomaly, components = local(motion.position, motion.primer)
    assert components == approx(hohmann_primer(2, anomaly - anomaly[0]), abs=1e-6)
    # On a circle, with f from the impulse, it is (A sin f, 2A cos f + 1 - 2A). The continuity of p' fixes A.
    for name, side, e in (("inner", -1, 1 / 3), ("outer", 0, -1 / 3)):
        motion = solution[name].motion()
        angle, components = local(motion.position, motion.primer)
        f = np.unwrap(angle) - np.unwrap(angle)[side]
        a = 1 - np.sqrt(1 + e) * (2 - e) / 2
        assert components == approx(np.column_stack([a * np.sin(f), 2 * a * np.cos(f) + 1 - 2 * a]), abs=1e-6)


def test_hohmann_is_rejected_on_the_outer_circle_at_16():
    transfer = hohmann(16)
    (failure,) = transfer.certificate.failures
    assert (transfer.delta_v, transfer.peak) == (approx(0.53623939, abs=1e-8), approx(1.022722, abs=1e-6))
    assert failure.condition == "primer" and "(c)" in failure.advice
    assert failure.time == approx(transfer.times[1] + np.pi * 16**1.5)


def test_bisecting_on_the_certificate_finds_the_hohmann_threshold():
    assert bisect(lambda ratio: hohmann(ratio, tol=1e-8).certificate.passed, 15, 16) == approx(15.581719, abs=2e-5)


def test_bisecting_on_the_certificate_finds_the_escape_threshold():
    def passes(excess):
        impulse = (np.sqrt(2 + excess**2) - 1) * TURN[:, 1]
        return space.fly_impulses(TURN[:, 0], TURN[:, 1], [0], [impulse], escape=True, tol=1e-8).certificate.passed

    assert bisect(passes, 1, 2) == approx(2**0.5, abs=2e-5)


def test_comparing_costs_finds_where_three_impulses_win():
    def saving(ratio):
        """Of a detour to infinity, by Richardson's rule: the cost is linear in 1/max_radius."""
        near, far = (space.optimize_transfer(CIRCLE, space.Orbit(radius=ratio), max_radius=r) for r in (1e4, 2e4))
        assert len(near.times) == len(far.times) == 3
        return sum(hohmann_sizes(ratio)) - (2 * far.delta_v - near.delta_v)

    ratios = [11.99, 12.03, 12.07]
    curve = np.polynomial.Polynomial.fit(ratios, [saving(ratio) for ratio in ratios], 2)
    assert brentq(curve, 11.9, 12) == approx(11.938765, abs=5e-5)


def test_a_detour_to_infinity_is_reported_from_there_on():
    assert space.optimize_transfer(CIRCLE, space.Orbit(radius=11.9387)).certificate.notes == []
    with pytest.warns(UserWarning, match="local optimum.*apoapsis runs to infinity"):
        transfer = space.optimize_transfer(CIRCLE, space.Orbit(radius=11.9388))
    assert transfer.delta_v == approx(sum(hohmann_sizes(11.9388)), abs=1e-10)
    with pytest.raises(po.SolveError, match=r"no global optimum.*toward 0\.5177669.*max_radius"):
        space.optimize_transfer(CIRCLE, space.Orbit(radius=16))


def test_a_bound_on_the_radius_gives_the_bi_elliptic_transfer():
    def speed(here, there):
        return np.sqrt(2 * there / (here * (here + there)))

    transfer = space.optimize_transfer(CIRCLE, space.Orbit(radius=16), max_radius=40)
    sizes = speed(1, 40) - 1, speed(40, 16) - speed(40, 1), speed(16, 40) - 1 / 4
    assert np.linalg.norm(transfer.impulses, axis=1) == approx(sizes, abs=1e-8)
    assert transfer.certificate.passed
    # Without the bound, nothing accounts for the jump of p' at the apoapsis.
    free = space.fly_impulses([1, 0, 0], [0, 1, 0], transfer.times, transfer.impulses)
    assert free.certificate.verdict == "rejected"


@pytest.mark.parametrize(
    ("first", "second", "delta_v", "longitudes"),
    [
        ((1, 0.2, 0), (2, 0.4, 60), 0.27614462, (75.7816, 215.1345)),
        ((1, 0.05, 0), (1.5, 0.01, 90), 0.18026801, (11.0155, 186.1493)),
    ],
)
def test_between_ellipses_in_any_units_and_axes(first, second, delta_v, longitudes):
    km, mu = 7000, 398600.0
    orbits = [
        space.Orbit(periapsis=km * p / (1 + e), eccentricity=e, argument=np.radians(w)) for p, e, w in (first, second)
    ]
    states = [space.State(TURN @ x.position, TURN @ x.velocity, mu=mu) for x in (o.at(2.0, mu=mu) for o in orbits)]
    transfer = space.optimize_transfer(*states)
    x, y, _ = (transfer.position(transfer.times) @ TURN).T
    assert transfer.delta_v / np.sqrt(mu / km) == approx(delta_v, abs=1e-8)
    assert np.degrees(np.arctan2(y, x)) % 360 == approx(longitudes, abs=1e-3)
    assert transfer.certificate.passed


def test_one_impulse_serves_where_orbits_touch():
    transfer = space.optimize_transfer(CIRCLE, space.Orbit(periapsis=1, apoapsis=3))
    assert np.linalg.norm(transfer.impulses, axis=1) == approx([1.5**0.5 - 1])
    assert transfer.certificate.passed


def test_one_impulse_turns_a_plane_but_three_do_better():
    target = space.Orbit(radius=1, inclination=0.5)
    single, best = space.optimize_transfer(CIRCLE, target, max_impulses=1), space.optimize_transfer(CIRCLE, target)
    assert single.delta_v == approx(2 * np.sin(0.25)) and single.certificate.verdict == "rejected"
    assert best.delta_v < single.delta_v - 1e-2 and len(best.times) == 3 and best.certificate.passed


def test_escape():
    slow = space.optimize_escape(CIRCLE, 1, max_impulses=2)
    assert slow.impulses == approx(np.array([[0, 3**0.5 - 1, 0]])) and slow.certificate.passed
    fast = space.optimize_escape(CIRCLE, 2, max_impulses=2, min_radius=0.2)
    assert fast.delta_v == approx(1 - (0.4 / 1.2) ** 0.5 + 14**0.5 - (10 / 1.2) ** 0.5, abs=1e-8)
    far = space.optimize_escape(CIRCLE, 2, min_radius=0.2, max_radius=5)
    assert len(far.times) == 3 and far.delta_v < fast.delta_v and far.certificate.passed
    with pytest.raises(po.SolveError, match=r"periapsis falls to the centre.*min_radius"):
        space.optimize_escape(CIRCLE, 2)


def test_the_same_orbit_needs_nothing():
    transfer = space.optimize_transfer(CIRCLE, space.State([0, 1], [-1, 0]))
    assert (transfer.delta_v, transfer.impulses.shape, transfer.certificate.passed) == (0, (0, 3), True)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((CIRCLE, 2), {}, "target must be a space.State or a space.Orbit"),
        ((CIRCLE, space.Orbit(periapsis=1, eccentricity=2)), {}, "circle or an ellipse"),
        ((CIRCLE, space.Orbit(radius=2)), {"max_radius": 1.5}, "above max_radius=1.5"),
        ((CIRCLE, space.Orbit(radius=2)), {"max_impulses": 1}, "needs at least 2"),
        ((space.State([1, 0], [0, 1], mu=2), CIRCLE), {"mu": 1}, "both 1 and 2"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(po.ModelError, match=message):
        space.optimize_transfer(*arguments, **options)
