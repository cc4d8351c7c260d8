"""The SQLite file of a store: its tables, its lock, and its errors in plain words."""

from __future__ import annotations

import contextlib
import io
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import StoreError
from .lock import Lock, StoreInUse

# Format: the SQLite application id of a store, which spells "MFUQ", and the version written.
APPLICATION_ID = 0x4D465551
VERSION = 2

Statement = tuple[str, tuple[Any, ...]]

_TABLES = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE stages (stage INTEGER PRIMARY KEY, description TEXT NOT NULL)",
    "CREATE TABLE inputs (stage INTEGER, request INTEGER, batch INTEGER, points BLOB NOT NULL,"
    " PRIMARY KEY (stage, request, batch))",
    "CREATE TABLE runs (stage INTEGER, request INTEGER, batch INTEGER, model INTEGER,"
    " positions BLOB NOT NULL, outputs BLOB NOT NULL)",
    "CREATE INDEX runs_of_batch ON runs (stage, request, batch)",
    "CREATE TABLE summaries (stage INTEGER, request INTEGER, batches INTEGER NOT NULL,"
    " arrays BLOB NOT NULL, PRIMARY KEY (stage, request))",
)
# Made with the first guided stage.
GUIDES_TABLE = "CREATE TABLE IF NOT EXISTS guides (stage INTEGER PRIMARY KEY, arrays BLOB NOT NULL)"
_IN_USE = "is in use by another process. Wait for it to end, or choose another path"


class Database:
    """A connection that locks out every other until `close`. With no path, to a temporary file.

    `version` is the file's format, and 0 while it is empty.
    """

    def __init__(self, path: Path | None, *, is_brief: bool = False) -> None:
        self._path = path
        with contextlib.ExitStack() as resources, self._errors():
            lock = None if path is None else Lock(path, is_brief=is_brief)
            if lock is not None:
                resources.callback(lock.release)
            self._connection = sqlite3.connect(
                path or "", timeout=0, isolation_level=None, check_same_thread=False
            )
            resources.callback(self._connection.close)
            self._connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._connection.execute("BEGIN EXCLUSIVE")
            if lock is not None:
                resources.enter_context(lock.announced())
            self.version = self._read_version()
            self._connection.execute("ROLLBACK")
            self._connection.execute("PRAGMA synchronous = NORMAL")
            self.close = weakref.finalize(self, resources.pop_all().close)

    def _read_version(self) -> int:
        queries = (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
        kind, version, tables = (self._connection.execute(query).fetchone()[0] for query in queries)
        if kind != APPLICATION_ID and (kind, version, tables) != (0, 0, 0):
            raise StoreError(
                f"{self._path} is a database, but no mfuq_ot store. Choose another path."
            )
        if version > VERSION:
            raise StoreError(
                f"The store {self._path} has the newer format version {version}, and this release "
                f"reads up to {VERSION}. Upgrade mfuq_ot."
            )
        return int(version)

    def read(self, query: str, *values: Any) -> list[Any]:
        with self._errors():
            return self._connection.execute(query, values).fetchall() if self.version else []

    def write(self, statements: Iterable[Statement]) -> None:
        """One transaction, which leaves the file in the present format."""
        execute = self._connection.execute
        with self._errors():
            try:
                execute("BEGIN")
                if not self._read_version():
                    for table in _TABLES:
                        execute(table)
                if self.version < VERSION:
                    execute(f"PRAGMA application_id = {APPLICATION_ID}")
                    execute(f"PRAGMA user_version = {VERSION}")
                for statement in statements:
                    execute(*statement)
                execute("COMMIT")
                self.version = VERSION
            finally:
                if self._connection.in_transaction:
                    execute("ROLLBACK")

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except BlockingIOError as error:
            raise StoreInUse(f"The store {self._path} {_IN_USE}.") from error
        except sqlite3.Error as error:
            if self._path is None:
                raise StoreError(
                    f"The temporary file that keeps the runs cannot be written ({error}). Free "
                    "some space, set TMPDIR to a larger disk, or pass store=."
                ) from error
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise StoreInUse(f"The store {self._path} {_IN_USE} ({error}).") from error
            if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                advice = (
                    "cannot be written; the disk may be full. It keeps the runs written so far: "
                    "free some space and call again"
                )
            elif code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
                advice = (
                    "cannot be opened for writing. Check that its folder exists and is writable"
                )
            else:
                advice = "is damaged, or is no mfuq_ot store. Restore it, or choose another path"
            raise StoreError(f"The store {self._path} {advice} ({error}).") from error


def to_blob(arrays: Array | Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    if isinstance(arrays, Mapping):
        np.savez(buffer, **arrays)
    else:
        np.save(buffer, arrays, allow_pickle=False)
    return buffer.getvalue()


def from_blob(blob: bytes) -> Any:
    try:
        return np.load(io.BytesIO(blob), allow_pickle=False)
    except (ValueError, OSError, EOFError) as error:
        raise StoreError(f"The store holds a damaged array ({error}). Restore the file.") from error
