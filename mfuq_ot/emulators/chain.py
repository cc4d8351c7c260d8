"""Predictions of one output through a chain of ever cheaper models.

The models are numbered from the fine one, 0, to the cheapest. Each is predicted from the inputs
and from the models after it. At level ``j`` the models ``j`` and later have run, and predictions
stand in for the earlier ones. At the last level no model has run: that is the emulator.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .averaged_process import AveragedProcess
from .candidates import NONE, Candidate, TrainingSet
from .learners import EXTREME_PROBES, LearningSetup, ScoredCandidate

# Limit: the free rows on which the folds' fits are compared, and those searched for their extremes.
USUAL_PROBES = 256
PREDICTED_PROBES = 4096
# Policy: a candidate that removes less than this share of the error is likely to add only noise.
SMALLEST_GAIN = 0.03
# Limit: the most candidates that join the best one, since each costs time on every free row.
MOST_JOINING = 3
# Calibration: on this many rows, a fit that was chosen by a search errs twice as much in square as
# its held-out rows suggest. The averaged process chooses nothing.
CHOOSING_ROWS = 20


@dataclass(frozen=True)
class Stack:
    """An average of the candidates for one output, with `weights` ``(folds, candidates)``."""

    candidates: Sequence[Candidate]
    weights: Array

    def trends(self, fold: int, inputs: Array) -> dict[int, Array]:
        """The costly part of `combine`, which does not depend on the cheaper outputs."""
        return {
            index: self.candidates[index].trend(fold, inputs)
            for index in map(int, np.flatnonzero(self.weights[fold]))
        }

    def combine(
        self, fold: int, trends: dict[int, Array], cheaper: Sequence[Array], rows: int
    ) -> Array:
        """The prediction on the first `rows` rows."""
        cheaper = [values[:rows] for values in cheaper]
        total = np.zeros(rows)
        for index, trend in trends.items():
            prediction = self.candidates[index].combine(fold, trend[:rows], cheaper)
            total += self.weights[fold, index] * prediction
        return total

    @property
    def learning_weight(self) -> float:
        """The mean weight of the candidates that depend on the inputs."""
        learned = [candidate.learner != NONE for candidate in self.candidates]
        return float(self.weights.mean(axis=0) @ learned)

    def reliance(self, models: int) -> Array:
        """For each of the cheaper models, the mean weight of the candidates that use it."""
        uses = [np.isin(range(models), candidate.features) for candidate in self.candidates]
        return self.weights.mean(axis=0) @ np.array(uses, dtype=float)


@dataclass(frozen=True)
class Chain:
    """One `Stack` for each model, the fine one first."""

    stacks: tuple[Stack, ...]

    def predict(self, fold: int, inputs: Array, cheaper: Sequence[Array]) -> list[Array]:
        """The first model's prediction at each level from 1 to the last.

        `cheaper` holds each later model's outputs on the first rows of `inputs`. No model has
        fewer rows than the one before it. A level's prediction covers the rows of its first
        model, and the emulator's covers them all.
        """
        return [values[0] for values in self.levels(fold, inputs, cheaper)]

    def emulate(self, fold: int, inputs: Array, first_fold: int | None = None) -> list[Array]:
        """Every model's prediction from the inputs alone. The first may have a fold of its own."""
        values: list[Array] = []
        for model, stack in reversed(list(enumerate(self.stacks))):
            own = fold if model or first_fold is None else first_fold
            values.insert(0, stack.combine(own, stack.trends(own, inputs), values, len(inputs)))
        return values

    def levels(self, fold: int, inputs: Array, cheaper: Sequence[Array]) -> list[list[Array]]:
        """The value of every model at each level, of which `predict` gives the first model's."""
        sizes = [*map(len, cheaper), len(inputs)]
        levels: list[list[Array]] = [[] for _ in sizes]
        for model, stack in reversed(list(enumerate(self.stacks))):
            trends = stack.trends(fold, inputs)
            for values, size in zip(levels[model:], sizes[model:]):
                values.insert(0, stack.combine(fold, trends, values, size))
            if model:
                outputs = cheaper[model - 1]
                # The same stand-in for a failed run at every level keeps the sum telescoping.
                filled = np.where(np.isnan(outputs), levels[model][0][: len(outputs)], outputs)
                for values, size in zip(levels[:model], sizes):
                    values.insert(0, filled[:size])
        return levels


@dataclass(frozen=True)
class HeldOut:
    """What the candidates for one model predict on rows that they did not see.

    `predictions` is ``(candidates, levels, n)``, from the next model's level to the emulator's.
    `cheaper` is ``(k, n)``: the cheaper outputs, with predictions in place of failed runs.
    """

    data: TrainingSet
    tested: Sequence[ScoredCandidate]
    predictions: Array
    cheaper: Array

    def best(self, allowed: Sequence[int], *, learned: bool = True) -> int:
        """The candidate of least error among those that use only the `allowed` models."""
        eligible = [
            index
            for index, test in enumerate(self.tested)
            if set(test.candidate.features) <= set(allowed)
            and (learned or test.candidate.learner == NONE)
        ]
        return min(eligible, key=lambda index: self.tested[index].error)


