"""The emulator's own partial variances and conditional means, by picking and freezing.

A row has the draws A and B. For each group of inputs, ``y`` is the emulator at B with that group
from A, and ``z`` at A with that group from B. Using both makes the error of an index proportional
to the index, so the many inputs that matter little add nearly nothing to it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, divide
from ...ladder.fit import THOROUGH_COMPONENTS
from ...ladder.predictors import Predictors
from ...ladder.rows import FOLDS, Rows
from .layout import IndexLayout

# Calibration: so many rows of each fold suffice for a forecast, and for the folds' disagreement.
ROUGH_PICK_FREEZE_ROWS = 64
# Limit: the values of inputs that the emulator is given in one call.
INPUTS_AT_A_TIME = 2**20


@dataclass(frozen=True)
class EmulatedIndices:
    """Each fold's fit is given one block of the rows.

    Attributes
    ----------
    indices : (folds, indices, targets) array
        Their mean over the folds is the estimate, and their scatter shows its error.
    variance : (targets,) array
    of_disagreement : (indices, targets) array
        The indices of the difference between two folds' fits; NaN if they have none.
    centres : (folds, k) array
        The mean of each fold's components.
    row_variance : float
        What one row of plain pick-freeze sampling would leave, summed over the indices.
    """

    indices: Array
    variance: Array
    of_disagreement: Array
    centres: Array
    row_variance: float


def emulated_indices(predictors: Predictors, layout: IndexLayout, draws: Array) -> EmulatedIndices:
    """`draws` is ``(2, rows, d)``."""
    masks, size = layout.masks, len(layout.groups)
    masks = np.vstack([masks[:1] | True, masks[:1] & False, masks, ~masks])
    of_fits, apart, centres, plain = [], [], [], []
    for fold, (first, second) in enumerate(np.split(draws, FOLDS, axis=1)):
        values, few = _mixed(predictors, fold, first, second, masks), ROUGH_PICK_FREEZE_ROWS
        other = _mixed(predictors, (fold + 1) % FOLDS, first[:few], second[:few], masks)
        of_fits.append(_partial_variances(values, layout))
        apart.append(_partial_variances(values[:, :few] - other, layout))
        centres.append(values.mean(axis=(0, 1)))
        plain.append(values[: 2 + size, :few] - centres[-1])
    parts, wholes = layout.quadratic(np.swapaxes(of_fits, 0, 1), predictors.basis)
    variance = wholes.mean(axis=0)
    ratio = divide(parts.mean(axis=0), variance)
    of_folds, whole_of_folds = layout.quadratic(np.swapaxes(apart, 0, 1), predictors.basis)
    disagreement = divide(of_folds.sum(axis=0), whole_of_folds.sum(axis=0), np.nan)
    return EmulatedIndices(
        indices=ratio + divide(parts - ratio * wholes, variance),
        variance=variance[:size].mean(axis=0),
        of_disagreement=np.clip(disagreement, 0, 1),
        centres=np.array(centres),
        row_variance=_plain_row_variance(np.concatenate(plain, axis=1)),
    )


def _partial_variances(values: Array, layout: IndexLayout) -> Array:
    """``(2, indices, k, k)``: each index's numerator, and the variance from the same points."""
    size, (i, j) = len(layout.groups), layout.pairs
    a, b, y, z = values[0], values[1], values[2 : 2 + size], values[2 + size :]
    step, mirrored = y - b, a - z
    parts = [_mean_product(step, mirrored) / 2, (_square(step) + _square(mirrored)) / 4]
    variances = (_square(a - b) + _square(y - z)) / 4
    if len(i):  # y_i and z_j share the groups i and j, and nothing else
        crossed = -np.tensordot(step, mirrored, (1, 1)).swapaxes(1, 2) / len(a)
        parts.append((crossed[i, j] + crossed[j, i]) / 2)
    wholes = [variances, variances, (variances[i] + variances[j]) / 2]
    return np.array([np.concatenate(parts), np.concatenate(wholes)])


def effects(
    predictors: Predictors, layout: IndexLayout, rows: Rows, components: Array, draws: Array
) -> Array:
    """``(indices, n, k)``: the part of the emulator that each index measures, on some rows.

    `components` are the emulator's there, and `draws` ``(n, m, d)`` the inputs to average over.
    """
    masks, size, (i, j) = layout.masks, len(layout.groups), layout.pairs
    masks = np.vstack([masks[:1] & False, masks, ~masks, masks[i] | masks[j]])
    means = np.empty((len(masks), *components.shape))
    for fold in np.unique(rows.fold):
        chosen = rows.fold == fold
        first = np.repeat(rows.inputs[chosen], draws.shape[1], axis=0)
        values = _mixed(predictors, fold, first, draws[chosen].reshape(first.shape), masks)
        means[:, chosen] = values.reshape(len(masks), chosen.sum(), draws.shape[1], -1).mean(axis=2)
    main = means[1 : 1 + size] - means[0]
    joint = means[1 + 2 * size :] - means[0] - main[i] - main[j]
    return np.concatenate([main, components - means[1 + size : 1 + 2 * size], joint])


def _mixed(predictors: Predictors, fold: int, first: Array, second: Array, masks: Array) -> Array:
    """``(masks, rows, k)``: one fold's components with each mask's inputs from `first`."""
    step, parts = max(INPUTS_AT_A_TIME // first.size, 1), []
    for start in range(0, len(masks), step):
        points = np.where(masks[start : start + step, None], first, second)
        values = predictors.components(fold, points.reshape(-1, first.shape[1]))
        parts.append(values.reshape(len(points), len(first), -1))
    return np.concatenate(parts)


def _mean_product(first: Array, second: Array) -> Array:
    return first.swapaxes(-1, -2) @ second / first.shape[-2]


def _square(values: Array) -> Array:
    return _mean_product(values, values)


def _plain_row_variance(values: Array) -> float:
    """The variance of the groups' pick-freeze terms, on the component for which it is largest."""
    a, b, step = values[0], values[1], values[2:] - values[1]
    whole = (a - b) ** 2 / 2
    terms = np.concatenate([a * step, step**2 / 2])
    influence = terms - divide(terms.mean(axis=1), whole.mean(axis=0))[:, None] * whole
    each = divide(influence.var(axis=1).sum(axis=0), whole.mean(axis=0) ** 2)
    return float(each[:THOROUGH_COMPONENTS].max())
