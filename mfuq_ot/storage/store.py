"""The runs of a study, row by row. The file's format is described in docs/limits.md."""

from __future__ import annotations

import functools
import json
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import StoreError
from ..sampling.stages import Stage
from . import migration
from .database import GUIDES_TABLE, Database, Statement, from_blob, to_blob
from .lock import in_turn
from .stage_format import stage_from_json, stage_to_json

# Limit: the input and output values, 64 MB, that may wait in memory before they are written.
BUFFERED_VALUES = 2**23

Key = tuple[int, int, int]  # stage, request, batch

_BATCH = "stage = ? AND request = ? AND batch = ?"


@dataclass
class _Unwritten:
    meta: dict[str, Any] = field(default_factory=dict)
    stages: dict[int, Stage] = field(default_factory=dict)
    inputs: dict[Key, Array] = field(default_factory=dict)
    runs: dict[Key, dict[int, list[tuple[Array, Array]]]] = field(default_factory=dict)
    summaries: dict[tuple[int, int], tuple[int, bytes]] = field(default_factory=dict)
    guides: dict[int, bytes] = field(default_factory=dict)
    discarded: set[Key] = field(default_factory=set)
    values: int = 0


class Store:
    """Writes wait in memory until `commit`, and reads see them at once.

    Without a path the runs stay in memory, and past `BUFFERED_VALUES` in a temporary file.
    Models are under the store's own numbers here: in the order in which it first met them.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.has_unwritten = False
        self.committed_at = -np.inf
        self._database: Database | None = None
        self._unwritten = _Unwritten()
        self._revision: str | None = None  # of the file, when this object last read or wrote it

    def open(self, *, waits: bool = False, is_brief: bool = False) -> bool:
        """Take the lock. True if someone else has written since this object last held it."""
        if self.path is None:
            return False
        connect = functools.partial(Database, self.path, is_brief=is_brief)
        self._database = in_turn(self.path, connect) if waits else connect()
        revision = self._written_meta("revision")
        if revision is None and self._revision is not None:
            raise StoreError(
                f"The store {self.path} was removed or emptied while this study was using it. Put "
                "the file back to keep its runs, or make a new Study to start again."
            )
        if revision == self._revision:
            return False
        self._revision, self._unwritten, self.has_unwritten = revision, _Unwritten(), False
        if self._database.version == 1:  # converted in memory, and in the file by the first commit
            self._unwritten.meta, self._unwritten.stages = migration.from_format_1(self._database)
        return True

    def close(self) -> None:
        if self.path is not None and self._database is not None:
            self._database.close()
            self._database = None

    @property
    def is_open(self) -> bool:
        return self.path is None or self._database is not None

    @property
    def is_full(self) -> bool:
        return self._unwritten.values > BUFFERED_VALUES

    def commit(self) -> None:
        """Write all that waits, in one transaction. After a failure it still waits."""
        if not self.has_unwritten or (self.path is None and not self.is_full):
            return
        if self._database is None:
            self._database = Database(self.path)
        self._unwritten.meta["revision"] = revision = uuid.uuid4().hex
        self._database.write(self._statements())
        self._revision, self._unwritten, self.has_unwritten = revision, _Unwritten(), False
        self.committed_at = time.monotonic()

    def _statements(self) -> Iterator[Statement]:
        new = self._unwritten
        for name, value in new.meta.items():
            yield "REPLACE INTO meta VALUES (?, ?)", (name, json.dumps(value))
        for number, stage in new.stages.items():
            yield "REPLACE INTO stages VALUES (?, ?)", (number, stage_to_json(stage))
        for key, points in new.inputs.items():
            yield "INSERT OR IGNORE INTO inputs VALUES (?, ?, ?, ?)", (*key, to_blob(points))
        for key, by_model in new.runs.items():
            for model, pieces in by_model.items():
                for positions, outputs in _joined(pieces):
                    small = positions.astype(np.min_scalar_type(positions.max()))
                    row = (*key, model, to_blob(small), to_blob(outputs))
                    yield "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?)", row
        for place, summary in new.summaries.items():
            yield "REPLACE INTO summaries VALUES (?, ?, ?, ?)", (*place, *summary)
        for number, arrays in new.guides.items():
            yield GUIDES_TABLE, ()
            yield "REPLACE INTO guides VALUES (?, ?)", (number, arrays)
        for key in new.discarded:
            yield f"DELETE FROM inputs WHERE {_BATCH}", key
            yield f"DELETE FROM runs WHERE {_BATCH}", key

    def _read(self, query: str, *values: Any) -> list[Any]:
        return [] if self._database is None else self._database.read(query, *values)

    def _written_meta(self, name: str) -> Any:
        rows = self._read("SELECT value FROM meta WHERE key = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def get(self, name: str) -> Any:
        return self._unwritten.meta.get(name) or self._written_meta(name)

    def put(self, name: str, value: Any) -> None:
        self._unwritten.meta[name], self.has_unwritten = value, True

    def stages(self) -> list[Stage]:
        newer, rows = self._unwritten.stages, self._read("SELECT stage, description FROM stages")
        stages = {number: stage_from_json(text) for number, text in rows if number not in newer}
        stages |= newer
        return [stages[number] for number in sorted(stages)]

    def put_stage(self, stage: Stage) -> None:
        self._unwritten.stages[stage.number], self.has_unwritten = stage, True

    def batches(self, stage: int, request: int) -> list[int]:
        """The batches of a request that have runs of their own."""
        query = "SELECT batch FROM inputs WHERE stage = ? AND request = ?"
        keys = {(stage, request, batch) for (batch,) in self._read(query, stage, request)}
        keys |= {key for key in self._unwritten.inputs if key[:2] == (stage, request)}
        return sorted(batch for *_, batch in keys - self._unwritten.discarded)

    def inputs(self, key: Key) -> Array:
        if key in self._unwritten.inputs:
            return self._unwritten.inputs[key]
        return from_blob(self._read(f"SELECT points FROM inputs WHERE {_BATCH}", *key)[0][0])

    def put_inputs(self, key: Key, points: Array) -> None:
        self._unwritten.inputs[key], self.has_unwritten = points, True
        self._unwritten.values += points.size

    def runs(self, key: Key, model: int) -> Iterator[tuple[Array, Array]]:
        """Positions in the batch and the outputs there, piece by piece. NaN marks a dropped run."""
        query = f"SELECT positions, outputs FROM runs WHERE {_BATCH} AND model = ? ORDER BY rowid"
        for positions, outputs in self._read(query, *key, model):
            yield from_blob(positions).astype(np.int64), from_blob(outputs)
        yield from self._unwritten.runs.get(key, {}).get(model, ())

    def put_runs(self, key: Key, model: int, positions: Array, outputs: Array) -> None:
        self._unwritten.runs.setdefault(key, {}).setdefault(model, []).append((positions, outputs))
        self._unwritten.values += positions.size + outputs.size
        self.has_unwritten = True

    def discard(self, key: Key) -> None:
        """Drop the rows of a batch that a summary has replaced."""
        self._unwritten.inputs.pop(key, None)
        self._unwritten.runs.pop(key, None)
        self._unwritten.discarded.add(key)

    def summarised(self, stage: int, request: int) -> int:
        """How many of a request's first batches are in its summary."""
        if (stage, request) in self._unwritten.summaries:
            return self._unwritten.summaries[stage, request][0]
        query = "SELECT batches FROM summaries WHERE stage = ? AND request = ?"
        return next((batches for (batches,) in self._read(query, stage, request)), 0)

    def summary(self, stage: int, request: int) -> dict[str, Array]:
        if (stage, request) in self._unwritten.summaries:
            return dict(from_blob(self._unwritten.summaries[stage, request][1]))
        query = "SELECT arrays FROM summaries WHERE stage = ? AND request = ?"
        return dict(from_blob(self._read(query, stage, request)[0][0]))

    def put_summary(
        self, stage: int, request: int, batches: int, arrays: Mapping[str, Array]
    ) -> None:
        self._unwritten.summaries[stage, request] = batches, to_blob(arrays)
        self.has_unwritten = True

    def guide(self, stage: int) -> dict[str, Array]:
        """What a guided stage was for, and the weights of its rows."""
        query = "SELECT arrays FROM guides WHERE stage = ?"
        return dict(from_blob(self._unwritten.guides.get(stage) or self._read(query, stage)[0][0]))

    def put_guide(self, stage: int, arrays: Mapping[str, Array]) -> None:
        self._unwritten.guides[stage], self.has_unwritten = to_blob(arrays), True


def _joined(pieces: list[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """One piece for each width; a run that failed before any succeeded has only one NaN."""
    by_width = defaultdict(list)
    for piece in pieces:
        by_width[piece[1].shape[1]].append(piece)
    for _, same in sorted(by_width.items()):
        positions, outputs = zip(*same)
        yield same[0] if len(same) == 1 else (np.concatenate(positions), np.concatenate(outputs))
