"""`phaseopt sweep`, and `--save`."""

import json
from pathlib import Path

import pytest
from pytest import approx

import phaseopt as po
from phaseopt.cli import main

SOURCE = "from study_problems import move as build\n"


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SOURCE)
    return lambda name, *options: (main([name, "mine.py", *options]), *capfd.readouterr())


def test_a_range_prints_a_table(command):
    code, out, _ = command("sweep", "T=1:2:2", "--set", "weight=2")
    assert code == 0
    assert [line.split()[:3] for line in out.splitlines()] == [
        ["T", "objective", "status"],
        ["1", "50", "converged"],
        ["2", "25", "converged"],
    ]


def test_json_has_every_point_and_its_file(command):
    code, out, err = command("sweep", "T=2,-1", "target=3,4/0,1", "--folder", "points", "--json")
    points = json.loads(out)["points"]
    assert (code, [point["objective"] for point in points]) == (3, [approx(12.5), approx(0.5), None, None])
    assert points[1]["parameters"] == {"T": 2, "target": [0, 1]}
    assert po.load(points[1]["file"]).objective == approx(0.5)
    assert "2 of 4 points failed. The first, at T = -1" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep", "t=1,2"], "no parameter 't'"),
        (["sweep", "T=1:2"], "must be FIRST:LAST:COUNT"),
        (["sweep", "T=1:2:0.1"], "must be FIRST:LAST:COUNT"),
        (["sweep", "T=1,two"], "must be a number"),
        (["sweep", "1,2"], "expected NAME=VALUE"),
        (["sweep", "T=1", "T=2"], "swept twice"),
        (["solve", "--save", "none/a.zip"], "there is no folder"),
        (["solve", "--save", "mine.py"], "the problem's own file"),
    ],
)
def test_wrong_input_exits_with_2(arguments, message, command):
    code, _, err = command(*arguments)
    assert (code, Path("mine.py").read_text()) == (2, SOURCE)
    assert message in err


def test_solve_saves(command):
    assert command("solve", "--set", "T=2", "--save", "out.zip")[0] == 0
    assert po.load("out.zip").objective == approx(12.5)
