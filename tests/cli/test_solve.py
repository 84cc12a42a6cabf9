"""`phaseopt solve` as a user meets it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from phaseopt.cli import main, solve

ROOT = Path(__file__).parents[2]
# Nine lines. The least cost is |target|² / T.
MOVE = """\
import casadi as ca, phaseopt as po
problem = po.Problem("Move")
T, target = problem.parameter("T", 1), problem.parameter("target", [3, 4])
move = problem.phase("move", start=0, end=T)
x = move.state("x", 2, initial=0, final=target)
u = move.control("u", 2)
move.dynamics(x=u)
problem.minimize(move.integral(ca.sumsqr(u)))
# The next line is the tenth.
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Write `mine.py` and solve it. Returns the exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(source, *options):
        Path("mine.py").write_bytes(source if isinstance(source, bytes) else source.encode())
        code = main(["solve", "mine.py", *options])
        out, err = capfd.readouterr()
        assert "Traceback" not in out + err
        return code, out, err

    return run


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def process(folder, *arguments, **environment):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    command = [sys.executable, "-m", "phaseopt", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)


def test_text_has_the_objective_and_the_certificate(command):
    code, out, err = command(MOVE)
    assert (code, err) == (0, "")
    assert out.startswith("Move\nObjective: 25\nStatus: converged")
    assert "transversality" in out
    assert "Verdict: " in out


@pytest.mark.parametrize("vector", ["1,2", "[1, 2]", "(1,2.0)", "1 2", "-1,2e0"])
def test_set_overrides_scalars_and_vectors(command, vector):
    code, out, _ = command(MOVE, "--set", "T=2", "--set", f"target={vector}", "--json")
    result = strict(out)
    assert (code, result["status"]) == (0, "converged")
    assert result["verdict"] in ("extremal", "optimal")
    assert result["objective"] == approx(5 / 2)
    assert result["sensitivities"]["T"] == approx(-5 / 4)
    assert result["seconds"] > 0


def test_tol_reaches_the_solver(command):
    source = (ROOT / "phases" / "orbit_raising.py").read_text(encoding="utf-8")
    loose, tight = (strict(command(source, "--tol", tol, "--json")[1]) for tol in ("1e-3", "1e-8"))
    assert tight["error"] <= 1e-8 < loose["error"] <= 1e-3


def test_a_solution_that_does_not_verify_exits_with_1(command):
    source = (ROOT / "phases" / "shuttle.py").read_text(encoding="utf-8")
    code, out, _ = command(source, "--tol", "0.1", "--json")
    assert code == 1
    assert strict(out)["verdict"] in ("rejected", "inconclusive")


def test_a_failed_solve_exits_with_3(command):
    code, out, err = command(MOVE + "move.constrain(u <= 1)", "--json")
    result = strict(out)
    assert (code, result["status"], result["objective"], result["verdict"]) == (3, "failed", None, None)
    assert err == f"error: {result['message']}\n"
    assert "no feasible trajectory" in err


def test_a_fault_of_the_library_is_one_line(command, monkeypatch):
    monkeypatch.setattr(solve, "solve", lambda *_, **__: 1 / 0)
    code, _, err = command(MOVE)
    assert (code, err.count("\n")) == (3, 1)
    assert "ZeroDivisionError" in err


def test_a_number_that_json_lacks_becomes_null(command):
    source = MOVE.replace("minimize(", "minimize(ca.sqrt(problem.parameter('k', 0)) + ")
    assert strict(command(source, "--json")[1])["sensitivities"]["k"] is None


