"""The rows on which a model ran, with the outputs of the cheaper models there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..core.runs import RunTable, mean_of_replicas, stacked
from ..emulators.learners import CHEAP_POLYNOMIAL_ROWS
from .blocks import FOLDS, block_size, folds
from .terms import Rows

MOST_TRAINING_ROWS = 2048  # fine rows that test the candidates; more would not change the choice
MOST_CHEAP_TRAINING_ROWS = 512  # a cheap model has rows to spare, so its own fit matters less
FEWEST_CHEAP_ROWS = 16  # of its own, beside given runs: two for each fold


@dataclass(frozen=True)
class ModelRuns:
    """Some successful runs of one model.

    Attributes
    ----------
    inputs, outputs : (n, d) and (n, p) arrays
    replicas : (n, replicas, p) array
        The runs of which `outputs` is the mean, padded with NaN.
    cheaper : list
        ``(n, p)`` for each cheaper model of the ladder, NaN where it failed or did not run.
    fold, is_extra, weights : (n,) arrays
    """

    inputs: Array
    outputs: Array
    replicas: Array
    cheaper: Sequence[Array]
    fold: Array
    is_extra: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.fold)

    @property
    def rows(self) -> Rows:
        return Rows.first_of(self.inputs, self.fold)

    def __getitem__(self, rows: Array | slice) -> ModelRuns:
        arrays = {name: values[rows] for name, values in vars(self).items() if name != "cheaper"}
        return ModelRuns(**arrays, cheaper=[outputs[rows] for outputs in self.cheaper])


def fold_size(runs: RunTable) -> int:
    """The length of the blocks that make up the folds."""
    rows = max(runs.sequence.rows(0), FEWEST_CHEAP_ROWS if runs.extra_rows else 0)
    return block_size(min(rows, CHEAP_POLYNOMIAL_ROWS))


def serving_models(runs: RunTable) -> tuple[int, ...]:
    """The cheap models that can serve, from the fewest rows to the most.

    A model serves if it ran wherever the fine one did, and did not always fail there.
    """
    rows = runs.rows
    fewest = max(rows[0], FEWEST_CHEAP_ROWS if runs.extra_rows else 1)
    serving = [
        model
        for model in range(1, len(rows))
        if rows[model] >= fewest
        and (rows[0] >= FOLDS or not runs.extra_rows or runs.ran_on_extra(model))
        and not np.isnan(runs.sequence.means(model)[:MOST_CHEAP_TRAINING_ROWS, 0]).all()
    ]
    return tuple(sorted(serving, key=lambda model: rows[model]))


def cheap_rows(runs: RunTable, models: Sequence[int]) -> ModelRuns:
    """The runs of ``models[0]`` that teach its predictions."""
    replicas = runs.sequence.outputs[models[0]][:MOST_CHEAP_TRAINING_ROWS]
    return _along_sequence(runs, replicas, models[1:])


def fine_rows(runs: RunTable, models: Sequence[int], most: int | None = None) -> ModelRuns:
    """Every successful fine run, in the order in which they are taken for training.

    Those of the sequence stop at its first `most` rows.
    """
    nested, extra = _along_sequence(runs, runs.sequence.outputs[0][:most], models), runs.extra
    if extra is None:
        return nested
    outputs = extra.means(0)
    others = ModelRuns(
        inputs=extra.inputs,
        outputs=outputs,
        replicas=extra.outputs[0],
        cheaper=[extra.means(m) if extra.rows(m) else outputs * np.nan for m in models],
        # They may come in any order, such as sorted by an input, so their folds are shuffled.
        fold=np.random.default_rng(0).permutation(folds(len(extra), 1)),
        is_extra=np.ones(len(extra), dtype=bool),
        weights=np.ones(len(extra)) if extra.weights is None else extra.weights,
    )
    # Extra rows may lack a cheap model, so they must not crowd the others out of training.
    first = MOST_CHEAP_TRAINING_ROWS
    parts = [nested[:first], _successful(others), nested[first:]]
    return ModelRuns(
        inputs=np.concatenate([part.inputs for part in parts]),
        outputs=np.concatenate([part.outputs for part in parts]),
        replicas=stacked([part.replicas for part in parts]),
        cheaper=[np.concatenate(pieces) for pieces in zip(*(part.cheaper for part in parts))],
        fold=np.concatenate([part.fold for part in parts]),
        is_extra=np.concatenate([part.is_extra for part in parts]),
        weights=np.concatenate([part.weights for part in parts]),
    )


def _along_sequence(runs: RunTable, replicas: Array, models: Sequence[int]) -> ModelRuns:
    size = len(replicas)
    every_run = ModelRuns(
        inputs=runs.sequence.inputs[:size],
        outputs=mean_of_replicas(replicas),
        replicas=replicas,
        cheaper=[runs.sequence.means(model)[:size] for model in models],
        fold=folds(size, fold_size(runs)),
        is_extra=np.zeros(size, dtype=bool),
        weights=np.ones(size),
    )
    return _successful(every_run)


def _successful(rows: ModelRuns) -> ModelRuns:
    failed = np.isnan(rows.outputs[:, 0])
    return rows[~failed] if failed.any() else rows
