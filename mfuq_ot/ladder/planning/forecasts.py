"""What each set of models would achieve on more rows, as far as the runs so far can tell."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, divide
from ...emulators.chain import HeldOut
from ...emulators.process_fits import MOST_FITTED_ROWS
from ..averages import by_blocks
from ..effort import most_free_rows
from ..fit import Ladder
from ..rows import FOLDS, MOST_CHEAP_TRAINING_ROWS, ModelRuns, block_size
from ..terms import Term

# Policy: what Sobol' points usually add to the rate of Monte Carlo on a residual, and the weight of
# that belief against the squared logarithm of a block's size.
USUAL_SAMPLING_RATE, SAMPLING_RATE_PRIOR = 0.15, 4.0
# Policy: the steepest learning curve that is forecast. A steeper one soon meets a floor.
FASTEST_LEARNING_RATE = 3.0
# Policy: a cheap model's predictions need a cheaper model if they give it more than this weight.
RELIED_ON = 0.25


@dataclass(frozen=True)
class ErrorDecay:
    """How the variance of one level of the telescoping sum falls with that level's rows.

    On ``n`` rows it is ``variance / n``, times ``n ** -sampling_rate`` for the evenness of the
    points, times ``(n / rows) ** -learning_rate`` while more rows still teach the learners.
    """

    model: int | None  # the model on whose rows it is averaged, or None for the free rows
    rows: int
    variance: Array  # (goals,): on one row, for each output or for a field as a whole
    sampling_rate: float
    learning_rate: float


@dataclass(frozen=True)
class Forecast:
    """The levels of one set of models, from the fine one to the free rows, and if it `learns`."""

    decays: tuple[ErrorDecay, ...]
    learns: bool

    @property
    def models(self) -> list[int]:
        return [decay.model for decay in self.decays if decay.model is not None]

    def factors(self, ladder: Ladder, rows: Array) -> Array:
        """The factor on each level's `variance`, if its models had these rows of the sequence."""
        rows = np.array(rows, dtype=float)
        rows[..., 0] += ladder.runs.extra_rows
        free = most_free_rows(ladder.runs, ladder.learning.effort, rows[..., :1])
        free = np.maximum(free, rows[..., -1:])
        rows = np.maximum(np.concatenate([rows, free], axis=-1), 1)
        present, sampling, learning = np.transpose(
            [(decay.rows, decay.sampling_rate, decay.learning_rate) for decay in self.decays]
        )
        most = np.full(len(self.decays), MOST_CHEAP_TRAINING_ROWS)
        most[0] = MOST_FITTED_ROWS
        taught = np.minimum(rows, most) / np.clip(present, 1, most)
        return rows ** -(1 + sampling) * taught**-learning


def forecasts(
    ladder: Ladder, terms_of: Callable[[Sequence[Array], Array], list[Term]]
) -> list[Forecast]:
    """A forecast for each set of cheap models that a candidate uses, with and without learning.

    `terms_of` gives the planned terms, from each rung's values on the fine rows and their folds.
    """
    runs, predictors = ladder.runs, ladder.predictors
    fine, by_place = ladder.training, list(zip(*ladder.held_out))
    cheap_rates = [_rates(ladder, tests, range(len(by_place)), True) for tests in by_place[1:]]
    free_rate = ladder.law.is_even * 2 / (3 + math.log(runs.dimension) ** 2 / 4)
    subsets = [fit.candidate.features for test in by_place[0] for fit in test.tested]
    by_subset = []
    for subset, learns in itertools.product(dict.fromkeys([(), *subsets]), (True, False)):
        predictions = best_predictions(ladder, subset, learns=learns)
        places = [*(1 + index for index in _needed(ladder, subset)), len(predictions) - 1]
        terms = terms_of(predictions, fine.fold)
        by_term = [runs.of_goals(_variances(term, fine, predictions, places)) for term in terms]
        variances = np.concatenate(by_term, axis=1)
        rates = _rates(ladder, by_place[0], subset, learns)
        decays = [ErrorDecay(0, runs.sequence.rows(0) + runs.extra_rows, variances[0], *rates)]
        for place, variance in zip(places[:-1], variances[1:]):
            model, rates = predictors.models[place - 1], cheap_rates[place - 1]
            decays.append(ErrorDecay(model, int(runs.rows[model]), variance, *rates))
        decays.append(ErrorDecay(None, 1, variances[-1], free_rate, 0.0))
        by_subset.append(Forecast(tuple(decays), learns))
    return by_subset