def extend_chain(
    chain: Chain,
    learners: LearningSetup,
    data: TrainingSet,
    tested: Sequence[ScoredCandidate],
    counts: Sequence[float],
    *,
    independent: float = 0.0,
) -> tuple[Chain, HeldOut]:
    """Put a dearer model in front of a chain.

    Its candidates are weighted to minimise the variance of the telescoping sum. One that leans on
    a cheaper model is thus charged for the error in that model's own mean. A fold's weights come
    from the held-out errors on the other folds' rows.

    `counts` has the rows of this model, of each model in `chain`, and of the emulator.
    `independent` is the share of this model's rows that are not among the cheaper ones' rows.
    """
    cheaper = np.empty((len(chain.stacks) + 1, *data.cheaper.shape))
    if chain.stacks:
        for fold in range(data.folds):
            rows = data.fold == fold
            first, *others = data.cheaper[:, rows]
            levels: Array = np.array(chain.levels(fold, data.inputs[rows], others))
            cheaper[1:, :, rows] = levels
            cheaper[0][:, rows] = [np.where(np.isnan(first), levels[0, 0], first), *levels[0, 1:]]
    predictions = np.array(
        [
            [test.candidate.combine(data.fold, test.trend, level) for level in cheaper]
            for test in tested
        ]
    )
    products = _error_products(data, predictions, np.asarray(counts, dtype=float), independent)
    products = np.array([np.delete(products, fold, 0).sum(axis=0) for fold in range(data.folds)])
    if any(test.candidate.trends for test in tested):
        # Only what exceeds the held-out error on the other folds counts: that much is ordinary.
        taught = data.training(())
        errors = taught @ ((data.target - predictions[:, 0]) ** 2).T / taught.sum(axis=1)[:, None]
        strays = _strays(chain, *_probes(learners, tested), data.folds, tested)
        strays = np.maximum(strays - errors / 2, 0.0) / data.target.var()
        products += strays[:, :, None] * np.eye(len(tested)) * len(data.target) / counts[0]
    if any(is_averaged := [test.candidate.learner == AveragedProcess.name for test in tested]):
        doubt = np.where(is_averaged, 0.0, (CHOOSING_ROWS / len(data.target)) ** 2)
        products *= 1 + np.sqrt(np.outer(doubt, doubt))
    weights = [convex_weights(matrix) for matrix in products]
    stack = Stack([test.candidate for test in tested], np.array(weights))
    return Chain((stack, *chain.stacks)), HeldOut(data, tested, predictions, cheaper[0])


def _probes(learners: LearningSetup, tested: Sequence[ScoredCandidate]) -> tuple[Array, Array]:
    """Free rows on which fits are compared, and the share of the distribution in each.

    Besides ordinary rows, they hold those with the most extreme inputs and predictions.
    """
    sample, alone = learners.sample, [test for test in tested if not test.candidate.features]
    best = min(alone, key=lambda test: test.error).candidate
    order = np.argsort(best.trend(0, sample[:PREDICTED_PROBES]), kind="stable")
    weights, count = np.zeros(len(sample)), min(EXTREME_PROBES, len(order) // 16) // 2
    weights[:USUAL_PROBES] = 1 / len(weights[:USUAL_PROBES])
    weights[np.r_[order[:count], order[len(order) - count :]]] = 1 / len(order)
    weights[learners.extreme_rows] = 1 / len(sample)
    return sample[weights > 0], weights[weights > 0]


def _strays(
    chain: Chain, inputs: Array, weights: Array, folds: int, tested: Sequence[ScoredCandidate]
) -> Array:
    """``(folds, candidates)``: each fit's mean squared distance from the folds' median fit.

    It is measured on free rows, since held-out rows are too few to show an explosion in a corner.
    """
    cheaper, strays = chain.emulate(0, inputs), np.zeros((folds, len(tested)))
    for index, candidate in enumerate(test.candidate for test in tested):
        if candidate.trends:
            trends = [candidate.trend(fold, inputs) for fold in range(folds)]
            values = np.array([candidate.combine(*pair, cheaper) for pair in enumerate(trends)])
            strays[:, index] = (values - np.median(values, axis=0)) ** 2 @ weights
    return strays


def _error_products(
    data: TrainingSet, predictions: Array, counts: Array, independent: float
) -> Array:
    """Each fold's share in the covariance of the candidates' estimates of the mean."""
    inverse = 1 / counts
    residuals = (data.target - predictions) / (data.target.std() or 1.0)
    nested = residuals * np.sqrt(np.maximum(-np.diff(inverse), 1e-3 * inverse[:-1]))[:, None]
    terms = [np.sqrt(1 - independent) * nested]
    if independent:
        steps = np.diff(residuals, axis=1, prepend=0.0)
        terms.append(steps * np.sqrt(independent * inverse[:-1])[:, None])
    errors = np.concatenate(terms, axis=1)
    folds = [errors[:, :, data.fold == fold].reshape(len(errors), -1) for fold in range(data.folds)]
    return np.array([part @ part.T for part in folds])


def convex_weights(products: Array) -> Array:
    """Weights that are not negative, sum to 1 and make ``w' products w`` small.

    The search starts from the best candidate, the first of equals, and mixes in one at a time.
    """
    errors = products.diagonal()
    weights = np.zeros(len(errors))
    weights[np.argmax(errors <= errors.min() * (1 + 1e-9))] = 1.0
    for _ in range(MOST_JOINING):
        cross = products @ weights
        error = weights @ cross
        curvature = error - 2 * cross + errors
        useful = (curvature > 1e-9 * error) & (cross < error)
        steps = np.minimum(np.where(useful, error - cross, 0) / np.where(useful, curvature, 1), 1)
        gains = steps * (2 * (error - cross) - steps * curvature)
        best = gains.argmax()
        if not gains[best] > SMALLEST_GAIN * error:
            break
        weights *= 1 - steps[best]
        weights[best] += steps[best]
    return weights
