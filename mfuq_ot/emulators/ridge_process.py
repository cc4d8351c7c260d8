"""A Gaussian process for a response that bends or breaks along one oblique direction."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .process_fits import MOST_PROCESS_INPUTS, fit_processes
from .protocol import Fit, Score, Task

# Policy: a response fitted to this share of its variance, or error at an edge, has no sharp ridge.
RIDGE_SHARE = 1e-4
RIDGE_EDGE = 1e-3


class RidgeProcess:
    """A `Learner` and its `Geometry`, whose parameters are the only direction that counts."""

    name = "Gaussian process along one direction"
    is_costly = True
    bounds = -20.0, 20.0

    def applies(self, task: Task, so_far: Sequence[Score]) -> bool:
        if task.is_thorough and task.uses[0, 1:].any():
            # A ridge that lost on the inputs alone is not tried beside the cheaper outputs.
            alone = [score for score in so_far if not score.features]
            if min(alone, key=lambda score: score.error).learner != self.name:
                return False
        fewest_inputs, enough = (3, RIDGE_EDGE) if task.at_edge else (2, RIDGE_SHARE)
        is_suited = fewest_inputs <= task.coordinates.dimension <= MOST_PROCESS_INPUTS
        return is_suited and min(score.error for score in so_far) > enough

    def fit(self, task: Task) -> Fit:
        return fit_processes(task, self, is_joint=False)

    def start(self, inputs: Array, target: Array) -> Array:
        direction = np.linalg.solve(inputs @ inputs.T + np.eye(len(inputs)), inputs @ target)
        return 0.6 * direction / (np.linalg.norm(direction) or 1.0)

    def matrix(self, parameters: Array) -> Array:
        return parameters[None]

    def gradient(self, inputs: Array, mapped: Array, of_mapped: Array) -> Array:
        return inputs @ of_mapped[0]

    def prior(self, parameters: Array) -> tuple[float, Array]:
        return parameters @ parameters / 2, parameters
