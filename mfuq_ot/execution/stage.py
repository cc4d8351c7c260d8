"""The state of one stage: which runs are in, and the summaries so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import InputError
from ..sampling.stages import Request, Stage
from ..storage.store import Key
from .batches import Finished, Work
from .evaluation import Outcome
from .runner import ModelRunner

# Policy: the seconds between writes of a running summary, which is large for a field.
CHECKPOINT_INTERVAL = 2.0
# Limit: the input and output values that are held for batches under way.
OPEN_VALUES = 2**24
# Limit: the output values of a first stage, 2 GB.
HELD_VALUES = 2**28


@dataclass(eq=False)
class Batch:
    """A batch whose runs come in one piece at a time. Positions count replicas fastest."""

    request: int
    index: int
    points: Array
    replicas: dict[int, int]
    missing: dict[int, Array]
    waiting: dict[int, Array]  # missing, and not handed to a worker
    values: dict[int, Array] = field(default_factory=dict)
    is_stored: bool = False
    runs_in: int = 0

    def at(self, model: int, positions: Any) -> Array:
        return self.points[_as_index(positions // self.replicas[model])]

    def fill(self, model: int, positions: Array, values: Array) -> None:
        if model not in self.values or self.values[model].shape[1] < values.shape[1]:
            self.values[model] = np.full((len(self.missing[model]), values.shape[1]), np.nan)
        index = _as_index(positions)
        self.values[model][index] = values
        self.runs_in += int(self.missing[model][index].sum())
        self.missing[model][index] = self.waiting[model][index] = False

    @property
    def is_complete(self) -> bool:
        return self.runs_in == sum(map(len, self.missing.values()))


def _as_index(positions: Any) -> Any:
    """The positions as a slice, if they follow one another.

    NumPy lets go of the interpreter to index by an array, and beside hundreds of busy threads it
    takes a millisecond to get it back.
    """
    if np.ndim(positions) and len(positions) and (positions[1:] - positions[:-1] == 1).all():
        return slice(positions[0], positions[-1] + 1)
    return positions


@dataclass(frozen=True, eq=False)
class Merging:
    """How a stage's summaries are merged and stored.

    Attributes
    ----------
    empty : callable
        Makes a summary of no rows.
    merge : callable
        Adds its second argument to its first.
    terms : callable
        Says for a request what its summary holds the moments of.
    resumed : dict
        For requests with a stored summary: the batches in it, and that summary.
    """

    empty: Callable[[], Any]
    merge: Callable[[Any, Any], None]
    terms: Callable[[Request], dict[str, Any]]
    resumed: Mapping[int, tuple[int, Any]]

    @classmethod
    def none(cls) -> Merging:
        """The merging of a stage whose rows are all kept, and never summarised."""
        return cls(lambda: None, lambda *_: None, lambda _: {}, {})


class StageState:
    """Summaries are merged in the order of their batches, however the batches finish.

    A stage that calibrates keeps its batches `whole`, by their request and index.
    """

    def __init__(self, stage: Stage, work: Work, runner: ModelRunner, merging: Merging) -> None:
        self.stage, self.work, self.runner, self._merging = stage, work, runner, merging
        self.open: dict[tuple[int, int], Batch] = {}
        self.whole: dict[tuple[int, int], Batch] = {}
        starts = [merging.resumed.get(r, (0, merging.empty())) for r in range(len(stage.requests))]
        self.merged = [batches for batches, _ in starts]
        self.summaries = [summary for _, summary in starts]
        self.early: dict[tuple[int, int], Any] = {}  # summaries that wait for their turn
        self._store = runner.store
        self._stored_until_summarised: set[Key] = set()  # batches past those that are kept
        self._written = time.monotonic()
        for r, request in enumerate(stage.requests):
            for index in self._store.store.batches(stage.number, r):
                if request.group and index >= self.merged[r]:
                    self._resume(r, index)

    def _resume(self, request: int, index: int) -> None:
        key = self.stage.number, request, index
        batch = self.batch(request, index, self._store.store.inputs(key))
        batch.is_stored = True
        for model in batch.replicas:
            for positions, values in self._store.runs(key, model):
                batch.fill(model, positions, values)
        self._close(batch, is_new=False)

    @property
    def is_complete(self) -> bool:
        return self.merged == [request.batches for request in self.stage.requests]

    @property
    def open_values(self) -> int:
        size = self.runner.size or 1
        return sum(
            batch.points.size + size * sum(map(len, batch.missing.values()))
            for batch in self.open.values()
        )

    def is_finished(self, request: int, index: int) -> bool:
        return index < self.merged[request] or (request, index) in self.early

    def unfinished(self, request: int) -> Iterator[int]:
        for index in range(self.merged[request], self.stage.requests[request].batches):
            if not self.is_finished(request, index):
                yield index

    def batch(self, request: int, index: int, points: Array | None = None) -> Batch:
        """A batch that is run in pieces, opened on first use."""
        if (request, index) not in self.open:
            asked = self.stage.requests[request]
            points = self.work.draw(asked, index) if points is None else points
            replicas = dict(zip(asked.group, asked.replicas))
            missing = {m: np.ones(len(points) * r, dtype=bool) for m, r in replicas.items()}
            waiting = {m: flags.copy() for m, flags in missing.items()}
            self.open[request, index] = Batch(request, index, points, replicas, missing, waiting)
        return self.open[request, index]

    def accept(self, batch: Batch, outcome: Outcome) -> None:
        """Keep a piece's finished runs, then raise if its failures end the study."""
        runner, model = self.runner, outcome.model
        if outcome.shape is not None:
            is_first = runner.size is None and not runner.members[model].external
            runner.learn_shape(model, outcome.shape)
            if is_first and not self.stage.given:
                self._check_held_values()
        runner.counts.enter(outcome)
        positions, values = outcome.positions, outcome.values
        if values is None:
            width = math.prod(runner.counts.shapes.get(model, ()))
            values = np.full((len(positions), width), np.nan)
        try:
            runner.judge(model, outcome.failures, self.work.policy, partial(batch.at, model))
        except Exception:
            # These runs stay open, so that a mended model can try them again.
            good = ~np.isnan(values[:, 0])
            runner.counts.reopen(outcome)
            positions, values = positions[good], values[good]
            raise
        finally:
            batch.fill(model, positions, values)
            if len(positions):
                self._keep(batch, model, positions, values)
        self._close(batch)

    def _check_held_values(self) -> None:
        """Refuse a stage, planned before an output's size was known, that cannot fit in memory."""
        requests = self.stage.requests
        runs = sum(request.rows * sum(request.replicas) for request in requests) * self.work.points
        size = self.runner.size or 1
        if runs * size > HELD_VALUES and runs > 1024:
            raise InputError(
                f"The first stage has {runs:,} runs, and was planned before it was known that each "
                f"gives {size:,} values; up to {HELD_VALUES:,} are held. Give the ensemble "
                "output_names or an inner_product, which say so, and start a new store."
            )

    def _keep(self, batch: Batch, model: int, positions: Array, values: Array) -> None:
        key = self.stage.number, batch.request, batch.index
        if batch.index >= self.stage.requests[batch.request].kept_batches:
            if self._store.is_temporary:
                return
            self._stored_until_summarised.add(key)
        if not batch.is_stored:
            self._store.store.put_inputs(key, batch.points)
        batch.is_stored = True
        self._store.put_runs(key, model, positions, values)

    def accept_whole(self, request: int, index: int, finished: Finished) -> None:
        if finished.points is not None:
            key = self.stage.number, request, index
            self._store.store.put_inputs(key, finished.points)
            for outcome in finished.outcomes:
                assert outcome.values is not None
                self._store.put_runs(key, outcome.model, outcome.positions, outcome.values)
        self._add_summary(request, index, finished.summary, is_new=True)

    def _close(self, batch: Batch, *, is_new: bool = True) -> None:
        if not batch.is_complete:
            return
        request, key = self.stage.requests[batch.request], (batch.request, batch.index)
        begin = time.perf_counter()
        summary = None
        if self.stage.calibrates:
            self.whole[key] = batch
        elif self.work.reduce is not None:
            summary = self.work.summarise(request, batch.index, batch.points, batch.values)
            if is_new and len(batch.points) >= 1024:
                self.runner.counts.share_out(time.perf_counter() - begin, request.group)
        del self.open[key]
        self._add_summary(*key, summary, is_new=is_new)

    def _add_summary(self, r: int, index: int, summary: Any, *, is_new: bool) -> None:
        self.early[r, index] = summary
        while (r, self.merged[r]) in self.early:
            summary = self.early.pop((r, self.merged[r]))
            if summary is not None:
                self._merging.merge(self.summaries[r], summary)
            self.merged[r] += 1
        request, done = self.stage.requests[r], self.merged[r]
        is_late = time.monotonic() > self._written + CHECKPOINT_INTERVAL
        is_needed = done > request.kept_batches and not self._store.is_temporary
        if is_new and is_needed and (done == request.batches or is_late):
            self._checkpoint(r)

    def shorten(self, batches: Sequence[int]) -> None:
        """Leave each request only so many batches. None of the others may have started."""
        self.stage = self.stage.shortened(batches)
        stored = self._store.store.stages()[self.stage.number]
        self._store.store.put_stage(stored.shortened(batches))
        for r, request in enumerate(self.stage.requests):
            if self.merged[r] > request.kept_batches and not self._store.is_temporary:
                self._checkpoint(r)

    def _checkpoint(self, r: int) -> None:
        """Store a request's summary in place of its rows past the cap."""
        number, done = self.stage.number, self.merged[r]
        terms = self._merging.terms(self.stage.requests[r])
        self._store.put_summary(number, r, done, self.summaries[r].to_arrays(), terms)
        for key in [key for key in self._stored_until_summarised if key[1] == r and key[2] < done]:
            self._stored_until_summarised.remove(key)
            self._store.store.discard(key)
        self._written = time.monotonic()
