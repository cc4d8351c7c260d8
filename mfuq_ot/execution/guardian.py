"""A process that ends the local workers, and their programs, once the study's process is gone.

A worker cannot do that itself, since it may hang in native code. The guardian waits on a pipe that
only the study's process holds, and that therefore closes however that process ends.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import uuid
from pathlib import Path

from .heartbeat import Heartbeat, end_workers


class _Guardian:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="mfuq_ot-workers-"))
        reading, self.pipe = os.pipe()
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"from {__name__} import watch; watch()", self.folder],
            stdin=reading,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # out of reach of a signal to the study's whole group
        )
        os.close(reading)


_running: list[_Guardian] = []
_starting = threading.Lock()


def new_heartbeat() -> Heartbeat:
    """For a worker that the guardian is to watch."""
    with _starting:
        if not _running:
            _running.append(_Guardian())
            atexit.register(_dismiss)
    _running[0].folder.mkdir(0o700, exist_ok=True)  # the system may clear old temporary files
    return Heartbeat(_running[0].folder / uuid.uuid4().hex, is_new=True)


def watch() -> None:
    """The guardian's whole life."""
    sys.stdin.buffer.read()
    _clear(Path(sys.argv[1]))


def _clear(folder: Path) -> None:
    heartbeats = []
    for path in folder.glob("*"):
        with contextlib.suppress(OSError, ValueError):
            heartbeats.append(Heartbeat(path))
    shutil.rmtree(folder, ignore_errors=True)  # first, so that a worker which is starting fails
    end_workers(heartbeats)


def _dismiss() -> None:
    for guardian in _running:
        _clear(guardian.folder)
        guardian.process.kill()
        guardian.process.wait()


def _leave_to_parent() -> None:
    """A forked child must not keep the pipe open."""
    while _running:
        os.close(_running.pop().pipe)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
