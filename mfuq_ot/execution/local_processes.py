"""Workers on this machine."""

from __future__ import annotations

import concurrent.futures
import contextlib
import os
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import ModelError
from .backends import Backend, FuturesBackend, Lost, UsersExecutor
from .guardian import new_heartbeat
from .heartbeat import Heartbeat, end_workers, start_worker
from .task import Task

# Policy: the seconds for which idle local processes wait for another study.
IDLE = 10.0
# Policy: the seconds past a time limit in which a worker may still report the late run itself.
GRACE = 2.0
_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENTURNS_NUM_THREADS",
)


class _Worker(NamedTuple):
    executor: Any
    heartbeat: Heartbeat


class LocalProcesses(FuturesBackend):
    """One loky executor for each process, so that a crash or a kill costs one known call."""

    _spare: tuple[Any, list[_Worker]] = (None, [])
    _spare_lock = threading.Lock()

    def __init__(self, workers: int) -> None:
        super().__init__()
        self.workers = self.in_flight = workers
        self._setting = workers, os.getpid(), os.getcwd(), dict(os.environ)
        with self._spare_lock:
            (setting, spare), LocalProcesses._spare = LocalProcesses._spare, (None, [])
        if setting != self._setting:
            if setting and setting[1] == os.getpid():  # a forked child leaves them to its parent
                for worker in spare:
                    worker.executor.shutdown(wait=False)
            spare = []
        spare = [worker for worker in spare if worker.heartbeat.path.exists()]
        self._idle = spare + [self._start() for _ in range(workers - len(spare))]
        self._busy: dict[Any, _Worker] = {}

    def _start(self) -> _Worker:
        import loky

        threads, heartbeat = str(max(1, loky.cpu_count() // self.workers)), new_heartbeat()
        environment = {name: os.environ.get(name, threads) for name in _THREAD_SETTINGS}
        executor = loky.ProcessPoolExecutor(
            1, timeout=IDLE, env=environment, initializer=start_worker, initargs=(heartbeat.path,)
        )
        executor.submit(int)  # start the process now, beside the others
        return _Worker(executor, heartbeat)

    def submit(self, tag: Any, task: Task) -> None:
        _ = task.shared.packed  # fail here, with a clear message
        try:
            self._hand(tag, task, self._idle.pop())
        except concurrent.futures.BrokenExecutor:  # it died while idle
            self._hand(tag, task, self._start())

    def _hand(self, tag: Any, task: Task, worker: _Worker) -> None:
        worker.heartbeat.reset(is_busy=True)
        self._busy[tag] = worker
        self._watch(tag, worker.executor.submit(Task.run, task))

    def collect(self) -> tuple[Any, Any] | None:
        for tag, worker in self._busy.items():
            if worker.heartbeat.overdue > GRACE and not self._running[tag].done():
                self._release(tag, replace=True)
                return tag, Lost("did not answer", worker.heartbeat.call, late=True)
        finished = super().collect()
        if finished is None or self._running.get(finished[0]) is not finished[1]:
            return None
        tag, future = finished
        error, call = future.exception(), self._busy[tag].heartbeat.call
        if isinstance(error, concurrent.futures.BrokenExecutor):
            self._release(tag, replace=True)
            return tag, Lost("killed the worker process that ran it", call)
        # A run past its time limit may still be going, in an abandoned thread.
        self._release(tag, replace=error is None and getattr(future.result(), "abandoned", False))
        if error is not None:
            raise ModelError(
                f"A worker could not take its task ({error!r}). Check that a fresh Python process "
                "can import the models."
            ) from error
        return tag, future.result()

    def _release(self, tag: Any, *, replace: bool) -> None:
        worker = self._busy.pop(tag)
        del self._running[tag]
        if replace:
            _end([worker])
            worker = self._start()
        worker.heartbeat.reset(is_busy=False)
        self._idle.append(worker)

    def close(self) -> None:
        _end(list(self._busy.values()))
        with self._spare_lock:
            LocalProcesses._spare = self._setting, self._idle


def _end(workers: Sequence[_Worker]) -> None:
    end_workers(worker.heartbeat for worker in workers)
    for worker in workers:
        worker.executor.shutdown(wait=False, kill_workers=True)
        with contextlib.suppress(OSError):
            worker.heartbeat.path.unlink()


def make_backend(workers: int | None, executor: Any, *, needs_process: bool) -> Backend:
    if executor is not None:
        return UsersExecutor(executor)
    if (workers or 1) > 1 or needs_process:
        return LocalProcesses(workers or 1)
    return Backend()
