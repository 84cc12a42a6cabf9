"""Studies on other processes, and on a Dask cluster."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from pytest import approx

import phaseopt as po
from phaseopt.studies import transport
from study_problems import column, move

TIMES = np.linspace(1, 3, 16)


def awkward():
    """A table, an arc to find, and a guess that holds a parameter and cannot be pickled."""
    problem, lock = po.Problem(), threading.Lock()
    duration = problem.parameter("T", 1)
    phase = problem.phase("move", start=0, end=duration)
    x = phase.state("x", initial=0, guess=lambda s: lock and s * duration)
    u = phase.control("u", lower=0, upper=1)
    phase.dynamics(x=u * po.table([-1, 2, 5], [0, 3, 6])(phase.time))
    problem.minimize(phase.integral(1.5 * u) - phase.final(x))
    return problem


def exact(duration):
    """The control is on from time 1/2, where the table's 1 + t passes its price."""
    return -((duration - 0.5) ** 2) / 2


@cache
def serial():
    return po.sweep(awkward(), {"T": TIMES}, workers=1), po.multistart(column(1), 5, workers=1)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def dask(client):
    return client.get_executor()


class Watched(Executor):
    """Counts what it passes on, and calls `mishap` just after the fifth."""

    def __init__(self, executor, mishap=lambda: None):
        self.executor, self.mishap, self.count = executor, mishap, 0

    def submit(self, *arguments):
        future, self.count = self.executor.submit(*arguments), self.count + 1
        if self.count == 5:
            self.mishap()
        return future


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_every_executor_gives_the_serial_results(kind, request):
    executor, problem = Watched(request.getfixturevalue(kind)), awkward()
    swept, optima = po.sweep(problem, {"T": TIMES}, executor=executor), po.multistart(column(1), 5, executor=executor)
    assert executor.count == 15 + 4
    assert swept.objectives == approx(exact(TIMES))
    for ours, theirs in zip([*swept.solutions, *optima], [*serial()[0].solutions, *serial()[1]], strict=True):
        assert ours.objective == approx(theirs.objective, rel=1e-12)
        assert all(ours[name].time == approx(theirs[name].time, abs=1e-10) for name in ours)
    phase, last = problem._phases["move"], swept.solutions[-1]
    assert last.value(phase.final(phase["x"])) == approx(6.875)
    assert po.verify(last).passed


def test_errors_come_back_from_workers(processes):
    result = po.sweep(move(), {"T": [1, 0.2, -1, 2]}, executor=processes)
    assert result.objectives == approx([25, np.nan, np.nan, 12.5], nan_ok=True)
    assert (result.errors[1].solution.status, type(result.errors[2])) == ("failed", po.ModelError)


def test_a_killed_process_loses_no_point(tmp_path, capsys):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        worker = pool.submit(os.getpid).result()
        executor = Watched(pool, lambda: os.kill(worker, signal.SIGKILL))
        result = po.sweep(move(), {"T": TIMES}, executor=executor, folder=tmp_path)
    assert result.objectives == approx(25 / TIMES)
    assert len(list(tmp_path.iterdir())) == len(TIMES)
    assert "Local processes take over" in capsys.readouterr().err


def test_a_killed_dask_worker_loses_no_point(client):
    worker = min(client.run(os.getpid).values())
    executor = Watched(client.get_executor(), lambda: os.kill(worker, signal.SIGKILL))
    assert po.sweep(move(), {"T": TIMES}, executor=executor).objectives == approx(25 / TIMES)
    assert executor.count >= 15


def test_a_point_that_kills_every_worker_fails_alone():
    class Fatal(Executor):
        def submit(self, function, model, task, serial):
            future = Future()
            if transport.unpack(task, model_of_move).p[0] == 2:
                future.set_exception(RuntimeError("the worker died"))
            else:
                future.set_result(function(model, task, serial))
            return future

    model_of_move = po.solve(move())._record.model
    result = po.sweep(move(), {"T": [1, 2, 4]}, executor=Fatal())
    assert result.objectives == approx([25, np.nan, 6.25], nan_ok=True)
    assert "lost 3 times" in str(result.errors[1])


def test_long_work_moves_to_processes_from_a_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"""
import loky, phaseopt as po
from phaseopt.studies import tasks, workers
from study_problems import move
print("started")
here, run = [], tasks.run_session
tasks.run_session = lambda *arguments: here.append(1) or run(*arguments)
workers.WORTH_SECONDS, loky.cpu_count = 0, lambda: 2
print(po.sweep(move(), {{"T": {TIMES.tolist()}}}).objectives[-1].round(6), len(here))
""")
    search = os.pathsep.join(str(Path(__file__).parents[k]) for k in (1, 2))
    done = subprocess.run([sys.executable, script], env=os.environ | {"PYTHONPATH": search}, capture_output=True)
    # Three points are solved at home: after those, two can run at once.
    assert (done.stdout.split(), done.stderr) == ([b"started", b"8.333333", b"3"], b"")


def test_a_dask_client_is_not_an_executor(client):
    with pytest.raises(po.ModelError, match=r"Pass client\.get_executor\(\)"):
        po.sweep(move(), {"T": [1]}, executor=client)
