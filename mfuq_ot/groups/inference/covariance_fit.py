"""One covariance of all models from groups that each hold some of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, Group, diagonal, divide, outer

# Calibration: normal data may by chance spread less than expected by this factor.
TAIL_MARGIN = 1.2
# Calibration: the ridge, per model, that makes a singular correlation matrix solvable.
_RIDGE = 1e-13


def fit_covariance(
    groups: Sequence[Group], scatters: Sequence[Array], group_degrees: Sequence[Array], prior: Array
) -> Array:
    """Covariances ``(fits, goals, models, models)`` from each group's sums of products.

    Sets of models are taken from the fewest rows to the most. Each replaces its block with the
    estimate from all rows that hold it, and keeps the regression of the other models on it. For
    nested groups this is the Gaussian maximum-likelihood estimate, and it is always semidefinite.
    """
    pooled = []
    for group in dict.fromkeys(groups):
        scatter, degrees = prior[np.ix_(group, group)], np.zeros(len(group_degrees[0]))
        for other, other_scatter, count in zip(groups, scatters, group_degrees):
            if set(group) <= set(other):
                inside = np.searchsorted(other, group)
                scatter = scatter + other_scatter[..., inside[:, None], inside]
                degrees = degrees + count
        pooled.append((list(group), divide(scatter, degrees[:, None, None, None]), degrees))
    pooled.sort(key=lambda entry: (entry[2][-1], -len(entry[0])))

    covariance = np.zeros((*scatters[0].shape[:2], *prior.shape))
    for index, (held, estimate, _) in enumerate(pooled):
        cross = covariance[..., held, :]
        block = cross[..., held]
        slopes = regress(block, cross) if index else np.zeros_like(cross)
        slopes[..., held] = np.eye(len(held))
        covariance = covariance + slopes.swapaxes(-1, -2) @ (estimate - block) @ slopes
    covariance = (covariance + covariance.swapaxes(-1, -2)) / 2
    with_fine, _, degrees = next(entry for entry in pooled if entry[0][0] == 0)
    return _shrunk(covariance, with_fine[1:], degrees)


def regress(block: Array, cross: Array) -> Array:
    """``block^-1 @ cross`` for a stack of covariances that may be singular."""
    scale = divide(1.0, np.sqrt(np.maximum(diagonal(block), 0.0)))
    size = block.shape[-1]
    correlation = block * outer(scale)
    correlation[..., range(size), range(size)] = 1 + _RIDGE * size
    return scale[..., None] * np.linalg.solve(correlation, scale[..., None] * cross)


def _explained(covariance: Array, cheap: list[int] | slice) -> Array:
    """The variance of the fine model that a regression on some cheap models explains."""
    block, cross = covariance[..., cheap, :][..., cheap], covariance[..., cheap, :1]
    return np.clip((cross * regress(block, cross)).sum(axis=(-1, -2)), 0, covariance[..., 0, 0])


def unexplained(covariance: Array) -> Array:
    """The residual variance of the fine model after regression on all the cheap ones."""
    return covariance[..., 0, 0] - _explained(covariance, slice(1, None))


def missed_tails(scatter: Array, rows: int, covariance: Array) -> Array:
    """Factor (>= 1) on each goal's variance, for tails that the fine rows have not sampled.

    The many cheap runs show how far the cheap outputs really spread. If the fine rows spread less,
    beyond what normal data would by chance, they have missed the tails, where models differ
    most. The margin and the power were chosen on lognormal outputs.
    The allowance fades out for models that explain little.
    """
    cheap = scatter.shape[-1] - 1
    if not cheap:
        return np.ones(len(scatter))
    seen = scatter[:, 1:, 1:] / max(rows - 1, 1)
    ratio = np.trace(regress(seen, covariance[:, 1:, 1:]), axis1=1, axis2=2) / cheap
    ratio *= max(rows - cheap - 2, 1) / max(rows - 1, 1)
    explained = 1 - divide(unexplained(covariance), covariance[:, 0, 0], fill=1.0)
    return np.clip(ratio / TAIL_MARGIN, 1.0, 10.0) ** (2 * explained)


def _shrunk(covariance: Array, cheap: list[int], degrees_of_freedom: Array) -> Array:
    """Shrink the fine model's correlations by the amount that is expected from chance.

    This is the James-Stein factor ``1 - 1/F``. It leaves good models alone, and keeps useless
    ones from drawing weight or budget.
    """
    if not cheap:
        return covariance
    explained = _explained(covariance, cheap)
    slopes = np.count_nonzero(diagonal(covariance)[..., cheap], axis=-1)
    residual = covariance[..., 0, 0] - explained
    chance = slopes * residual / np.maximum(degrees_of_freedom[:, None] - slopes, 1)
    factor = np.maximum(1 - divide(chance, explained, np.inf), 0.0)[..., None]
    covariance[..., 0, 1:] *= factor
    covariance[..., 1:, 0] *= factor
    return covariance


def nearest_semidefinite(covariance: Array, deviation: Array) -> Array:
    """Cut off negative eigenvalues, with each model measured in its `deviation`."""
    values, vectors = np.linalg.eigh(divide(covariance, outer(deviation)))
    clipped = (vectors * np.maximum(values, 0.0)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return clipped * outer(deviation)


def completed(covariance: Array) -> Array:
    """Fill in unknown entries as if those models were related only through the fine one."""
    if not np.isnan(covariance).any():
        return covariance
    known = np.nan_to_num(covariance)
    guess = divide(outer(known[:, 0]), known[:, :1, :1])
    deviation = np.sqrt(diagonal(known))
    return nearest_semidefinite(np.where(np.isnan(covariance), guess, known), deviation)
