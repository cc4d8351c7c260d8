"""The mean and the variance."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._inner_product import InnerProduct
from .base import (
    Calibration,
    Combination,
    Combine,
    Evaluation,
    Exact,
    Figures,
    Quantity,
    Statistic,
    average_replicas,
)
from .moments import Moments

BLOCK = "moments"


class Mean(Statistic):
    """The mean. That of a field comes with its variance."""

    name = "mean"

    def __init__(self, product: InnerProduct | None, *, noisy: bool = False) -> None:
        super().__init__(product)
        # The variance of a noisy field takes two replicas, which a plan for the mean may not have.
        self._with_variance = product is not None and not noisy
        self.is_linear = not self._with_variance
        self.fewest_rows = 2 if self._with_variance else 1

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, own: float
    ) -> dict[str, list[Array]]:
        x = average_replicas(outputs, calibration.centre[model])[0][0]
        return {BLOCK: [x, x * x] if self._with_variance else [x]}

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        mean, figures = combine_means(combine, calibration, exact, self.product)
        named = {"mean": figures}
        if self._with_variance:
            named["variance"] = combine_variances(combine, exact, self.product)[1]
        return Evaluation(named, mean, self.magnitude(figures.value), mean)


class Variance(Statistic):
    """Each group's unbiased sample variance, combined as in Qian et al., section 3.1."""

    name = "variance"
    fewest_rows = 2
    fewest_replicas = 2

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, own: float
    ) -> dict[str, list[Array]]:
        x, noise = average_replicas(outputs, calibration.centre[model])
        return {BLOCK: [x[0], (x * x - noise)[0]]}

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        means, mean = combine_means(combine, calibration, exact, self.product)
        planned, variance = combine_variances(combine, exact, self.product)
        named = {"mean": mean, "variance": variance}
        return Evaluation(named, planned, self.magnitude(variance.value), means)


def combine_means(
    combine: Combine, calibration: Calibration, exact: Exact, product: InnerProduct | None
) -> tuple[Combination, Figures]:
    centre = calibration.centre
    found = combine(Quantity(BLOCK, None, np.arange(centre.shape[1]), exact.mean - centre, product))
    return found, Figures(centre[0] + found.value, found.variance, found.freedom)


def combine_variances(
    combine: Combine, exact: Exact, product: InnerProduct | None
) -> tuple[Combination, Figures]:
    known = exact.closed_variance(None)
    found = combine(Quantity(BLOCK, _sample_variance, np.arange(known.shape[1]), known, product))
    return found, Figures(found.value, found.variance, found.freedom)


def _sample_variance(moments: Moments, models: int) -> tuple[Array, Array]:
    slope, offset = moments.centring(slice(models))
    return np.stack([slope, np.ones_like(slope)]), offset
