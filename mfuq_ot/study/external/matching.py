"""Matching the rows of a table to the runs that a study handed out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import InputError
from ...storage.ensemble_store import in_order
from ...tables.cells import rounding
from ..loop import Engine
from . import ask_tell

# Limit: a table's input may be off by this share of its deviation. Another run's is further off.
SPREAD_SHARE = 0.01


class ToldRuns(NamedTuple):
    """Runs of one model whose outputs the store holds. `points` has all the inputs."""

    ids: Array
    points: Array
    outputs: Array


def differing_inputs(shown: Array, expected: Array, deviation: Array) -> Array:
    """Which inputs in a table are not those handed out, even if they were rounded."""
    return np.abs(shown - expected) > rounding(shown) + SPREAD_SHARE * deviation


def model_of(engine: Engine, run: int) -> int | None:
    """The model that an id was handed out for, if it was."""
    for stage in engine.runner.store.stages():
        for request in stage.requests:
            for model, replicas, first in zip(*request.key, request.first_ids):
                end = first + request.rows * stage.design.points * replicas
                if engine.runner.members[model].external and first <= run < end:
                    return model
    return None


def told_runs(engine: Engine, model: int, among: Array | None = None) -> ToldRuns:
    """The told runs by id. With `among`, only batches that hold some of those ids are read."""
    store, points, pieces = engine.runner.store, [], []
    for stage in (stage for stage in store.stages() if not stage.given):
        for r, request in enumerate(stage.requests):
            if model not in request.group:
                continue
            slot = request.group.index(model)
            runs = request.batch_rows * stage.design.points * request.replicas[slot]
            for batch in store.store.batches(stage.number, r):
                first, key = request.first_ids[slot] + batch * runs, (stage.number, r, batch)
                if among is None or np.any((first <= among) & (among < first + runs)):
                    positions, outputs = in_order(store.runs(key, model))
                    points.append(store.store.inputs(key)[positions // request.replicas[slot]])
                    pieces.append((first + positions, outputs))
    if not pieces:
        return ToldRuns(
            np.zeros(0, int), np.zeros((0, engine.ensemble.dimension)), np.zeros((0, 1))
        )
    order = np.argsort(np.concatenate([ids for ids, _ in pieces]))
    sorted_ids, outputs = in_order(pieces)
    return ToldRuns(sorted_ids, np.concatenate(points)[order], outputs)


def ids_by_inputs(engine: Engine, model: int, shown: Array, where: ask_tell.Where) -> Array:
    """The id of the run that each row of a model's inputs belongs to."""
    member, told = engine.runner.members[model], told_runs(engine, model)
    waiting = ask_tell.handed_out(engine, model)
    ids, inputs = told.ids, member.select(told.points)
    if waiting is not None:
        ids, inputs = np.r_[ids, waiting.ids], np.vstack([inputs, waiting.inputs])
    slack = rounding(shown)
    if len(shown) > 1 and not member.stochastic:
        # Rows in the order of handing out need no more digits than it takes to show that order.
        for run in (np.arange(len(told.ids), len(ids)), np.argsort(ids)):
            if len(run) == len(shown) and np.all(np.abs(shown - inputs[run]) <= slack):
                return ids[run]

    axis = int(np.argmax([len(np.unique(column)) for column in inputs.T]))
    order = np.argsort(inputs[:, axis], kind="stable")
    starts = np.searchsorted(inputs[order, axis], (shown - slack)[:, axis], "left")
    stops = np.searchsorted(inputs[order, axis], (shown + slack)[:, axis], "right")
    is_free, matched = np.arange(len(ids)) >= len(told.ids), []
    for row, (start, stop) in enumerate(zip(starts, stops)):
        near = order[start:stop]
        near = near[(np.abs(inputs[near] - shown[row]) <= slack[row]).all(axis=1)]
        if not len(near):
            raise InputError(
                f"{where(row)}: there is no id, and no run of {member.label} was handed out with "
                f"the inputs {shown[row].tolist()!s:.80}. Check that the file is of this study."
            )
        free = near[is_free[near]]
        # A noisy model's row may be a new replica, or one that was told before.
        is_replica = member.stochastic and len(free) and near.min() < len(told.ids)
        if is_replica or np.ptp(inputs[near], axis=0).any():
            raise InputError(
                f"{where(row)}: these inputs fit the ids {ids[near[0]]} and {ids[near[-1]]}, which "
                "is ambiguous. Add the column 'id', or more digits."
            )
        matched.append(free[0] if len(free) else near[0])
        is_free[matched[-1]] = False
    return ids[matched]
