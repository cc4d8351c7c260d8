"""How widely an output's values lie about each of its levels.

A discrepancy between two models is seldom of one size everywhere. It grows in a heavy tail, and
vanishes where both saturate. The slope of the quantiles against their normal scores does the same.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide
from .._scipy import special

# Calibration: the normal scores between the quantiles, two of which a slope spans.
SCORE_STEP = 0.3
# Calibration: the local spread at an atom, over the average one.
LEAST_SPREAD = 0.02


class LocalSpread(NamedTuple):
    """The spread at some `levels` of the output. It is about 1 on average."""

    levels: Array
    spreads: Array

    def __call__(self, values: Array) -> Array:
        return np.interp(values, self.levels, self.spreads)


def local_spread(sample: Array) -> LocalSpread:
    count = max(int(-special.ndtri(1 / len(sample)) / SCORE_STEP), 1) if len(sample) > 2 else 1
    scores = SCORE_STEP * np.arange(-count, count + 1)
    quantiles = np.quantile(sample, special.ndtr(scores), method="hazen")
    slopes = np.gradient(quantiles)
    slopes = divide(slopes, np.average(slopes, weights=np.exp(-(scores**2) / 2)))
    levels, first, counts = np.unique(quantiles, return_index=True, return_counts=True)
    return LocalSpread(levels, LEAST_SPREAD + slopes[first] * (counts == 1))
