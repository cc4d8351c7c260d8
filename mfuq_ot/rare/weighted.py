"""Sums over points that were chosen with known probabilities: the difference estimator.

A control is any guess of an event's indicator that was fixed before the runs. Its total over a
large pool is known, and the chosen rows estimate the total of what it misses (Horvitz-Thompson).
That is unbiased however poor the guess is: equation (11) of docs/default-estimator.md.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, divide

# Format: the keys under which a store holds a `Weighting`, and its `known` totals.
_ROW_KEYS = "weights", "chances", "controls", "plain_rows"
_KNOWN_KEYS = "value", "variance", "moments", "moment_variance"


class Totals(NamedTuple):
    """Estimated means, over the inputs' distribution, of some indicators or their controls.

    Attributes
    ----------
    value, variance : (events,) arrays
    moments, moment_variance : (events, features) arrays
        The same means times each feature of the inputs, and the variance of each feature's
        total about its mean in the event.
    """

    value: Array
    variance: Array
    moments: Array
    moment_variance: Array

    def plus(self, other: Totals) -> Totals:
        return Totals(*map(np.add, self, other))

    def times(self, share: float) -> Totals:
        return Totals(*map(np.multiply, self, (share, share**2, share, share**2)))


def totals_of(
    terms: Array, unsampled: Array, features: Array, earlier: Totals | None = None
) -> Totals:
    """`earlier` plus the sums of weighted `terms` ``(n, events)``.

    `unsampled` is one less each row's probability of being chosen. The variance is that of
    independent choices, and the even choice that is really made does better.
    """
    value, moments = terms.sum(axis=0), terms.T @ features
    variance = ((terms - terms.mean(axis=0)) ** 2 * unsampled[:, None]).sum(axis=0)
    if earlier is not None:
        value, moments = earlier.value + value, earlier.moments + moments
    centres, squares = divide(moments, value[:, None]), terms**2 * unsampled[:, None]
    crossed = 2 * squares.T @ features - centres * squares.sum(axis=0)[:, None]
    around = np.maximum(squares.T @ features**2 - centres * crossed, 0.0)
    if earlier is not None:
        variance, around = earlier.variance + variance, earlier.moment_variance + around
    return Totals(value, variance, moments, around)


@dataclass(frozen=True, eq=False)
class Weighting:
    """What makes one stage's rows an estimate. It is fixed, and stored, before they run.

    Attributes
    ----------
    known : Totals
        The totals of the controls.
    weights, chances : (n,) arrays
        Each row's weight, which is the inputs' density over ``n`` times the density that drew it;
        and its probability of being chosen from the rows before.
    controls : (n, events) array
    plain_rows : float
        How many ordinary draws the rows are worth at least, in any part of the distribution.
    """

    known: Totals
    weights: Array
    chances: Array
    controls: Array
    plain_rows: float

    def residuals(self, indicators: Array) -> Array:
        """Weighted, and zero for a row whose run failed."""
        return self.weights[:, None] * np.nan_to_num(indicators - self.controls)

    def corrected(self, indicators: Array, features: Array) -> Totals:
        """Equation (11): the known totals of the controls, plus the weighted residuals."""
        return totals_of(self.residuals(indicators), 1 - self.chances, features, self.known)

    def to_arrays(self) -> dict[str, Array]:
        arrays = self.weights, self.chances, self.controls, np.asarray(self.plain_rows), *self.known
        return dict(zip(_ROW_KEYS + _KNOWN_KEYS, arrays))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Weighting:
        weights, chances, controls, plain_rows = (arrays[key] for key in _ROW_KEYS)
        known = Totals(*(arrays[key] for key in _KNOWN_KEYS))
        return cls(known, weights, chances, controls, float(plain_rows))
