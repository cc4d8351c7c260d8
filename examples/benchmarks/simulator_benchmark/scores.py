"""The arithmetic of the score. Every length is in units of the output's standard deviation."""

from dataclasses import dataclass

import numpy as np

from .report_statistics import STATISTICS

FLOOR = 0.001  # errors below this tie
CEILING = 10.0  # the distance from the truth at which an interval's end is cut
MISS_PENALTY = 40.0  # 2 / alpha, for a 95% interval


@dataclass(frozen=True)
class Repeats:
    """One method's studies of one problem at one budget, as distances from the truth.

    `errors`, `low` and `high` have a row for each seed and a column for each statistic.
    """

    errors: np.ndarray
    low: np.ndarray
    high: np.ndarray
    trusted: np.ndarray

    @classmethod
    def from_results(cls, results, truth):
        """A study that failed, or gave NaN, errs by the ceiling and has an endless interval."""

        def distances(key, missing):
            figures = [result.get(key, [np.nan] * len(STATISTICS)) for result in results]
            scaled = (np.array(figures) - truth) / truth[STATISTICS.index("deviation")]
            return np.where(np.isnan(scaled), missing, scaled)

        return cls(
            errors=distances("value", CEILING),
            low=distances("low", -np.inf),
            high=distances("high", np.inf),
            trusted=np.array([result.get("trusted", False) for result in results]),
        )

    @property
    def error(self):
        """The root mean squared error of each statistic, and at least the floor."""
        return np.maximum(np.sqrt(np.mean(self.errors**2, axis=0)), FLOOR)

    @property
    def half_width(self):
        """The median half width, and at least that of a right interval for the floor's error."""
        return np.maximum(np.median(self.high - self.low, axis=0) / 2, 2 * FLOOR)

    @property
    def covers(self):
        return (self.low <= FLOOR) & (self.high >= -FLOOR)

    @property
    def is_finite(self):
        return np.isfinite(self.low) & np.isfinite(self.high)

    @property
    def interval_scores(self):
        """Each interval's width, plus the penalty for the distance by which it misses."""
        low, high = np.clip([self.low, self.high], -CEILING, CEILING)
        miss = np.maximum(np.maximum(low, -high) - FLOOR, 0)
        return np.maximum(high - low, 4 * FLOOR) + MISS_PENALTY * miss


def geometric_mean(values, axis=None):
    return np.exp(np.mean(np.log(values), axis=axis))


def score(cases):
    """The geometric mean, over `Repeats` and statistics, of the mean interval score.

    The mean over seeds comes first. The mean of a logarithm would forgive a rare, large miss.
    """
    return geometric_mean([repeats.interval_scores.mean(axis=0) for repeats in cases])


def leads(repeats, baselines):
    """For each statistic, the least squared error among the baselines over that of `repeats`."""
    return (np.min([baseline.error for baseline in baselines], axis=0) / repeats.error) ** 2


def trusted_coverage(cases):
    """The share of the trusted studies' intervals that cover, or NaN if none is trusted."""
    covers = np.concatenate([repeats.covers[repeats.trusted] for repeats in cases])
    return covers.mean() if covers.size else np.nan


def log_score_difference(cases, other_cases):
    """The logarithm of the ratio of two scores, and its standard error.

    All the `Repeats` must have the same seeds. The jackknife leaves out one seed from all of them
    at once, which allows for the points that they share.
    """
    scores = np.array([[case.interval_scores for case in side] for side in (cases, other_cases)])
    seeds = scores.shape[2]

    def difference(kept):
        logarithms = np.log(kept.mean(axis=2))
        return np.mean(logarithms[0] - logarithms[1])

    if seeds == 1:
        return difference(scores), np.nan
    left_out = [difference(np.delete(scores, seed, axis=2)) for seed in range(seeds)]
    return difference(scores), np.sqrt((seeds - 1) * np.var(left_out))
