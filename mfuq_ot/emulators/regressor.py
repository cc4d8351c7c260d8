"""The user's own regressor as a learner."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array


class RegressorFailure(Exception):
    """The user's regressor raised, or gave what cannot be a prediction. The text says which."""


@dataclass(frozen=True)
class FittedRegressor:
    """A fitted copy, as a function of physical inputs ``(d, n)``."""

    regressor: Any

    def __call__(self, inputs: Array) -> Array:
        rows = inputs.shape[1]
        try:
            values = np.asarray(self.regressor.predict(inputs.T.copy()), dtype=float)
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


def fit_regressor(regressor: Any, inputs: Array, target: Array, seed: int) -> FittedRegressor:
    """Fit a deep copy to inputs ``(d, n)``, and leave the user's own object as it is.

    A copy that follows scikit-learn's conventions gets `seed` for each ``random_state`` that was
    left unset, so that the same runs give the same estimate.
    """
    try:
        fitted = copy.deepcopy(regressor)
        if hasattr(fitted, "get_params") and hasattr(fitted, "set_params"):
            unset = [
                name
                for name, value in fitted.get_params().items()
                if name.split("__")[-1] == "random_state" and value is None
            ]
            fitted.set_params(**dict.fromkeys(unset, seed % 2**32))
        fitted.fit(inputs.T.copy(), target.copy())
    except Exception as error:
        raise RegressorFailure(f"copying or fitting it raised {error!r:.200}") from error
    return FittedRegressor(fitted)
