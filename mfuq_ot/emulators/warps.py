"""Rising maps of a response or its inputs, on which it may be easier to learn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array

# Policy: past this many standard deviations a bend is straight, so that it cannot explode.
BEND_REACH = 3.0
# Format: exponents are cut off here, so that the square of an exponential is still a finite float.
LARGEST_EXPONENT = 300.0


class Warp:
    """The identity."""

    def __call__(self, values: Array) -> Array:
        return values

    def inverse(self, warped: Array) -> Array:
        return warped


@dataclass(frozen=True)
class Logarithm(Warp):
    """The logarithm of values that have this `sign`. Any other counts as `smallest` in size."""

    sign: int
    smallest: float

    def __call__(self, values: Array) -> Array:
        return self.sign * np.log(np.maximum(self.sign * values, self.smallest))

    def inverse(self, warped: Array) -> Array:
        return self.sign * np.exp(np.minimum(self.sign * warped, LARGEST_EXPONENT))


@dataclass(frozen=True)
class Tamed(Warp):
    """A map that is linear within `width` of `centre` and logarithmic beyond, against outliers."""

    centre: float
    width: float

    def __call__(self, values: Array) -> Array:
        return np.arcsinh((values - self.centre) / self.width)

    def inverse(self, warped: Array) -> Array:
        return self.centre + self.width * np.sinh(
            np.clip(warped, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        )


@dataclass(frozen=True)
class Stretched(Warp):
    """A shifted logarithm that takes ``[low, low + width]`` to ``[0, 1]``.

    Its slope is ``exp(stretch)`` times as steep at the lower end as at the upper. Where it has
    grown four times steeper still, it continues as a straight line, so any value has an image.
    """

    low: float
    width: float
    stretch: float

    @property
    def _rate(self) -> float:
        return self.stretch or 1e-100

    @property
    def _floor(self) -> float:
        """The least argument of the logarithm, minus 1."""
        return min(1.0, np.exp(self._rate)) / 4 - 1

    def __call__(self, values: Array) -> Array:
        grown = (values - self.low) / self.width * np.expm1(self._rate)
        near = np.maximum(grown, self._floor)
        return np.asarray(np.log1p(near) + (grown - near) / (1 + near)) / self._rate

    def inverse(self, warped: Array) -> Array:
        exponent = np.minimum(self._rate * warped, LARGEST_EXPONENT)
        near = np.maximum(exponent, np.log1p(self._floor))
        grown = np.expm1(near) + (exponent - near) * (1 + self._floor)
        return self.low + self.width * grown / np.expm1(self._rate)

    def log_slopes(self, warped: Array) -> Array:
        """The logarithm of the slope, where it gives these values."""
        near = np.maximum(self._rate * warped, np.log1p(self._floor))
        return np.log(np.expm1(self._rate) / self._rate / self.width) - near


def bend(standardised: Array, bends: Array) -> Array:
    """``(exp(b x) - 1) / b`` with one `b` for each row, continued as a straight line far out."""
    rates = np.where(bends == 0, 1e-100, bends)[:, None]
    near = np.clip(standardised, -BEND_REACH, BEND_REACH)
    grown = np.expm1(rates * near)
    return np.asarray(grown / rates + (1 + grown) * (standardised - near))
