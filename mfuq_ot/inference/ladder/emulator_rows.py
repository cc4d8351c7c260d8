"""The emulator on its free rows: its mean, and how far Sobol' points miss that mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _tuning
from ..._arrays import Array, divide
from .averages import Average, of_replicates
from .predictors import Predictors
from .runs import LadderRuns
from .terms import Term

VALUES_AT_A_TIME = 2**18
MOST_EXPANDED_VALUES = 2**24  # of a term that needs every output on every row; this bounds its time


class EmulatorRows:
    """The emulator's components on the free rows, expanded into outputs a few rows at a time."""

    def __init__(self, predictors: Predictors, components: Array, fold: Array) -> None:
        self.predictors, self.components, self.fold = predictors, components, fold

    def __len__(self) -> int:
        return len(self.fold)

    def terms(self, term: Term, rows: slice | Array) -> Array:
        outputs = self.predictors.basis.expand(self.components[rows])
        return term(len(self.predictors.models) + 1, self.fold[rows], outputs)

    def means(self, term: Term, groups: Array) -> Array:
        """The term's mean over each row of `groups`, which holds indices of free rows."""
        basis = self.predictors.basis
        if (means := term.means_in(basis, self.components[groups])) is not None:
            return means
        width = len(basis.centre)
        step = max(VALUES_AT_A_TIME // (width * len(groups)), 1)
        totals: Array | float = 0.0
        for start in range(0, groups.shape[1], step):
            values = self.terms(term, groups[:, start : start + step].ravel())
            totals = totals + np.einsum("grp->gp", values.reshape(len(groups), -1, values.shape[1]))
        return np.asarray(totals) / groups.shape[1]

    def average(self, term: Term, fewest: int) -> Average:
        """The term's mean over the free rows; for very many outputs, over `fewest` or more."""
        rows, basis = len(self), self.predictors.basis
        is_expanded = term.means_in(basis, self.components[None, :1]) is None
        while is_expanded and rows * len(basis.centre) > MOST_EXPANDED_VALUES and rows > 2 * fewest:
            rows //= 2
        return of_replicates(self.means(term, np.arange(rows).reshape(_tuning.FOLDS, -1)))


@dataclass(frozen=True)
class FoldNoise:
    """Splits the error of the emulator's average over `rows` points into two parts.

    The folds' fits agree on one part, which the emulator can remove from a model's average over
    such points. They disagree on the other, which it would add. Both are measured on `stretches`
    of the free rows, with the folds in two `arrangements`.
    """

    rows: int
    stretches: Array
    arrangements: tuple[EmulatorRows, EmulatorRows]

    def __call__(self, term: Term) -> tuple[Array, Array]:
        """The variances of the part that the folds share, and of the part on which they differ."""
        first, second = (one.means(term, self.stretches) for one in self.arrangements)
        noise = (first - second).var(axis=0, ddof=1) / 2
        both = (first + second).var(axis=0, ddof=1) / 4
        return np.maximum(both - noise / 2, both / len(first)), noise


def fold_noise(
    runs: LadderRuns, emulator: EmulatorRows, rows: int, *, fine_only: bool
) -> FoldNoise | None:
    """None where the points have no evenness to lose, or the free rows are too few to measure it.

    With `fine_only`, only the fine model's fits are rearranged: the errors of the other fits are
    corrected on the cheap models' own rows.
    """
    predictors, stride = emulator.predictors, 1 << (rows - 1).bit_length()
    count = min(len(emulator) // stride, _tuning.STRETCHES)
    if not runs.is_even or count < _tuning.FEWEST_STRETCHES or not predictors.learns:
        return None
    fold = emulator.fold[: count * stride]
    other = (fold + _tuning.FOLDS // 2) % _tuning.FOLDS
    inputs = runs.points(0, len(fold))
    components = np.empty((len(fold), predictors.basis.size))
    for one in range(_tuning.FOLDS):
        shifted = (one + _tuning.FOLDS // 2) % _tuning.FOLDS
        components[fold == one] = predictors.components(
            one if fine_only else shifted, inputs[fold == one], fine_fold=shifted
        )
    stretches = stride * np.arange(count)[:, None] + np.arange(rows)
    return FoldNoise(rows, stretches, (emulator, EmulatorRows(predictors, components, other)))


def prediction_weight(shared: Array, noise: Array, share: Array) -> Array:
    """The weight of predictions, from the two variances of `FoldNoise`: near 1 or near 0.

    A fit that leaves a large `share` of the variance is also wrong in ways that all the folds
    have in common, so it must then remove more to be worth its noise.
    """
    factor = _tuning.BREAK_EVEN + _tuning.BREAK_EVEN_PER_SHARE * share
    needed = noise * np.minimum(factor, _tuning.HIGHEST_BREAK_EVEN)
    return divide(shared, np.hypot(shared, needed), 1.0) ** 2
