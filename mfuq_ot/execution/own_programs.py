"""Telling the guardian of the programs that models start from the study's own process.

A killed process cannot end them, and once it is gone nothing shows that they were its children. So
a thread looks for them while the study runs. Only Linux tells which thread started a program.
"""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from .guardian import new_program_list, write_programs
from .processes import children_of_thread, start_of

# Policy: the seconds between looks for programs. Looks get rarer until one finds a program.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.02, 0.5
# Policy: each thread that is running a model keeps the looks at least this many seconds apart.
PAUSE_FOR_EACH_THREAD = 0.002

_calling: set[int] = set()  # the threads that are in a model


@contextlib.contextmanager
def calling_a_model() -> Iterator[None]:
    thread = threading.get_native_id()
    is_outermost = thread not in _calling
    _calling.add(thread)
    try:
        yield
    finally:
        if is_outermost:
            _calling.discard(thread)


@contextlib.contextmanager
def programs_guarded() -> Iterator[None]:
    """If this process is killed meanwhile, the programs that its models have started are ended."""
    if sys.platform != "linux":
        yield
        return
    is_over, since = threading.Event(), time.clock_gettime(time.CLOCK_BOOTTIME)
    thread = threading.Thread(target=_watch, args=(is_over, since), daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def _watch(is_over: threading.Event, since: float) -> None:
    path: Path | None = None
    listed, pause = dict[int, float](), SHORTEST_PAUSE
    with contextlib.suppress(OSError):  # without a guardian the study still goes on
        while not is_over.wait(max(pause, PAUSE_FOR_EACH_THREAD * len(_calling))):
            children = (pid for thread in _calling.copy() for pid in children_of_thread(thread))
            starts = {pid: start for pid in children if (start := start_of(pid, since)) is not None}
            if starts != listed:
                path, listed = path or new_program_list(), starts
                write_programs(path, starts)
            pause = SHORTEST_PAUSE if path else min(1.2 * pause, LONGEST_PAUSE)
    if path is not None:
        with contextlib.suppress(OSError):
            path.unlink()
