"""Where tasks run: here, on local processes, or on the user's executor."""

from __future__ import annotations

import concurrent.futures
import contextlib
import os
import queue
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import InputTypeError, ModelError
from ..models.interfaces import is_instance
from .task import Task

POLL = 0.05  # seconds between looks at the clock while waiting
IDLE = 10.0  # seconds for which local processes wait for another study
GRACE = 20.0  # seconds past a time limit before a process that does not answer is killed


@dataclass(frozen=True)
class Lost:
    """In place of a result: the process that ran the task died, or was killed for lateness."""

    cause: str
    late: bool = False


class Backend:
    """Runs each task at once, in this process."""

    workers = 1
    in_flight = 1  # how many tasks it should hold at once
    is_here = True
    copies_models = False  # whether tasks run on copies, in other processes

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

    def submit(self, tag: Any, task: Task, limit: float | None = None) -> None:
        self._finished.put((tag, task.run()))

    def collect(self) -> tuple[Any, Any] | None:
        """A finished task's tag and result, or None after a short wait."""
        try:
            return self._finished.get(timeout=POLL)
        except queue.Empty:
            return None

    def cancel_waiting(self) -> None:
        """Withdraw the tasks that have not started. Each is collected with the result None."""

    def close(self) -> None:
        """Abandon whatever still runs."""


class _Futures(Backend):
    is_here = False
    copies_models = True

    def __init__(self) -> None:
        super().__init__()
        self._running: dict[Any, Any] = {}

    def _watch(self, tag: Any, future: Any) -> None:
        self._running[tag] = future
        future.add_done_callback(lambda done: self._finished.put((tag, done)))


class UsersExecutor(_Futures):
    """A `concurrent.futures.Executor` or a Dask client, which stays the user's to shut down."""

    def __init__(self, executor: Any) -> None:
        super().__init__()
        self._executor = executor
        self._is_dask = is_instance(executor, "distributed", "Client")
        self.copies_models = not isinstance(executor, concurrent.futures.ThreadPoolExecutor)
        self._counted = 0.0
        self._loss: ModelError | None = None  # raised once the other tasks have come back
        self._count()

    def _count(self) -> None:
        """A cluster may grow, and it grows only if tasks wait."""
        self._counted = time.monotonic()
        if self._is_dask:
            with _executor_errors():
                self.workers = max(1, sum(self._executor.nthreads().values()))
            self.in_flight = 2 * self.workers + 8
        else:
            self.workers = getattr(self._executor, "_max_workers", None) or 32
            self.in_flight = 2 * self.workers

    def submit(self, tag: Any, task: Task, limit: float | None = None) -> None:
        if self._loss is not None:
            raise self._loss
        if self.copies_models:
            _ = task.shared.packed  # fail here, with a clear message
        options = {"pure": False} if self._is_dask else {}
        with _executor_errors():
            self._watch(tag, self._executor.submit(Task.run, task, **options))

    def collect(self) -> tuple[Any, Any] | None:
        if self._loss is not None and not self._running:
            loss, self._loss = self._loss, None
            raise loss
        if time.monotonic() > self._counted + 2:
            self._count()
        finished = super().collect()
        if finished is None:
            return None
        tag, future = finished
        if self._running.pop(tag) is None and future.cancelled():
            return tag, None
        try:
            return tag, future.result()
        except (Exception, concurrent.futures.CancelledError) as error:  # noqa: BLE001
            if type(error).__name__ == "KilledWorker":
                return tag, Lost("killed every Dask worker that ran it")
            if self._loss is None:
                self._loss = ModelError(
                    f"The executor lost a task ({error!r}). Check that its workers live and can "
                    "import the models; workers=n survives a model that kills its process."
                )
                self._loss.__cause__ = error
            return None

    def cancel_waiting(self) -> None:
        if not self._is_dask:  # Dask would also forget the results of running tasks
            for tag, future in list(self._running.items()):
                if future is not None and future.cancel():
                    self._running[tag] = None

    def close(self) -> None:
        for future in self._running.values():
            with contextlib.suppress(Exception):  # its cluster may be gone
                if future is not None:
                    future.cancel()


