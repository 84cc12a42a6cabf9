"""Sweeps that save their points, and resume."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt.studies import tasks
from study_problems import move

TIMES = np.linspace(1, 2, 6)


@pytest.fixture
def solves(monkeypatch):
    """The value of T in each solve."""
    found, run_session = [], tasks.run_session
    monkeypatch.setattr(tasks, "run_session", lambda s, *rest: found.append(s.model.p[0]) or run_session(s, *rest))
    return found


def test_a_killed_sweep_resumes_with_the_same_results(tmp_path, solves):
    script = f"""
import os, numpy as np, phaseopt as po
from phaseopt.studies import tasks
from study_problems import move
run = tasks.run_session
tasks.run_session = lambda session, *rest: os._exit(9) if session.model.p[0] > 1.5 else run(session, *rest)
po.sweep(move(), {{"T": {TIMES.tolist()}}}, folder={str(tmp_path)!r})
"""
    search = os.pathsep.join(str(Path(__file__).parents[k]) for k in (1, 2))
    assert subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": search}).returncode == 9
    resumed = po.sweep(move(), {"T": TIMES}, folder=tmp_path)
    assert solves == TIMES[3:].tolist()
    assert resumed.objectives.tolist() == po.sweep(move(), {"T": TIMES}).objectives.tolist()
    assert [solution.objective for solution in resumed.solutions] == approx(25 / TIMES)
    assert po.verify(resumed.solutions[-1]).passed
    assert sorted(po.load(file).value("T") for file in tmp_path.iterdir()) == TIMES.tolist()


def test_only_what_is_missing_is_solved(tmp_path, solves, capsys):
    folder = tmp_path / "new" / "folder"
    po.sweep(move(), {"T": [1, 2]}, folder=folder)
    assert po.sweep(move(), {"T": [2, 1.5, 1, -1]}, folder=folder).solutions[3] is None
    assert solves == [1, 2, 1.5]
    po.sweep(move(), {"T": [1]}, folder=folder, tol=1e-8)
    assert solves[3:] == [1]
    for file in folder.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert po.sweep(move(), {"T": [2]}, folder=folder).solutions[0].objective == approx(12.5)
    assert "is truncated" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (move(drag=0.1), {}, r"belongs to another problem: the rate of 'x\[0\]'"),
        (move(), {"parameters": {"weight": 2}}, "belongs to another problem, with 'weight' = 1 where"),
    ],
)
def test_the_folder_of_another_problem_is_refused_and_untouched(problem, options, cause, tmp_path):
    po.sweep(move(), {"T": [1]}, folder=tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(po.ModelError, match=cause):
        po.sweep(problem, {"T": [3]}, folder=tmp_path, **options)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(po.ModelError, match="Cannot make the folder"):
        po.sweep(move(), {"T": [1]}, folder=tmp_path / "file")


def test_saved_points_leave_memory(tmp_path):
    def alive():
        gc.collect()
        return sum(type(thing) is po.Solution for thing in gc.get_objects())

    before = alive()
    result = po.sweep(move(), {"T": TIMES}, folder=tmp_path)
    assert (alive() - before, len(result.solutions[1:])) == (0, 5)
