"""The function of the outputs whose mean is the statistic, and its stand-in at each rung.

Level 0 is the fine model, and the later levels are its predictions. A prediction's term may be any
function of it, since that term is added on one set of rows and subtracted on another.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide
from ..core.runs import mean_of_replicas, replica_counts
from ..emulators.reduced_basis import ReducedBasis
from ..groups.statistics.probability import OPERATORS
from .blocks import other_folds

FEWEST_NEIGHBOURS = 16  # rows near a threshold, whose residuals place and widen a soft step


class Term:
    """A function of each output, or `columns` of them side by side for each."""

    @property
    def columns(self) -> int:
        return 1

    @property
    def is_linear(self) -> bool:
        return False

    def __call__(self, level: int, fold: Array, values: Array) -> Array:
        """The term of ``(n, p)`` values at a level, on rows of these folds."""
        raise NotImplementedError

    def of_runs(self, replicas: Array) -> Array:
        """An unbiased term for each row of the fine model's runs ``(n, replicas, p)``."""
        ran = ~np.isnan(replicas[:, :, 0])
        found = self(0, np.zeros(0), replicas[ran])
        terms = np.full((*ran.shape, found.shape[1]), np.nan)
        terms[ran] = found
        return mean_of_replicas(terms)

    def means_in(self, basis: ReducedBasis, components: Array) -> Array | None:
        """Its means over groups of rows ``(groups, rows, k)``, if they need no expanded rows."""
        return None

    def unseen_variance(self, predicted: Array) -> Array | float:
        """The variance of one row's residual that its predicted terms imply, seen or not."""
        return 0.0


@dataclass(frozen=True)
class Moment(Term):
    """The first or second power of the noise-free output's deviation from a centre."""

    centre: Array
    power: int

    @property
    def is_linear(self) -> bool:
        return self.power == 1

    def __call__(self, level: int, fold: Array, values: Array) -> Array:
        deviations = values - self.centre
        return deviations if self.power == 1 else np.square(deviations, out=deviations)

    def of_runs(self, replicas: Array) -> Array:
        mean = mean_of_replicas(replicas)
        terms = self(0, np.zeros(0), mean)
        if self.power == 1 or replicas.shape[1] == 1:
            return terms
        count = replica_counts(replicas)[:, None]
        squares = np.nansum((replicas - mean[:, None]) ** 2, axis=1)
        return terms - divide(squares, count * (count - 1))

    def means_in(self, basis: ReducedBasis, components: Array) -> Array | None:
        if basis.modes is None:
            return None
        centres = components.mean(axis=1)
        means = self(0, np.zeros(0), basis.expand(centres))
        for mean, rows in zip(means, components - centres[:, None]) if self.power == 2 else ():
            mean += np.einsum("kp,kp->p", rows.T @ rows / len(rows) @ basis.modes, basis.modes)
        return means


@dataclass(frozen=True)
class Event(Term):
    """The indicator of the event; for a prediction, the chance of the event given that prediction.

    `steps` and `widths` have shape ``(levels - 1, folds, p)``.
    """

    threshold: Array
    operator: str
    steps: Array
    widths: Array

    def __call__(self, level: int, fold: Array, values: Array) -> Array:
        from scipy.special import ndtr

        compare = OPERATORS[self.operator]
        if level == 0:
            return compare(values, self.threshold).astype(float)
        step, width = self.steps[level - 1, fold], self.widths[level - 1, fold]
        distance = divide(values - step, width if self.operator[0] == ">" else -width)
        return np.where(width > 0, ndtr(distance), compare(values, step))

    def unseen_variance(self, predicted: Array) -> Array:
        return (predicted * (1 - predicted)).mean(axis=0)


def fit_event(threshold: Array, operator: str, levels: Sequence[Array], fold: Array) -> Event:
    """Place and widen each level's soft step by its residuals on the rows nearest the threshold.

    `levels` holds the fine outputs ``(n, p)`` and then each level's held-out predictions of them.
    """
    fine, *predictions = levels
    neighbours = min(max(FEWEST_NEIGHBOURS, int(len(fine) ** 0.7)), len(fine))
    steps, widths = [], []
    for predicted in predictions:
        distance = np.abs(predicted - threshold)
        near = distance <= np.partition(distance, neighbours - 1, axis=0)[neighbours - 1]
        residuals = (fine - predicted) * near
        count, total, squares = (
            other_folds(values, fold) for values in (1.0 * near, residuals, residuals**2)
        )
        shift = divide(total, count) * np.maximum(1 - divide(2 * squares, total**2, np.inf), 0.0)
        steps.append(threshold - shift)
        widths.append(np.sqrt(np.maximum(divide(squares, count) - shift**2, 0.0)))
    return Event(threshold, operator, np.array(steps), np.array(widths))
