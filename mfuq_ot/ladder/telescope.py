"""The telescoping sum over the rungs.

With the fine model ``h_0``, its predictions ``h_1, ..., h_L`` and the emulator ``h_L+1``,

    E[term(h_0)] = sum_k E[term(h_k) - term(h_k+1)] + E[term(h_L+1)]

and the k-th difference is averaged over the rows on which the k-th model ran. On each row, the
predictions are those that were fitted without that row's fold.

On Sobol' points, a poor prediction can spoil an average that is good by itself. So the sum is
mixed with the plain one, in which every rung stops at the fine model's rows and the predictions
cancel. The plain one stops at the nearest even count, and predictions fill the few rows between.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from ..core.figure import Figure, total
from ..emulators.reduced_basis import ReducedBasis
from .averages import after_repeated_looks, by_blocks, of_residuals
from .blocks import FOLDS
from .free_rows import EmulatorRows, FoldNoise, prediction_weight, stride_of
from .tails import Tails
from .terms import Term

FEWEST_STRETCHES = 4  # on fewer, that measure is too rough to weigh the predictions by
SEEN_SHARE_OF_MEAN = 0.45  # the biases cancel near 0.7 on smooth models, and near 0.1 on kinks
SEEN_SHARE_OF_OTHER_TERMS = 0.4  # less, since a seen row also hides the spread of the residual
FITTED_VARIANCE = 0.5  # of independent rows' variance; measured values lie between 0.1 and 0.5
LEARNING_INFLATION = 1.4  # on independent rows, the folds are correlated through their fits
UNSEEN_VARIANCE_SHARE = 0.5  # of what a soft step implies; the rows may show less, by chance


class Sum(NamedTuple):
    """A term's mean, the weight of the whole sum against the plain one, and the free rows' part."""

    figure: Figure
    weight: Array
    free_variance: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Telescope:
    """The predictions of every rung on its own rows, from which any term's sum follows.

    It holds arrays only, so it can be saved, and needs neither the models nor the fits.

    Attributes
    ----------
    replicas : (n, replicas, p) array
        The successful fine rows, padded with NaN.
    fold, is_extra : (n,) arrays
    levels : list of (n, p) arrays
        On those rows: the fine outputs, and then each rung's held-out prediction of them.
    rungs : list of arrays
        The predictions from each cheap model and the cheaper ones, on its rows.
    emulator : EmulatorRows
    longest, dimension : int
        The most rows of any model, and the number of inputs.
    is_even, is_sequential, learns_fine_model : bool
    is_copied : bool
        Whether a few fine runs were all constant, or all a linear function of the cheap ones.
    tails : Tails or None
    fine_noise, cheap_noise : FoldNoise or None
        For the rows of the fine model, and of the cheapest.
    by_every_fold : (folds, n, k) array or None
        Each fold's first rung on the first fine rows, as components.
    extra_level, extra_share
        The first level whose models all ran on the extra rows, and the weight of those rows.
    """

    replicas: Array
    fold: Array
    is_extra: Array
    levels: Sequence[Array]
    rungs: Sequence[Array]
    emulator: EmulatorRows
    longest: int
    dimension: int
    is_even: bool
    is_sequential: bool
    learns_fine_model: bool
    is_copied: bool
    tails: Tails | None
    fine_noise: FoldNoise | None
    cheap_noise: FoldNoise | None
    by_every_fold: Array | None
    extra_level: int
    extra_share: float

    @property
    def outputs(self) -> Array:
        """``(n, p)``: the mean of each fine row's runs."""
        return self.levels[0]

    @property
    def runs(self) -> Array:
        """``(runs, p)``: every successful fine run."""
        return self.replicas[~np.isnan(self.replicas[:, :, 0])]

    def thinned(self, rows: int) -> Telescope:
        """With about this many free rows, or as few as every sum needs."""
        emulator, block = self.emulator, self.emulator.fold_rows
        needed = max(FEWEST_STRETCHES * stride_of(self.longest), FOLDS**2 * block)
        size = max(1 << max(rows.bit_length() - 1, 0), needed)
        noises = [
            None if one is None else replace(one, rearranged=one.rearranged[:size])
            for one in (self.fine_noise, self.cheap_noise)
        ]
        first = replace(emulator, components=emulator.components[:size], fold=emulator.fold[:size])
        return replace(self, emulator=first, fine_noise=noises[0], cheap_noise=noises[1])

    def of_outputs(self, chosen: slice) -> Telescope:
        """That of some outputs, each as its own component."""
        basis = self.emulator.basis
        return self._changed(
            lambda values: values[..., chosen], lambda values: basis.expand(values, chosen)
        )

    def mapped(self, function: Callable[[Array], Array]) -> Telescope:
        """That of a function of the outputs, which takes and gives them on the last axis."""
        basis = self.emulator.basis
        return self._changed(function, lambda values: function(basis.expand(values)))

    def _changed(
        self, of_outputs: Callable[[Array], Array], of_components: Callable[[Array], Array]
    ) -> Telescope:
        levels, tails, seen = list(map(of_outputs, self.levels)), self.tails, self.by_every_fold
        basis, free = ReducedBasis(levels[0].mean(axis=0)), of_components(self.emulator.components)
        noises = [
            None if one is None else replace(one, rearranged=of_components(one.rearranged))
            for one in (self.fine_noise, self.cheap_noise)
        ]
        return replace(
            self,
            replicas=of_outputs(self.replicas),
            levels=levels,
            rungs=list(map(of_outputs, self.rungs)),
            emulator=replace(self.emulator, basis=basis, components=free),
            tails=None if tails is None else Tails(of_components(tails.components), tails.share),
            fine_noise=noises[0],
            cheap_noise=noises[1],
            by_every_fold=None if seen is None else of_components(seen),
        )

    def sum(self, term: Term) -> Sum:
        """The estimate of the term's mean."""
        found = self._sum(term)
        if not self.is_sequential:
            return found
        return found._replace(figure=after_repeated_looks(found.figure))

    def _sum(self, term: Term) -> Sum:
        fold = self.emulator.fold
        terms = [term(k, fold[: len(one)], one) for k, one in enumerate(self.rungs, 1)]
        terms.append(self.emulator.terms(term, slice(self.longest)))
        unseen = term.unseen_variance(terms[0]) * UNSEEN_VARIANCE_SHARE
        differences = [own - after[: len(own)] for own, after in itertools.pairwise(terms)]
        cheaper = self._cheaper_parts(term, differences, terms[-1])
        free = cheaper[-1].variance
        in_tails: Array | float = 0.0
        if self.tails is not None:
            error = self.tails.error(term, self.emulator)
            cheaper[-1], in_tails = total([cheaper[-1], error]), error.variance
        if self.is_extra.any():
            average = self._with_extra_rows(term, cheaper, unseen)
            return Sum(average, np.ones(len(free)), free)

        residuals, predicted = self._residuals(term, slice(None), 1)
        shift, doubt, factor = self._from_seen_rows(term, residuals)
        correction = self._correction(residuals, factor, unseen, is_even=self.is_even)
        beyond = total(cheaper).plus(shift, doubt**2)
        if self.fine_noise is None:
            return Sum(total([correction, beyond]), np.ones(len(free)), free)

        even = self.fine_noise.rows
        shared, noise = self.fine_noise(term, self.emulator)
        for values in differences:  # what the cheap models tell beyond their emulators
            if len(values) > even:
                shared = shared + by_blocks(values, is_even=True).variance * len(values) / even
        spread = residuals.var(axis=0)
        share = divide(spread, (residuals + predicted).var(axis=0))
        weight = prediction_weight(
            shared, np.minimum(noise, spread / len(residuals)) + in_tails, share
        )
        # The blocks bound the plain sum's error, which an emulator that explodes would overstate.
        shared = np.minimum(shared, by_blocks(residuals + predicted, is_even=True).variance)
        plain = sum(values[:even].mean(axis=0) for values in differences)
        plain = plain + self.emulator.terms(term, slice(even)).mean(axis=0)
        beyond = beyond.times(weight).plus((1 - weight) * plain, (1 - weight) ** 2 * shared)
        return Sum(total([correction, beyond]), weight, weight**2 * free)

    def _residuals(self, term: Term, rows: Array | slice, level: int) -> tuple[Array, Array]:
        """On some fine rows: the fine model's term minus a level's, and that level's."""
        predicted = term(level, self.fold[rows], self.levels[level][rows])
        return term.of_runs(self.replicas[rows]) - predicted, predicted

    def _correction(
        self, residuals: Array, factor: Array | float, unseen: Array | float, *, is_even: bool
    ) -> Figure:
        average = of_residuals(residuals, factor, is_even=is_even)
        return replace(average, variance=np.maximum(average.variance, unseen / len(residuals)))

    def _from_seen_rows(self, term: Term, residuals: Array) -> tuple[Array | float, ...]:
        """A shift of the sum, its error, and the factor on the variance of independent rows.

        In a Sobol' sequence, a held-out row lies in the gap that it leaves among the others, where
        a fit errs more than on average. So held-out residuals correct too much, and those of the
        fits that saw the row too little. A mixture has less bias and less variance than either.
        The best mixture depends on the model, so for a mean its distance to either end is in doubt.
        """
        basis = self.emulator.basis
        if self.by_every_fold is None:
            return 0.0, 0.0, self._unshifted_factor(is_even=self.is_even)
        fold = self.fold[: self.by_every_fold.shape[1]]
        held_out = self.by_every_fold[fold, np.arange(len(fold))]
        held_out = term(1, fold, basis.expand(held_out))
        moves, squares = np.zeros((2, residuals.shape[1]))
        for components in self.by_every_fold:
            move = term(1, fold, basis.expand(components)) - held_out
            moves += move.sum(axis=0)
            squares += ((residuals[: len(fold)] - move) ** 2).sum(axis=0)
        others, held_out_squares = FOLDS - 1, (residuals[: len(fold)] ** 2).sum(axis=0)
        # What the fits leave even on rows that they saw behaves like independent noise.
        left = np.clip(divide(squares - held_out_squares, others * held_out_squares, 1.0), 0, 1)
        factor = FITTED_VARIANCE + (1 - FITTED_VARIANCE) * np.sqrt(left)
        move = moves / others / len(residuals)
        if term.is_linear:
            share = SEEN_SHARE_OF_MEAN
            return -share * move, max(share, 1 - share) * move, factor
        return -SEEN_SHARE_OF_OTHER_TERMS * move, 0.0, 1.0

    def _unshifted_factor(self, *, is_even: bool) -> float:
        is_correlated = self.learns_fine_model and not is_even
        return LEARNING_INFLATION if is_correlated else 1.0

    def _cheaper_parts(self, term: Term, differences: list[Array], emulated: Array) -> list[Figure]:
        """The mean of each cheap difference, and then of the emulator.

        `emulated` is the emulator's term on the rows of the cheapest model.
        """
        parts = [by_blocks(values, is_even=self.is_even) for values in differences]
        free = self.emulator.average(term, self.longest)
        if self.cheap_noise is not None:
            last = differences[-1]
            share = divide(last.var(axis=0), (last + emulated).var(axis=0))
            weight = prediction_weight(*self.cheap_noise(term, self.emulator), share)
            plain = self.emulator.terms(term, slice(self.cheap_noise.rows)).mean(axis=0)
            free = free.times(weight).plus((1 - weight) * plain)
            averaged = by_blocks(last + (1 - weight) * emulated, is_even=self.is_even)
            parts[-1] = replace(averaged, value=parts[-1].value)
        return [*parts, free]

    def _with_extra_rows(self, term: Term, cheaper: list[Figure], unseen: Array | float) -> Figure:
        """Extra rows are compared with the first level whose models all ran on them."""
        is_extra, level, share = self.is_extra, self.extra_level, self.extra_share
        parts = []
        for rows, own_level, weight in (is_extra, level, share), (~is_extra, 1, 1 - share):
            if weight:
                residuals = self._residuals(term, rows, own_level)[0]
                factor = self._unshifted_factor(is_even=False)
                parts.append(
                    self._correction(residuals, factor, unseen, is_even=False).times(weight)
                )
        parts += [part.times(1 - share) for part in cheaper[: level - 1]]
        return total([*parts, *cheaper[level - 1 :]])
