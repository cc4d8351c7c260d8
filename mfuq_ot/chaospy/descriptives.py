"""Chaospy's ``E``, ``Var``, ``Std`` and ``Sens_*`` on lists of models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from ..models.ensemble import Ensemble
from ..study.api import estimate_mean, estimate_sobol, estimate_variance
from .dispatch import estimated, is_for_chaospy, left_to_chaospy


def E(poly: Any, dist: Any = None, **keywords: Any) -> Any:
    """The mean, in the shape of the fine model's output.

    Examples
    --------
    >>> import chaospy, numpy
    >>> q0 = chaospy.variable()
    >>> models = [lambda x: numpy.exp(x[0]), 1 + q0 + q0**2 / 2]
    >>> print(E(models, chaospy.Uniform(0, 1), costs=[1, 0.001], budget=200, rng=0).round(1))
    1.7
    """
    return _describe("E", poly, dist, keywords, estimate_mean, lambda result: result.value)


def Var(poly: Any, dist: Any = None, **keywords: Any) -> Any:
    """The variance, in the shape of the fine model's output."""
    return _describe("Var", poly, dist, keywords, estimate_variance, lambda result: result.value)


def Std(poly: Any, dist: Any = None, **keywords: Any) -> Any:
    """The standard deviation. A tolerance, and the full result, are those of the variance."""
    return _describe(
        "Std", poly, dist, keywords, estimate_variance, lambda r: r.standard_deviation.value
    )


def Sens_m(poly: Any, dist: Any, **keywords: Any) -> Any:
    """First-order Sobol' indices, ``(d,) + shape``. A constant output gets zeros, as in Chaospy."""
    return _describe("Sens_m", poly, dist, keywords, estimate_sobol, lambda r: r.first_order.value)


def Sens_t(poly: Any, dist: Any, **keywords: Any) -> Any:
    """Total Sobol' indices, ``(d,) + shape``."""
    return _describe("Sens_t", poly, dist, keywords, estimate_sobol, lambda r: r.total_order.value)


def Sens_m2(poly: Any, dist: Any, **keywords: Any) -> Any:
    """Second-order Sobol' indices, ``(d, d) + shape``."""

    def estimate(ensemble: Ensemble, **options: Any) -> Any:
        return estimate_sobol(ensemble, second_order=True, **options)

    return _describe("Sens_m2", poly, dist, keywords, estimate, lambda r: r.second_order.value)


def _describe(
    name: str,
    poly: Any,
    dist: Any,
    keywords: dict[str, Any],
    estimate: Callable[..., Any],
    values_of: Callable[[Any], Array],
) -> Any:
    if is_for_chaospy(poly, keywords):
        return left_to_chaospy(name, (poly, dist), keywords)
    result = estimated(estimate, poly, dist, keywords)
    if keywords.get("full_output"):
        return result
    values = np.moveaxis(np.nan_to_num(values_of(result)), 0, -1)  # outputs go last
    is_aggregated = values.shape[-1] != np.prod(result.output_shape)
    return values.reshape(values.shape[:-1] + (() if is_aggregated else result.output_shape))
