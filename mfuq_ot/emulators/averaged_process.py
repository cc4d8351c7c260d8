"""A Gaussian process that is averaged over its hyperparameters, for few runs.

Ten or twenty runs cannot decide which inputs the discrepancy from a cheap model depends on, nor how
much of it is noise. A search for the best hyperparameters then fits that noise. Here fixed draws of
their prior are weighted by their marginal likelihood instead. docs/default-estimator.md has the
covariance.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from .._scipy import special
from .gaussian_process import rational_quadratic
from .local_spread import LocalSpread, local_spread
from .protocol import Fit, Score, Task

# Policy: the draws of the prior. Four times as many predict no better.
DRAWS = 256
# Limit: the rows and the inputs. On more rows, a search does as well in less time.
MOST_AVERAGED_ROWS, MOST_AVERAGED_INPUTS = 64, 256
# Calibration: the prior mean of each part's log variance, relative to the others'.
LINEAR, QUADRATIC, PRODUCT, OTHER_MODELS, SMOOTH, LINK = -0.5, -2.0, -1.0, 0.0, 0.0, -1.0
NOISE = -1.5
# Calibration: the prior deviations of those, of the noise's, and of each input's log relevance.
PART_SPREAD, NOISE_SPREAD, RELEVANCE_SPREAD = 2.0, 4.0, 1.5
# Calibration: the powers of the cheap output's local spread that the discrepancy may scale with.
POWERS = np.array([0.0, 0.5, 1.0])


class Basis(NamedTuple):
    """The features and the kernels, on points that are laid out as `Task.joint`.

    `leading` is the place of the best cheap output among the points' rows, or None. `others` maps
    the points to what that output leaves of the other cheap ones.
    """

    inputs: int
    leading: int | None = None
    others: Array = np.empty((0, 0))
    spread: LocalSpread | None = None

    def features(self, points: Array) -> Array:
        inputs = points[: self.inputs]
        parts = [inputs, (inputs**2 - 1) / np.sqrt(2)]
        if self.leading is not None:
            parts += [inputs * points[self.leading], self.others @ points[self.inputs :]]
        return np.vstack(parts)

    def kernels(self, points: Array, centres: Array) -> tuple[Array, Array]:
        """The kernel of the discrepancy, and that of a smooth link from the cheap output."""
        scales = np.zeros((len(points), 1))
        scales[: self.inputs] = self.inputs**-0.5
        if self.leading is None:
            link = np.zeros((points.shape[1], centres.shape[1]))
        else:
            link = rational_quadratic(points[self.leading, None], centres[self.leading, None])
            scales[self.leading] = 0.5
        return rational_quadratic(scales * points, scales * centres), link

    def amplitudes(self, points: Array) -> Array:
        """``(powers, n)``: the factors on the discrepancy."""
        spread = self.spread(points[self.leading]) if self.spread else np.ones(points.shape[1])
        return spread ** POWERS[:, None]

    def prior(self) -> tuple[Array, Array, Array]:
        """``(draws, ...)``: the variances of the features' slopes, of the kernels and of noise."""
        normal = _normal_draws(7 + self.inputs)
        means = [LINEAR, QUADRATIC, PRODUCT, OTHER_MODELS, SMOOTH, LINK]
        parts = np.exp(means + PART_SPREAD * normal[:, 1:7])
        linear, quadratic, product, others = parts.T[:4, :, None]
        relevance = special.softmax(RELEVANCE_SPREAD * normal[:, 7:], axis=1)
        slopes = [linear * relevance, quadratic * relevance]
        if self.leading is not None:
            slopes += [product * relevance, others.repeat(len(self.others), axis=1)]
        return np.hstack(slopes), parts[:, 4:], np.exp(NOISE + NOISE_SPREAD * normal[:, 0])


@dataclass(frozen=True)
class AveragedMean:
    """The posterior mean. `slopes` and the discrepancy's `weights` have a row for each power."""

    basis: Basis
    centres: Array
    slopes: Array
    weights: Array
    link_weights: Array

    def __call__(self, points: Array) -> Array:
        smooth, link = self.basis.kernels(points, self.centres)
        discrepancy = self.slopes @ self.basis.features(points) + self.weights @ smooth.T
        return (self.basis.amplitudes(points) * discrepancy).sum(axis=0) + link @ self.link_weights


