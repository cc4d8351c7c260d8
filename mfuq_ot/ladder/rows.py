"""The rows on which a model ran, and the folds that they are dealt into.

A fold is made of aligned blocks of the Sobol' sequence, each an evenly spread set by itself. Such
blocks are also the replicates from which an error is measured.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..core.runs import Block, RunTable, mean_of_replicas, stacked
from ..emulators.learners import CHEAP_POLYNOMIAL_ROWS
from ..errors import InputError
from ..sampling.sequence import PointSequence

# Calibration: the number of folds. More cost more fits, and fewer leave each fit fewer rows.
FOLDS = 8
# Policy: the longest block of a fold. The rows of a cheap model's polynomials then hold every fold.
LONGEST_BLOCK = CHEAP_POLYNOMIAL_ROWS // FOLDS
# Limit: the fewest free rows, on which each of eight replicates holds every fold equally.
FEWEST_FREE_ROWS = FOLDS**2 * LONGEST_BLOCK
# Policy: the most rows that teach and test the candidates. More fine rows would not change the
# choice, and a cheap model has rows to spare, so its own fit matters less.
MOST_TRAINING_ROWS, MOST_CHEAP_TRAINING_ROWS = 2048, 512
# Policy: beside given runs, a cheap model needs this many rows of the sequence: two for each fold.
FEWEST_CHEAP_ROWS = 16


def block_size(rows: int) -> int:
    """The largest power of two of which `rows` holds one for each fold, or very nearly."""
    return 1 << max(int(rows / (FOLDS - 0.5)).bit_length() - 1, 0)


def folds(rows: int, size: int) -> Array:
    """The fold of each of the first `rows` rows. Blocks take turns, at first of this `size`.

    They then double with the rows, up to `LONGEST_BLOCK`. Single rows that took turns would not be
    evenly spread: every eighth Sobol' point lies in the same quarter of the first input's range.
    """
    places = np.arange(rows)
    first = places[: FOLDS * LONGEST_BLOCK]
    sizes = np.maximum(1 << np.maximum(np.frexp(first // FOLDS)[1] - 1, 0), size)
    return np.r_[first // sizes, places[len(first) :] // LONGEST_BLOCK] % FOLDS


def other_folds(values: Array, fold: Array) -> Array:
    """For each fold, the sum of `values` over the rows of all the others."""
    return (fold != np.arange(FOLDS)[:, None]) @ values


def stride_of(rows: int) -> int:
    """The least power of two that holds this many rows."""
    return 1 << (rows - 1).bit_length()


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows on which a term is evaluated.

    A sequence as their `source` makes its inputs only if a term reads them.
    """

    fold: Array  # (n,)
    places: Array  # (n,): each row's position in `source`
    source: Array | PointSequence | None  # a loaded result has none

    @classmethod
    def first_of(cls, source: Array | PointSequence | None, fold: Array) -> Rows:
        return cls(fold, np.arange(len(fold)), source)

    def __len__(self) -> int:
        return len(self.fold)

    def __getitem__(self, chosen: Array | slice) -> Rows:
        return Rows(self.fold[chosen], self.places[chosen], self.source)

    @property
    def inputs(self) -> Array:
        """``(n, d)``."""
        if self.source is None:
            raise InputError(
                "A loaded result keeps no inputs, and this statistic needs them. Repeat the call "
                "of propagate with its store, which takes no new run."
            )
        if isinstance(self.source, np.ndarray):
            return self.source[self.places]
        return self.source(0, self.places.max() + 1)[self.places]


@dataclass(frozen=True)
class ModelRuns:
    """Some successful runs of one model, with the outputs of the cheaper models of the ladder."""

    inputs: Array  # (n, d)
    outputs: Array  # (n, p): the mean of the replicas
    replicas: Array  # (n, replicas, p), padded with NaN
    cheaper: Sequence[Array]  # (n, p) for each cheaper model, NaN where it failed or did not run
    fold: Array  # (n,)
    is_extra: Array  # (n,)
    weights: Array  # (n,)

    def __len__(self) -> int:
        return len(self.fold)

    @property
    def rows(self) -> Rows:
        return Rows.first_of(self.inputs, self.fold)

    def __getitem__(self, rows: Array | slice) -> ModelRuns:
        arrays = {name: values[rows] for name, values in vars(self).items() if name != "cheaper"}
        return ModelRuns(**arrays, cheaper=[outputs[rows] for outputs in self.cheaper])


def fold_size(runs: RunTable) -> int:
    """The length of the first blocks of the folds."""
    rows = max(runs.sequence.rows(0), FEWEST_CHEAP_ROWS if runs.extra_rows else 0)
    return min(block_size(rows), LONGEST_BLOCK)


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
    return _along_sequence(runs, models[0], models[1:], MOST_CHEAP_TRAINING_ROWS)


def fine_rows(runs: RunTable, models: Sequence[int], most: int | None = None) -> ModelRuns:
    """Every successful fine run, in the order in which they are taken for training.

    Those of the sequence stop at its first `most` rows.
    """
    nested, extra = _along_sequence(runs, 0, models, most), runs.extra
    if extra is None:
        return nested
    # They may come in any order, such as sorted by an input, so their folds are shuffled.
    fold = np.random.default_rng(0).permutation(len(extra)) % FOLDS
    # Extra rows may lack a cheap model, so they must not crowd the others out of training.
    first = MOST_CHEAP_TRAINING_ROWS
    parts = [nested[:first], _successful(extra, 0, models, fold, is_extra=True), nested[first:]]
    names = "inputs", "outputs", "fold", "is_extra", "weights"
    return ModelRuns(
        replicas=stacked([part.replicas for part in parts]),
        cheaper=[np.concatenate(pieces) for pieces in zip(*(part.cheaper for part in parts))],
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names},
    )


def _along_sequence(
    runs: RunTable, model: int, cheaper: Sequence[int], most: int | None
) -> ModelRuns:
    fold = folds(len(runs.sequence.outputs[model][:most]), fold_size(runs))
    return _successful(runs.sequence, model, cheaper, fold, is_extra=False)


def _successful(
    block: Block, model: int, cheaper: Sequence[int], fold: Array, *, is_extra: bool
) -> ModelRuns:
    """A model's successful runs on the first rows of a block, which have these folds."""
    size = len(fold)
    outputs = mean_of_replicas(block.outputs[model][:size])
    rows = ModelRuns(
        inputs=block.inputs[:size],
        outputs=outputs,
        replicas=block.outputs[model][:size],
        cheaper=[block.means(m)[:size] if block.rows(m) else outputs * np.nan for m in cheaper],
        fold=fold,
        is_extra=np.full(size, is_extra),
        weights=np.ones(size) if block.weights is None else block.weights,
    )
    failed = np.isnan(outputs[:, 0])
    return rows[~failed] if failed.any() else rows
