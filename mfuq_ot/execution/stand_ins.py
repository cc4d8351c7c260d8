"""Predictions that take the place of a cheap model's failed runs, in the papers' methods.

A cheap model with its failures filled in by one fixed function is just another cheap model, so it
biases nothing. Leaving its rows out would choose the fine model's rows by their inputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, divide

# Policy: with fewer runs than this for each coefficient, the prediction is their mean.
ROWS_PER_SLOPE = 3
# Limit: the input and output values on which a stand-in is fitted.
FITTED_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class StandIn:
    """A linear function of the inputs, with `slopes` of shape ``(d, outputs)`` or None."""

    centre: Array
    mean: Array
    slopes: Array | None

    @classmethod
    def fit(cls, parts: Sequence[tuple[Array, Array]], outputs: int) -> StandIn:
        """The least-squares fit to pairs of points and the runs there, replicas fastest."""
        dimension = parts[0][0].shape[1] if parts else 0
        most, xs, ys = FITTED_VALUES // (outputs + dimension) + 1, [], []
        for points, values in parts:
            good = np.flatnonzero(~np.isnan(values[:, 0]))[:most]
            if len(good):
                xs.append(points[good // (len(values) // len(points))])
                ys.append(values[good])
                most -= len(good)
        if not xs:
            return cls(np.zeros(0), np.zeros(outputs), None)
        x, y = np.concatenate(xs), np.concatenate(ys)
        centre, mean, scale = x.mean(axis=0), y.mean(axis=0), divide(1.0, x.std(axis=0))
        if len(np.unique(x, axis=0)) < ROWS_PER_SLOPE * (len(centre) + 1):
            return cls(centre, mean, None)
        slopes = np.linalg.lstsq((x - centre) * scale, y - mean)[0]
        return cls(centre, mean, scale[:, None] * slopes)

    def fill(self, points: Array, values: Array) -> Array:
        """The runs at some points, with a prediction for each that failed."""
        failed = np.flatnonzero(np.isnan(values[:, 0]))
        if not len(failed):
            return values
        filled = np.broadcast_to(values, (len(values), len(self.mean))).copy()
        filled[failed] = self.mean
        if self.slopes is not None:
            inputs = points[failed // (len(values) // len(points))]
            filled[failed] += (inputs - self.centre) @ self.slopes
        return filled
