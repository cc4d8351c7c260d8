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
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._arrays import Array, divide
from .averages import Average, by_blocks, of_residuals, total
from .blocks import even_count, folds
from .effort import most_free_rows, needed_free_rows, sharp_free_rows
from .emulator_rows import EmulatorRows, fold_noise, prediction_weight
from .fit import Ladder
from .rows import fold_size
from .tails import Tails
from .terms import Term


class Sum(NamedTuple):
    """A term's mean, the weight of the whole sum against the plain one, and the free rows' part."""

    average: Average
    weight: Array
    free_variance: Array


class Telescope:
    """The predictions of every rung on its own rows, from which any term's sum follows.

    With `is_sharp` it takes as many free rows as memory allows.

    Attributes
    ----------
    ladder : Ladder
    counts : list of int
        The rows of each cheap model.
    rungs : list of arrays
        The predictions from each cheap model and the cheaper ones, on its rows.
    emulator : EmulatorRows
    """

    def __init__(self, ladder: Ladder, *, is_sharp: bool = False) -> None:
        self.ladder = ladder
        runs, fine, predictors = ladder.runs, ladder.fine, ladder.predictors
        self.counts = [int(runs.rows[model]) for model in predictors.models]
        self._longest = longest = max([len(runs.fine), *self.counts, _tuning.FOLDS])
        size = 1 << (longest - 1).bit_length()
        if predictors.learns:
            most, share = most_free_rows(runs, len(fine)), ladder.component_shares().min()
            size = max(size, needed_free_rows(longest, len(fine), share, int(most)))
            size = max(size, sharp_free_rows(runs)) if is_sharp else size
        elif not self.counts:
            size = 1  # the emulator is a constant in each fold
        size = max(size, _tuning.FOLDS**2 * fold_size(runs))  # each block then holds every fold
        self._fold = folds(size, fold_size(runs))
        cheap = [runs.cheap[model - 1] for model in predictors.models]
        self.rungs, components = predictors.cross_predict(self._fold, runs.points(0, size), cheap)
        self.emulator = EmulatorRows(predictors, components, self._fold)

        self._tails = (
            Tails(runs, self.emulator, len(fine)) if predictors.learns_fine_model else None
        )
        self._fine_noise = self._cheap_noise = self._by_every_fold = None
        if not runs.extra_rows:
            rows = even_count(len(runs.fine))
            self._fine_noise = fold_noise(runs, self.emulator, rows, fine_only=True)
            # A user's regressor may be wrong in any way, so it gets no say on rows that it saw.
            if runs.is_even and predictors.learns_fine_model and isinstance(runs.emulator, str):
                self._by_every_fold = predictors.by_every_fold(fine[: _tuning.MOST_TRAINING_ROWS])
        if cheap:
            self._cheap_noise = fold_noise(
                runs, self.emulator, even_count(longest), fine_only=False
            )

    def sum(self, term: Term) -> Sum:
        """The estimate of the term's mean."""
        terms = [term(k, self._fold[: len(one)], one) for k, one in enumerate(self.rungs, 1)]
        terms.append(self.emulator.terms(term, slice(self._longest)))
        unseen = term.unseen_variance(terms[0]) * _tuning.UNSEEN_VARIANCE_SHARE
        differences = [own - after[: len(own)] for own, after in itertools.pairwise(terms)]
        cheaper = self._cheaper_parts(term, differences, terms[-1])
        free = cheaper[-1].variance
        in_tails: Array | float = 0.0
        if self._tails is not None:
            error = self._tails.error(term)
            cheaper[-1], in_tails = total([cheaper[-1], error]), error.variance
        if self.ladder.fine.is_extra.any():
            average = self._with_extra_rows(term, cheaper, unseen)
            return Sum(average, np.ones(len(free)), free)

        residuals, predicted = self._residuals(term, slice(None), 1)
        shift, factor = self._from_seen_rows(term, residuals)
        correction = self._correction(residuals, factor, unseen, is_even=self.ladder.runs.is_even)
        beyond = total(cheaper).plus(shift)
        if self._fine_noise is None:
            return Sum(total([correction, beyond]), np.ones(len(free)), free)

        even = self._fine_noise.rows
        shared, noise = self._fine_noise(term)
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
        fine = self.ladder.fine
        predicted = term(level, fine.fold[rows], self.ladder.levels[level][rows])
        return term.of_runs(fine.replicas[rows]) - predicted, predicted

    def _correction(
        self, residuals: Array, factor: Array | float, unseen: Array | float, *, is_even: bool
    ) -> Average:
        average = of_residuals(residuals, factor, is_even=is_even)
        return replace(average, variance=np.maximum(average.variance, unseen / len(residuals)))

    def _from_seen_rows(self, term: Term, residuals: Array) -> tuple[Array | float, Array | float]:
        """A shift of the sum, and the factor on the variance that independent rows would have.

        In a Sobol' sequence, a held-out row lies in the gap that it leaves among the others, where
        a fit errs more than on average. So held-out residuals correct too much, and those of the
        fits that saw the row too little. A mixture has less bias and less variance than either.
        """
        predictors = self.ladder.predictors
        if self._by_every_fold is None:
            return 0.0, self._unshifted_factor(is_even=self.ladder.runs.is_even)
        fold = self.ladder.fine.fold[: self._by_every_fold.shape[1]]
        held_out = self._by_every_fold[fold, np.arange(len(fold))]
        held_out = term(1, fold, predictors.basis.expand(held_out))
        moves, squares = np.zeros((2, residuals.shape[1]))
        for components in self._by_every_fold:
            move = term(1, fold, predictors.basis.expand(components)) - held_out
            moves += move.sum(axis=0)
            squares += ((residuals[: len(fold)] - move) ** 2).sum(axis=0)
        others, held_out_squares = _tuning.FOLDS - 1, (residuals[: len(fold)] ** 2).sum(axis=0)
        # What the fits leave even on rows that they saw behaves like independent noise.
        left = np.clip(divide(squares - held_out_squares, others * held_out_squares, 1.0), 0, 1)
        factor = _tuning.FITTED_VARIANCE + (1 - _tuning.FITTED_VARIANCE) * np.sqrt(left)
        move = moves / others / len(residuals)
        if term.is_linear:
            return -_tuning.SEEN_SHARE_OF_MEAN * move, factor
        return -_tuning.SEEN_SHARE_OF_OTHER_TERMS * move, 1.0

    def _unshifted_factor(self, *, is_even: bool) -> float:
        is_correlated = self.ladder.predictors.learns_fine_model and not is_even
        return _tuning.LEARNING_INFLATION if is_correlated else 1.0

    def _cheaper_parts(
        self, term: Term, differences: list[Array], emulated: Array
    ) -> list[Average]:
        """The mean of each cheap difference, and then of the emulator.

        `emulated` is the emulator's term on the rows of the cheapest model.
        """
        is_even = self.ladder.runs.is_even
        parts = [by_blocks(values, is_even=is_even) for values in differences]
        free = self.emulator.average(term, self._longest)
        if self._cheap_noise is not None:
            last = differences[-1]
            share = divide(last.var(axis=0), (last + emulated).var(axis=0))
            weight = prediction_weight(*self._cheap_noise(term), share)
            plain = self.emulator.terms(term, slice(self._cheap_noise.rows)).mean(axis=0)
            free = free.times(weight).plus((1 - weight) * plain)
            averaged = by_blocks(last + (1 - weight) * emulated, is_even=is_even)
            parts[-1] = replace(averaged, value=parts[-1].value)
        return [*parts, free]

    def _with_extra_rows(
        self, term: Term, cheaper: list[Average], unseen: Array | float
    ) -> Average:
        """Extra rows are compared with the first level whose models all ran on them."""
        runs, is_extra = self.ladder.runs, self.ladder.fine.is_extra
        lacking = [not runs.ran_on_extra(model) for model in self.ladder.predictors.models]
        level = int(2 + max(np.flatnonzero(lacking), default=-1))
        share = self._share_of_extra_rows(level)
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

    def _share_of_extra_rows(self, level: int) -> float:
        """Weigh them against the rows of the sequence by the inverse of their variances."""
        is_extra, levels = self.ladder.fine.is_extra, self.ladder.levels
        own, extra = int((~is_extra).sum()), int(is_extra.sum())
        if min(own, extra) < _tuning.FEWEST_AVERAGED_ROWS:
            return float(extra >= own)
        if level == 1:
            return extra / (own + extra)
        squares = [(levels[0] - one)[~is_extra] ** 2 for one in levels[: level + 1]]
        left = np.mean(squares, axis=1) @ self.ladder.importance
        of_own = np.maximum(np.diff(left), 0) @ (1 / np.r_[own, self.counts[: level - 1]])
        return float(divide(of_own, of_own + left.max() / extra, extra / (own + extra)))
