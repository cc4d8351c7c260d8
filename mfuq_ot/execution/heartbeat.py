"""A few bytes of shared memory in which a local worker says which call it is in.

They can be read while the worker hangs in native code, and after it has died.
"""

from __future__ import annotations

import contextlib
import math
import mmap
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from .processes import end_programs

# Format: the position of each number in a heartbeat's file.
_PID, _STARTED, _IS_BUSY, _START, _STOP, _DEADLINE = _FIELDS = range(6)
_unclaimed: list[Heartbeat] = []  # in a worker, its heartbeat while no evaluation holds it


class Heartbeat:
    def __init__(self, path: Path, *, is_new: bool = False) -> None:
        self.path = path
        if is_new:
            path.write_bytes(bytes(8 * len(_FIELDS)))
        with path.open("r+b") as file:
            self._fields = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    def reset(self, *, is_busy: bool) -> None:
        """Clear the call. The study does this between tasks."""
        self._fields[_IS_BUSY] = float(is_busy)
        self.enter(0, 0)

    def enter(self, start: int, stop: int, seconds: float = math.inf) -> None:
        """Record that the worker is at these runs of its piece, for at most so long."""
        fields = self._fields
        fields[_START], fields[_STOP] = float(start), float(stop)
        fields[_DEADLINE] = time.monotonic() + seconds

    def take(self) -> None:
        self._fields[_STARTED], self._fields[_PID] = time.time(), float(os.getpid())

    @property
    def call(self) -> tuple[int, int]:
        return int(self._fields[_START]), int(self._fields[_STOP])

    @property
    def overdue(self) -> float:
        """Seconds past the present call's time limit."""
        return time.monotonic() - self._fields[_DEADLINE]

    def worker_to_end(self) -> int | None:
        """The worker's process id; None if it left between tasks, or the id has been reused."""
        import psutil

        if not (pid := int(self._fields[_PID])):
            return None
        try:
            return pid if psutil.Process(pid).create_time() < self._fields[_STARTED] + 2 else None
        except psutil.Error:
            return pid if self._fields[_IS_BUSY] else None


def start_worker(path: Path) -> None:
    """Give a new worker its heartbeat, and a process session that marks all that it starts."""
    if hasattr(os, "setsid"):
        os.setsid()
    _unclaimed[:] = [Heartbeat(path)]
    _unclaimed[0].take()


@contextlib.contextmanager
def own_heartbeat() -> Iterator[Heartbeat | None]:
    """This worker's heartbeat. None outside a local worker, and in a study that a model runs."""
    taken, _unclaimed[:] = _unclaimed[:], []
    try:
        yield taken[0] if taken else None
    finally:
        _unclaimed.extend(taken)


def end_workers(heartbeats: Iterable[Heartbeat]) -> None:
    """End these workers and their programs, and return when they are gone."""
    if workers := {pid for pid in map(Heartbeat.worker_to_end, heartbeats) if pid is not None}:
        end_programs(workers=workers)
