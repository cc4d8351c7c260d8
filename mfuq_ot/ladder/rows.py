"""The rows on which a model ran, with the outputs of the cheaper models there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide
from ..emulators.learners import CHEAP_POLYNOMIAL_ROWS
from .blocks import FOLDS, block_size, folds
from .runs import LadderRuns

MOST_TRAINING_ROWS = 2048  # fine rows that test the candidates; more would not change the choice
MOST_CHEAP_TRAINING_ROWS = 512  # a cheap model has rows to spare, so its own fit matters less
FEWEST_CHEAP_ROWS = 16  # of its own, beside given runs: two for each fold


@dataclass(frozen=True)
class Rows:
    """Some successful runs of one model.

    Attributes
    ----------
    inputs, outputs : (n, d) and (n, p) arrays
    replicas : (n, replicas, p) array
        The runs of which `outputs` is the mean, padded with NaN.
    cheaper : list
        ``(n, p)`` for each cheaper model of the ladder, NaN where it failed or did not run.
    fold, is_extra : (n,) arrays
    """

    inputs: Array
    outputs: Array
    replicas: Array
    cheaper: Sequence[Array]
    fold: Array
    is_extra: Array

    def __len__(self) -> int:
        return len(self.fold)

    def __getitem__(self, rows: Array | slice) -> Rows:
        own = self.inputs[rows], self.outputs[rows], self.replicas[rows]
        cheaper = [outputs[rows] for outputs in self.cheaper]
        return Rows(*own, cheaper, self.fold[rows], self.is_extra[rows])


def replica_counts(replicas: Array) -> Array:
    """The successful runs on each row of ``(n, replicas, p)``."""
    return (~np.isnan(replicas[:, :, 0])).sum(axis=1)


def mean_of_replicas(replicas: Array) -> Array:
    """NaN in a row that has none."""
    if replicas.shape[1] == 1:
        return replicas[:, 0]
    return divide(np.nansum(replicas, axis=1), (~np.isnan(replicas)).sum(axis=1), np.nan)


def fold_size(runs: LadderRuns) -> int:
    """The length of the blocks that make up the folds."""
    rows = max(len(runs.fine), FEWEST_CHEAP_ROWS if runs.extra_rows else 0)
    return block_size(min(rows, CHEAP_POLYNOMIAL_ROWS))


def serving_models(runs: LadderRuns) -> tuple[int, ...]:
    """The cheap models that can serve, from the fewest rows to the most.

    A model serves if it ran wherever the fine one did, and did not always fail there.
    """
    rows = runs.rows
    fewest = max(rows[0], FEWEST_CHEAP_ROWS if runs.extra_rows else 1)
    serving = [
        model
        for model, outputs in enumerate(runs.cheap, 1)
        if rows[model] >= fewest
        and (rows[0] >= FOLDS or not runs.extra_rows or runs.ran_on_extra(model))
        and not np.isnan(outputs[:MOST_CHEAP_TRAINING_ROWS, 0]).all()
    ]
    return tuple(sorted(serving, key=lambda model: rows[model]))


def cheap_rows(runs: LadderRuns, models: Sequence[int]) -> Rows:
    """The runs of ``models[0]`` that teach its predictions."""
    outputs = runs.cheap[models[0] - 1][:MOST_CHEAP_TRAINING_ROWS]
    return _along_sequence(runs, outputs[:, None], models[1:])


def fine_rows(runs: LadderRuns, models: Sequence[int]) -> Rows:
    """Every successful fine run, in the order in which they are taken for training."""
    own, extra = _along_sequence(runs, runs.fine, models), runs.extra
    if extra is None:
        return own
    outputs = mean_of_replicas(extra.fine)
    cheaper = [outputs * np.nan if (one := extra.cheap[m - 1]) is None else one for m in models]
    # They may come in any order, such as sorted by an input, so their folds are shuffled.
    labels = (
        np.random.default_rng(0).permutation(folds(len(outputs), 1)),
        np.ones(len(outputs), dtype=bool),
    )
    others = _successful(Rows(extra.inputs, outputs, extra.fine, cheaper, *labels))
    # Extra rows may lack a cheap model, so they must not crowd the others out of training.
    first = MOST_CHEAP_TRAINING_ROWS
    parts, width = [own[:first], others, own[first:]], max(runs.fine.shape[1], extra.fine.shape[1])
    return Rows(
        np.concatenate([part.inputs for part in parts]),
        np.concatenate([part.outputs for part in parts]),
        np.concatenate([padded(part.replicas, width) for part in parts]),
        [np.concatenate(pieces) for pieces in zip(*(part.cheaper for part in parts))],
        np.concatenate([part.fold for part in parts]),
        np.concatenate([part.is_extra for part in parts]),
    )


def padded(replicas: Array, width: int) -> Array:
    """``(n, width, p)``, with NaN for the replicas that were not run."""
    missing = (0, 0), (0, width - replicas.shape[1]), (0, 0)
    return np.pad(replicas, missing, constant_values=np.nan) if missing[1][1] else replicas


def _along_sequence(runs: LadderRuns, replicas: Array, models: Sequence[int]) -> Rows:
    size = len(replicas)
    cheaper = [runs.cheap[model - 1][:size] for model in models]
    labels = folds(size, fold_size(runs)), np.zeros(size, dtype=bool)
    outputs = mean_of_replicas(replicas)
    return _successful(Rows(runs.points(0, size), outputs, replicas, cheaper, *labels))


def _successful(rows: Rows) -> Rows:
    failed = np.isnan(rows.outputs[:, 0])
    return rows[~failed] if failed.any() else rows
