"""Aligned blocks of a Sobol' sequence, each of which is an evenly spread set by itself.

They are the folds of the cross-fitting, and the replicates from which an error is measured.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array

FOLDS = 8  # more would cost more fits, and fewer would leave each fit fewer rows to learn from


def block_size(rows: int) -> int:
    """The largest power of two of which `rows` holds one for each fold, or very nearly."""
    return 1 << max(int(rows / (FOLDS - 0.5)).bit_length() - 1, 0)


def folds(rows: int, size: int) -> Array:
    """The fold of each of the first `rows` rows: blocks of this `size` take turns."""
    return np.arange(rows) // size % FOLDS


def even_count(rows: int) -> int:
    """The power of two, or the number halfway between two of them, that is nearest to `rows`."""
    step = max(1 << rows.bit_length() >> 2, 1)
    return (rows + step // 2) // step * step


def other_folds(values: Array, fold: Array) -> Array:
    """For each fold, the sum of `values` over the rows of all the others."""
    return (fold != np.arange(FOLDS)[:, None]) @ values


def stride_of(rows: int) -> int:
    """The distance between stretches of this many rows, at which each is an evenly spread set."""
    return 1 << (rows - 1).bit_length()
