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

from .._arrays import Array
from ..core.figure import Figure, total
from ..core.runs import replica_counts
from .adjustments.floors import implied_variance, moment_floor
from .adjustments.plain_mixture import mixed_on_cheap_rows, mixed_on_fine_rows
from .adjustments.seen_rows import seen_rows
from .adjustments.tails import tail_error
from .averages import after_repeated_looks, by_blocks, of_replicates, of_residuals
from .telescope import Telescope
from .terms import Moment, Term


class Sum(NamedTuple):
    """The estimate of a term's mean."""

    figure: Figure
    weight: Array  # of the predictions, against the plain average of the fine runs
    free_variance: Array  # the part of the variance that more free rows would remove

    def plus(self, value: Array | float = 0.0, variance: Array | float = 0.0) -> Sum:
        return self._replace(figure=self.figure.plus(value, variance))


def telescoping_sum(telescope: Telescope, term: Term) -> Sum:
    """Equations (2) and (3), with the telescope's adjustments. One that is off changes nothing."""
    adjustments = telescope.adjustments
    fine_levels, cheap_levels = telescope.fine_levels, telescope.cheap_levels
    fine = [level.terms(term) for level in fine_levels]
    cheap = [level.terms(term) for level in cheap_levels]
    if telescope.is_extra.any():  # the evenness of the sequence's few fine rows then goes unused
        fine = [terms._replace(is_even=False) for terms in fine]

    # The fine rows correct the first rung.
    seen, implied = seen_rows(telescope, term, fine[0]), implied_variance(telescope, term, cheap)
    corrections = []
    for level, terms in zip(fine_levels, fine):
        mean = of_residuals(terms.differences, terms.is_even, adjustments, seen.factor)
        variance = np.maximum(mean.variance, implied / len(level.rows))
        corrections.append(replace(mean, variance=variance).times(level.share))

    # The cheap rows and the free ones give the mean of that rung.
    means = [by_blocks(terms.differences, terms.is_even, adjustments) for terms in cheap]
    free = telescope.free.average(term, telescope.longest)
    if cheap:
        means[-1], free = mixed_on_cheap_rows(telescope, term, cheap[-1], means[-1], free)
    means = [mean.times(level.share) for level, mean in zip(cheap_levels, means)]
    tails = tail_error(telescope, term, len(free.value))
    predicted = total([*means, free, tails]).plus(seen.shift, seen.variance)
    predicted, weight = mixed_on_fine_rows(telescope, term, fine + cheap, predicted, tails)

    figure = after_repeated_looks(total([*corrections, predicted]), adjustments)
    return Sum(figure, weight, weight**2 * free.variance)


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
    variance = moment_of(telescope, Moment(mean.value, 2)).plus(mean.variance)
    if not has_noise_left:
        return variance
    # A row with one run keeps its noise, which the other rows measure.
    noise = of_replicates(np.nanvar(telescope.replicas[~is_single], axis=1, ddof=1))
    return variance._replace(figure=total([variance.figure, noise.times(-is_single.mean())]))


def moment_of(telescope: Telescope, term: Moment) -> Sum:
    return telescoping_sum(telescope, term).plus(variance=moment_floor(telescope, term))
