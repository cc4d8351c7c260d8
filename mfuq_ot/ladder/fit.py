"""Fitting the ladder to a study's runs. It does not depend on the statistic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, divide
from ..core.runs import RunTable
from ..emulators.candidates import TrainingSet
from ..emulators.chain import Chain, HeldOut, extend_chain
from ..emulators.learners import LearningSetup, ScoredCandidate, Search, fit_candidates
from ..emulators.reduced_basis import ReducedBasis, fit_basis
from ..sampling.sequence import PointSequence
from .adjustments import DEFAULT, Adjustment
from .effort import Effort, Learning, most_free_rows
from .predictors import Predictors, fit_remainders
from .rows import FOLDS, MOST_TRAINING_ROWS, ModelRuns, cheap_rows, fine_rows, serving_models

# Limit: the free rows that are searched for the inputs' extremes.
SAMPLE_ROWS = 2**14
# Policy: this many components get a Gaussian process too. Later ones hold too little variance.
THOROUGH_COMPONENTS = 6
# Policy: cheap models are fitted only if they cut the held-out error to under this share.
HELPFUL_ERROR_RATIO = 0.8
# Calibration: this many fine rows miss a regime of probability 2% in under 1% of studies.
CONVINCING_ROWS = 256
# Calibration: a regression that leaves under this share of the variance copies the fine model.
COPIED_SHARE = 1e-20


@dataclass(frozen=True)
class Ladder:
    """The arguments of `fit_ladder`, and the cross-fitted predictions of its runs."""

    runs: RunTable
    law: PointSequence
    learning: Learning
    adjustments: Adjustment
    fine: ModelRuns  # with the outputs of the cheap models of `predictors`
    predictors: Predictors
    held_out: Sequence[Sequence[HeldOut]]  # by component, then by model from the fine one on

    @cached_property
    def on_fine_rows(self) -> list[Array]:
        """On the fine rows: the fine outputs, and then each rung's held-out prediction of them."""
        fine, predictors = self.fine, self.predictors
        rungs, components = predictors.cross_predict(fine.fold, fine.inputs, fine.cheaper)
        return [fine.outputs, *rungs, predictors.basis.expand(components)]

    @property
    def training(self) -> ModelRuns:
        """The fine rows on which the candidates were fitted and tested."""
        return self.fine[:MOST_TRAINING_ROWS]

    @property
    def cheap_rows(self) -> int:
        """The rows of the dearest cheap model that serves, or 0."""
        return min(self.runs.rows[list(self.predictors.models)].tolist(), default=0)

    @property
    def unexplained(self) -> float:
        """The `share_left` by the first rung."""
        return self.share_left(self.on_fine_rows[1])

    @cached_property
    def importance(self) -> Array:
        """The weights that make the outputs' squared errors comparable."""
        product = self.runs.product
        return divide(1.0, self.fine.outputs.var(axis=0)) if product is None else product.lumped

    @cached_property
    def is_copied(self) -> bool:
        """Whether a few fine runs were all constant, or all a linear function of the cheap ones."""
        shares = self.component_shares(learned=False)
        return len(self.fine) < CONVINCING_ROWS and bool(np.all(shares < COPIED_SHARE))

    def share_left(self, predicted: Array) -> float:
        """The share of the fine outputs' variance that their predictions leave, on average."""
        outputs = self.fine.outputs[: len(predicted)]
        squares = ((outputs - predicted) ** 2).mean(axis=0)
        return float(divide(self.importance @ squares, self.importance @ outputs.var(axis=0)))

    def component_shares(self, *, learned: bool = True) -> Array:
        """The share of each component's variance that its best candidate leaves."""
        tests = [test for test, *_ in self.held_out]
        best = [test.tested[test.best(range(len(test.cheaper)), learned=learned)] for test in tests]
        return divide([fit.error for fit in best], [test.data.target.var() for test in tests])


