"""Reading and writing a store's runs, with each model under its position in one ensemble."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Group, GroupKey
from ..models.runs import DrawnRuns
from ..sampling.designs import Design
from ..sampling.stages import Request, Stage
from .store import Key, Store
from .summary_terms import terms_key

# Limit: the input and output values, 32 MB, kept row by row for each group of cheap models.
KEPT_CHEAP_VALUES = 2**22


class EnsembleStore:
    """A view of a store, whose number for each model of the ensemble is in `numbers`."""

    def __init__(self, store: Store, numbers: Sequence[int]) -> None:
        self.store, self.numbers = store, list(numbers)
        self._positions = {number: position for position, number in enumerate(numbers)}

    @property
    def is_temporary(self) -> bool:
        return self.store.path is None

    def stages(self) -> list[Stage]:
        return [stage.renumbered(self._positions) for stage in self.store.stages()]

    def next_id(self) -> int:
        """The first id that no run has yet."""
        ends = (
            first + request.rows * stage.design.points * replicas
            for stage in self.store.stages()
            for request in stage.requests
            for first, replicas in zip(request.first_ids, request.replicas)
        )
        return max(ends, default=1)

    def add_stage(self, stage: Stage) -> None:
        self.store.put_stage(stage.renumbered(dict(enumerate(self.numbers))))

    def new_requests(
        self,
        design: Design,
        rows: Mapping[GroupKey, int],
        first_rows: Mapping[GroupKey, int],
        batch_rows: Callable[[GroupKey], int],
        values_in_row: Callable[[GroupKey], int],
        *,
        keeps_cheap_rows: bool = True,
    ) -> tuple[int, tuple[Request, ...]]:
        """The number of the next stage, and its requests with their ids and seeds."""
        stages, next_id, requests = self.stages(), self.next_id(), []
        for key, count in sorted(rows.items()):
            if count <= 0:
                continue
            (group, replicas), size = key, batch_rows(key)
            runs = [count * design.points * each for each in replicas]
            *first_ids, next_id = itertools.accumulate(runs, initial=next_id)
            kept = -(-count // size)
            if 0 not in group and not keeps_cheap_rows:
                kept = 0
            elif 0 not in group:
                room = KEPT_CHEAP_VALUES // values_in_row(key) - _kept_points(stages, group)
                if count * design.points > room:
                    kept = max(0, room // design.points // size)
            request = Request(
                group=group,
                replicas=replicas,
                first_ids=tuple(first_ids),
                rows=count,
                batch_rows=size,
                first_row=first_rows.get(key, 0),
                seed=(len(stages), sum(1 << model for model in group), *replicas),
                kept_batches=kept,
            )
            requests.append(request)
        return len(stages), tuple(requests)

    def sequence_requests(
        self, stretches: Iterable[tuple[int, int, int, int]], batch_rows: Callable[[GroupKey], int]
    ) -> tuple[int, tuple[Request, ...]]:
        """As `new_requests`, for a nested design, which keeps every row.

        Each stretch holds a model, its replicas, its first row in the sequence and its rows.
        """
        number, next_id, requests = len(self.store.stages()), self.next_id(), []
        for model, replicas, first, rows in stretches:
            size = batch_rows(((model,), (replicas,)))
            request = Request(
                group=(model,),
                replicas=(replicas,),
                first_ids=(next_id,),
                rows=rows,
                batch_rows=size,
                first_row=first,
                seed=(number, 1 << model, replicas, first),
                kept_batches=-(-rows // size),
            )
            requests.append(request)
            next_id += rows * replicas
        return number, tuple(requests)

    def add_model(self, stage: int, request: int, model: int, replicas: int) -> None:
        """Ask for one more model on the rows of a stored request, whose stage is open again."""
        stored = self.store.stages()[stage]
        requests, old = list(stored.requests), stored.requests[request]
        group = (*old.group, self.numbers[model])
        ids = (*old.first_ids, self.next_id())
        wider = replace(old, group=group, replicas=(*old.replicas, replicas), first_ids=ids)
        requests[request] = wider.only(group)
        self.store.put_stage(replace(stored, requests=tuple(requests)))

    def runs(self, key: Key, model: int) -> Iterator[tuple[Array, Array]]:
        return self.store.runs(key, self.numbers[model])

    def put_runs(self, key: Key, model: int, positions: Array, outputs: Array) -> None:
        self.store.put_runs(key, self.numbers[model], positions, outputs)

    def summarised(self, stage: int, request: int) -> int:
        """The batches in a request's summary, or 0 if the store also has all their rows."""
        batches = self.store.summarised(stage, request)
        has_rows = batches and self.store.batches(stage, request)[:batches] == list(range(batches))
        return 0 if has_rows else batches

    def terms(self, stage: int, request: int) -> dict[str, Any]:
        return self.store.get(terms_key(stage, request))

    def put_summary(
        self,
        stage: int,
        request: int,
        batches: int,
        arrays: Mapping[str, Array],
        terms: dict[str, Any],
    ) -> None:
        self.store.put_summary(stage, request, batches, arrays)
        self.store.put(terms_key(stage, request), terms)

    def finished_runs(self, stage: Stage, r: int) -> dict[int, int]:
        """How many runs each model of a request has made, with or without a row of their own."""
        request, summarised = stage.requests[r], self.summarised(stage.number, r)
        rows = min(summarised * request.batch_rows, request.rows)
        in_summary = self.terms(stage.number, r)["group"] if summarised else ()
        finished = {}
        for model, replicas in zip(*request.key):
            skipped = summarised if self.numbers[model] in in_summary else 0
            finished[model] = rows * stage.design.points * replicas if skipped else 0
            for batch in self.store.batches(stage.number, r):
                pieces = self.runs((stage.number, r, batch), model) if batch >= skipped else ()
                finished[model] += len({p for positions, _ in pieces for p in positions.tolist()})
        return finished

    def complete_batches(
        self, stage: Stage, r: int, models: Iterable[int]
    ) -> Iterator[tuple[Array, dict[int, Array]]]:
        """The inputs and outputs of each batch in which all of these models have finished."""
        request = stage.requests[r].only(models)
        for batch in self.store.batches(stage.number, r):
            key = stage.number, r, batch
            points, values = self.store.inputs(key), {}
            for model, replicas in zip(*request.key):
                positions, values[model] = in_order(self.runs(key, model))
                if len(positions) < len(points) * replicas:
                    break
            else:
                yield points, values


