"""A Gaussian process with a length for each input and each cheaper output."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .process_fits import MOST_PROCESS_INPUTS, fit_processes
from .protocol import Fit, Score, Task

# Policy: below this held-out share of the variance, the free rows' error is the larger one.
GOOD_ENOUGH = 1e-9
# Policy: a fit with this held-out error at an event's edge leaves a process nothing to add.
EXACT_EDGE = 1e-7
# Policy: prior variances, against overfitting, of the log lengths about their mean and of the mean.
LENGTH_SPREAD = 1.5
MEAN_LENGTH_SPREAD = 2.0


class LengthsProcess:
    """A `Learner` and its `Geometry`, whose parameters are the logarithms of the lengths."""

    name = "Gaussian process"
    is_costly = True
    bounds = -3.0, 6.0

    def applies(self, task: Task, so_far: Sequence[Score]) -> bool:
        enough = EXACT_EDGE if task.at_edge else GOOD_ENOUGH
        is_small = task.coordinates.dimension <= MOST_PROCESS_INPUTS
        return is_small and min(score.error for score in so_far) > enough

    def fit(self, task: Task) -> Fit:
        return fit_processes(task, self, is_joint=True)

    def start(self, inputs: Array, target: Array) -> Array:
        return np.full(len(inputs), _usual_log_length(len(inputs)) - 0.5)

    def matrix(self, parameters: Array) -> Array:
        return np.diag(np.exp(-parameters))

    def gradient(self, inputs: Array, mapped: Array, of_mapped: Array) -> Array:
        return -np.einsum("dn,dn->d", mapped, of_mapped)

    def prior(self, parameters: Array) -> tuple[float, Array]:
        mean = parameters.sum() / len(parameters)
        spread, shift = parameters - mean, mean - _usual_log_length(len(parameters))
        of_spread, of_shift = spread / LENGTH_SPREAD, shift / MEAN_LENGTH_SPREAD
        return (spread @ of_spread + shift * of_shift) / 2, of_spread + of_shift / len(parameters)


def _usual_log_length(dimension: int) -> float:
    return float(np.log(2 * np.sqrt(dimension)))
