"""Planets by date, against JPL's DE421 and events of known date."""

import struct
from datetime import UTC, date, datetime
from importlib.resources import files
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from jplephem.spk import SPK
from pytest import approx

import phaseopt as po
from phaseopt import space

DE421 = Path(str(files("skyfield_data") / "data" / "de421.bsp"))
# NAIF's chain of segments to each body, and the error in km that the manual allows the built-in series.
BODIES = {
    "mercury": ([(0, 1)], 1500),
    "venus": ([(0, 2)], 3000),
    "earth": ([(0, 3), (3, 399)], 12),
    "moon": ([(0, 3), (3, 301)], 40),
    "mars": ([(0, 4)], 3e4),
    "jupiter": ([(0, 5)], 2e5),
    "saturn": ([(0, 6)], 6e5),
    "uranus": ([(0, 7)], 1e6),
    "neptune": ([(0, 8)], 2e5),
}


@pytest.mark.parametrize("name", BODIES)
def test_states_match_de421(name):
    chain, allowed = BODIES[name]
    series, kernel = (space.Ephemeris(2460000.5, 2460400.5, axes="equatorial", kernel=path) for path in (None, DE421))
    with SPK.open(DE421) as spk:
        for day in (0, 123.25, 400):
            segments = [np.array(spk[pair].compute_and_differentiate(2460000.5 + day)) for pair in [(0, 10), *chain]]
            position, velocity = sum(segments[1:]) - segments[0]
            exact, rough = (sky[name].state(day * space.DAY, center=sky["sun"]) for sky in (kernel, series))
            assert exact.position == approx(position, abs=1e-4, rel=0)
            assert exact.velocity == approx(velocity / space.DAY, abs=1e-7, rel=0)
            assert np.linalg.norm(rough.position - position) < allowed
            assert np.linalg.norm(rough.velocity - velocity / space.DAY) < 6e-3


def test_at_the_equinox_of_2000_the_earth_is_on_the_negative_x_axis_of_the_ecliptic():
    sky = space.Ephemeris("2000-01-01", "2001-01-01", length_unit=space.AU, time_unit=space.DAY)
    assert sky["Earth"].state(sky.time("2000-03-20T07:35Z")).position == approx([-0.996, 0, 0], abs=3e-4)
    assert sky["earth"].state(sky.time("2000-06-21")).inclination < 1e-4
    assert sky["sun"].mu == approx(0.01720209895**2, rel=1e-10)


def test_states_are_smooth_in_time_at_the_ends_and_the_joints():
    sky, t = space.Ephemeris("2030-01-01", "2030-03-02", time_unit=space.DAY), ca.SX.sym("t")
    mars = sky["mars"].state(t)
    rates = ca.Function(
        "f", [t], [mars.position, mars.velocity, ca.jacobian(ca.vertcat(mars.position, mars.velocity), t)]
    )
    for time in (0, 30 - 1e-9, 30, 41.3, 60):
        r, v, rate = (part.full().ravel() for part in rates(time))
        assert rate[:3] == approx(v, rel=1e-12)
        assert rate[3:] == approx(-sky["sun"].mu * r / np.linalg.norm(r) ** 3, abs=1e-3 * np.linalg.norm(rate[3:]))


def test_every_form_of_a_date_is_read():
    sky = space.Ephemeris("2019-01-01", "2021-01-01", epoch="2020-01-01")
    for form in ("2020-01-02", " 2020-01-02 00:00 ", datetime(2020, 1, 2), date(2020, 1, 2), 2458850.5):
        assert sky.time(form) == 86400
    for form in ("2020-01-02T00:00Z", "2020-01-02T02:00+02:00", datetime(2020, 1, 2, tzinfo=UTC)):
        assert sky.time(form) == approx(86400 + 37 + 32.184)
    assert sky.date(-86400) == datetime(2019, 12, 31)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sky: sky["Jupyter"], "'Jupyter' is unknown. Did you mean 'jupiter'"),
        (lambda sky: sky.time("2040-01-01"), "outside the ephemeris, which runs from 2030-01-01"),
        (lambda sky: sky["mars"].state(-1), "outside its ephemeris"),
        (lambda sky: sky.time("2030-02-30"), "no ISO date"),
        (lambda sky: sky.time(62600), "no Julian date"),
        (lambda sky: sky.time(None), "ISO text, a datetime or a Julian date"),
        (lambda sky: sky.date(1e30), "has no date"),
        (lambda _: space.Ephemeris("2031-01-01", "2030-01-01"), "must be after the first"),
        (lambda _: space.Ephemeris("2090-01-01", "2110-01-01"), "2110-01-01 00:00 is outside the built-in ephemeris"),
        (lambda _: space.Ephemeris("2030-01-01", "2031-01-01", time_unit=0), "time_unit must be positive"),
        (lambda _: space.Ephemeris("2050-01-01", "2060-01-01", kernel=DE421), "runs from 1899.* to 2053"),
        (lambda _: space.Ephemeris("2030-01-01", "2031-01-01", kernel="de999.bsp"), "'de999.bsp' is not a file"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(po.ModelError, match=message):
        call(space.Ephemeris("2030-01-01", "2031-01-01"))


def looped(data):
    """The first record of summaries names itself as the next."""
    record = struct.unpack_from("<i", data, 76)[0]
    return data[: 1024 * (record - 1)] + struct.pack("<d", record) + data[1024 * (record - 1) + 8 :]


def overwritten(data):
    """Zeros in place of a stretch of Mercury's records, from the 2020s."""
    return data[:2_000_000] + bytes(4000) + data[2_004_000:]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda _: b"<html>Not found</html>" * 99, lambda data: data[:5_000_000], looped, overwritten],
)
def test_a_damaged_kernel_is_refused(damage, tmp_path):
    path = tmp_path / "broken.bsp"
    path.write_bytes(damage(DE421.read_bytes()))
    with pytest.raises(po.ModelError, match=r"broken\.bsp' is damaged"):
        space.Ephemeris("2020-01-01", "2030-01-01", kernel=path)["mercury"]


def test_a_solution_that_reads_a_planet_outside_its_dates_warns():
    sky = space.Ephemeris("2030-01-01", "2031-01-01", length_unit=space.AU, time_unit=space.DAY)
    problem = po.Problem()
    wait = problem.phase("wait", start=0, end=400)
    wait.state("x", initial=0)
    wait.dynamics(x=1)
    problem.minimize(sky["mars"].state(wait.end).radius)
    with pytest.warns(UserWarning, match="outside its grid"):
        po.solve(problem)
