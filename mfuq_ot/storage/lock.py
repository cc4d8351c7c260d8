"""A lock on a store that lasts until it is released.

SQLite's own POSIX lock ends when the process closes any handle on the file, as a backup by
``shutil.copy`` does. A ``flock`` does not. It is taken on a file beside the store, because some
file systems make the two kinds of lock on one file exclude each other.
"""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from ..errors import StoreError

# Limit: the seconds that one holder is awaited. They restart with each, so any queue is served.
BRIEF_HOLDER_WAIT, OTHER_HOLDER_WAIT = 600.0, 15.0

# Format: what a file system without locks answers: NFS with no lockd, or Lustre without flock.
_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP

_Opened = TypeVar("_Opened")
_held: set[int] = set()


class StoreInUse(StoreError):
    """Someone else holds the store."""


def _leave_to_parent() -> None:
    """A forked worker that outlives a killed study must not keep its store locked."""
    while _held:
        os.close(_held.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)


class Lock:
    """A ``flock``, where the system has them. Raises `BlockingIOError` if it is taken.

    A lock that `is_brief` says so in its file, for those who would wait for it.
    """

    def __init__(self, store: Path, *, is_brief: bool = False) -> None:
        self._path, self._file = _lock_path(store), -1
        self._mark = b"brief" if is_brief else b""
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
                        os.ftruncate(file, 0)
                        os.write(file, self._mark)
            except BlockingIOError:
                raise
            except OSError as error:
                if file >= 0 and error.errno in _NO_LOCKS:
                    self._require_record_locks(store, file)
                return  # SQLite reports a folder that cannot be written
            finally:
                if 0 <= file != self._file:
                    os.close(file)

    def _require_record_locks(self, store: Path, file: int) -> None:
        """With no ``flock``, the locks that SQLite takes may still work."""
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            with contextlib.suppress(OSError):
                self._path.unlink()
            raise StoreError(
                f"The store {store} is on a file system without locks ({error.strerror}), and a "
                "store needs them. Put it on a local disk, or ask for a mount with locks: the "
                "option flock on Lustre, or a running lock service on NFS."
            ) from error

    @contextlib.contextmanager
    def announced(self) -> Iterator[None]:
        """With no ``flock``, the file names the holder of SQLite's lock, for just as long."""
        if self._file >= 0:
            yield
            return
        with contextlib.suppress(OSError):
            self._path.write_bytes(self._mark)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                self._path.unlink()

    def release(self) -> None:
        file, self._file = self._file, -1
        if file in _held:
            _held.remove(file)
            with contextlib.suppress(OSError):
                self._path.unlink()
            os.close(file)


def _lock_path(store: Path) -> Path:
    return Path(f"{store.resolve()}.lock")


def in_turn(store: Path, open_store: Callable[[], _Opened]) -> _Opened:
    """Open a store once those who hold it are done."""
    holder, since, pause = None, time.monotonic(), 0.005
    while True:
        try:
            return open_store()
        except StoreInUse:
            with contextlib.suppress(OSError):
                status = _lock_path(store).stat()
                if holder != (mark := (status.st_ino, status.st_mtime_ns, status.st_size)):
                    holder, since = mark, time.monotonic()
            is_brief = holder is not None and holder[2] > 0
            if time.monotonic() > since + (BRIEF_HOLDER_WAIT if is_brief else OTHER_HOLDER_WAIT):
                raise
        time.sleep(pause)
        pause = min(1.5 * pause, 0.25)
