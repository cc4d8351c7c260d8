"""Rising maps of a response, on which it may be easier to learn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array


class Warp:
    """The identity."""

    def __call__(self, values: Array) -> Array:
        return values

    def inverse(self, warped: Array) -> Array:
        return warped


@dataclass(frozen=True)
class Logarithm(Warp):
    """For values that all have this `sign`. Any other counts as `smallest` in size."""

    sign: int
    smallest: float

    def __call__(self, values: Array) -> Array:
        return self.sign * np.log(np.maximum(self.sign * values, self.smallest))

    def inverse(self, warped: Array) -> Array:
        return self.sign * np.exp(np.minimum(self.sign * warped, 300.0))


@dataclass(frozen=True)
class Tamed(Warp):
    """Linear within `width` of the `centre`, and logarithmic beyond, so that no outlier rules."""

    centre: float
    width: float

    def __call__(self, values: Array) -> Array:
        return np.arcsinh((values - self.centre) / self.width)

    def inverse(self, warped: Array) -> Array:
        return self.centre + self.width * np.sinh(np.clip(warped, -300.0, 300.0))
