"""The telescoping sum, and the mean and the variance that follow from it.

With the fine model ``h_0``, its predictions ``h_1, ..., h_L-1`` and the emulator ``h_L``,

    E[term(h_0)] = sum_k E[term(h_k) - term(h_k+1)] + E[term(h_L)]

The k-th difference is averaged over the rows on which the k-th model ran, and the emulator over the
free rows. Equation numbers are those of docs/default-estimator.md.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from ..core.figure import Figure, total
from ..core.runs import replica_counts
from .adjustments import Adjustment
from .averages import after_repeated_looks, of_replicates, of_residuals
from .floors import borrowed_variance, disagreement, moment_floor
from .levels import Level
from .telescope import Telescope
from .terms import Moment, Term

# Calibration: the weight of the fits that saw a row. Shares from 0.5 to 1 score within 2%.
SEEN_SHARE = 0.75
# Calibration: the share of a residual's variance that goes, as far as those fits follow it.
FOLLOWED_SHARE = 0.5
# Calibration: the variance of independent rows grows by this factor, as fits correlate their folds.
LEARNING_INFLATION = 1.4
# Calibration: an interval's outer reach grows by this share for each unit of its relative reach,
# and by at most that share, since a heavier tail is better shown by the degrees of freedom.
UPPER_STRETCH, MOST_STRETCH = 2.0, 2.0


class Sum(NamedTuple):
    """The estimate of a term's mean."""

    figure: Figure
    free_variance: Array  # the part of the variance that more free rows would remove

    def plus(self, value: Array | float = 0.0, variance: Array | float = 0.0) -> Sum:
        return self._replace(figure=self.figure.plus(value, variance))


def telescoping_sum(telescope: Telescope, term: Term) -> Sum:
    """Equations (2) and (3), with the telescope's adjustments."""
    levels = telescope.fine_levels + telescope.cheap_levels
    means = [_mean_of_level(telescope, level, term).times(level.share) for level in levels]
    free = telescope.free.average(term, telescope.longest)
    return Sum(after_repeated_looks(total([*means, free]), telescope.adjustments), free.variance)


def _mean_of_level(telescope: Telescope, level: Level, term: Term) -> Figure:
    """Equations (4) and (5).

    A held-out Sobol' point lies in the gap that it leaves, where a fit errs more than on average.
    So its residual corrects too much, and those of the fits that saw the row too little.
    """
    adjustments, differences = telescope.adjustments, level.differences(term)
    shift, factor, spread = 0.0, 1.0, differences.var(axis=0)
    if len(level.seen):
        moves, centred = level.moves(term), differences - differences.mean(axis=0)
        shift = SEEN_SHARE * moves.sum(axis=0) / len(centred)
        followed = divide((moves * centred[: len(moves)]).sum(axis=0), spread * len(centred))
        factor = 1 - FOLLOWED_SHARE * np.clip(followed, 0.0, 1.0)
    is_fine, least = level.rung == 0, spread
    is_inflated = is_fine and telescope.learns_fine_model and not level.is_even
    if is_inflated and Adjustment.LEARNING_INFLATION in adjustments:
        factor = LEARNING_INFLATION
    if is_fine and not term.is_linear and Adjustment.BORROWED_RESIDUALS in adjustments:
        least = np.maximum(least, borrowed_variance(telescope, level, term))
    if is_fine and Adjustment.FOLD_DISAGREEMENT in adjustments:
        least = np.maximum(least, disagreement(telescope, term))
    mean = of_residuals(differences, level.is_even, adjustments, factor)
    return mean.plus(-shift, factor * (least - spread) / len(differences))


def mean_of(telescope: Telescope) -> Sum:
    centre = telescope.free.basis.centre
    return moment_of(telescope, Moment(centre, 1)).plus(centre)


def variance_of(telescope: Telescope, mean: Figure, *, is_noisy: bool) -> Sum | None:
    """The variance of the noise-free response. None if the noise cannot be told from it."""
    is_single = replica_counts(telescope.replicas) == 1
    has_noise_left = is_noisy and is_single.any()
    if has_noise_left and (~is_single).sum() < 2:
        return None
    # Deviations from the estimated mean fall short by the variance of that mean.
    figure, of_free_rows = moment_of(telescope, Moment(mean.value, 2)).plus(mean.variance)
    if has_noise_left:
        # A row with one run keeps its noise, which the other rows measure.
        noise = of_replicates(np.nanvar(telescope.replicas[~is_single], axis=1, ddof=1))
        figure = total([figure, noise.times(-is_single.mean())])
    return Sum(stretched(figure), of_free_rows)


def stretched(moment: Figure, least_size: float = 0.0) -> Figure:
    """A variance, skewness or kurtosis, whose size a sample seldom overstates by much.

    Its error grows with its true size, so the outer end lies further away than Student's.
    """
    sign, size = np.where(moment.value < 0, -1.0, 1.0), np.maximum(np.abs(moment.value), least_size)

    def ends(multiple: Array) -> tuple[Array, Array]:
        reach = multiple * moment.standard_error
        stretch = 1 + np.minimum(UPPER_STRETCH * divide(reach, size), MOST_STRETCH)
        inner, outer = moment.value - sign * reach, moment.value + sign * reach * stretch
        return np.minimum(inner, outer), np.maximum(inner, outer)

    return replace(moment, ends=ends)


def moment_of(telescope: Telescope, term: Moment) -> Sum:
    return telescoping_sum(telescope, term).plus(variance=moment_floor(telescope, term))
