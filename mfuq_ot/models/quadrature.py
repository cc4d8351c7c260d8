"""Integrating over one input through its quantile function, which is what decides its draws."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .._arrays import Array

# Format: the normal score at which the rule ends, since levels nearer to 1 cannot be told apart.
_REACH = 8
# Calibration: the normal score at which the rule without tails ends. No study draws past it, and
# Chaospy cuts some distributions off soon after.
_TAIL = 6
# Calibration: the order of each panel's Clenshaw-Curtis rule, and the error allowed on a panel as a
# share of the interquartile range.
_ORDER = 16
_PRECISION = 1e-12
# Limit: the parts into which a rough panel is split, how often, and how many panels at once. They
# are enough to locate the jumps of a discrete input.
_PARTS, _MOST_SPLITS, _MOST_PANELS = 8, 12, 128


def quantile_rules(quantile: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Values ``(n,)`` of an input, and three sets of weights ``(3, n)`` that give means over it.

    The first set is the best. The second is of half the order, and the third leaves out the
    farthest tails, so their distances from the first show its error.
    """
    from scipy.special import ndtr

    places, both = _nested_weights()
    tolerance = _PRECISION * np.ptp(quantile(np.array([0.25, 0.75])))
    starts, width, done = np.arange(-_REACH, _REACH, 0.5), 0.5, []
    for splits in range(_MOST_SPLITS + 1):
        scores = starts[:, None] + width * places
        values = quantile(ndtr(scores).ravel()).reshape(scores.shape)
        weights = both[:, None] * width * np.exp(-(scores**2) / 2)
        weights *= np.isfinite(values)
        values = np.where(np.isfinite(values), values, 0.0)
        rises = values - values[:, :1]
        is_rough = np.abs(((weights[0] - weights[1]) * rises).sum(axis=1)) > tolerance
        is_rough &= splits < _MOST_SPLITS and is_rough.sum() <= _MOST_PANELS
        inner = weights[0] * (np.abs(starts + width / 2) < _TAIL)[:, None]
        done.append(np.stack([values, *weights, inner])[:, ~is_rough].reshape(4, -1))
        if not is_rough.any():
            break
        width /= _PARTS
        starts = np.ravel(starts[is_rough, None] + width * np.arange(_PARTS))
    table = np.hstack(done)
    return table[0], table[1:] / table[1:].sum(axis=1, keepdims=True)


@functools.cache
def _nested_weights() -> tuple[Array, Array]:
    """Chebyshev points on [0, 1], with the weights of all of them and of every second one."""
    angles = np.linspace(0, np.pi, _ORDER + 1)
    weights = np.zeros((2, _ORDER + 1))
    for row, step in zip(weights, (1, 2)):
        degrees = np.arange(_ORDER // step + 1)
        integrals = np.zeros(len(degrees))
        integrals[::2] = 1 / (1 - degrees[::2] ** 2)
        row[::step] = np.linalg.solve(np.cos(np.outer(degrees, angles[::step])), integrals)
    return (1 - np.cos(angles)) / 2, weights
