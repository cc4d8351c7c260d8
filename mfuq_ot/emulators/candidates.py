"""Cross-fitted predictions of one output, from the inputs and the outputs of cheaper models.

Every candidate has the form ``intercept + slopes . cheaper + trend(inputs)``, on the output's own
scale or on a logarithmic one. It is fitted once for each fold, on the rows of the other folds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, divide
from .coordinates import FLOOR_SHARE
from .protocol import Trend
from .warps import Logarithm, Warp

# Calibration: a prediction may pass the most extreme run by this many mean excesses of that tail.
# One in 22,000 exceedances of an exponential tail goes further.
TAIL_REACH = 10.0
# Calibration: a fit that leaves this share of the variance may go a whole range further. The reach
# falls with the root of the share.
SHARE_THAT_EXTRAPOLATES = 1e-6
# Limit: trends are evaluated on this many rows at a time, so that their tables stay in the cache.
CHUNK = 1024

NONE = "none"


@dataclass(frozen=True)
class TrainingSet:
    """One output on the rows that teach and test its predictions.

    `inputs` is ``(n, d)``, and `target` and each row's `fold` are ``(n,)``. `cheaper` is
    ``(k, n)``, and NaN where a model has no output. `samples` has each cheaper model's outputs on
    its own rows, which may be many more.
    """

    inputs: Array
    target: Array
    cheaper: Array
    fold: Array
    folds: int
    samples: Sequence[Array] = ()

    def training(self, features: Sequence[int]) -> Array:
        """``(folds, n)``: the rows of the other folds on which these cheaper models ran."""
        complete = np.isfinite(self.cheaper[list(features)]).all(axis=0)
        return complete & (self.fold != np.arange(self.folds)[:, None])

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """The least and the greatest value that runs show, and the mean excess in each tail.

        A cheaper model's many rows show the tails better, as far as a straight line holds.
        """
        values, left = self.target, np.inf
        for cheap, sample in zip(self.cheaper, self.samples):
            ran = np.isfinite(cheap)
            if len(sample) > 2 * len(self.target) and ran.sum() > 2 and np.ptp(cheap[ran]):
                line = np.polynomial.Polynomial.fit(cheap[ran], self.target[ran], 1)
                if (scatter := (self.target[ran] - line(cheap[ran])).std()) < left:
                    values, left = line(sample), scatter
        ordered, count = np.sort(values), min(max(int(len(values) ** 0.5), 3), len(values) - 1)
        excess = [ordered[count] - ordered[:count], ordered[-count:] - ordered[-count - 1]]
        extremes = min(ordered[0], self.target.min()), max(ordered[-1], self.target.max())
        return np.array(extremes), np.mean(excess, axis=1) + np.nan_to_num(left, posinf=0.0)

    def limits(self, error: float) -> Array:
        """The least and the greatest prediction of a fit that has this held-out squared error."""
        extremes, excess = self._tails
        ranges = np.sqrt(divide(SHARE_THAT_EXTRAPOLATES * self.target.var(), error, np.inf))
        return extremes + np.array([-1, 1]) * (TAIL_REACH * excess + ranges * np.ptp(extremes))


def sign_of(values: Array) -> int:
    """1 or -1 if all the values have that sign, and otherwise 0."""
    return int(values.min() > 0) - int(values.max() < 0)


class Scale:
    """Centres and scales the output and the cheaper outputs, after a logarithm if asked.

    The logarithm is taken of the size, so it needs an output of one sign. `of_inputs` says whether
    the learners take logarithms of the inputs.
    """

    def __init__(self, data: TrainingSet, *, logarithmic: bool, of_inputs: bool = False) -> None:
        self.of_inputs = of_inputs
        known = [row[np.isfinite(row)] for row in data.cheaper]
        known = [row if len(row) else np.zeros(1) for row in known]
        # A cheaper output enters by its logarithm only if it has one sign too.
        share = FLOOR_SHARE if logarithmic else 0.0
        self._floors = [sign_of(row) * np.abs(row).min() * share for row in known]
        known = [self._link(row, floor) for row, floor in zip(known, self._floors)]
        self._centres = [row.mean() for row in known]
        self._factors = [1 / row.std() if np.ptp(row) > 0 else 0.0 for row in known]
        self._sign = sign_of(data.target) if logarithmic else 1
        self._warp = Logarithm(sign=1, smallest=0.0) if logarithmic else Warp()
        target = self._warp(self._sign * data.target)
        self._centre = target.mean() if np.ptp(target) > 0 else target[0]
        self.target = target - self._centre
        self.columns = np.nan_to_num(
            [np.ones(len(target)), *(self.feature(i, row) for i, row in enumerate(data.cheaper))]
        )

    @staticmethod
    def _link(values: Array, floor: float) -> Array:
        return Logarithm(sign=1, smallest=1.0)(values / floor) if floor else values

    def feature(self, index: int, values: Array) -> Array:
        linked = self._link(values, self._floors[index])
        return (linked - self._centres[index]) * self._factors[index]

    def output(self, values: Array) -> Array:
        """The output that has these values on this scale."""
        return self._sign * self._warp.inverse(values + self._centre)


@dataclass(frozen=True)
class Candidate:
    """One learner's fits for all the folds.

    Attributes
    ----------
    learner
        Its name, in plain words. `NONE` is a regression on the cheaper outputs alone.
    features
        Which of the cheaper models it uses.
    slopes
        ``(folds, 1 + k)``, the intercept first.
    prepare, trends
        What turns physical inputs into the argument of a trend, and each fold's trend.
    limits
        The least and the greatest prediction, since a trend may explode where no run has been.
    """

    learner: str
    features: tuple[int, ...]
    scale: Scale
    slopes: Array
    prepare: Callable[[Array], Array] = np.transpose
    trends: Sequence[Trend] = ()
    limits: Array | None = None

    def trend(self, fold: int, inputs: Array) -> Array:
        """The part of the prediction that depends on the inputs alone."""
        values = np.full(len(inputs), self.slopes[fold, 0])
        if self.trends:
            for start in range(0, len(inputs), CHUNK):
                rows = slice(start, start + CHUNK)
                values[rows] += self.trends[fold](self.prepare(inputs[rows]))
        return values

    def combine(self, fold: int | Array, trend: Array, cheaper: Sequence[Array]) -> Array:
        """The prediction, from the `trend` on some rows and the cheaper outputs there."""
        values = trend
        for index in self.features:
            feature = self.scale.feature(index, cheaper[index])
            values = values + self.slopes[fold, 1 + index] * feature
        values = self.scale.output(values)
        return values if self.limits is None else np.clip(values, *self.limits)


class JointCandidate(Candidate):
    """A candidate whose trends take the cheaper outputs as further inputs, and not only linearly.

    Nothing can be computed from the inputs alone, so its `trend` returns them, standardised.
    """

    def trend(self, fold: int, inputs: Array) -> Array:
        return self.prepare(inputs).T

    def combine(self, fold: int | Array, trend: Array, cheaper: Sequence[Array]) -> Array:
        features = [self.scale.feature(index, cheaper[index]) for index in self.features]
        joint, folds = np.vstack([trend.T, *features]), np.broadcast_to(fold, len(trend))
        values = self.slopes[folds, 0]
        for number in np.unique(fold):
            fold_rows = np.flatnonzero(folds == number)
            for start in range(0, len(fold_rows), CHUNK):
                rows = fold_rows[start : start + CHUNK]
                values[rows] += self.trends[number](joint[:, rows])
        return super().combine(fold, values, cheaper)
