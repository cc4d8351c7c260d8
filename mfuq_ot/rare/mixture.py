"""Weighted pools of inputs, drawn from mixtures of Gaussians in the space of normal scores."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from .._scipy import special
from ..models.interfaces import Sampler
from ..sampling.sequence import next_levels, sobol_engine

# Policy: this share of a pool is drawn around the origin, which bounds every weight.
DEFENSIVE_SHARE = 0.2
# Policy: a mixture's most centres, which follow a curved edge or that many regions; and its most
# centres times inputs, since more cannot be placed from one step's rows.
MOST_CENTRES, MIXTURE_VALUES = 24, 160
# Policy: Gaussians of less variance would give weights of infinite variance.
LEAST_MIXTURE_VARIANCE = 0.5
# Limit: the points that a mixture is fitted to, and its steps of expectation-maximisation.
_FITTED_POINTS, _STEPS = 1024, 6
# Format: the probability below a larger normal score cannot be told from 1.
FURTHEST_SCORE = 8.0
# Limit: the step and reach, in scores, of a marginal's table; and its draws, lacking quantiles.
_TABLE_STEP, _TABLE_REACH, _REFERENCE_ROWS = 0.05, 6.5, 2**15


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians at `centres` ``(k, d)`` with common `deviations`, and three at the origin.

    Those have the deviations 1, `reach` and their mean. The first bounds every weight, and the
    others meet regions that no centre has found.
    """

    dimension: int
    reach: float
    centres: Array = field(default_factory=lambda: np.zeros((0, 1)))
    shares: Array = field(default_factory=lambda: np.zeros(0))
    deviations: Array = field(default_factory=lambda: np.ones(1))

    def draw(self, rows: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Sobol' points ``(rows, d)``, and log weights whose sums estimate normal integrals."""
        scales = np.array([1.0, (1 + self.reach) / 2, self.reach])
        central = DEFENSIVE_SHARE if len(self.shares) else 1.0
        shares = np.r_[central * np.array([0.4, 0.3, 0.3]), (1 - central) * self.shares]
        ends = np.rint(np.cumsum(shares) * rows).astype(int)
        scores = special.ndtri(next_levels(sobol_engine(self.dimension, rng), rows))
        for k, part in enumerate(np.split(scores, ends[:-1])):
            part *= scales[k] if k < 3 else self.deviations
            part += 0.0 if k < 3 else self.centres[k - 3]
        squares = np.einsum("nd,nd->n", scores, scores)[:, None]
        densities = -squares / (2 * scales**2) - self.dimension * np.log(scales)
        if len(self.shares):
            fitted = _log_densities(scores, self.centres, self.deviations)
            densities = np.hstack([densities, fitted])
        counts = np.diff(ends, prepend=0)
        densities, top = densities[:, counts > 0], densities[:, counts > 0].max(axis=1)
        mixed = top + np.log(np.exp(densities - top[:, None]) @ counts[counts > 0])
        return scores, -squares[:, 0] / 2 - mixed


def _log_densities(points: Array, centres: Array, deviations: Array) -> Array:
    points, centres = points / deviations, centres / deviations
    squares = np.einsum("nd,nd->n", points, points)[:, None] + (centres**2).sum(axis=1)
    return points @ centres.T - squares / 2 - np.log(deviations).sum()


def fit_mixture(scores: Array, weights: Array, reach: float, rng: np.random.Generator) -> Mixture:
    """A fit by expectation-maximisation, with each centre shrunk as far as its noise calls for."""
    weights, dimension = weights / weights.sum(), scores.shape[1]
    places = (np.arange(_FITTED_POINTS) + rng.random()) / _FITTED_POINTS
    drawn = np.minimum(np.searchsorted(np.cumsum(weights), places), len(weights) - 1)
    rows, counts = np.unique(drawn, return_counts=True)
    points, weights = scores[rows], counts / _FITTED_POINTS
    size = int(np.clip(MIXTURE_VALUES // dimension, 4, MOST_CENTRES))
    centres, deviations = points[spread_out(points, size)], np.ones(dimension)
    shares, middle = np.ones(len(centres)), weights @ points
    for _ in range(_STEPS):
        densities = _log_densities(points, centres, deviations) + np.log(shares + 1e-300)
        parts = np.exp(densities - densities.max(axis=1, keepdims=True))
        parts *= (weights / parts.sum(axis=1))[:, None]
        shares = parts.sum(axis=0)
        centres = divide(parts.T @ points, shares[:, None])
    variances = weights @ points**2 - shares @ centres**2
    noises = (dimension - 2) * divide((parts**2).sum(axis=0), shares**2, 1.0)
    offsets, squared = np.array(list(map(_shrunk, centres - middle, noises))), weights @ weights
    centres = _shrunk(middle, (dimension - 2) * squared) + offsets
    variances = variances.mean() + _shrunk(variances - variances.mean(), 2 * dimension * squared)
    variances *= 1 + 1 / dimension + size * squared
    shares = 0.8 * shares + 0.2 * np.sqrt(shares) / np.sqrt(shares).sum()
    deviations = np.sqrt(np.maximum(variances, LEAST_MIXTURE_VARIANCE))
    return Mixture(dimension, reach, centres, shares, deviations)


def _shrunk(vector: Array, noise: float) -> Array:
    """James and Stein's estimate, given the squared length that noise alone would give."""
    return vector * np.clip(1 - divide(noise, vector @ vector), 0.0, 1.0)


def spread_out(points: Array, count: int, taken: Array | None = None) -> list[int]:
    """Up to `count` rows, each as far as can be from those before it and the `taken` points."""
    squares = np.einsum("nd,nd->n", points, points)
    others = points.mean(axis=0, keepdims=True) if taken is None else taken
    gaps = squares + ((others**2).sum(axis=1) - 2 * points @ others.T).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < min(count, len(points)):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, squares + squares[chosen[-1]] - 2 * points @ points[chosen[-1]])
        gaps[chosen[-1]] = -np.inf
    return chosen


class Pool(NamedTuple):
    """Free points: a weighted sum over them estimates a mean over the inputs' distribution."""

    inputs: Array
    scores: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights)


class ScoreSpace:
    """Without `is_mapped` the inputs cannot be steered, and every pool is a plain sample."""

    def __init__(self, sampler: Sampler, *, is_mapped: bool) -> None:
        self.sampler, self.dimension, self.is_mapped = sampler, sampler.dimension, is_mapped

    def inputs(self, scores: Array, rng: np.random.Generator) -> Array:
        if not self.is_mapped:
            return self.sampler.draw(len(scores), rng)
        scores = np.clip(scores, -FURTHEST_SCORE, FURTHEST_SCORE)
        inputs = self.sampler.from_levels(special.ndtr(scores), rng)
        # A host may give an infinite quantile for a level within rounding of 0 or 1.
        if (is_lost := ~np.isfinite(inputs).all(axis=1)).any():
            inputs[is_lost] = self.inputs(0.9 * scores[is_lost], rng)
        return inputs

    def pool(self, mixture: Mixture, rows: int, rng: np.random.Generator) -> Pool:
        if not self.is_mapped:
            inputs = self.sampler.draw(rows, rng)
            return Pool(inputs, np.zeros((rows, 0)), np.full(rows, -np.log(rows)))
        scores, log_weights = mixture.draw(rows, rng)
        return Pool(self.inputs(scores, rng), scores, log_weights)

    def own_scores(self, inputs: Array) -> Array:
        """Each input's normal score under its marginal law. An atom gets that of its middle."""
        return np.transpose([np.interp(x, *table) for x, table in zip(inputs.T, self._tables)])

    @cached_property
    def _tables(self) -> list[tuple[Array, Array]]:
        levels = special.ndtr(np.arange(-_TABLE_REACH, _TABLE_REACH + 1e-9, _TABLE_STEP))
        values = self.sampler.quantiles(levels) if self.is_mapped else None
        if values is None or not np.isfinite(values).all():
            levels = levels[np.minimum(levels, 1 - levels) * _REFERENCE_ROWS > 0.5]
            drawn = self.sampler.draw(_REFERENCE_ROWS, np.random.default_rng(0))
            values = np.quantile(drawn, levels, axis=0, method="inverted_cdf")
        tables = []
        for column in values.T:
            distinct, first, counts = np.unique(column, return_index=True, return_counts=True)
            middle = (levels[first] + levels[first + counts - 1]) / 2
            tables.append((distinct, special.ndtri(middle)))
        return tables
