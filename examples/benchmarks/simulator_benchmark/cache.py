"""A simulator's outputs on disk, by their inputs."""

import contextlib
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

BATCH = 512  # rows; an interrupted command loses one batch at most


@dataclass(frozen=True)
class CachedModel:
    """A vectorised model that runs each row once. Several processes may share the file."""

    function: Callable
    path: Path

    def __call__(self, x):
        x = np.ascontiguousarray(x, dtype="<f8")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(sqlite3.connect(self.path, timeout=600)) as database:
            database.execute(
                "CREATE TABLE IF NOT EXISTS runs (inputs BLOB PRIMARY KEY, output REAL)"
                " WITHOUT ROWID"
            )
            outputs = []
            for start in range(0, len(x), BATCH):
                outputs += self._look_up_or_run(database, x[start : start + BATCH])
        return np.array(outputs, dtype=float)  # SQLite keeps NaN as None, which turns back here

    def _look_up_or_run(self, database, x):
        keys = [row.tobytes() for row in x]
        query = f"SELECT inputs, output FROM runs WHERE inputs IN ({','.join('?' * len(keys))})"
        known = dict(database.execute(query, keys))
        missing = {key: row for key, row in zip(keys, x) if key not in known}
        if missing:
            outputs = self.function(np.array(list(missing.values())))
            new_runs = dict(zip(missing, map(float, outputs), strict=True))
            with database:
                database.executemany("INSERT OR IGNORE INTO runs VALUES (?, ?)", new_runs.items())
            known |= new_runs
        return [known[key] for key in keys]
