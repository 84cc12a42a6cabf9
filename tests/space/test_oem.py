"""Orbit ephemeris messages, read back by the independent package `oem`."""

import re

import numpy as np
import pytest
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from oem import OrbitEphemerisMessage
from pytest import approx

import phaseopt as po
from phaseopt import space
from solved import solved

EARTH = {
    "center": "Earth",
    "axes": "EME2000",
    "epoch": "2016-12-31T23:30",
    "time_scale": "TAI",
    "length_unit": 7000,
    "time_unit": 900,
}
SOLAR = {"axes": "ICRF", "epoch": "2030-01-01", "time_scale": "TDB", "length_unit": space.AU, "time_unit": 5022642.9}


@pytest.fixture
def exported(tmp_path):
    def run(solution, **options):
        space.save_oem(solution, tmp_path / "a.oem", **options)
        for line in (tmp_path / "a.oem").read_bytes().split(b"\n"):
            assert re.fullmatch(rb"[ -~]{0,254}", line)
        return OrbitEphemerisMessage.open(tmp_path / "a.oem")

    # Astropy must use the leap seconds that it came with, however old.
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield run


def circle(*names, name="Circle"):
    """The unit circular orbit for four units of time, by vehicles side by side."""
    mission = space.Mission(name, space.Body("Planet", mu=1), coordinates="polar")
    for coast in [mission.coast(title, start=0, end=4) for title in names or ["coast"]]:
        mission.depart(coast, space.State([1, 0], [0, 1]))
    mission.minimize(coast.final(coast["r"]))
    return po.solve(mission)


@pytest.mark.parametrize("scale", ["TAI", "UTC"])
def test_a_reader_interpolates_a_circular_orbit(scale, exported):
    # In UTC the flight crosses the leap second that ended 2016.
    message, epoch = exported(circle(), frame=EARTH | {"time_scale": scale}), Time(EARTH["epoch"], scale=scale.lower())
    (segment,) = message.segments
    fields = [segment.metadata[key] for key in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")]
    assert fields == ["Circle", "EARTH", "EME2000", scale]
    assert (
        segment.metadata["STOP_TIME"].isot
        == {"TAI": "2017-01-01T00:30:00.000000", "UTC": "2017-01-01T00:29:59.000000"}[scale]
    )
    for t in (0.013, 1.7, 3.99):
        state = message(epoch + TimeDelta(900 * t, format="sec"))
        assert state.position == approx(7000 * np.array([np.cos(t), np.sin(t), 0]), abs=1e-4)
        assert state.velocity == approx(7000 / 900 * np.array([-np.sin(t), np.cos(t), 0]), abs=1e-7)


def test_each_burn_and_coast_is_a_segment_also_from_a_file(exported, tmp_path):
    po.save(solved("mars_coast"), tmp_path / "a.zip")
    message = exported(po.load(tmp_path / "a.zip"), frame=SOLAR)
    days = [(s.metadata["STOP_TIME"] - s.metadata["START_TIME"]).jd for s in message.segments]
    assert np.array(days) * 58.17 * 86400 / SOLAR["time_unit"] == approx([86.4688, 183.2591, 68.7293], abs=0.01)
    assert np.linalg.norm(message.states[-1].position) == approx(1.5237 * space.AU)


def test_a_mission_on_the_ephemeris_needs_no_frame_and_ends_at_mars(exported):
    import erfa

    solution = solved("earth_venus_mars")
    message = exported(solution)
    assert len(message.segments) == 2 + sum(len(solution[name].switches("throttle")) for name in solution)
    last = message.states[-1]
    assert (last.frame, last.center, last.epoch.scale) == ("ICRF", "SUN", "tdb")
    assert last.position == approx(erfa.plan94(last.epoch.jd1, last.epoch.jd2, 4)["p"] * space.AU, abs=1)


def test_names_stay_on_their_line(exported):
    solution = circle("a\nMETA_STOP", name="x\r\nREF_FRAME = é" + "y" * 300)
    (segment,) = exported(solution, frame=EARTH, originator="\t", object_id="1\n2").segments
    assert segment.metadata["OBJECT_NAME"].startswith(r"x\r\nREF_FRAME \x3d \xe9yy")
    assert (segment.metadata["OBJECT_ID"], segment.metadata["REF_FRAME"]) == (r"1\n2", "EME2000")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phases": "a"}, "does not state its axes, epoch, time_scale, length_unit, time_unit"),
        ({"frame": EARTH}, "'a' and 'b' overlap in time"),
        ({"frame": EARTH | {"epoch": "soon"}}, "no ISO date"),
        ({"frame": EARTH | {"time_scale": "PST"}}, "time_scale must be one of"),
        ({"frame": EARTH | {"length_unit": 0}}, "length_unit must be a positive number"),
        ({"frame": EARTH | {"time_unit": 1e15}}, "outside the years"),
        ({"frame": EARTH | {"centre": "Moon"}}, "no entry 'centre'"),
    ],
)
def test_nothing_is_assumed(options, message, tmp_path):
    with pytest.raises(po.ModelError, match=message):
        space.save_oem(circle("a", "b"), tmp_path / "a.oem", **options)
    assert not list(tmp_path.iterdir())


def test_a_problem_with_no_motion_is_refused(tmp_path):
    with pytest.raises(po.ModelError, match="No phase has declared its motion"):
        space.save_oem(solved("steiner"), tmp_path / "a.oem", frame=EARTH)
