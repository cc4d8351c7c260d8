"""Averages over rows, with their variances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, divide
from ..core.figure import Figure
from .adjustments import DEFAULT, Adjustment
from .rows import block_size

# Calibration: eight blocks of independent rows rarely vary this many times less than expected.
CLEAR_EVENNESS = 3.0
# Calibration: the most degrees of freedom on even points, whose evenness is known no better; and
# the fewest, since even one outlying row says something of the scale.
EVEN_DEGREES_OF_FREEDOM, FEWEST_DEGREES_OF_FREEDOM = 20.0, 3.0
# Calibration: the degrees of freedom that repeated looks leave at most. They give 2.31 errors at
# 95%, and Pocock's bound for three looks is 2.29.
SEQUENTIAL_DEGREES_OF_FREEDOM = 8.0
# Calibration: beside other fine rows, a set of fewer than this only teaches: it gives no variance.
FEWEST_AVERAGED_ROWS = 4
# Limit: the rows that are kept to show how a field's errors are correlated.
KEPT_DEVIATIONS = 256


def of_replicates(means: Array) -> Figure:
    """The mean of independent replicates ``(k, p)``."""
    count, value = len(means), means.mean(axis=0)
    deviations = (means - value) / np.sqrt(count * max(count - 1, 1))
    variance = np.einsum("kp,kp->p", deviations, deviations)
    step = -(-count // KEPT_DEVIATIONS)
    kept = deviations[::step] * np.sqrt(step)
    return Figure(value, variance, np.full(len(value), max(count - 1.0, 1.0)), kept)


def by_blocks(values: Array, is_even: bool) -> Figure:
    """The mean of ``(n, p)`` values on the first rows of the sequence.

    The blocks of a Sobol' sequence are taken to be independent replicates. In fact they fill each
    other's gaps, so the variance is overstated.
    """
    rows, size = len(values), block_size(len(values)) if is_even else 1
    whole = rows // size * size
    blocks = of_replicates(values[:whole].reshape(-1, size, values.shape[1]).mean(axis=1))
    return replace(blocks.times(np.sqrt(whole / rows)), value=values.mean(axis=0))


def of_residuals(
    values: Array, is_even: bool, adjustments: Adjustment = DEFAULT, factor: Array | float = 1.0
) -> Figure:
    """The mean of a level's ``(n, p)`` differences, with an error bar that is steady on few rows.

    Its variance is `factor` times that of independent rows, unless the blocks show clearly less.
    """
    independent = of_replicates(values)
    blocks, value = by_blocks(values, is_even) if is_even else independent, independent.value
    variance, degrees = factor * independent.variance, independent.degrees_of_freedom
    if Adjustment.OUTLIER_DEGREES in adjustments:
        # A variance that a few rows decide is known no better than one from a few rows.
        squares = (values - independent.value) ** 2
        concentration = (divide(squares, squares.sum(axis=0)) ** 2).sum(axis=0) - 1 / len(values)
        of_outliers = divide(2.0, np.maximum(concentration, 0.0), np.inf)
        degrees = np.minimum(np.maximum(of_outliers, FEWEST_DEGREES_OF_FREEDOM), degrees)
    if is_even and Adjustment.BLOCK_ERRORS in adjustments:
        share = np.minimum(CLEAR_EVENNESS * divide(blocks.variance, independent.variance), 1) ** 2
        variance = share * variance + (1 - share) * blocks.variance
        degrees = np.minimum(degrees, EVEN_DEGREES_OF_FREEDOM)
        degrees = np.minimum(share * degrees + (1 - share) * blocks.degrees_of_freedom, degrees)
    if is_even and Adjustment.BLOCK_WEIGHTS in adjustments:
        value = _by_weighted_blocks(values, divide(independent.variance, blocks.variance, 1.0))
    return Figure(value, variance, degrees, independent.deviations)


def _by_weighted_blocks(values: Array, gain: Array) -> Array:
    """The mean of Sobol' rows, whose blocks vary `gain` times less than independent rows would.

    The rows are a few blocks of falling size, one for each binary digit of their number. Where the
    error falls faster than Monte Carlo's, the large blocks deserve more than their share.
    """
    rows, size = len(values), max(block_size(len(values)), 2)
    rate = np.log(np.clip(gain / CLEAR_EVENNESS, 1.0, size**2)) / np.log(size)
    sizes = np.array([1 << k for k in reversed(range(rows.bit_length())) if rows >> k & 1])
    means = np.add.reduceat(values, np.cumsum(sizes) - sizes) / sizes[:, None]
    weights = (sizes[:, None] / sizes[0]) ** (1 + rate)
    return (weights * means).sum(axis=0) / weights.sum(axis=0)


def after_repeated_looks(figure: Figure, adjustments: Adjustment) -> Figure:
    """The figure with a wider interval, since a tolerance tends to stop on too small an error."""
    if Adjustment.REPEATED_LOOKS not in adjustments:
        return figure
    inverse = 1 / figure.degrees_of_freedom + 1 / SEQUENTIAL_DEGREES_OF_FREEDOM
    return replace(figure, degrees_of_freedom=1 / inverse)
