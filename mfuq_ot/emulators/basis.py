"""The values of products of the inputs' orthonormal polynomials."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .coordinates import Coordinates


class Basis:
    """Some terms, laid out so that only the polynomials that they need are computed.

    Row t of `inputs` and `degrees` gives term t's factors, padded at the end with degree 0.
    `order` lists the terms as their values come: those with the most factors first.
    """

    def __init__(self, coordinates: Coordinates, inputs: Array, degrees: Array) -> None:
        highest = np.zeros(coordinates.dimension, dtype=int)
        np.maximum.at(highest, inputs, degrees)
        # The inputs of highest degree come first, so each step of the recurrence takes a slice.
        ranked = np.argsort(-highest, kind="stable")
        counts = np.count_nonzero(highest[:, None] > np.arange(highest.max()), axis=0)
        self._used, self._starts = ranked[: counts[0]], [0, *np.cumsum(counts).tolist()]
        shifts, norms, inverses = (one[:, self._used] for one in coordinates.recurrence)
        self._steps = [
            (shifts[k, :count], norms[k, :count], inverses[k + 1, :count])
            for k, count in enumerate(counts.tolist())
        ]
        self.order = np.argsort(-np.count_nonzero(degrees, axis=1), kind="stable")
        rows = np.array(self._starts)[degrees - 1] + np.argsort(ranked)[inputs]
        factors = zip(rows[self.order].T, np.count_nonzero(degrees, axis=0))
        self._factors = [of_terms[:count] for of_terms, count in factors if count]

    def __call__(self, standardised: Array, bounds: Array | None = None) -> Array:
        """``(terms, n)``. The polynomials of degree 3 and more are constant outside `bounds`."""
        values = standardised[self._used]
        table = np.empty((self._starts[-1], values.shape[1]))
        if bounds is not None and len(self._steps) > 2:
            self._fill(table, np.clip(values, *bounds[:, self._used]), len(self._steps))
            self._fill(table, values, 2)
        else:
            self._fill(table, values, len(self._steps))
        products = table.take(self._factors[0], axis=0)
        for rows in self._factors[1:]:
            products[: len(rows)] *= table.take(rows, axis=0)
        return products

    def _fill(self, table: Array, values: Array, degree: int) -> None:
        """Write the polynomials of degree 1 up to `degree` into `table`, degree after degree."""
        previous = current = np.ones((len(values), 1))
        for start, (shift, norm, inverse) in zip(self._starts, self._steps[:degree]):
            count = len(shift)
            following = np.subtract(values[:count], shift, out=table[start : start + count])
            if start:
                following *= current[:count]
                following -= norm * previous[:count]
            following *= inverse
            previous, current = current, following
