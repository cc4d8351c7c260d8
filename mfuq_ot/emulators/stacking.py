"""A weighted average of candidates, chosen by their held-out errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .candidates import NONE, Candidate

# Policy: a candidate that removes less than this share of the error is likely to add only noise.
SMALLEST_GAIN = 0.03
# Limit: the most candidates that join the best one, since each costs time on every free row.
MOST_JOINING = 3


@dataclass(frozen=True)
class Stack:
    """The prediction of one output for each fold. `weights` has shape ``(folds, candidates)``."""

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
