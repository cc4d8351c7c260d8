"""Results on disk, one file each, as METHOD/PROBLEM/BUDGET/SEED.json."""

import fcntl
import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Folder:
    """A folder of results. In place of a budget, "tolerance" names studies that one stopped."""

    root: Path

    def read(self, method, problem, budget, seeds):
        """The results that are there for `seeds`, failures included."""
        paths = (self._path(method, problem, budget, seed) for seed in seeds)
        results = (_parse(path.read_text()) for path in paths if path.exists())
        return [result for result in results if result]

    def fill(self, method, problem, budget, seed, compute):
        """Store `compute()`, unless it has a value already or another process is at work on it."""
        path = self._path(method, problem, budget, seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # ends with the process
            except BlockingIOError:
                return
            file.seek(0)
            if "value" not in _parse(file.read()):
                result = compute()
                file.truncate(0)
                file.write(json.dumps(result))

    def _path(self, method, problem, budget, seed):
        return self.root / method / problem / str(budget) / f"{seed}.json"


def _parse(text):
    """An interrupted process leaves an empty or partial file, which counts as no result."""
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        return {}
