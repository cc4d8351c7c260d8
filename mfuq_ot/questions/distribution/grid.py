"""Quantile functions that are held at a `grid` of evenly spaced normal scores.

Arrays have a row for each output.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ...ladder.floors import rounding_error

# Calibration: the half width, in scores, over which a slope is measured.
SLOPE_REACH = 0.4


def at_scores(scores: Array, grid: Array, values: Array) -> Array:
    """The values on an even grid, interpolated at ``(n,)`` or ``(p, n)`` scores."""
    places = np.clip((np.atleast_2d(scores) - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1)
    before = np.minimum(places.astype(int), len(grid) - 2)
    low, high = (np.take_along_axis(values, before + side, axis=1) for side in (0, 1))
    return low + (places - before) * (high - low)


def on_grid(grid: Array, scores: Array, values: Array) -> Array:
    """The values at rising scores, interpolated on the grid."""
    return np.array([np.interp(grid, *known) for known in zip(scores, values)])


def widest(grid: Array, scores: Array, values: Array) -> Array:
    """On the grid, the greater of the values of the rows on either side."""
    padded = np.pad(values, [(0, 0), (1, 1)])
    after = np.array([row.searchsorted(grid) for row in scores])
    return np.maximum(*(np.take_along_axis(padded, after + side, axis=1) for side in (0, 1)))


def slopes_of(grid: Array, quantiles: Array) -> Array:
    reach, entries = max(round(SLOPE_REACH / (grid[1] - grid[0])), 1), np.arange(len(grid))
    low, high = np.maximum(entries - reach, 0), np.minimum(entries + reach, len(grid) - 1)
    return (quantiles[:, high] - quantiles[:, low]) / (grid[high] - grid[low])


def scores_of(values: Array, grid: Array, quantiles: Array) -> Array:
    """``(2, p, n)``: the least and the greatest score of each value, which differ at an atom."""
    rounding = rounding_error(quantiles[:, -1:], quantiles[:, -1:] - quantiles[:, :1])
    both = np.stack([values - rounding, values + rounding], axis=1)
    scores = np.array([np.interp(*pair, grid) for pair in zip(both, quantiles)]).swapaxes(0, 1)
    return np.where(rounding > 0, scores, grid[[0, -1], None, None])