def fit_ladder(
    runs: RunTable, law: PointSequence, learning: Learning, adjustments: Adjustment = DEFAULT
) -> Ladder:
    """Fit each model's predictions, from the cheapest one up, for each component of the outputs.

    `law` gives the rows over which the predictions are averaged. The table's sequence must be its
    first rows.
    """
    if not np.array_equal(runs.sequence.inputs, law.first(len(runs.sequence))):
        raise ValueError(
            "The table's sequence is not the first rows of the law. Run the models on law(0, n), "
            "or pass these runs as the table's extra block."
        )
    models = serving_models(runs)
    fine = fine_rows(runs, models)
    training = fine[:MOST_TRAINING_ROWS]
    basis = fit_basis(training.outputs, None if runs.product is None else runs.product.lumped)
    free_rows = int(most_free_rows(runs, learning.effort, len(fine)))
    sample = law(0, min(free_rows, SAMPLE_ROWS) if learning.learns else 1)
    learners = LearningSetup(sample, learning.emulator if learning.learns else None, learning.seed)

    samples = [_sample(runs, model, basis) for model in models]
    fine_sets = _training_sets(training, basis, samples)
    fine_tests = [
        fit_candidates(learners, data, _search(learning.effort, index, Search.THOROUGH))
        for index, data in enumerate(fine_sets)
    ]
    if not _cheap_models_help(fine_tests, training, basis):
        models, fine = (), replace(fine, cheaper=[])
        fine_sets = [replace(data, cheaper=data.cheaper[:0], samples=()) for data in fine_sets]
        fine_tests = [[fit for fit in tests if not fit.candidate.features] for tests in fine_tests]

    counts = [len(fine), *runs.rows[list(models)]]
    counts.append(max(free_rows, counts[-1]))
    chains, held_out = [Chain(())] * basis.size, [list[HeldOut]() for _ in range(basis.size)]
    for place in reversed(range(len(models) + 1)):
        sets = fine_sets
        if place:
            sets = _training_sets(cheap_rows(runs, models[place - 1 :]), basis, samples[place:])
        # A trend is of use only where some later rung has clearly more rows.
        is_useful = 2 * counts[place] <= counts[-1]
        for index, data in enumerate(sets):
            search = _search(learning.effort, index, Search.ONE_PROCESS)
            search = search if is_useful else Search.REGRESSIONS
            chains[index], tested = extend_chain(
                chains[index],
                learners,
                data,
                fit_candidates(learners, data, search) if place else fine_tests[index],
                counts[place:],
                independent=0.0 if place else float(training.is_extra.mean()),
            )
            held_out[index].insert(0, tested)
    has_remainder = basis.modes is not None and models
    remainders = fit_remainders(basis, training, counts[:-1]) if has_remainder else ()
    predictors = Predictors(models, basis, tuple(chains), remainders)
    return Ladder(runs, law, learning, adjustments, fine, predictors, held_out)


def _search(effort: Effort, component: int, fullest: Search) -> Search:
    is_full = effort == "full" and component < THOROUGH_COMPONENTS
    return fullest if is_full else Search.POLYNOMIALS


def _sample(runs: RunTable, model: int, basis: ReducedBasis) -> Array:
    """``(k, rows)``: the components of a cheap model's successful runs."""
    outputs = runs.sequence.means(model)[:MOST_TRAINING_ROWS]
    return basis.reduce(outputs[~np.isnan(outputs[:, 0])]).T


def _training_sets(rows: ModelRuns, basis: ReducedBasis, samples: list[Array]) -> list[TrainingSet]:
    reduced = np.array([basis.reduce(outputs) for outputs in (rows.outputs, *rows.cheaper)])
    return [
        TrainingSet(rows.inputs, values[0], values[1:], rows.fold, FOLDS, of_component)
        for values, *of_component in zip(np.moveaxis(reduced, 2, 0), *samples)
    ]


def _cheap_models_help(
    tests: Sequence[Sequence[ScoredCandidate]], rows: ModelRuns, basis: ReducedBasis
) -> bool:
    """Whether the cheap models may predict anything better than the inputs do."""
    alone = np.array([min(fit.error for fit in t if not fit.candidate.features) for t in tests])
    helped = np.array([min(fit.error for fit in tested) for tested in tests])
    if basis.modes is None:
        return bool(np.any(helped < HELPFUL_ERROR_RATIO * alone))
    remainder = basis.remainder_share * basis.reduce(rows.outputs).var(axis=0).sum()
    return bool(helped.sum() < HELPFUL_ERROR_RATIO * (alone.sum() + remainder))
