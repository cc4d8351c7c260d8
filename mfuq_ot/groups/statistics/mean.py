"""The mean and the variance."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._inner_product import InnerProduct
from ...core.exact_moments import Exact
from ...core.figure import Figure
from .base import (
    MOMENTS,
    Calibration,
    Combination,
    Combine,
    Evaluation,
    GroupStatistic,
    NoReplicas,
    Quantity,
    average_replicas,
)
from .moments import Moments


class Mean(GroupStatistic):
    """The mean. That of a field comes with its variance, where the runs can give one."""

    name = "mean"

    def __init__(self, product: InnerProduct | None) -> None:
        super().__init__(product)
        self.is_linear = product is None
        self.fewest_rows = 1 if self.is_linear else 2

    def describe(self) -> dict[str, Any]:
        return {"name": self.name if self.is_linear else Variance.name}

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, share_of_centre: float
    ) -> dict[str, list[Array]]:
        if not self.is_linear:
            return _two_moments(outputs, calibration.centre[model])
        return {MOMENTS: [average_replicas(outputs, calibration.centre[model])[0][0]]}

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        mean, figures = combine_means(combine, calibration, exact, self.product)
        named = {"mean": figures}
        if not self.is_linear:
            with contextlib.suppress(NoReplicas):
                named["variance"] = combine_variances(combine, exact, self.product)[1]
        return Evaluation(named, mean, self.magnitude(figures.value), mean)


class Variance(GroupStatistic):
    """Each group's unbiased sample variance, combined as in Qian et al., section 3.1."""

    name = "variance"
    fewest_rows = 2
    fewest_replicas = 2

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, share_of_centre: float
    ) -> dict[str, list[Array]]:
        return _two_moments(outputs, calibration.centre[model])

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        means, mean = combine_means(combine, calibration, exact, self.product)
        planned, variance = combine_variances(combine, exact, self.product)
        named = {"mean": mean, "variance": variance}
        return Evaluation(named, planned, self.magnitude(variance.value), means)


def _two_moments(outputs: Array, centre: Array) -> dict[str, list[Array]]:
    x, noise = average_replicas(outputs, centre)
    squares = x * x
    if isinstance(noise, np.ndarray):
        squares -= noise
    return {MOMENTS: [x[0], squares[0]]}


def combine_means(
    combine: Combine, calibration: Calibration, exact: Exact, product: InnerProduct | None
) -> tuple[Combination, Figure]:
    centre = calibration.centre
    found = combine(
        Quantity(MOMENTS, None, np.arange(centre.shape[1]), exact.mean - centre, product)
    )
    return found, Figure(centre[0] + found.value, found.variance, found.degrees_of_freedom)


def combine_variances(
    combine: Combine, exact: Exact, product: InnerProduct | None
) -> tuple[Combination, Figure]:
    known = exact.closed_variance(None)
    outputs = np.arange(known.shape[1])
    found = combine(
        Quantity(MOMENTS, _sample_variance, outputs, known, product, needs_replicas=True)
    )
    return found, Figure(found.value, found.variance, found.degrees_of_freedom)


def _sample_variance(moments: Moments, models: int) -> tuple[Array, Array]:
    slope, offset = moments.centring(slice(models))
    return np.stack([slope, np.ones_like(slope)]), offset
