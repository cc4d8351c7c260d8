"""Ending the programs that a run has started."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

# Policy: the seconds in which a program may return its licence and end its helpers.
POLITE_WAIT = 1.0
# Limit: the seconds for which a killed program is awaited, since one on a disk may die slowly.
KILL_WAIT = 5.0


def children_of_thread(thread: int) -> list[int]:
    """The processes that a thread of this process has started. Only Linux tells."""
    try:
        return list(map(int, Path(f"/proc/self/task/{thread}/children").read_text().split()))
    except OSError:
        return []


def start_of(pid: int, since: float = 0.0) -> float | None:
    """The seconds from Linux's boot to a process's start. None if it is gone, or began before."""
    try:
        ticks = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19])
    except (OSError, IndexError):
        return None
    rate = os.sysconf("SC_CLK_TCK")
    return ticks / rate if ticks >= int(since * rate) else None


def end_programs(programs: Iterable[int] = (), *, workers: Collection[int] = ()) -> None:
    """End these processes and all that they started, and return when they are gone.

    `workers` lead sessions of their own, which also hold the programs whose parents have died.
    """
    import psutil

    def started_by(roots: Iterable[int]) -> set[Any]:
        descendants, roots = set(), {*roots, *_in_sessions(workers)}
        for pid in roots:
            with contextlib.suppress(psutil.Error):
                descendants |= {(root := psutil.Process(pid)), *root.children(recursive=True)}
        return descendants

    def still_running(processes: Iterable[Any]) -> list[Any]:
        running = []
        for process in processes:
            with contextlib.suppress(psutil.Error):
                if process.is_running() and process.status() != "zombie":
                    running.append(process)
        return running

    left = [*programs, *workers]
    for is_polite, seconds in ((True, POLITE_WAIT), (False, KILL_WAIT)):
        running, deadline = still_running(started_by(left)), time.monotonic() + seconds
        # A worker goes first and at once, so that it cannot start its next program.
        for process in sorted(running, key=lambda process: process.pid not in workers):
            with contextlib.suppress(psutil.Error):
                (process.terminate if is_polite and process.pid not in workers else process.kill)()
        while (running := still_running(running)) and time.monotonic() < deadline:
            time.sleep(0.005)
        left = [process.pid for process in running]


def _in_sessions(leaders: Collection[int]) -> list[int]:
    import psutil

    if not leaders or not hasattr(os, "getsid"):
        return []
    members = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError):
            if pid > 0 and os.getsid(pid) in leaders:
                members.append(pid)
    return members
