"""Pieces of the distribution function that guided runs estimated, and their place in its table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._scipy import optimize, special
from .table import DistributionTable


class FarTails(NamedTuple):
    """Each array is ``(pieces, outputs, steps)``, and as in a `DistributionTable`."""

    values: Array
    scores: Array
    errors: Array
    degrees_of_freedom: Array

    def piece(self, index: int) -> DistributionTable:
        return DistributionTable(
            *(one[index] for one in self), np.zeros(self.values.shape[1], bool)
        )  # type: ignore[call-arg]

    def covers(self, scores: Array) -> Array:
        """Whether some piece reaches each of the ``(n, outputs)`` scores."""
        low, high = self.scores[:, None, :, 0], self.scores[:, None, :, -1]
        return np.asarray(((low <= scores) & (scores <= high)).any(axis=0))


def far_tails(
    levels: Array, thresholds: Array, tails: Array, errors: Array, degrees: Array
) -> FarTails:
    """From the probability beyond each threshold. All but `levels` are in the shape of a field."""
    smallest = np.minimum(levels, 1 - levels)[:, None, None] / 64
    scores = special.ndtri(np.clip(tails, smallest, 0.5))
    errors = np.minimum(errors * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2), 1.0)
    scores *= np.where(levels > 0.5, -1.0, 1.0)[:, None, None]
    order = np.argsort(thresholds, axis=2, kind="stable")
    values, scores, errors, degrees = (
        np.take_along_axis(one, order, axis=2) for one in (thresholds, scores, errors, degrees)
    )
    # The runs were drawn for the middle threshold, so the outer ones must not pull it about.
    for place in np.ndindex(scores.shape[:2]):
        scores[place] = optimize.isotonic_regression(scores[place], weights=errors[place] ** -2.0).x
    return FarTails(values, scores, errors, degrees)


def spliced(table: DistributionTable, far: FarTails) -> DistributionTable:
    """The table with the pieces in it. Its own entries give way wherever they disagree."""
    rows = []
    for output in range(len(table.values)):
        own = [
            one[output]
            for one in (table.values, table.scores, table.errors, table.degrees_of_freedom)
        ]
        for piece in zip(*(one[:, output] for one in far)):
            values, scores = piece[:2]
            is_below, is_above = own[1] < scores[0], own[1] > scores[-1]
            inside = [np.interp(own[1], scores, one) for one in piece]
            kept = [np.where(is_below | is_above, old, new) for old, new in zip(own, inside)]
            kept[0] = np.where(is_below, np.minimum(kept[0], values[0]), kept[0])
            kept[0] = np.where(is_above, np.maximum(kept[0], values[-1]), kept[0])
            joined = [np.concatenate(pair) for pair in zip(kept, piece)]
            order = np.lexsort(joined[:2])
            own = [one[order] for one in joined]
        rows.append([np.maximum.accumulate(own[0]), *own[1:]])
    values, scores, errors, degrees = np.swapaxes(rows, 0, 1)
    return DistributionTable(values, scores, errors, degrees, table.is_discrete)
