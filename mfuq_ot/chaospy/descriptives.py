"""Chaospy's ``E``, ``Var``, ``Std`` and ``Sens_*`` on lists of models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import InputTypeError
from ..models.ensemble import Ensemble
from ..models.generators import seed_from_host
from ..models.interfaces import is_instance
from ..models.model import Model
from ..study.estimates import estimate_mean, estimate_sobol, estimate_variance
from ..study.keywords import Options

_OURS = {*Options.__annotations__, "costs", "inner_product", "full_output"}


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
    is_list = isinstance(poly, list | tuple)
    # To Chaospy, a list of polynomials is one polynomial with several components.
    if not (
        any(map(_is_simulator, poly if is_list else [poly]))
        or (is_list and _OURS & keywords.keys())
    ):
        import chaospy

        if keywords.get("full_output"):
            raise InputTypeError(
                "full_output needs models to sample. Pass a list, the fine one first."
            )
        return getattr(chaospy, name)(
            poly, dist, **{k: v for k, v in keywords.items() if k not in _OURS}
        )
    options = dict(keywords)
    full_output = options.pop("full_output", False)
    arguments = {key: options.pop(key, None) for key in ("costs", "inner_product")}
    options["rng"] = seed_from_host(options, lambda: np.random.randint(2**31, size=4))
    result = estimate(Ensemble(poly if is_list else [poly], dist, **arguments), **options)
    if full_output:
        return result
    values = np.moveaxis(np.nan_to_num(values_of(result)), 0, -1)  # outputs go last
    is_aggregated = values.shape[-1] != np.prod(result.output_shape)
    return values.reshape(values.shape[:-1] + (() if is_aggregated else result.output_shape))


def _is_simulator(model: Any) -> bool:
    is_chaospy = is_instance(model, "numpoly", "ndpoly") or is_instance(
        model, "chaospy", "Distribution"
    )
    return not is_chaospy and (
        callable(model) or isinstance(model, Model) or hasattr(model, "getMetaModel")
    )
