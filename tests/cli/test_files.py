"""`phaseopt verify`, and the files that `phaseopt solve` reads and writes."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt.cli import main

# Two valleys: the end lies near +1 or near -1, and the cost is 7/16 in either. With `limit` under 0, none is feasible.
VALLEYS = """\
import phaseopt as po
problem = po.Problem("Valleys")
go = problem.phase("go", start=0, end=2)
x, u = go.state("x", initial=0, guess=po.ramp(0, 1)), go.control("u", lower=-5, upper=5)
go.dynamics(x=u)
problem.constrain(go.final(x**2) <= problem.parameter("limit", 4))
problem.minimize(go.integral(u**2) + (go.final(x) ** 2 - 1) ** 2)
"""
END = np.sqrt(3) / 2


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(VALLEYS)

    def run(name, *options):
        code = main([name, "mine.py", *options, "--json"])
        return code, json.loads(capfd.readouterr().out)

    return run


def table(x, u):
    rows = [f"{t:.12f};{x(t):.12f};{u(t):.12f}".replace(".", ",") for t in np.linspace(0, 2, 21)]
    Path("theirs.csv").write_text("\n".join(["Run 3", "Time;X;U", *rows]), encoding="utf-16")


def test_verify_accepts_an_optimum_and_rejects_a_feasible_path(command):
    table(lambda t: END * t / 2, lambda t: END / 2)
    code, reply = command("verify", "theirs.csv")
    assert (code, reply["status"], reply["objective"]) == (0, "candidate", approx(7 / 16))
    assert command("verify", "theirs.csv", "--set", "limit=0.5")[0] == 1
    table(lambda t: END * t**2 / 4, lambda t: END * t / 2)
    code, reply = command("verify", "theirs.csv", "--report", "a.html")
    assert (code, reply["verdict"]) == (1, "rejected")
    assert "Verdict: rejected" in Path("a.html").read_text("utf-8")


def test_a_guess_picks_the_valley(command):
    def end(*options):
        assert command("solve", "--save", "a.zip", *options)[0] == 0
        return po.load("a.zip")["go"]["x"][-1]

    assert end() == approx(END)
    Path("sketch.csv").write_text("t,x\n0,0\n2,-1\n")
    assert end("--guess", "sketch.csv") == approx(-END)
    assert end("--guess", "a.zip") == approx(-END)


def test_what_solve_writes_verifies(command):
    code, reply = command("solve", "--set", "limit=0.25", "--save", "a", "--csv", "a.csv", "--report", "a.html")
    assert (code, reply["files"]) == (0, {"report": "a.html", "save": "a", "csv": "a.csv"})
    assert command("verify", "a.csv", "--set", "limit=0.25")[0] == 0
    assert command("verify", "a.csv")[0] == 1
    code, reply = command("verify", "a")
    assert (code, reply["objective"]) == (0, approx(1 / 8 + 9 / 16))
    assert "'limit' is" in reply["warnings"][0]
    assert command("verify", "a", "--set", "limit=3")[0] == 2


def test_a_failed_solve_writes_its_report_and_spares_the_old_solution(command):
    Path("a.zip").write_text("old")
    code, reply = command("solve", "--set", "limit=-1", "--report", "a.html", "--save", "a.zip")
    assert (code, reply["status"]) == (3, "failed")
    assert "The solve failed" in Path("a.html").read_text("utf-8")
    assert Path("a.zip").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["verify", "none.csv"], "Cannot read none.csv"),
        (["verify", "bad.csv"], "bad.csv, line 1: there is no column 'x', 'u'"),
        (["verify", "bad.csv", "--csv", "bad.csv"], "it is an input of this command"),
        (["solve", "--guess", "bad.csv"], "bad.csv, line 1: there is no column 'x', 'u'"),
        (["solve", "--guess", "cut.zip"], "cut.zip"),
        (["solve", "--report", "mine.py"], "the problem's own file"),
        (["solve", "--report", "none/a.html"], "there is no folder"),
        (["solve", "--report", "a", "--save", "a"], "it is the file of --report"),
    ],
)
def test_wrong_files(arguments, message, command):
    Path("bad.csv").write_text("time,y\n0,0\n1,1\n")
    Path("cut.zip").write_bytes(b"PK\x03\x04 and no more")
    code, reply = command(*arguments)
    assert (code, reply["status"]) == (2, "invalid")
    assert message in reply["message"]
    assert Path("mine.py").read_text() == VALLEYS
