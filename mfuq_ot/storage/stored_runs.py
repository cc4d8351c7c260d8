"""Reading one model's finished runs back from a store."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..models.runs import DrawnRuns
from ..sampling.stages import Request, Stage
from .ensemble_store import in_order
from .store import Key, Store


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
