"""Where tasks run: here, or on the user's executor."""

from __future__ import annotations

import concurrent.futures
import contextlib
import queue
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import InputTypeError, ModelError
from ..models.interfaces import is_instance
from .task import Task

# Policy: the seconds between looks at the clock while waiting for a task.
POLL = 0.05


@dataclass(frozen=True)
class Lost:
    """In place of a result: the process that ran the task died, or was killed for lateness.

    `call` holds the start and the stop of the runs that it was at, or zeros if that is not known.
    """

    cause: str
    call: tuple[int, int] = (0, 0)
    late: bool = False


class Backend:
    """Runs each task at once, in this process."""

    workers = 1
    in_flight = 1  # how many tasks it should hold at once
    is_here = True
    copies_models = False  # whether tasks run on copies, in other processes

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

    def submit(self, tag: Any, task: Task) -> None:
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


class FuturesBackend(Backend):
    """Runs tasks elsewhere, and gets a future for each."""

    is_here = False
    copies_models = True

    def __init__(self) -> None:
        super().__init__()
        self._running: dict[Any, Any] = {}

    def _watch(self, tag: Any, future: Any) -> None:
        self._running[tag] = future
        future.add_done_callback(lambda done: self._finished.put((tag, done)))


class UsersExecutor(FuturesBackend):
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
        """Count the workers again. A cluster may grow, and it grows only if tasks wait."""
        self._counted = time.monotonic()
        if self._is_dask:
            with _executor_errors():
                self.workers = max(1, sum(self._executor.nthreads().values()))
            self.in_flight = 2 * self.workers + 8
        else:
            self.workers = getattr(self._executor, "_max_workers", None) or 32
            self.in_flight = 2 * self.workers

    def submit(self, tag: Any, task: Task) -> None:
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


def pool_width(workers: int | None, executor: Any) -> int:
    """The runs that can be under way at once."""
    if executor is not None:
        with contextlib.suppress(ModelError):
            return UsersExecutor(executor).workers
    return workers or 1


def check_executor(executor: Any) -> None:
    if not callable(getattr(executor, "submit", None)) or isinstance(executor, type):
        raise InputTypeError(
            f"executor is {executor!r:.80}. Pass a concurrent.futures executor or a Dask Client."
        )
