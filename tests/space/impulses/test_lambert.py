"""Lambert arcs against lamberthub, and against flying them."""

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt import space


@pytest.fixture(scope="module")
def gooding():
    """lamberthub's version of Gooding's method."""
    with pytest.MonkeyPatch.context() as patch:
        # Compiling would take longer than all these solves.
        patch.setenv("NUMBA_DISABLE_JIT", "1")
        from lamberthub import gooding1990
    return gooding1990


@pytest.mark.parametrize("revolutions", [0, 1, 2, 7])
@pytest.mark.parametrize("prograde", [True, False])
def test_arcs_agree_with_an_independent_package(gooding, revolutions, prograde):
    random, mu, solved = np.random.default_rng(revolutions), 398600.0, 0
    for _ in range(12):
        r0, r1 = 7000 * random.normal(size=(2, 3))
        duration = 6000 * (10 ** random.uniform(-1.5, 1) + 2 * revolutions)
        arcs = space.lambert(r0, r1, duration, mu=mu, revolutions=revolutions, pole=[0, 0, 1 if prograde else -1])
        try:
            paths = [True, False] if revolutions else [True]
            theirs = [gooding(mu, r0, r1, duration, revolutions, prograde, low, 60, 1e-13, 1e-13) for low in paths]
        except ValueError:
            theirs = []
        ours = [[first.velocity, last.velocity] for first, last in arcs]
        assert np.array(ours) == approx(np.array(sorted(theirs, key=lambda v: v[0] @ v[0])), rel=1e-8, abs=1e-8)
        solved += bool(ours)
    assert solved >= 6


@pytest.mark.parametrize("speed", [0.7, 1.2, 2**0.5 - 1e-9, 2**0.5, 1.42, 30])
def test_an_arc_is_the_conic_that_was_flown(speed):
    start = space.State([1, 0], speed * np.array([0.6, 0.8]), mu=1)
    end = start.after(1.1)
    ((first, last),) = space.lambert(start.position, end.position, 1.1)
    assert [*first.velocity, *last.velocity] == approx([*start.velocity, *end.velocity], rel=1e-11, abs=1e-11)


def test_the_pole_picks_the_plane_of_a_half_turn():
    ((first, last),) = space.lambert([1, 0, 0], [-2, 0, 0], np.pi * 1.5**1.5, pole=[0, -1, 0])
    assert [*first.velocity, *last.velocity] == approx([0, 0, (4 / 3) ** 0.5, 0, 0, -((1 / 3) ** 0.5)], abs=1e-12)


def test_too_short_a_time_has_no_revolving_arc():
    assert space.lambert([1, 0], [0, 1], 5, revolutions=1) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r1": [1, 0]}, "same point"),
        ({"r0": [0, 0]}, "centre"),
        ({"r1": [1, 2, 3]}, "r1 must be 2 numbers"),
        ({"duration": 0}, "duration must be positive"),
        ({"revolutions": -1}, "whole number"),
        ({"pole": [1, 0, 0]}, "which way"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(po.ModelError, match=message):
        space.lambert(**{"r0": [1, 0], "r1": [0, 1], "duration": 2} | change)
