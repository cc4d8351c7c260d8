"""Sums over points that were chosen with known probabilities: the difference estimator.

A control is any guess of an event's indicator that was fixed before the runs. Its total over a
large pool is known, and the chosen rows estimate the total of what it misses (Horvitz-Thompson).
That is unbiased however poor the guess is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide


@dataclass(frozen=True, eq=False)
class Totals:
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

    def __add__(self, other: Totals) -> Totals:
        return Totals(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values()))
        )

    def times(self, share: float) -> Totals:
        squared = share**2
        return Totals(
            share * self.value,
            squared * self.variance,
            share * self.moments,
            squared * self.moment_variance,
        )


def totals_of(
    terms: Array, unsampled: Array, features: Array, earlier: Totals | None = None
) -> Totals:
    """`earlier` plus the sums of weighted `terms` ``(n, events)``.

    `unsampled` is one less each row's probability of being chosen. The variance is that of
    independent choices, and the even choice that is really made does better.
    """
    value, moments = terms.sum(axis=0), terms.T @ features
    squares = (terms - terms.mean(axis=0)) ** 2 * unsampled[:, None]
    variance = squares.sum(axis=0)
    centres = divide(
        moments + (earlier.moments if earlier else 0.0),
        (value + (earlier.value if earlier else 0.0))[:, None],
    )
    squares = terms**2 * unsampled[:, None]
    around = squares.T @ features**2 - centres * (
        2 * squares.T @ features - centres * squares.sum(axis=0)[:, None]
    )
    found = Totals(value, variance, moments, np.maximum(around, 0.0))
    return found if earlier is None else earlier + found


@dataclass(frozen=True, eq=False)
class Weighting:
    """What makes one stage's rows an estimate. It is fixed, and stored, before they run.

    Attributes
    ----------
    known : Totals
        Of the controls.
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
        return totals_of(self.residuals(indicators), 1 - self.chances, features, self.known)

    def to_arrays(self) -> dict[str, Array]:
        """The keys are part of the store's format."""
        return {
            "weights": self.weights,
            "chances": self.chances,
            "controls": self.controls,
            "plain_rows": np.asarray(self.plain_rows),
            "value": self.known.value,
            "variance": self.known.variance,
            "moments": self.known.moments,
            "moment_variance": self.known.moment_variance,
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Weighting:
        known = Totals(
            *(arrays[name] for name in ("value", "variance", "moments", "moment_variance"))
        )
        own = arrays["weights"], arrays["chances"], arrays["controls"], float(arrays["plain_rows"])
        return cls(known, *own)