class AveragedProcess:
    """A `Learner` of what a straight line in the best cheap output leaves."""

    name = "averaged Gaussian process"
    is_costly = False

    def applies(self, task: Task, so_far: Sequence[Score]) -> bool:
        is_small = task.coordinates.dimension <= MOST_AVERAGED_INPUTS
        return is_small and len(task.target) <= MOST_AVERAGED_ROWS and not task.at_edge

    def fit(self, task: Task) -> Fit:
        used = np.flatnonzero(task.uses[0])
        leading = np.array([_best_column(task, used[1:], mask) for mask in task.training])
        slopes, trends = np.zeros(task.uses.shape), dict[int, AveragedMean]()
        for column in np.unique(leading):
            fits, flat = np.flatnonzero(leading == column), used[np.unique([0, column + 1])]
            line, means = _posterior_means(task, _basis(task, column), flat, task.training[fits])
            slopes[np.ix_(fits, flat)] = line
            trends.update(zip(fits, means))
        return Fit(slopes, [trends[fit] for fit in range(len(slopes))], is_joint=True)


def _best_column(task: Task, columns: Array, mask: Array) -> int:
    """Which of the cheap outputs has the highest correlation with the target; -1 if none varies."""
    values = np.vstack([task.target, task.columns[columns]])[:, mask]
    values -= values.mean(axis=1, keepdims=True)
    squares = (values[1:] ** 2).sum(axis=1)
    varies = squares > 1e-12
    explained = np.where(varies, divide((values[1:] @ values[0]) ** 2, squares), -1.0)
    return int(explained.argmax()) if varies.any() else -1


def _basis(task: Task, column: int) -> Basis:
    inputs = task.coordinates.dimension
    if column < 0:
        return Basis(inputs)
    cheap = task.joint[inputs:]
    others = np.eye(len(cheap))
    others[:, column] -= cheap @ cheap[column] / (cheap[column] @ cheap[column])
    sizes = (others @ cheap).std(axis=1)
    others = others[sizes > 1e-6] / sizes[sizes > 1e-6, None]
    model = np.flatnonzero(task.uses[0, 1:])[column]
    spread = local_spread(task.samples[model]) if task.samples else None
    return Basis(inputs, inputs + column, others, spread)


def _posterior_means(
    task: Task, basis: Basis, flat: Array, masks: Array
) -> tuple[Array, list[AveragedMean]]:
    """For each mask, the slopes of the `flat` columns, which have no prior, and the process.

    Each draw's covariance is inverted once. A mask's other rows are then taken out by a block
    update of that inverse. The common scale of the variances is integrated out.
    """
    features, (smooth, link) = basis.features(task.joint), basis.kernels(task.joint, task.joint)
    of_slopes, of_kernels, noise = basis.prior()
    has_power = np.arange(DRAWS) % len(POWERS) == np.arange(len(POWERS))[:, None]
    amplitudes = has_power.T @ basis.amplitudes(task.joint)
    covariance = (of_slopes[:, None] * features.T) @ features
    covariance += of_kernels[:, :1, None] * smooth + noise[:, None, None] * np.eye(len(smooth))
    covariance *= amplitudes[:, None] * amplitudes[:, :, None]
    covariance += of_kernels[:, 1:, None] * link
    precision, whole = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1]

    lines, means = [], []
    for mask in masks:
        out = np.flatnonzero(~mask)
        columns = np.vstack([task.columns[flat], task.target]).T * mask[:, None]
        # Least squares comes off first, lest rounding swamp a small residual.
        line = np.linalg.lstsq(columns[:, :-1], columns[:, -1])[0]
        columns[:, -1] -= columns[:, :-1] @ line
        solved, block = precision @ columns, precision[:, out[:, None], out]
        solved -= precision[:, :, out] @ np.linalg.solve(block, solved[:, out])
        products = columns.T @ solved
        steps = np.linalg.solve(products[:, :-1, :-1], products[:, :-1, -1:])
        weights = (solved[:, :, -1:] - solved[:, :, :-1] @ steps)[:, :, 0]
        squares = np.maximum(weights @ columns[:, -1], 1e-300)
        determinants = np.linalg.slogdet(block)[1] + np.linalg.slogdet(products[:, :-1, :-1])[1]
        evidence = -(whole + determinants + (mask.sum() - len(flat)) * np.log(squares)) / 2
        posterior = special.softmax(evidence)
        weights *= posterior[:, None]
        lines.append(line + posterior @ steps[:, :, 0])
        of_link, weights = of_kernels[:, 1] @ weights[:, mask], weights * amplitudes
        slopes = has_power @ (of_slopes * (weights @ features.T))
        of_smooth = has_power @ (of_kernels[:, :1] * weights[:, mask])
        means.append(AveragedMean(basis, task.joint[:, mask], slopes, of_smooth, of_link))
    return np.array(lines), means


@functools.lru_cache(8)
def _normal_draws(dimension: int) -> Array:
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(dimension, seed=0).random(DRAWS))
