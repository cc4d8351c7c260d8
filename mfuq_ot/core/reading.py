"""Reading a study's stored runs back as blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .._arrays import Array
from ..execution.runner import ModelRunner
from ..sampling.designs import take_rows
from ..sampling.stages import Stage
from ..storage.ensemble_store import EnsembleStore, fine_runs
from .runs import Block


def stored_blocks(
    store: EnsembleStore, stage: Stage, r: int, models: Iterable[int], *, draws_only: bool = True
) -> Iterator[Block]:
    """Each batch of a stage's request `r` that these models have finished, as they gave it.

    With `draws_only`, a pick-freeze row gives its independent draws and not their mixtures.
    """
    design, replicas = stage.design, dict(zip(*stage.requests[r].key))
    draws = [(draw,) for draw in range(design.draws)]
    for inputs, values in store.complete_batches(stage, r, models):
        if draws_only and design.points > 1:
            inputs = take_rows(inputs, design, draws)
            values = {model: take_rows(runs, design, draws) for model, runs in values.items()}
        outputs = {m: runs.reshape(len(inputs), replicas[m], -1) for m, runs in values.items()}
        yield Block(inputs, outputs)


def lifted(runner: ModelRunner, model: int, runs: Array) -> Array:
    """A model's runs ``(rows, replicas, its own size)`` in the fine model's layout."""
    member, size = runner.members[model], runner.size or 1
    if member.transfer is None and member.outputs is None and runs.shape[2] == size:
        return runs
    outputs, succeeded = np.full((*runs.shape[:2], size), np.nan), ~np.isnan(runs[:, :, 0])
    if succeeded.any():
        outputs[succeeded] = member.lift(runs[succeeded], size)
    return outputs


def drawn_fine_runs(runner: ModelRunner, most_values: int) -> Block | None:
    """The first successful fine runs whose inputs are draws of the law, whatever their stage."""
    runs = fine_runs(runner.store.store, most_values)
    if runs is None or not (is_draw := np.isin(runs.drawn, ("sobol", "random"))).any():
        return None
    outputs = runs.outputs[0][is_draw].reshape(is_draw.sum(), 1, -1)
    return Block(runs.inputs[is_draw], {0: lifted(runner, 0, outputs)})