def at_slowest_rate(forecasts: Sequence[Forecast]) -> list[Forecast]:
    """The forecasts that learn, with no level learning faster than the slowest fine one.

    Rows are shared out by these. A rate is a rough guess, and a cheap model that it starves may
    cost tenfold, so no set of models may win by its rate.
    """
    learning = [forecast for forecast in forecasts if forecast.learns]
    slowest = min(forecast.decays[0].learning_rate for forecast in learning)

    def slowed(decay: ErrorDecay) -> ErrorDecay:
        return replace(decay, learning_rate=min(decay.learning_rate, slowest))

    return [replace(forecast, decays=tuple(map(slowed, forecast.decays))) for forecast in learning]


def _variances(term: Term, fine: ModelRuns, predictions: list[Array], places: list[int]) -> Array:
    """``(levels, p)``: the variances of the term's differences, and of the term at the end."""
    terms = [term.of_runs(fine.rows, fine.replicas)]
    terms += [term(rung, fine.rows, predictions[rung]) for rung in places]
    variances = [(upper - lower).var(axis=0) for upper, lower in itertools.pairwise(terms)]
    variances[0] = np.maximum(variances[0], term.unseen_variance(terms[1]))
    return np.array([*variances, terms[-1].var(axis=0)])


def best_predictions(ladder: Ladder, subset: Sequence[int], *, learns: bool) -> list[Array]:
    """The fine outputs, and their best held-out predictions from a `subset` of the cheap models."""
    predictors, fine = ladder.predictors, ladder.training
    components = np.empty((len(predictors.models) + 1, len(fine), len(ladder.held_out)))
    for index, (test, *_) in enumerate(ladder.held_out):
        components[:, :, index] = test.predictions[test.best(subset, learned=learns)]
    predictions = [predictors.basis.expand(values) for values in components]
    for index, remainder in enumerate(predictors.remainders):
        if index in subset:
            predictions[index] += remainder(predictors.basis, fine.fold, fine.cheaper[index])
    return [fine.outputs, *predictions]


def _needed(ladder: Ladder, subset: Sequence[int]) -> list[int]:
    """A subset of the cheap models, and those with far more rows on which they rely."""
    needed, count = set(subset), len(ladder.predictors.models)
    rows = ladder.runs.rows[list(ladder.predictors.models)]
    for index in range(count):
        if index in needed:
            for chain in ladder.predictors.chains:
                reliance = chain.stacks[1 + index].reliance(count - index - 1)
                teaches = (reliance > RELIED_ON) & (rows[index + 1 :] > 2 * rows[index])
                needed.update((index + 1 + np.flatnonzero(teaches)).tolist())
    return sorted(needed)


def _rates(
    ladder: Ladder, tests: Sequence[HeldOut], subset: Sequence[int], learns: bool
) -> tuple[float, float]:
    """How much faster than Monte Carlo a model's residual falls: by its points, and by learning.

    The learning rate is the slope of the learning curve on logarithmic scales, from the few rows
    at which nothing can be learned to the present ones.
    """
    scale = np.ones(len(tests))
    if ladder.predictors.basis.modes is None:
        scale = np.sqrt(divide(1.0, [test.data.target.var() for test, *_ in ladder.held_out]))

    def scaled_residuals(learned: bool) -> Array:
        errors = [t.data.target - t.predictions[t.best(subset, learned=learned), 0] for t in tests]
        return scale * np.transpose(errors)

    residuals, unlearned = scaled_residuals(learns), scaled_residuals(False)
    left, rows = residuals.var(axis=0).sum(), len(residuals)
    usual = ladder.law.is_even * USUAL_SAMPLING_RATE
    if not left or rows < 2 * FOLDS:
        return usual, 0.0
    gained = math.log(max(unlearned.var(axis=0).sum() / left, 1.0))
    learning_rate = min(gained / math.log(rows / 2), FASTEST_LEARNING_RATE)
    if not ladder.law.is_even:
        return 0.0, learning_rate
    between = by_blocks(residuals, is_even=True).variance.sum() * rows
    evenness, span = math.log(left / max(between, 1e-9 * left)), math.log(block_size(rows))
    prior = SAMPLING_RATE_PRIOR
    return min(max((evenness * span + usual * prior) / (span**2 + prior), 0.0), 1.0), learning_rate
