"""The inputs as a function of independent normal scores, and back to each one's own score."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._scipy import special
from ..models.interfaces import Sampler
from .mixture import Mixture

FURTHEST_SCORE = 8.0  # the level of a larger one cannot be told from 1
_TABLE_STEP, _TABLE_REACH, _REFERENCE_ROWS = 0.05, 6.5, 2**15


class Pool(NamedTuple):
    """Free points: a weighted sum over them estimates a mean over the inputs' distribution."""

    inputs: Array
    scores: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        return np.asarray(np.exp(self.log_weights))


class ScoreSpace:
    """Without `is_mapped` the inputs cannot be steered, and every pool is a plain sample."""

    def __init__(self, sampler: Sampler, *, is_mapped: bool) -> None:
        self.sampler, self.dimension, self.is_mapped = sampler, sampler.dimension, is_mapped

    def inputs(self, scores: Array, rng: np.random.Generator) -> Array:
        if not self.is_mapped:
            return self.sampler.draw(len(scores), rng)
        inputs = self.sampler.from_levels(
            special.ndtr(np.clip(scores, -FURTHEST_SCORE, FURTHEST_SCORE)), rng
        )
        # A host may give an infinite quantile for a level within rounding of 0 or 1.
        if (is_lost := ~np.isfinite(inputs).all(axis=1)).any():
            nearer = 0.9 * np.clip(scores[is_lost], -FURTHEST_SCORE, FURTHEST_SCORE)
            inputs[is_lost] = self.inputs(nearer, rng)
        return inputs

    def pool(self, mixture: Mixture, rows: int, rng: np.random.Generator) -> Pool:
        if not self.is_mapped:
            inputs = self.sampler.draw(rows, rng)
            return Pool(inputs, np.zeros((rows, 0)), np.full(rows, -np.log(rows)))
        scores, log_weights = mixture.draw(rows, rng)
        return Pool(self.inputs(scores, rng), scores, log_weights)

    def own_scores(self, inputs: Array) -> Array:
        """Each input's normal score under its marginal law. An atom gets that of its middle."""
        return np.transpose([np.interp(one, *table) for one, table in zip(inputs.T, self._tables)])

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
            tables.append(
                (distinct, special.ndtri((levels[first] + levels[first + counts - 1]) / 2))
            )
        return tables
