"""Every statistic of the outputs that a set of runs gives, each when it is first asked for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._scipy import special
from ...core.figure import Figure
from ...ladder.sum import mean_of
from ...ladder.telescope import Telescope
from . import bands
from .cdf import estimate_distribution
from .moments import covariances, expectation, run_variance
from .table import DistributionTable, FarTails, spliced


@dataclass(frozen=True, eq=False)
class OutputDistribution:
    """That of a single run, which for a noisy model holds its noise."""

    telescope: Telescope
    far: FarTails | None = None

    @cached_property
    def supporting_rows(self) -> int:
        return bands.supporting_rows(self.telescope.on_fine_rows)

    @cached_property
    def mean(self) -> Figure:
        return mean_of(self.telescope).figure

    @cached_property
    def variance(self) -> Figure:
        return run_variance(self.telescope, self.mean)

    @cached_property
    def table(self) -> DistributionTable:
        table = estimate_distribution(self.telescope)
        return table if self.far is None else spliced(table, self.far)

    @cached_property
    def covariances(self) -> tuple[Figure, Figure]:
        return covariances(self.telescope, self.mean.value, self.variance)

    def quantiles(self, levels: Array) -> Figure:
        is_checked = bands.is_supported(levels, self.supporting_rows) | self.is_guided(levels)
        tail = min(1 / self.supporting_rows, 0.5)
        checked = np.where(is_checked, levels, np.clip(levels, tail, 1 - tail))
        return bands.quantiles(self.table, levels, checked)

    def is_guided(self, levels: Array) -> Array:
        """Whether guided runs surround every output's quantile at each level."""
        if self.far is None:
            return np.zeros(len(levels), dtype=bool)
        return np.asarray(self.far.covers(special.ndtri(levels)[:, None]).all(axis=1))

    def probabilities(self, thresholds: Array, operator: str) -> Figure:
        return bands.probabilities(self.table, thresholds, operator, self.telescope, self.far)

    def tail_mean(self, level: float, *, is_upper: bool) -> Figure:
        """The quantile plus the mean excess over it (Rockafellar and Uryasev).

        That holds at an atom too, and the quantile's own error enters only to second order.
        """
        edge, share = self.quantiles(np.array([level])).value[0], 1 - level if is_upper else level
        clip = np.maximum if is_upper else np.minimum
        excess = expectation(self.telescope, lambda values: clip(values - edge, 0.0))
        return excess.times(1 / share).plus(edge)
