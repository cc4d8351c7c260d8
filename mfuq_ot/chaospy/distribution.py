"""Chaospy's ``Perc``, ``Cov``, ``Corr``, ``Skew``, ``Kurt`` and ``QoI_Dist`` on lists of models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..errors import InputError
from ..questions.distribution.propagation import Propagation, centred_sample
from ..study.api import propagate
from ..study.keywords import STATISTIC_DEFAULTS
from .dispatch import estimated, is_for_chaospy, left_to_chaospy

# Format: the kernels of a density estimate, as many as Chaospy's `QoI_Dist` has.
_KERNELS = 10_000
# Calibration: the percentiles 0 and 100 are taken at this probability from either end.
_OUTERMOST = 1e-12


def Perc(poly: Any, q: ArrayLike, dist: Any, sample: int | None = None, **keywords: Any) -> Any:
    """Percentiles, ``(len(q),) + shape``. The runs are planned for them.

    With models, `sample` is the budget in fine runs, unless a ``budget`` is given.

    Examples
    --------
    >>> import chaospy, numpy
    >>> models = [lambda x: numpy.exp(x[0]), lambda x: 1 + x[0]]
    >>> print(Perc(models, [10, 90], chaospy.Uniform(0, 1), 40, costs=[1, 0.01], rng=0).round(2))
    [1.11 2.46]
    """
    if is_for_chaospy(poly, keywords):
        return left_to_chaospy("Perc", (poly, q, dist, *_given(sample)), keywords)
    levels = _checks.floats("q", q).ravel() / 100
    if not np.all((levels >= 0) & (levels <= 1)):
        raise InputError(f"q is {q!r:.80}. Pass percentages from 0 to 100.")
    levels = np.clip(levels, _OUTERMOST, 1 - _OUTERMOST)

    def values(result: Propagation) -> Any:
        return result.planned_quantiles.value.reshape(len(levels), *result.output_shape)

    return _describe(poly, dist, _with_budget(keywords, sample) | {"quantiles": levels}, values)


def Cov(poly: Any, dist: Any = None, **keywords: Any) -> Any:
    """The covariance of the flattened outputs, ``(outputs, outputs)``."""
    if is_for_chaospy(poly, keywords):
        return left_to_chaospy("Cov", (poly, dist), keywords)
    return _describe(poly, dist, keywords, lambda result: np.array(result.output_covariance.value))


def Corr(poly: Any, dist: Any = None, **keywords: Any) -> Any:
    """The correlation of the flattened outputs. A constant one gets zeros, as in Chaospy."""
    if is_for_chaospy(poly, keywords):
        return left_to_chaospy("Corr", (poly, dist), keywords)
    return _describe(poly, dist, keywords, lambda r: np.nan_to_num(r.output_correlation.value))


def Skew(poly: Any, dist: Any = None, **keywords: Any) -> Any:
    """The skewness, in the shape of the fine model's output."""
    if is_for_chaospy(poly, keywords):
        return left_to_chaospy("Skew", (poly, dist), keywords)
    return _describe(
        poly, dist, keywords, lambda r: np.array(r.skewness.value).reshape(r.output_shape)
    )


def Kurt(poly: Any, dist: Any = None, fisher: bool = True, **keywords: Any) -> Any:
    """The kurtosis, in the shape of the fine model's output; with `fisher`, less 3."""
    if is_for_chaospy(poly, keywords):
        return left_to_chaospy("Kurt", (poly, dist, fisher), keywords)
    excess = 3 if fisher else 0
    return _describe(
        poly, dist, keywords, lambda r: (r.kurtosis.value - excess).reshape(r.output_shape)
    )


def QoI_Dist(poly: Any, dist: Any, sample: int | None = None, **keywords: Any) -> Any:
    """A ``chaospy.GaussianKDE`` of the flattened outputs, on rows of the estimated distribution.

    With models, `sample` is the budget in fine runs, unless a ``budget`` is given.
    """
    import chaospy

    if is_for_chaospy(poly, keywords):
        return left_to_chaospy("QoI_Dist", (poly, dist, *_given(sample)), keywords)

    def density(result: Propagation) -> Any:
        return chaospy.GaussianKDE(centred_sample(result, _KERNELS, np.random.default_rng(0)).T)

    defaults = {"quantiles": STATISTIC_DEFAULTS["quantiles"]}
    return _describe(poly, dist, defaults | _with_budget(keywords, sample), density)


def _describe(
    poly: Any, dist: Any, keywords: dict[str, Any], values_of: Callable[[Propagation], Any]
) -> Any:
    result = estimated(propagate, poly, dist, {"quantiles": ()} | keywords)
    return result if keywords.get("full_output") else values_of(result)


def _given(sample: int | None) -> tuple[int, ...]:
    return () if sample is None else (sample,)


def _with_budget(keywords: dict[str, Any], sample: int | None) -> dict[str, Any]:
    if sample is None or keywords.get("budget") is not None:
        return keywords
    return keywords | {"budget": _checks.whole("sample", sample, 1), "budget_unit": "fine runs"}
