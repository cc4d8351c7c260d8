"""Mixing the sum with a plain average, which on Sobol' points a poor prediction can spoil.

In the plain average, every level stops at the rows of one model, so the predictions cancel. It
stops at the nearest even count, and predictions fill the few rows between.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Array, divide
from ...core.figure import Figure
from ..averages import by_blocks
from ..levels import FreeRows, LevelTerms
from ..rows import FOLDS, stride_of
from ..terms import Term
from . import Adjustment

if TYPE_CHECKING:
    from ..telescope import Telescope

# Calibration: predictions get half the weight where they remove this many times the variance that
# they add: `BREAK_EVEN`, plus `BREAK_EVEN_PER_SHARE` times the share of the variance that they
# leave on held-out rows, and at most `HIGHEST_BREAK_EVEN`. All three were chosen for the error on
# test problems.
BREAK_EVEN, BREAK_EVEN_PER_SHARE, HIGHEST_BREAK_EVEN = 0.3, 40.0, 4.0


@dataclass(frozen=True)
class FoldNoise:
    """Splits the error of the emulator's average over `rows` points into two parts.

    The folds' fits agree on one part, which the emulator can remove from a model's average over
    such points. They disagree on the other, which it would add. Both are measured on stretches of
    the free rows, whose components are `rearranged` when each row gets the `opposite` fold's fit.
    """

    rows: int
    rearranged: Array

    def __call__(self, term: Term, free: FreeRows) -> tuple[Array, Array]:
        """The variances of the part that the folds share, and of the part on which they differ."""
        rows = free.rows[: len(self.rearranged)]
        rows = replace(rows, fold=opposite(rows.fold))
        other = replace(free, components=self.rearranged, rows=rows)
        stretches = np.arange(0, len(rows), stride_of(self.rows))[:, None] + np.arange(self.rows)
        first, second = free.means(term, stretches), other.means(term, stretches)
        noise = (first - second).var(axis=0, ddof=1) / 2
        both = (first + second).var(axis=0, ddof=1) / 4
        return np.maximum(both - noise / 2, both / len(first)), noise


def opposite(fold: Array) -> Array:
    return (fold + FOLDS // 2) % FOLDS


def prediction_weight(shared: Array, noise: Array, share: Array) -> Array:
    """Equation (6): the weight of predictions, from the two variances of `FoldNoise`.

    A fit that leaves a large `share` of the variance is also wrong in ways that all the folds
    have in common, so it must then remove more to be worth its noise.
    """
    needed = noise * np.minimum(BREAK_EVEN + BREAK_EVEN_PER_SHARE * share, HIGHEST_BREAK_EVEN)
    return divide(shared, np.hypot(shared, needed), 1.0) ** 2


def mixed_on_cheap_rows(
    telescope: Telescope, term: Term, last: LevelTerms, of_last: Figure, of_free: Figure
) -> tuple[Figure, Figure]:
    """The `last` level's average and the free rows', mixed with the plain one of the last rung."""
    noise, free = telescope.cheap_noise, telescope.free
    if noise is None or Adjustment.CHEAP_MIXTURE not in telescope.adjustments:
        return of_last, of_free
    share = divide(last.differences.var(axis=0), last.upper.var(axis=0))
    weight = prediction_weight(*noise(term, free), share)
    plain = free.terms(term, slice(noise.rows)).mean(axis=0)
    left = by_blocks(last.upper - weight * last.lower, last.is_even, telescope.adjustments)
    return replace(left, value=of_last.value), of_free.times(weight).plus((1 - weight) * plain)


def mixed_on_fine_rows(
    telescope: Telescope, term: Term, levels: Sequence[LevelTerms], predicted: Figure, tails: Figure
) -> tuple[Figure, Array]:
    """Equation (5): the `predicted` mean, mixed with its plain counterpart; and its weight."""
    (fine, *cheap), free, fold_noise = levels, telescope.free, telescope.fine_noise
    if fold_noise is None or Adjustment.FINE_MIXTURE not in telescope.adjustments:
        return predicted, np.ones(len(predicted.value))
    even = fold_noise.rows
    shared, noise = fold_noise(term, free)
    for level in cheap:  # what the cheap models tell beyond their emulators
        if (rows := len(level.differences)) > even:
            shared = shared + by_blocks(level.differences, is_even=True).variance * rows / even
    spread = fine.differences.var(axis=0)
    noise = np.minimum(noise, spread / len(fine.differences)) + tails.variance
    weight = prediction_weight(shared, noise, divide(spread, fine.upper.var(axis=0)))
    # The blocks bound the plain sum's error, which an emulator that explodes would overstate.
    shared = np.minimum(shared, by_blocks(fine.upper, is_even=True).variance)
    plain = sum(level.differences[:even].mean(axis=0) for level in cheap)
    plain = plain + free.terms(term, slice(even)).mean(axis=0)
    return predicted.times(weight).plus((1 - weight) * plain, (1 - weight) ** 2 * shared), weight
