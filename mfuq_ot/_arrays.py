"""Array types shared by the package."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Group: TypeAlias = tuple[int, ...]
GroupKey: TypeAlias = tuple[Group, Group]  # the models of a group, and the replicas of each


def frozen(values: Any, dtype: Any = None) -> Array:
    """A read-only copy."""
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


def divide(numerator: Any, denominator: Any, fill: float = 0.0) -> Array:
    """The quotient, with `fill` where the denominator is zero."""
    denominator = np.asarray(denominator, dtype=float)
    if np.count_nonzero(denominator) == denominator.size:  # the usual case, five times as quick
        return np.asarray(np.divide(numerator, denominator, order="C"))
    out = np.full(np.broadcast(numerator, denominator).shape, fill)
    return np.divide(numerator, denominator, out=out, where=denominator != 0)


def is_rounding(spread: Array, size: Array) -> Array:
    """Whether values of this size differ by no more than rounding leaves in a constant."""
    return np.asarray(spread <= 256 * np.finfo(float).eps * np.abs(size))


def diagonal(matrices: Array) -> Array:
    """The diagonals of a stack of matrices."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def outer(vectors: Array) -> Array:
    """The outer product of each vector in a stack with itself."""
    return vectors[..., :, None] * vectors[..., None, :]


def quadratic(weights: Array, matrices: Array) -> Array:
    """``w' C w`` over stacks, with negative rounding error cut off."""
    return np.maximum(np.einsum("...i,...ij,...j->...", weights, matrices, weights), 0.0)


def plan_variance(weights: Array, covariance: Array, counts: Array) -> Array:
    """``sum_k b_k' C b_k / n_k`` for each output.

    Unknown entries count as zero. They cancel only over all the groups, so no single group's term
    may be cut off at zero.
    """
    terms = np.einsum("ski,sij,skj->sk", weights, np.nan_to_num(covariance), weights)
    return np.maximum(terms @ (1 / counts), 0.0)


def plan_rounding(weights: Array, covariance: Array, counts: Array) -> Array:
    """A bound on the rounding error in `plan_variance`, whose terms may cancel."""
    deviation = np.sqrt(diagonal(np.nan_to_num(covariance)))
    return 1e-13 * np.einsum("ski,si->sk", np.abs(weights), deviation) ** 2 @ (1 / counts)


def membership(groups: Any, models: int) -> Array:
    """Which models each group holds, as booleans ``(groups, models)``."""
    member = np.zeros((len(groups), models), dtype=bool)
    for row, group in zip(member, groups):
        row[list(group)] = True
    return member


def normal_density(scores: Array) -> Array:
    return np.asarray(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))
