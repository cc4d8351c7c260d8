"""The mean and the variance."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._inner_product import InnerProduct
from ...core.exact_moments import Exact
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


class _OfMoments(GroupStatistic):
    """Its terms are the centred outputs and, unless it is linear, their squares less the noise."""

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, share_of_centre: float
    ) -> dict[str, list[Array]]:
        x, noise = average_replicas(outputs, calibration.centre[model])
        return {MOMENTS: [x[0]] if self.is_linear else [x[0], (x * x - noise)[0]]}


class Mean(_OfMoments):
    """The mean. A field's mean comes with its variance, where the runs can give one."""

    name = "mean"

    def __init__(self, product: InnerProduct | None) -> None:
        super().__init__(product)
        self.is_linear = product is None
        self.fewest_rows = 1 if self.is_linear else 2

    def describe(self) -> dict[str, Any]:
        return {"name": self.name if self.is_linear else Variance.name}

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        mean = combine_means(combine, calibration, exact, self.product)
        figures = {"mean": mean}
        if not self.is_linear:
            with contextlib.suppress(NoReplicas):
                figures["variance"] = combine_variances(combine, exact, self.product)
        return Evaluation(figures, planned=mean, means=mean)


class Variance(_OfMoments):
    """Each group's unbiased sample variance, combined as in Qian et al., section 3.1."""

    name = "variance"
    fewest_rows = 2
    fewest_replicas = 2

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        mean = combine_means(combine, calibration, exact, self.product)
        variance = combine_variances(combine, exact, self.product)
        return Evaluation({"mean": mean, "variance": variance}, planned=variance, means=mean)


def combine_means(
    combine: Combine, calibration: Calibration, exact: Exact, product: InnerProduct | None
) -> Combination:
    centre, outputs = calibration.centre, np.arange(calibration.centre.shape[1])
    centred = combine(Quantity(MOMENTS, None, outputs, exact.mean - centre, product))
    return replace(centred, value=centre[0] + centred.value)


def combine_variances(combine: Combine, exact: Exact, product: InnerProduct | None) -> Combination:
    known, outputs = exact.closed_variance(None), np.arange(exact.mean.shape[1])
    quantity = Quantity(MOMENTS, _sample_variance, outputs, known, product, needs_replicas=True)
    return combine(quantity)


def _sample_variance(moments: Moments, models: int) -> tuple[Array, Array]:
    slope, offset = moments.centring(slice(models))
    return np.stack([slope, np.ones_like(slope)]), offset
