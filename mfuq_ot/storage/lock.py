"""A lock on a store that lasts until it is released.

SQLite's own POSIX lock ends when the process closes any handle on the file, as a backup by
``shutil.copy`` does. A ``flock`` does not. It is taken on a file beside the store, because some
file systems make the two kinds of lock on one file exclude each other.
"""

from __future__ import annotations

import contextlib
import os
import sys
from pathlib import Path

_held: set[int] = set()


def _leave_to_parent() -> None:
    """A forked worker that outlives a killed study must not keep its store locked."""
    while _held:
        os.close(_held.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)


class Lock:
    """Raises `BlockingIOError` if it is taken. Where there is no ``flock``, it does nothing."""

    def __init__(self, store: Path) -> None:
        self._path, self._file = Path(f"{store.resolve()}.lock"), -1
        if sys.platform == "win32":  # its locks belong to a handle, so SQLite's are enough
            return
        import fcntl

        while self._file < 0:
            file = -1
            try:
                file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last holder may have removed the file between those two calls.
                with contextlib.suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(file), self._path.stat()):
                        self._file = file
                        _held.add(file)
            except BlockingIOError:
                raise
            except OSError:  # SQLite reports a folder that cannot be written
                return
            finally:
                if 0 <= file != self._file:
                    os.close(file)

    def release(self) -> None:
        file, self._file = self._file, -1
        if file in _held:
            _held.remove(file)
            with contextlib.suppress(OSError):
                self._path.unlink()
            os.close(file)