def in_order(pieces: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The positions and outputs of a batch's pieces, sorted by position."""
    pieces = list(pieces)
    if not pieces:
        return np.zeros(0, dtype=np.int64), np.zeros((0, 1))
    places, values = zip(*pieces)
    width = max(part.shape[1] for part in values)
    positions, first = np.unique(np.concatenate(places), return_index=True)
    outputs = np.concatenate([np.broadcast_to(part, (len(part), width)) for part in values])
    return positions, outputs[first]


def _kept_points(stages: Iterable[Stage], group: Group) -> int:
    return sum(
        min(request.rows, request.kept_batches * request.batch_rows) * stage.design.points
        for stage in stages
        for request in stage.requests
        if request.group == group
    )


class StoredBatch(NamedTuple):
    """The runs of one model in one batch that did not fail. Positions count replicas fastest."""

    stage: Stage
    request: Request
    batch: int
    replicas: int
    positions: Array
    inputs: Array
    outputs: Array


def stored_batches(store: Store, model: int) -> Iterator[StoredBatch]:
    """The successful runs of a model, batch by batch. `model` is the store's number for it."""
    for stage, request, key, replicas in _batches_of(store, model):
        positions, outputs = in_order(store.runs(key, model))
        good = ~np.isnan(outputs[:, 0])
        if good.any():
            positions, outputs = positions[good], outputs[good]
            inputs = store.inputs(key)[positions // replicas]
            yield StoredBatch(stage, request, key[2], replicas, positions, inputs, outputs)


def _batches_of(store: Store, model: int) -> Iterator[tuple[Stage, Request, Key, int]]:
    """Each batch that has rows of a model, with that model's replicas."""
    for stage in store.stages():
        for r, request in enumerate(stage.requests):
            if stage.is_copy or model not in request.group:
                continue
            replicas = request.replicas[request.group.index(model)]
            for batch in store.batches(stage.number, r):
                yield stage, request, (stage.number, r, batch), replicas


def failed_inputs(store: Store, model: int, dimension: int) -> Array:
    """The inputs ``(runs, dimension)`` of a model's failed runs, as far as rows are kept."""
    points = [np.zeros((0, dimension))]
    for _, _, key, replicas in _batches_of(store, model):
        positions, outputs = in_order(store.runs(key, model))
        if (failed := np.isnan(outputs[:, 0])).any():
            points.append(store.inputs(key)[positions[failed] // replicas])
    return np.concatenate(points)


def fine_runs(store: Store, most_values: float = np.inf) -> DrawnRuns | None:
    """The fine model's runs; those of pick-freeze rows point by point, as OpenTURNS lists them."""
    parts, values, sequence_rows = [], 0, 0
    for stored in stored_batches(store, 0):
        place, replica = np.divmod(stored.positions, stored.replicas)
        point = place // stored.request.rows_in(stored.batch)
        design, is_repeated = stored.stage.design, replica > 0
        if design.is_nested and not stored.stage.given:  # a later stage may add replicas to a row
            rows = stored.request.first_row + stored.batch * stored.request.batch_rows + place
            is_repeated |= rows < sequence_rows
            sequence_rows = max(sequence_rows, rows[-1] + 1)
        sampling = "random" if stored.stage.given else design.sampling
        drawn = np.where(point < design.draws, sampling, "pick-freeze")
        drawn = np.where(is_repeated, "replica", drawn)
        parts.append((point, drawn, stored.inputs, stored.outputs))
        values += stored.inputs.size + stored.outputs.size
        if values >= most_values:
            break
    if not parts:
        return None
    point, drawn, inputs, outputs = map(np.concatenate, zip(*parts))
    order = np.argsort(point, kind="stable") if point.any() else slice(None)
    return DrawnRuns(inputs[order], outputs[order], drawn[order].astype(object))
