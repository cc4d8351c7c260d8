"""Running studies, and keeping their raw results in a folder."""

import functools
import hashlib
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import openturns as ot
import tqdm
from host_benchmark.folder import Folder

import mfuq_ot as mf

from . import catalogue
from .methods import BASELINES, METHODS


class Study(NamedTuple):
    method: str
    problem: str
    budget: int
    seed: int


@dataclass(frozen=True)
class Archive:
    """The results of `propagate` under one label, and the baselines' that all labels share."""

    folder: Path
    label: str

    def read(self, method, problem, budget, seeds):
        """The stored result of each seed that has one. A failure has "error" and no "value"."""
        results = Folder(self.folder).read(self._subfolder(method), problem, budget, seeds)
        return {result["seed"]: result for result in results}

    def is_done(self, study):
        results = self.read(study.method, study.problem, study.budget, [study.seed])
        return "value" in results.get(study.seed, {})

    def fill(self, study):
        attempt = functools.partial(_attempt, study, self.folder)
        Folder(self.folder).fill(self._subfolder(study.method), *study[1:], attempt)

    def exists(self):
        return (self.folder / self._subfolder("propagate")).is_dir()

    def claim(self, fingerprint):
        """Tie the label to one state of the library, so that it never mixes two."""
        path = self.folder / self._subfolder("propagate") / "fingerprint"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(fingerprint)
        elif path.read_text() != fingerprint:
            raise ValueError(
                f"The label {self.label!r} holds results of other code, and a label is for one"
                f" state of mfuq_ot. Choose a new label, use --report-only, or delete {path.parent}"
            )

    def _subfolder(self, method):
        return f"baselines/{method}" if method in BASELINES else f"labels/{self.label}"


def library_fingerprint():
    """A hash of the source of the mfuq_ot that is imported."""
    sources = sorted(Path(mf.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def run(archive, studies, workers):
    """Run the studies that have no value in the archive, in their order."""
    pending = [study for study in studies if not archive.is_done(study)]
    progress = functools.partial(
        tqdm.tqdm, total=len(pending), unit="study", disable=not sys.stderr.isatty()
    )
    if workers == 1:
        list(progress(map(archive.fill, pending)))
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        list(progress(pool.map(archive.fill, pending)))


def _attempt(study, folder):
    ot.Log.Show(ot.Log.ERROR)
    problem, start = catalogue.load(study.problem, folder), time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # `trusted` is kept instead
            result = METHODS[study.method](problem, study.budget, study.seed)
    except Exception as error:  # noqa: BLE001 (a failure is a result, and the report lists it)
        result = {"error": f"{type(error).__name__}: {error}"}
    return result | {"seed": study.seed, "seconds": time.process_time() - start}
