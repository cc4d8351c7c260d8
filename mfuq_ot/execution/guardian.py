"""A process that ends the local workers and the models' programs once the study's process is gone.

A worker cannot do that itself, since it may hang in native code. The guardian waits on a pipe that
only the study's process holds, and that therefore closes however that process ends.
"""

from __future__ import annotations

import atexit
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Mapping
from pathlib import Path

from .heartbeat import Heartbeat, end_workers
from .processes import end_programs, start_of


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
    """A heartbeat for a worker that the guardian is to watch."""
    return Heartbeat(_new_file(), is_new=True)


def new_program_list() -> Path:
    """A file in which to list the programs of this process that the guardian is to end."""
    return _new_file().with_suffix(".programs")


def write_programs(path: Path, starts: Mapping[int, float]) -> None:
    """List programs with their start times, since an id may have been reused when it is read."""
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(list(starts.items())))
    draft.replace(path)


def _new_file() -> Path:
    with _starting:
        if not _running:
            _running.append(_Guardian())
            atexit.register(_dismiss)
    _running[0].folder.mkdir(0o700, exist_ok=True)  # the system may clear old temporary files
    return _running[0].folder / uuid.uuid4().hex


def watch() -> None:
    """The guardian's whole life."""
    sys.stdin.buffer.read()
    _clear(Path(sys.argv[1]))


def _clear(folder: Path) -> None:
    heartbeats, programs = [], []
    for path in folder.glob("*"):
        with contextlib.suppress(OSError, ValueError):
            if path.suffix == ".programs":
                programs += json.loads(path.read_text())
            elif not path.suffix:
                heartbeats.append(Heartbeat(path))
    shutil.rmtree(folder, ignore_errors=True)  # first, so that a worker which is starting fails
    end_workers(heartbeats)
    if programs:
        end_programs(pid for pid, start in programs if start_of(pid) == start)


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
