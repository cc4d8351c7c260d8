"""A polynomial's moments, as far as its draws and a quadrature confirm them.

A host's formula for a moment may be wrong, and rounding may spoil a right one. Any error in a
moment that is taken as exact goes into the estimate, and no error bar shows it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Group
from .interfaces import Expansion, Sampler
from .member import Member

# Limit: the draws against which a polynomial's moments are checked, and their output values.
_DRAWS, _DRAWN_VALUES = 2048, 2**21
# Calibration: a moment that lies this many standard errors from the draws is not taken as exact.
_STANDARD_ERRORS = 6.0
# Calibration: the error allowed in a mean, over the spread, and in a variance, over itself. An
# estimate can have nine digits of the spread, so a mean that is taken as exact must too.
_MEAN_PRECISION, _VARIANCE_PRECISION = 1e-9, 1e-7
# Calibration: a quadrature with more relative error confirms nothing, as of an infinite moment.
_ROUGHEST_QUADRATURE = 0.05


@dataclass(frozen=True, eq=False)
class CheckedExpansion(Expansion):
    """An expansion that gives NaN for the outputs whose moments were not confirmed."""

    unchecked: Expansion
    has_mean: Array
    has_variance: Array

    def mean(self) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.has_mean, self.unchecked.mean(), np.nan)

    def closed_variance(self, inputs: Group) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.has_variance, self.unchecked.closed_variance(inputs), np.nan)


def checked_expansion(member: Member, sampler: Sampler) -> CheckedExpansion | None:
    """A model's confirmed moments, if it is a polynomial with moments on this distribution."""
    with np.errstate(all="ignore"):  # whatever is not finite fails the comparisons
        expansion = member.adapter.expansion(sampler, member.inputs)
        if expansion is None:
            return None
        mean = expansion.mean()
        variance = expansion.closed_variance(tuple(range(len(member.inputs))))
        rows = int(np.clip(_DRAWN_VALUES // len(mean), 64, _DRAWS))
        points = member.select(sampler.draw(rows, np.random.default_rng(0)))
        drawn = np.reshape(member.adapter(points, None), (rows, -1))
        has_mean, has_variance = _agree_with_draws(mean, variance, drawn)

        spread = drawn.std(axis=0)
        least = _MEAN_PRECISION * spread + _rounding(mean)
        has_mean &= expansion.rounding() <= least
        if (integrated := expansion.integrated()) is not None:
            has_mean &= _agrees(mean, integrated[0], least, spread)
            least = _VARIANCE_PRECISION * variance + _rounding(mean) ** 2
            has_variance &= _agrees(variance, integrated[1], least, variance)
    return CheckedExpansion(expansion, has_mean, has_mean & has_variance)


def _rounding(mean: Array) -> Array:
    return 64 * np.finfo(float).eps * np.abs(mean)


def _agree_with_draws(mean: Array, variance: Array, drawn: Array) -> tuple[Array, Array]:
    """Which moments agree. Draws may miss a heavy tail, so only too much spread is evidence."""
    squares, reach = (drawn - mean) ** 2, _STANDARD_ERRORS / np.sqrt(len(drawn))
    error = reach * np.sqrt(np.fmax(variance, drawn.var(axis=0))) + _rounding(mean)
    excess = squares.mean(axis=0) - variance * (1 + _VARIANCE_PRECISION)
    return (
        np.isfinite(error) & (np.abs((drawn - mean).mean(axis=0)) <= error),
        np.isfinite(excess) & (excess <= reach * squares.std(axis=0) + _rounding(mean) ** 2),
    )


def _agrees(claimed: Array, integrated: Array, least: Array, scale: Array) -> Array:
    error = np.abs(integrated[1:] - integrated[0]).sum(axis=0)
    is_sure = error <= _ROUGHEST_QUADRATURE * scale + least
    return is_sure & (np.abs(claimed - integrated[0]) <= least + error)
