"""The SQLite file that keeps a study. Its format is described in docs/limits.md."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import StoreError
from ..sampling.stages import Request, Stage

APPLICATION_ID = 0x4D465551  # "MFUQ"
VERSION = 1

Key = tuple[int, int, int]  # stage, request, batch

_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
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
_BATCH = "stage = ? AND request = ? AND batch = ?"


class Store:
    """An open store, locked against every other connection until `close`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        with self._errors():
            self._db = sqlite3.connect(
                self.path, timeout=0, isolation_level=None, check_same_thread=False
            )
        try:
            with self._errors():
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                self._db.execute("BEGIN EXCLUSIVE")
                self.is_new = self._check()
                self._db.execute("ROLLBACK")
                self._db.execute("PRAGMA synchronous = NORMAL")
        except BaseException:
            self._db.close()
            raise

    def _check(self) -> bool:
        kind, version, tables = (
            self._db.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if (kind, version, tables) == (0, 0, 0):
            return True
        if kind != APPLICATION_ID:
            raise StoreError(
                f"{self.path} is a database, but no mfuq_ot store. Choose another path."
            )
        if version > VERSION:
            raise StoreError(
                f"The store {self.path} has the newer format version {version}, and this release "
                f"reads up to {VERSION}. Upgrade mfuq_ot."
            )
        return False

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                advice = "is in use by another process. Wait for it to end, or choose another path"
            elif code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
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
            raise StoreError(f"The store {self.path} {advice} ({error}).") from error

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """One transaction: all of the block's writes are kept, or none."""
        with self._errors():
            self._db.execute("BEGIN")
            try:
                if self.is_new:
                    for statement in _SCHEMA:
                        self._db.execute(statement)
                yield
                self._db.execute("COMMIT")
                self.is_new = False
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def close(self) -> None:
        self._db.close()

    def _rows(self, query: str, *values: Any) -> Iterator[Any]:
        if not self.is_new:
            with self._errors():
                yield from self._db.execute(query, values)

    def get(self, key: str) -> Any:
        found = list(self._rows("SELECT value FROM meta WHERE key = ?", key))
        return json.loads(found[0][0]) if found else None

    def put(self, key: str, value: Any) -> None:
        self._db.execute("REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def stages(self) -> list[Stage]:
        rows = self._rows("SELECT description FROM stages ORDER BY stage")
        stages = [json.loads(text, object_hook=_with_tuples) for (text,) in rows]
        return [
            Stage(**one | {"requests": tuple(Request(**r) for r in one["requests"])})
            for one in stages
        ]

    def put_stage(self, stage: Stage) -> None:
        description = json.dumps(dataclasses.asdict(stage))
        self._db.execute("INSERT INTO stages VALUES (?, ?)", (stage.number, description))

    def inputs(self, key: Key) -> Array | None:
        found = list(self._rows(f"SELECT points FROM inputs WHERE {_BATCH}", *key))
        return _load(found[0][0]) if found else None

    def put_inputs(self, key: Key, points: Array) -> None:
        self._db.execute("INSERT OR IGNORE INTO inputs VALUES (?, ?, ?, ?)", (*key, _dump(points)))

    def batches(self, stage: int, request: int) -> list[int]:
        """The batches of a request that have runs of their own."""
        query = "SELECT batch FROM inputs WHERE stage = ? AND request = ? ORDER BY batch"
        return [batch for (batch,) in self._rows(query, stage, request)]

    def runs(self, key: Key, model: int) -> Iterator[tuple[Array, Array]]:
        query = f"SELECT positions, outputs FROM runs WHERE {_BATCH} AND model = ? ORDER BY rowid"
        for positions, outputs in self._rows(query, *key, model):
            yield _load(positions), _load(outputs)

    def put_runs(self, key: Key, model: int, positions: Array, outputs: Array) -> None:
        row = (*key, model, _dump(positions), _dump(outputs))
        self._db.execute("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?)", row)

    def summary(self, stage: int, request: int) -> tuple[int, dict[str, Array]]:
        """How many of a request's first batches are summarised, and their summary."""
        query = "SELECT batches, arrays FROM summaries WHERE stage = ? AND request = ?"
        found = list(self._rows(query, stage, request))
        return (found[0][0], dict(_load(found[0][1]))) if found else (0, {})

    def put_summary(
        self, stage: int, request: int, batches: int, arrays: Mapping[str, Any]
    ) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        row = (stage, request, batches, buffer.getvalue())
        self._db.execute("REPLACE INTO summaries VALUES (?, ?, ?, ?)", row)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(one) if isinstance(one, list) else one for name, one in fields.items()}


def _dump(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _load(blob: bytes) -> Any:
    try:
        return np.load(io.BytesIO(blob), allow_pickle=False)
    except (ValueError, OSError, EOFError) as error:
        raise StoreError(f"The store holds a damaged array ({error}). Restore the file.") from error
