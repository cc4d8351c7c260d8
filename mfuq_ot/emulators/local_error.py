"""A prediction's error at any point, from the held-out residuals of the runs around it."""

from __future__ import annotations

import numpy as np

from .._arrays import Array

ERROR_NEIGHBOURS = 5  # runs whose residuals give the local error; fewer make it erratic
ERROR_AT_A_RUN = 0.15  # of the held-out variance remains beside a run, as noise would
MOST_ERROR_GROWTH = 100.0  # of the variance far from all runs, lest the search be lost out there


class LocalError:
    """It grows with the distance from the nearest run, and suits any learner.

    `metric` maps the `runs` ``(dimension, n)`` to coordinates whose distances matter to the fit.
    `at_runs` has the error that each run's neighbours alone suggest for it.
    """

    def __init__(self, metric: Array, runs: Array, residuals: Array, least: float) -> None:
        self._metric, places = metric, metric @ runs
        self._halves, self._places = (places**2).sum(axis=0) / 2, places
        distances = self._halves[:, None] + self._halves - places.T @ places
        np.fill_diagonal(distances, np.inf)
        count = min(ERROR_NEIGHBOURS, len(residuals) - 1)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :count]
        gaps, squares = np.maximum(distances.min(axis=1), 0.0), residuals**2 + least**2
        around = squares[nearest].mean(axis=1)
        self._variances = (count * around + squares) / (count + 1)
        self._gaps = (gaps[nearest].sum(axis=1) + gaps) / (count + 1) + 1e-3 * gaps.mean() + 1e-12
        self.at_runs = np.sqrt(around * _growth(gaps / self._gaps))

    def __call__(self, standardised: Array) -> Array:
        places = self._metric @ standardised
        closeness = places.T @ self._places
        closeness -= self._halves
        nearest = closeness.argmax(axis=1)
        gaps = (places**2).sum(axis=0) / 2 - closeness[np.arange(len(nearest)), nearest]
        return np.sqrt(self._variances[nearest] * _growth(gaps / self._gaps[nearest]))


def _growth(relative_gaps: Array) -> Array:
    """Of the variance, with the squared distance over that which is usual between the runs."""
    kept = ERROR_AT_A_RUN
    return np.asarray(kept + (1 - kept) * np.clip(relative_gaps, 0.0, MOST_ERROR_GROWTH))
