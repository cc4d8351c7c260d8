"""The state of one stage: which runs are in, and the summaries so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _tuning
from .._arrays import Array
from ..sampling.stages import Stage
from .batches import Work
from .evaluation import Outcome
from .runner import ModelRunner


@dataclass(eq=False)
class Batch:
    """A batch whose runs come in one piece at a time. Positions count replicas fastest."""

    request: int
    index: int
    seed: tuple[int, ...]
    points: Array
    replicas: dict[int, int]
    missing: dict[int, Array]
    waiting: dict[int, Array]  # missing, and not handed to a worker
    values: dict[int, Array] = field(default_factory=dict)
    is_stored: bool = False

    def at(self, model: int, positions: Any) -> Array:
        return self.points[positions // self.replicas[model]]

    def fill(self, model: int, positions: Array, values: Array) -> None:
        if model not in self.values or self.values[model].shape[1] < values.shape[1]:
            self.values[model] = np.full((len(self.missing[model]), values.shape[1]), np.nan)
        self.values[model][positions] = values
        self.missing[model][positions] = self.waiting[model][positions] = False

    @property
    def is_complete(self) -> bool:
        return not any(missing.any() for missing in self.missing.values())


class StageState:
    """Summaries are merged in the order of their batches, however the batches finish.

    `restore` makes a summary from stored arrays, and `merge` adds its second argument to its
    first. A stage that calibrates has one batch for each request, and keeps it `whole`.
    """

    def __init__(
        self,
        stage: Stage,
        work: Work,
        runner: ModelRunner,
        restore: Callable[[Mapping[str, Array]], Any],
        merge: Callable[[Any, Any], None],
    ) -> None:
        self.stage, self.work, self.runner, self._merge = stage, work, runner, merge
        self.open: dict[tuple[int, int], Batch] = {}
        self.whole: dict[int, Batch] = {}
        self.merged = [0] * len(stage.requests)
        self.summaries = [restore({}) for _ in stage.requests]
        self.early: dict[tuple[int, int], Any] = {}  # summaries that wait for their turn
        self._written = time.monotonic()
        if runner.store is not None:
            self._resume(restore)

    def _resume(self, restore: Callable[[Mapping[str, Array]], Any]) -> None:
        store, number = self.runner.store, self.stage.number
        assert store is not None
        for r, request in enumerate(self.stage.requests):
            self.merged[r], arrays = store.summary(number, r)
            self.summaries[r] = restore(arrays)
            for index in store.batches(number, r):
                summarised = index < self.merged[r]
                if summarised and not (0 in request.group and self.runner.has_room):
                    continue
                batch = self.batch(r, index, store.inputs((number, r, index)))
                for model in (0,) if summarised else request.group:
                    for positions, values in store.runs((number, r, index), model):
                        self._fill(batch, model, positions, values)
                if summarised:
                    del self.open[r, index]
                else:
                    self._close(batch, save=False)

    @property
    def is_complete(self) -> bool:
        return all(done == one.batches for done, one in zip(self.merged, self.stage.requests))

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
            seed = asked.seed(self.work.entropy, self.stage.number, index)
            points = self.work.draw(seed, asked.rows_in(index)) if points is None else points
            replicas = dict(zip(asked.group, asked.replicas))
            flags = [
                {m: np.ones(len(points) * r, dtype=bool) for m, r in replicas.items()} for _ in "mw"
            ]
            self.open[request, index] = Batch(
                request, index, seed, points, replicas, flags[0], flags[1]
            )
        return self.open[request, index]

    def accept(self, batch: Batch, outcome: Outcome) -> None:
        """Keep a piece's finished runs, then raise if its failures end the study."""
        runner, model = self.runner, outcome.model
        if outcome.shape is not None:
            runner.learn_shape(model, outcome.shape)
        runner.counts.enter(outcome)
        positions, values = outcome.positions, outcome.values
        if values is None:
            values = np.full(
                (len(positions), math.prod(runner.counts.shapes.get(model, ()))), np.nan
            )
        try:
            runner.judge(model, outcome.failures, lambda position: batch.at(model, position))
        except Exception:
            # These runs stay open, so that a mended model can try them again.
            good = ~np.isnan(values[:, 0])
            runner.counts.failed[model] -= len(outcome.failures)
            positions, values = positions[good], values[good]
            raise
        finally:
            self._fill(batch, model, positions, values)
            if runner.store is not None and len(positions):
                with runner.writing(runner.store):
                    self.save(batch, model, positions, values)
        self._close(batch)

    def save(self, batch: Batch, model: int, positions: Array, values: Array) -> None:
        store, key = self.runner.store, (self.stage.number, batch.request, batch.index)
        assert store is not None
        if not batch.is_stored:
            store.put_inputs(key, batch.points)
        batch.is_stored = True
        store.put_runs(key, model, positions, values)

    def _fill(self, batch: Batch, model: int, positions: Array, values: Array) -> None:
        batch.fill(model, positions, values)
        if model == 0 and self.runner.has_room:
            self.runner.keep(batch.at(0, positions), values)

    def _close(self, batch: Batch, *, save: bool = True) -> None:
        if not batch.is_complete:
            return
        request, key = self.stage.requests[batch.request], (batch.request, batch.index)
        begin = time.perf_counter()
        if self.stage.calibrates:
            self.whole[batch.request], summary = batch, None
        else:
            summary = self.work.summarise(request, batch.index, batch.values)
            if save and len(batch.points) >= 1024:
                self.runner.counts.share_out(time.perf_counter() - begin, request.group)
        del self.open[key]
        self.add_summary(*key, summary, save=save)

    def add_summary(self, request: int, index: int, summary: Any, *, save: bool = True) -> None:
        self.early[request, index] = summary
        while (request, self.merged[request]) in self.early:
            summary = self.early.pop((request, self.merged[request]))
            if summary is not None:
                self._merge(self.summaries[request], summary)
            self.merged[request] += 1
        store, done = self.runner.store, self.merged[request]
        due = (
            done == self.stage.requests[request].batches
            or time.monotonic() > self._written + _tuning.CHECKPOINT_INTERVAL
        )
        if save and due and store is not None and not self.stage.calibrates:
            with self.runner.writing(store):
                store.put_summary(
                    self.stage.number, request, done, self.summaries[request].to_arrays()
                )
            self._written = time.monotonic()
