"""The inverse Rosenblatt transform of an OpenTURNS distribution, where it is quick."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array
from .inverse_cdf import InverseCdf, normal_scores

Transform = Callable[[Array], Array]

# The conditional quantiles of these classes take microseconds. Others may integrate numerically.
_QUICK_CLASSES = (
    *("AliMikhailHaqCopula", "ClaytonCopula", "FarlieGumbelMorgensternCopula", "FrankCopula"),
    *("GumbelCopula", "PlackettCopula", "StudentCopula", "Student", "Dirichlet"),
)


# These integrate for each value of their CDF. A quantile takes up to seconds, and a draw no time.
_SLOW_CLASSES = ("CompoundDistribution", "PosteriorDistribution", "PushForwardDistribution")
_SUM, _PRODUCT = "class=LinearCombinationDistribution ", "class=ProductDistribution "


def has_slow_quantiles(law: Any) -> bool:
    """Whether any part of a distribution integrates numerically, and at length, for a quantile."""
    text = repr(law)
    if any(f"class={name} " in text for name in _SLOW_CLASSES):
        return True
    has_arithmetic = _SUM in text or _PRODUCT in text
    marginals = map(law.getMarginal, range(law.getDimension()))
    return has_arithmetic and any(map(_is_slow_arithmetic, marginals))


def _is_slow_arithmetic(marginal: Any) -> bool:
    """A product of three factors or more, or a sum of discrete and continuous terms."""
    if (text := repr(marginal)).startswith(_SUM):
        terms = marginal.getImplementation().getDistributionCollection()
        return len({term.isDiscrete() for term in terms}) > 1
    return text.count(_PRODUCT) > 1


def inverse_rosenblatt(distribution: Any) -> Transform | None:
    """A map from points ``(n, d)`` of the unit cube to the distribution, or None."""
    law = ot.Distribution(distribution)
    if has_slow_quantiles(law):
        return None
    if law.getDimension() == 1 or law.hasIndependentCopula():
        return _marginal_quantiles(law)
    law = law.getImplementation()
    kind = law.getClassName() if hasattr(law, "getClassName") else "written in Python"
    if kind in _QUICK_CLASSES:
        return functools.partial(_by_conditional_quantiles, law)
    if kind == "NormalCopula":
        return functools.partial(_normal_copula, np.array(law.getShapeMatrix()))
    if kind == "BlockIndependentDistribution":
        return _side_by_side(law.getDistributionCollection())
    if kind == "BlockIndependentCopula":
        return _side_by_side(law.getCopulaCollection())
    if kind in ("Normal", "JointDistribution") and (copula := inverse_rosenblatt(law.getCopula())):
        return functools.partial(_composed, _marginal_quantiles(law), copula)
    return None


def _marginal_quantiles(law: Any) -> Transform:
    marginals = [law.getMarginal(j) for j in range(law.getDimension())]
    return InverseCdf(functools.partial(_quantiles, marginals), len(marginals))


def _quantiles(marginals: list[Any], levels: Array) -> Array:
    columns = np.ascontiguousarray(levels.T)
    return np.hstack(list(map(quantiles_of, marginals, columns)))


def quantiles_of(law: Any, levels: Array) -> Array:
    """Quantiles ``(n, 1)``, also in far tails where OpenTURNS' search fails, as of a beta law."""
    try:
        return np.array(law.computeQuantile(levels))
    except RuntimeError:
        if len(levels) > 1:
            return np.vstack([quantiles_of(law, half) for half in np.array_split(levels, 2)])
    low, high = law.getRange().getLowerBound()[0], law.getRange().getUpperBound()[0]
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if law.computeCDF(middle) < levels[0] else (low, middle)
    return np.array([[high]])


def _by_conditional_quantiles(law: Any, levels: Array) -> Array:
    values = _quantiles([law.getMarginal(0)], levels[:, :1])
    for column in np.ascontiguousarray(levels.T[1:]):
        following = law.computeConditionalQuantile(column, ot.Sample(values))
        values = np.column_stack([values, np.array(following)])
    return values


def _normal_copula(correlation: Array, levels: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(normal_scores(levels, correlation))


def _composed(marginals: Transform, copula: Transform, levels: Array) -> Array:
    return marginals(np.clip(copula(levels), 2.0**-53, 1 - 2.0**-53))


def _side_by_side(blocks: Any) -> Transform | None:
    transforms = [transform for block in blocks if (transform := inverse_rosenblatt(block))]
    if len(transforms) < len(blocks):
        return None
    ends = np.cumsum([block.getDimension() for block in blocks])
    return functools.partial(_by_blocks, transforms, ends[:-1])


def _by_blocks(transforms: list[Transform], ends: Array, levels: Array) -> Array:
    blocks = np.split(levels, ends, axis=1)
    return np.hstack([transform(block) for transform, block in zip(transforms, blocks)])
