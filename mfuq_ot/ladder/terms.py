"""The function of the outputs whose mean is the statistic, and its stand-in at each rung.

Rung 0 is the fine model, and the later rungs are its predictions. A prediction's term may be any
function of it, since that term is added on one set of rows and subtracted on another.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide
from .._scipy import special
from ..core.event import OPERATORS
from ..core.runs import mean_of_replicas, replica_counts
from ..emulators.reduced_basis import ReducedBasis
from .rows import Rows, other_folds

# Policy: the residuals of at least this many rows near a threshold place and widen a soft step.
FEWEST_NEIGHBOURS = 16


class Term(ABC):
    """A function of each output and the inputs, or `columns` of them for each output."""

    @property
    def columns(self) -> int:
        return 1

    @property
    def is_linear(self) -> bool:
        return False

    @abstractmethod
    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        """The term of a rung's ``(n, p)`` values on some rows."""

    def of_runs(self, rows: Rows, replicas: Array) -> Array:
        """An unbiased term for each row of the fine model's runs ``(n, replicas, p)``."""
        ran = ~np.isnan(replicas[:, :, 0])
        of_each_run = self(0, rows[np.nonzero(ran)[0]], replicas[ran])
        terms = np.full((*ran.shape, of_each_run.shape[1]), np.nan)
        terms[ran] = of_each_run
        return mean_of_replicas(terms)

    def means_in(self, basis: ReducedBasis, components: Array) -> Array | None:
        """The term's means over ``(groups, rows, k)`` components, if they need no expanding."""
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

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        return self._of(values)

    def _of(self, values: Array) -> Array:
        deviations = values - self.centre
        return deviations if self.power == 1 else np.square(deviations, out=deviations)

    def of_runs(self, rows: Rows, replicas: Array) -> Array:
        mean = mean_of_replicas(replicas)
        terms = self._of(mean)
        if self.power == 1 or replicas.shape[1] == 1:
            return terms
        count = replica_counts(replicas)[:, None]
        squares = np.nansum((replicas - mean[:, None]) ** 2, axis=1)
        return terms - divide(squares, count * (count - 1))

    def means_in(self, basis: ReducedBasis, components: Array) -> Array | None:
        if basis.modes is None:
            return None
        centres = components.mean(axis=1)
        means = self._of(basis.expand(centres))
        if self.power == 2:
            for mean, rows in zip(means, components - centres[:, None]):
                mean += np.einsum("kp,kp->p", rows.T @ rows / len(rows) @ basis.modes, basis.modes)
        return means


@dataclass(frozen=True)
class SoftStep(Term):
    """The indicator of the event; for a prediction, the chance of the event given that prediction.

    `steps` and `widths` have shape ``(rungs - 1, folds, p)``.
    """

    threshold: Array
    operator: str
    steps: Array
    widths: Array

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        compare = OPERATORS[self.operator]
        if rung == 0:
            return compare(values, self.threshold).astype(float)
        step, width = self.steps[rung - 1, rows.fold], self.widths[rung - 1, rows.fold]
        distance = divide(values - step, width if self.operator[0] == ">" else -width)
        return np.where(width > 0, special.ndtr(distance), compare(values, step))

    def unseen_variance(self, predicted: Array) -> Array:
        return (predicted * (1 - predicted)).mean(axis=0)


def fit_soft_step(
    threshold: Array, operator: str, on_fine_rows: Sequence[Array], fold: Array
) -> SoftStep:
    """Place and widen each rung's soft step by its residuals on the rows nearest the threshold.

    `on_fine_rows` holds the fine outputs ``(n, p)``, and each rung's held-out predictions.
    """
    fine, *predictions = on_fine_rows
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
    return SoftStep(threshold, operator, np.array(steps), np.array(widths))
