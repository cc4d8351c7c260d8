"""Handing runs out by id, and taking their outputs back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Array, frozen
from ...errors import InputError
from ...execution.evaluation import Outcome
from ...execution.failures import Failure
from ...execution.stage import OPEN_VALUES, Batch, StageState
from ..loop import Engine

Where = Callable[[int], str]  # says where a row came from, to start a message


@dataclass(frozen=True, eq=False)
class PendingRuns:
    """Runs of one model that a `Study` waits for.

    Attributes
    ----------
    model : int
    ids : (n,) array of int
        Unique over the whole study.
    inputs : (n, d) array
        The inputs that this model takes. Each replica of a noisy model has a row of its own.
    """

    model: int
    ids: Array
    inputs: Array

    def __len__(self) -> int:
        return len(self.ids)


class Place(NamedTuple):
    """Some told rows, and their positions in a batch."""

    batch: Batch
    rows: Array
    positions: Array


def _first_id(state: StageState, request: int, index: int, model: int) -> int:
    """Ids run through a request model by model, and within a model batch by batch."""
    asked = state.stage.requests[request]
    slot = asked.group.index(model)
    runs = index * asked.batch_rows * asked.replicas[slot] * state.work.points
    return asked.first_ids[slot] + runs


def pending(engine: Engine) -> dict[str, PendingRuns]:
    state, waiting = engine.state, {}
    assert state is not None
    for member in engine.runner.members:
        ids, inputs = [], []
        for (request, index), batch in sorted(state.open.items()):
            if member.external and member.index in batch.missing:
                positions = np.flatnonzero(batch.missing[member.index])
                ids.append(_first_id(state, request, index, member.index) + positions)
                inputs.append(member.select(batch.at(member.index, positions)))
        if sum(map(len, ids)):
            runs = PendingRuns(member.index, frozen(np.concatenate(ids)), np.concatenate(inputs))
            waiting[member.name] = runs
    return waiting


def handed_out(engine: Engine, model: int) -> PendingRuns | None:
    """A model's pending runs, also if it was another process that asked for them."""
    if (state := engine.state) is None:
        return None
    for r, request in enumerate(state.stage.requests):
        if model not in request.group:
            continue
        for index in state.unfinished(r):
            if index > state.merged[r] and state.open_values > OPEN_VALUES:
                break
            state.batch(r, index)
    return pending(engine).get(engine.runner.members[model].name)


def locate(engine: Engine, ids: Array, where: Where) -> tuple[int, list[Place]]:
    """The model of some ids and their places. Every id must be one that the study waits for."""
    engine.catch_up()
    state = engine.state

    def refuse(rows: Array, why: str) -> None:
        if len(rows):
            row = int(rows.min())
            raise InputError(f"{where(row)}id {ids[row]} {why}. Nothing was taken.")

    told = "is repeated: its output has been told already. Remove that row"
    firsts = np.unique(ids, return_index=True)[1]
    refuse(np.setdiff1d(np.arange(len(ids)), firsts), "is repeated. Keep one of the rows")
    models, places = np.full(len(ids), -1), []
    is_earlier = (ids >= 1) & (ids < engine.runner.store.next_id())
    for r, request in enumerate(state.stage.requests) if state else ():
        assert state is not None
        for model, replicas in zip(request.group, request.replicas):
            offsets, runs = ids - _first_id(state, r, 0, model), replicas * state.work.points
            rows = np.flatnonzero((offsets >= 0) & (offsets < request.rows * runs))
            is_earlier[rows] = False
            if not engine.runner.members[model].external:
                continue
            models[rows] = model
            indices, positions = np.divmod(offsets[rows], request.batch_rows * runs)
            for index in np.unique(indices).tolist():
                inside = indices == index
                refuse(rows[inside & state.is_finished(r, index)], told)
                batch = state.batch(r, index)
                refuse(rows[inside][~batch.missing[model][positions[inside]]], told)
                places.append(Place(batch, rows[inside], positions[inside]))
    refuse(
        np.flatnonzero(is_earlier),
        "is repeated: its output has been told already, or it was handed out for another statistic "
        "or ensemble. Remove that row, or tell the study that asked for it",
    )
    unknown, foreign = np.flatnonzero(models < 0), np.flatnonzero(models != models[0])
    refuse(unknown, "is unknown: this study did not hand it out. Check the file and the store")
    refuse(foreign, "is of another model than the first id. Tell one model at a time")
    return int(models[0]), places


def tell(engine: Engine, ids: Any, outputs: Any) -> None:
    numbers = _checks.floats("ids", ids)
    values = _checks.floats("outputs", outputs)
    if numbers.ndim == 0:
        numbers, values = numbers[None], values[None]
    if numbers.ndim > 1 or not np.all(np.isfinite(numbers) & (numbers == np.rint(numbers))):
        raise InputError(f"ids is {ids!r:.60}. Pass the whole numbers that ask gave.")
    if values.shape[:1] != numbers.shape:
        raise InputError(
            f"outputs has shape {values.shape} for {len(numbers)} ids. Give a row for each."
        )
    if len(numbers):
        model, places = locate(engine, numbers.astype(np.int64), lambda row: "The ")
        take(engine, model, places, values, lambda row: f"row {row}")


def take(engine: Engine, model: int, places: list[Place], values: Array, source: Where) -> None:
    """Enter outputs. Good rows are kept even if a failed one then raises."""
    state, shape = engine.state, values.shape[1:]
    assert state is not None
    engine.runner.learn_shape(model, shape)
    values = values.reshape(len(values), math.prod(shape))
    failed: Any = ~np.isfinite(values).all(axis=1)
    values = np.where(failed[:, None], np.nan, values)
    for is_failure in (False, True):
        for batch, rows, positions in places:
            chosen = failed[rows] == is_failure
            rows, positions = rows[chosen], positions[chosen]
            failures = [
                Failure(position, "value", f"gave NaN or an infinity ({source(row)})")
                for row, position in zip(rows.tolist(), positions.tolist())
                if is_failure
            ]
            if len(rows):
                outcome = Outcome(model, positions, values[rows], shape, failures=failures)
                state.accept(batch, outcome)
    engine.take_in()
