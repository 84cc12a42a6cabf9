"""Where a study's tasks run: in this process, on local processes, or on the user's executor."""

import itertools
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

from phaseopt.model.errors import ModelError
from phaseopt.model.frozen import Model
from phaseopt.solver.diagnosis import SolveError
from phaseopt.studies.arguments import whole_number
from phaseopt.studies.meter import Meter
from phaseopt.studies.tasks import Outcome, Task, perform
from phaseopt.studies.transport import pack, pack_model, serve, unpack

# A new process spends a second or two importing and building functions. This much work left repays that.
WORTH_SECONDS = 6.0
# Each submitted task holds a copy of the model until a worker takes it.
MOST_SUBMITTED = 256
# A worker that dies takes other tasks down with its own. Those are retried alone, and given up at this many losses.
MOST_LOSSES = 3
MOST_WORKERS = 1024
# Each worker has one core, which BLAS threads would fight over.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Ticket = TypeVar("Ticket")


def check_workers(executor: Any, workers: Any) -> None:
    """Refuse what cannot run a study."""
    if isinstance(executor, ThreadPoolExecutor):
        raise ModelError(
            "executor is a thread pool, and MUMPS, the linear solver in IPOPT, is not thread-safe. "
            "Use processes: leave executor out, or give a ProcessPoolExecutor or Dask's client.get_executor()."
        )
    if executor is not None and not isinstance(executor, Executor):
        hint = " Pass client.get_executor()." if hasattr(executor, "get_executor") else ""
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}.{hint}")
    if workers is not None:
        whole_number(workers, "workers", 1, MOST_WORKERS)
        if executor is not None:
            raise ModelError("Give executor or workers, not both: an executor has its own workers.")


@dataclass
class _Job(Generic[Ticket]):
    ticket: Ticket
    task: Task
    losses: int = 0


class Workers(Generic[Ticket]):
    """A context that runs tasks. Iteration gives each one's ticket and outcome, and more may be added meanwhile."""

    def __init__(self, model: Model, executor: Executor | None, workers: int | None, meter: Meter) -> None:
        self._model, self._executor, self._workers, self._meter = model, executor, workers, meter
        self._own: Any = None
        self._here: list[_Job[Ticket]] = []
        self._ready: list[_Job[Ticket]] = []
        self._lost: list[_Job[Ticket]] = []
        self._running: dict[Future[bytes], _Job[Ticket]] = {}
        self._serials, self._broken = itertools.count(), False
        self._timed, self._seconds = 0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._own is None:
            for future in self._running:
                future.cancel()
        else:
            self._own.shutdown(kill_workers=bool(self._running))

    def add(self, ticket: Ticket, task: Task, here: bool = False) -> None:
        """Queue a task, which must run in this process if `here`. The newest goes first."""
        (self._here if here else self._ready).append(_Job(ticket, task))

    def __iter__(self) -> Iterator[tuple[Ticket, Outcome]]:
        while self._here or self._ready or self._lost or self._running:
            if self._executor is None and self._ready and self._wants_processes():
                self._start_processes()
            if self._executor is not None:
                self._submit()
                yield from self._collect(timeout=0 if self._here else None)
            if self._here:
                job = self._here.pop()
                yield job.ticket, perform(job.task, self._model)
            elif self._executor is None:
                job, began = self._ready.pop(), time.perf_counter()
                outcome = perform(job.task, self._model)
                self._timed, self._seconds = self._timed + 1, self._seconds + time.perf_counter() - began
                yield job.ticket, outcome

    @cached_property
    def _count(self) -> int:
        from loky import cpu_count

        return self._workers or int(cpu_count())

    @cached_property
    def _packed_model(self) -> bytes:
        return pack_model(self._model)

    def _wants_processes(self) -> bool:
        if self._workers is not None:
            return self._workers > 1
        left = (self._meter.total - self._meter.done) * self._seconds / max(self._timed, 1)
        # A study inside a worker has no cores to spare.
        nested = multiprocessing.parent_process() is not None
        return left > WORTH_SECONDS and len(self._ready) > 1 and not nested and self._count > 1

    def _start_processes(self) -> None:
        """Unlike multiprocessing's, loky's workers neither inherit our threads nor run the user's script again."""
        from loky import ProcessPoolExecutor

        if self._own is not None:
            self._own.shutdown(kill_workers=True)
        count = max(min(self._count, self._meter.total - self._meter.done), 1)
        self._executor = self._own = ProcessPoolExecutor(count, env=ONE_THREAD)

    def _submit(self) -> None:
        if self._broken and not self._running:
            if self._own is None:
                self._meter.note("The executor has stopped working. Local processes take over.")
            self._start_processes()
            self._broken = False
        alone = self._lost or any(job.losses for job in self._running.values())
        queue, most = (self._lost, 1) if alone else (self._ready, MOST_SUBMITTED)
        while queue and len(self._running) < most and not self._broken:
            job = queue.pop()
            assert self._executor is not None
            arguments = self._packed_model, pack(job.task, self._model), next(self._serials)
            try:
                future = self._executor.submit(serve, *arguments)
            except Exception as error:
                future, self._broken = Future(), True
                future.set_exception(error)
            self._running[future] = job

    def _collect(self, timeout: float | None) -> Iterator[tuple[Ticket, Outcome]]:
        for future in wait(self._running, timeout, FIRST_COMPLETED).done:
            job = self._running.pop(future)
            try:
                data = future.result()
            except Exception as error:
                self._broken |= isinstance(error, BrokenExecutor)
                job.losses += 1
                if job.losses < MOST_LOSSES:
                    self._lost.append(job)
                    continue
                text = f"its worker was lost {job.losses} times. {type(error).__name__}: {error}"
                yield job.ticket, Outcome(error=LostError(text))
            else:
                yield job.ticket, unpack(data, self._model)


class LostError(SolveError):
    """A task that no worker survived. Running it in the study's own process could lose everything."""
