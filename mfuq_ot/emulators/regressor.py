"""The user's own regressor as a learner."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .protocol import Fit, Score, Task


class RegressorFailure(Exception):
    """The user's regressor raised, or gave what cannot be a prediction. The text says which."""


@dataclass
class Regressor:
    """A `Learner` that fits deep copies to what a regression on the cheaper outputs leaves.

    A copy that follows scikit-learn's conventions gets `seed` for each ``random_state`` that was
    left unset, so that the same runs give the same estimate.
    """

    regressor: Any
    seed: int
    name = "your regressor"
    is_costly = False

    def applies(self, task: Task, so_far: Sequence[Score]) -> bool:
        return all(score.learner != self.name for score in so_far)  # on the first scale only

    def fit(self, task: Task) -> Fit:
        slopes, residuals = task.regression()
        if task.at_edge:  # the guide's masks share one regression, on all the rows
            slopes[:] = np.linalg.lstsq(task.columns.T, task.target)[0]
            residuals[:] = task.target - slopes[0] @ task.columns
        trends = [
            partial(_predict, self._fitted_copy(task.inputs[rows], residual[rows]))
            for residual, rows in zip(residuals, task.training)
        ]
        return Fit(slopes, trends, is_physical=True)

    def _fitted_copy(self, inputs: Array, target: Array) -> Any:
        try:
            fitted = copy.deepcopy(self.regressor)
            if hasattr(fitted, "get_params") and hasattr(fitted, "set_params"):
                _seed(fitted, self.seed % 2**32)
            fitted.fit(inputs.copy(), target.copy())
        except Exception as error:
            raise RegressorFailure(f"copying or fitting it raised {error!r:.200}") from error
        return fitted


def _seed(regressor: Any, seed: int) -> None:
    """A splitter has no ``get_params``, so its ``random_state`` is not among the parameters."""
    for name, value in regressor.get_params().items():
        if name.split("__")[-1] == "random_state" and value is None:
            regressor.set_params(**{name: seed})
        elif hasattr(value, "split") and getattr(value, "random_state", seed) is None:
            value.random_state = seed


def _predict(regressor: Any, inputs: Array) -> Array:
    rows = inputs.shape[1]
    try:
        values = np.asarray(regressor.predict(inputs.T.copy()), dtype=float)
    except Exception as error:
        raise RegressorFailure(f"its predict raised {error!r:.200}") from error
    if values.size != rows:
        raise RegressorFailure(
            f"its predict gave the shape {values.shape} for {rows} points, and not one number "
            "for each"
        )
    if not np.isfinite(values).all():
        raise RegressorFailure("its predict gave a value that is not finite")
    return values.ravel()
