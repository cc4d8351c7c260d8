"""Quantile functions that stay quick on the many rows over which an emulator is averaged."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable

import numpy as np

from .._arrays import Array

# Policy: up to this many rows, exact quantiles cost less than making the table.
EXACT_ROWS = 1024
# Limit: the most inputs that get a table, of 64 kB each.
MOST_TABULATED_INPUTS = 256
# Policy: the table's cells, and the normal score that they reach on either side.
CELLS, REACH = 2048, 6.4
# Calibration: the error allowed in an interpolated quantile, as a share of the input's spread.
PRECISION = 1e-9


class InverseCdf:
    """Each input's quantile function, from levels ``(n, d)`` to values ``(n, d)``.

    A host may need a root search for each value. So a large batch is interpolated in a table of
    cubics. The host is still asked wherever the table misses `PRECISION` in the middle of a cell,
    as it does at a jump or a kink.
    """

    def __init__(self, exact: Callable[[Array], Array], dimension: int) -> None:
        self._exact, self._dimension = exact, dimension

    def __call__(self, levels: Array) -> Array:
        from scipy.special import ndtri

        if len(levels) <= EXACT_ROWS or self._dimension > MOST_TABULATED_INPUTS:
            return self._exact(levels)
        values = np.empty_like(levels)
        for column, table in enumerate(self._tables):
            place = np.clip((ndtri(levels[:, column]) + REACH) * (CELLS / 2 / REACH), 0, CELLS - 1)
            cell = place.astype(np.intp)
            offset, (cubic, square, slope, start) = place - cell, table.take(cell, axis=1)
            values[:, column] = ((cubic * offset + square) * offset + slope) * offset + start
        missed = np.isnan(values).any(axis=1)
        if missed.any():
            values[missed] = self._exact(levels[missed])
        return values

    @functools.cached_property
    def _tables(self) -> Array:
        """``(d, 4, cells)`` coefficients, the highest power first; NaN where they do not serve."""
        from scipy.special import ndtr

        levels = ndtr(np.linspace(-REACH, REACH, 2 * CELLS + 1))
        with warnings.catch_warnings():  # a host's doubtful value fails the check below
            warnings.simplefilter("ignore", RuntimeWarning)
            values = self._exact(np.repeat(levels[:, None], self._dimension, axis=1)).T
        nodes, middles = values[:, ::2], values[:, 1::2][:, 1:-1]
        start = nodes[:, 1:-2]
        with np.errstate(invalid="ignore", over="ignore"):
            before, after, last = (nodes[:, k : CELLS - 2 + k] - start for k in (0, 2, 3))
            square = (before + after) / 2
            cubic = (last - 3 * after - before) / 6
            slope = after - square - cubic
            error = np.abs(cubic / 8 + square / 4 + slope / 2 + start - middles)
            spread = nodes[:, 3 * CELLS // 5, None] - nodes[:, 2 * CELLS // 5, None]
            # Near the end of a bounded range, the cell's own width keeps the values inside it.
            serves = error <= np.minimum(PRECISION * spread, 1e-3 * after)
        tables = np.where(serves[:, None], np.stack([cubic, square, slope, start], axis=1), np.nan)
        return np.pad(tables, ((0, 0), (0, 0), (1, 1)), constant_values=np.nan)


def normal_scores(levels: Array, covariance: Array) -> Array:
    """A centred normal vector with this covariance, by the inverse Rosenblatt transform."""
    from scipy.special import ndtri

    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:  # singular
        variances, axes = np.linalg.eigh(covariance)
        factor = (axes * np.sqrt(np.maximum(variances, 0.0)))[:, ::-1]
    return ndtri(levels) @ factor.T