@contextlib.contextmanager
def _executor_errors() -> Iterator[None]:
    try:
        yield
    except (Exception, concurrent.futures.CancelledError) as error:
        raise ModelError(
            f"The executor takes no more tasks ({error!r}). Check that it, or its cluster, is "
            "still running. Finished runs are kept."
        ) from error


class LocalProcesses(_Futures):
    """One loky executor for each process, so that a crash or a kill costs one known task."""

    _spare: tuple[Any, list[Any]] = (None, [])
    _spare_lock = threading.Lock()

    def __init__(self, workers: int) -> None:
        super().__init__()
        self.workers = self.in_flight = workers
        self._setting = workers, os.getpid(), os.getcwd(), dict(os.environ)
        with self._spare_lock:
            (setting, spare), LocalProcesses._spare = LocalProcesses._spare, (None, [])
        if setting != self._setting:
            for executor in spare if setting and setting[1] == os.getpid() else ():
                executor.shutdown(wait=False)
            spare = []
        self._idle = spare + [self._start() for _ in range(workers - len(spare))]
        self._busy: dict[Any, tuple[Any, float]] = {}

    def _start(self) -> Any:
        import loky

        threads = str(max(1, loky.cpu_count() // self.workers))
        names = (
            "OMP_NUM_THREADS",
            "OPENBLAS_NUM_THREADS",
            "MKL_NUM_THREADS",
            "OPENTURNS_NUM_THREADS",
        )
        environment = {name: os.environ.get(name, threads) for name in names}
        executor = loky.ProcessPoolExecutor(
            1, timeout=IDLE, env=environment, initializer=_end_with, initargs=(os.getpid(),)
        )
        executor.submit(int)  # start the process now, beside the others
        return executor

    def submit(self, tag: Any, task: Task, limit: float | None = None) -> None:
        _ = task.shared.packed  # fail here, with a clear message
        executor = self._idle.pop()
        try:
            future = executor.submit(Task.run, task)
        except concurrent.futures.BrokenExecutor:  # it died while idle
            executor = self._start()
            future = executor.submit(Task.run, task)
        self._busy[tag] = (
            executor,
            time.monotonic() + (float("inf") if limit is None else limit + GRACE),
        )
        self._watch(tag, future)

    def collect(self) -> tuple[Any, Any] | None:
        for tag, (_, deadline) in self._busy.items():
            if time.monotonic() > deadline and not self._running[tag].done():
                self._release(tag, replace=True)
                return tag, Lost("did not answer", late=True)
        finished = super().collect()
        if finished is None or finished[0] not in self._busy:
            return None
        tag, future = finished
        error = future.exception()
        if isinstance(error, concurrent.futures.BrokenExecutor):
            self._release(tag, replace=True)
            return tag, Lost("killed the worker process that ran it")
        # A run past its time limit is still going, in an abandoned thread.
        self._release(tag, replace=error is None and _timed_out(future.result()))
        if error is not None:
            raise ModelError(
                f"A worker could not take its task ({error!r}). Check that a fresh Python process "
                "can import the models."
            ) from error
        return tag, future.result()

    def _release(self, tag: Any, *, replace: bool) -> None:
        executor, _ = self._busy.pop(tag)
        del self._running[tag]
        if replace:
            executor.shutdown(wait=False, kill_workers=True)
        self._idle.append(self._start() if replace else executor)

    def close(self) -> None:
        for executor, _ in self._busy.values():
            executor.shutdown(wait=False, kill_workers=True)
        with self._spare_lock:
            LocalProcesses._spare = self._setting, self._idle


def _timed_out(result: Any) -> bool:
    outcomes = getattr(result, "outcomes", [result])
    return any(outcome.abandoned for outcome in outcomes)


def _end_with(parent: int) -> None:
    """In a worker: end when the study's process is gone, as after a kill."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def check_executor(executor: Any) -> None:
    if not callable(getattr(executor, "submit", None)) or isinstance(executor, type):
        raise InputTypeError(
            f"executor is {executor!r:.80}. Pass a concurrent.futures executor or a Dask Client."
        )


def make_backend(workers: int | None, executor: Any, *, needs_process: bool) -> Backend:
    if executor is not None:
        return UsersExecutor(executor)
    if (workers or 1) > 1 or needs_process:
        return LocalProcesses(workers or 1)
    return Backend()
