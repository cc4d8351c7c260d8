"""Importance densities over the inputs' normal scores: a mixture of Gaussians with a wide part."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, divide
from .._scipy import special
from ..sampling.sequence import next_levels, sobol_engine

DEFENSIVE_SHARE = 0.2  # of a pool is drawn around the origin, which bounds every weight
MOST_CENTRES = 24  # of a mixture; they follow a curved edge, or that many regions
MIXTURE_VALUES = 160  # centres times inputs; more cannot be placed from one step's rows
LEAST_MIXTURE_VARIANCE = 0.5  # narrower Gaussians would give weights of infinite variance

_FITTED_POINTS, _STEPS = 1024, 6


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
    return np.asarray(points @ centres.T - squares / 2 - np.log(deviations).sum())


def fit_mixture(scores: Array, weights: Array, reach: float, rng: np.random.Generator) -> Mixture:
    """By expectation-maximisation, with each centre shrunk as far as its own noise calls for."""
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
    noise = (dimension - 2) * divide((parts**2).sum(axis=0), shares**2, 1.0)
    centres = _shrunk(middle, (dimension - 2) * (weights @ weights)) + np.array(
        [_shrunk(centre - middle, one) for centre, one in zip(centres, noise)]
    )
    variances = variances.mean() + _shrunk(
        variances - variances.mean(), 2 * dimension * (weights @ weights)
    )
    variances *= 1 + 1 / dimension + size * (weights @ weights)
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
