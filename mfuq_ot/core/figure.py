"""Estimated values with their variances, before they become a result's `Estimate`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, divide
from .._inner_product import InnerProduct


@dataclass(frozen=True, eq=False)
class Figure:
    """Values, their variances and the degrees of freedom of those, in one shape.

    Attributes
    ----------
    deviations : (k, p) array or None
        They show how the outputs' errors are correlated, which a field's norm depends on.
    ends : callable or None
        For an interval that is not symmetric: it takes a quantile of Student's t, and gives the
        low and high ends at that confidence.
    """

    value: Array
    variance: Array
    degrees_of_freedom: Array
    deviations: Array | None = None
    ends: Callable[[Array], tuple[Array, Array]] | None = None

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self.variance)

    def times(self, factor: Array | float) -> Figure:
        variance = factor**2 * self.variance
        deviations = None if self.deviations is None else factor * self.deviations
        return Figure(factor * self.value, variance, self.degrees_of_freedom, deviations)

    def plus(self, value: Array | float = 0.0, variance: Array | float = 0.0) -> Figure:
        return replace(self, value=self.value + value, variance=self.variance + variance, ends=None)

    def part(self, index: Any) -> Figure:
        """Some of the values, by any index of arrays, with their intervals."""

        def ends(multiple: Array) -> tuple[Array, Array]:
            assert self.ends is not None
            multiples = np.zeros(self.value.shape)
            multiples[index] = multiple
            low, high = self.ends(multiples)
            return low[index], high[index]

        arrays = self.value[index], self.variance[index], self.degrees_of_freedom[index]
        return Figure(*arrays, ends=ends if self.ends else None)

    def squared_error(self, product: InnerProduct) -> float:
        """The expected squared norm of a field's error."""
        lumped = float(product.lumped @ self.variance)
        if product.matrix is None or self.deviations is None:
            return lumped
        exact = product.dot(self.deviations, self.deviations).sum()
        return lumped * float(divide(exact, (self.deviations**2 @ product.lumped).sum(), 1.0))


def total(parts: Sequence[Figure]) -> Figure:
    """The sum of independent figures, with Satterthwaite's degrees of freedom."""
    variance = np.sum([part.variance for part in parts], axis=0)
    inverse = sum(divide(part.variance, variance) ** 2 / part.degrees_of_freedom for part in parts)
    deviations = [part.deviations for part in parts if part.deviations is not None]
    return Figure(
        np.sum([part.value for part in parts], axis=0),
        variance,
        np.where(variance > 0, divide(1.0, inverse), parts[0].degrees_of_freedom),
        np.concatenate(deviations) if deviations else None,
    )