def test_a_warning_is_one_line_and_is_in_the_json(command):
    code, out, err = command(MOVE + "move.constrain(po.table([0, 1], [0, 1])(x[0]) <= 9)", "--json")
    assert (code, err) == (0, f"warning: {strict(out)['warnings'][0]}\n")
    assert "outside its grid" in err


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = 1\ndef broken(:\n", ["mine.py, line 2: SyntaxError", "def broken(:"]),
        ("if 1:\nx = 1\n", ["mine.py, line 2: IndentationError"]),
        (b"\xff\xfe\x00binary", ["mine.py"]),
        (b"name = '\xe9'\n", ["mine.py, line 1"]),
        ("import no_such_module", ["mine.py, line 1: ModuleNotFoundError"]),
        ("def build():\n    return 1 / 0\n", ["mine.py, line 2: ZeroDivisionError", "1 / 0"]),
        ("def build():\n    return build()\n", ["mine.py, line 2: RecursionError"]),
        ("import json\njson.loads('{')", ["mine.py, line 2: JSONDecodeError"]),
        ("import sys\nsys.exit(0)", ["mine.py, line 2", "exit(0)"]),
        ("", ["mine.py", "neither `problem` nor `build()`"]),
        ("import phaseopt\nmission = phaseopt.Problem()", ["problem = mission"]),
        ("problem = 3", ["must be a phaseopt.Problem", "int"]),
        ("def build(): pass", ["build() must return", "None"]),
        ("def build(mass): pass", ["no arguments", "'mass'"]),
        (MOVE + "move.constrain(1 <= u[0] <= 2)", ["mine.py, line 10", "lower=1, upper=2"]),
        (MOVE + "move.constrain(1 <= u <= 2)", ["mine.py, line 10", "lower=1, upper=2"]),
        (MOVE + "max(u[0], 0)", ["mine.py, line 10", "casadi.fmax"]),
        (MOVE + "if x[0] > 0: pass", ["mine.py, line 10", "casadi.if_else"]),
        (MOVE + "a, b = x", ["mine.py, line 10", "casadi.vertsplit"]),
        (MOVE + "x ^ 2", ["mine.py, line 10", "x**2"]),
        (MOVE + "x + ca.DM([1, 2, 3])", ["mine.py, line 10: RuntimeError: Dimension mismatch"]),
        (MOVE + "move.dynamics(xx=1)", ["mine.py, line 10: phase 'move'", "Did you mean 'x'"]),
        (MOVE + "move.state('m')", ["mine.py: phase 'move'", "no rate for state 'm'"]),
        (MOVE + "move.control('w', guess=lambda s: 1 / s)", ["mine.py, line 10", "'w'", "ZeroDivisionError"]),
    ],
)
def test_a_wrong_file_gets_one_message(command, source, words):
    code, out, err = command(source)
    assert (code, out, err.count("error: ")) == (2, "", 1), err
    assert [word for word in words if word not in err] == [], err
    assert ".cpp" not in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "T"], "expected NAME=VALUE"),
        (["--set", "T="], "must be a number"),
        (["--set", "T=soon"], "must be a number"),
        (["--set", "T=nan"], "NaN"),
        (["--set", "T=-1"], "start <= end"),
        (["--set", "targt=1,2"], "Did you mean 'target'"),
        (["--set", "target=1,2,3"], "was given 3"),
        (["--tol", "0"], "tol must be"),
        (["--tol", "fine"], "--tol"),
        (["--fast"], "--fast"),
    ],
)
def test_wrong_options_are_answered_in_json_too(command, options, message):
    code, out, err = command(MOVE, *options, "--json")
    result = strict(out)
    assert (code, result["status"], result["objective"], result["verdict"]) == (2, "invalid", None, None)
    assert message in result["message"]
    assert message in err


@pytest.mark.parametrize("name", ["absent.py", "."])
def test_a_file_that_cannot_be_read(tmp_path, capfd, name):
    assert main(["solve", str(tmp_path / name)]) == 2
    assert capfd.readouterr().err.startswith(f"error: cannot read {tmp_path / name}: ")


def test_an_error_in_a_neighbour_names_both_files(command):
    Path("faulty_engine.py").write_text("thrust = 1\nflow = thrust / 0\n")
    code, _, err = command("import casadi\nimport faulty_engine\n")
    assert code == 2
    assert "faulty_engine.py, line 2: ZeroDivisionError" in err
    assert "reached from mine.py, line 2" in err


def test_markup_and_escapes_in_names_stay_text(command):
    source = MOVE.replace('"Move"', r'"[bold]{0}[/red] \x1b[2J"').replace('"move"', '"[/] <b>%s"')
    code, out, _ = command(source)
    assert code == 0
    assert out.startswith(r"[bold]{0}[/red] \x1b[2J")
    assert "\n[/] <b>%s  0" in out


def test_a_script_with_neighbours_dataclasses_and_prints(tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project" / "vehicle.py").write_text(MOVE)
    (tmp_path / "project" / "mission.py").write_text(
        "from __future__ import annotations\n"
        "import argparse, dataclasses, os, sys\n"
        "import casadi, vehicle\n"
        "@dataclasses.dataclass\n"
        "class Stage:\n"
        "    mass: float = 1\n"
        "argparse.ArgumentParser().parse_args()\n"
        "def build(stage=Stage()):\n"
        "    print('one'), os.write(1, b'two'), print('three', file=sys.__stdout__)\n"
        "    return vehicle.problem\n"
        "if __name__ == '__main__':\n"
        "    raise RuntimeError\n"
    )
    done = process(tmp_path, "solve", "project/mission.py", "--json")
    assert (done.returncode, strict(done.stdout)["objective"]) == (0, approx(25))
    assert all(word in done.stderr for word in ("one", "two", "three"))


def test_a_terminal_without_greek(tmp_path):
    (tmp_path / "greek.py").write_text(MOVE.replace('"move"', '"Δv"') + "print('λ')", encoding="utf-8")
    done = process(tmp_path, "solve", "greek.py", PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, "")
    assert r"\u0394v" in done.stdout
