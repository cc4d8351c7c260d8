"""The estimated distribution of each output, as a table of values against normal scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, divide


@dataclass(frozen=True)
class DistributionTable:
    """Each array is ``(outputs, entries)``, but for `is_discrete`, which is ``(outputs,)``.

    Neither `values` nor `scores` ever fall along a row, and an atom is a repeated value.

    Attributes
    ----------
    values, scores
        The probability of an output at or below a value is the normal one of its score.
    errors, degrees_of_freedom
        The standard error of each score.
    is_discrete
        Whether the output takes no value between those of the table.
    """

    values: Array
    scores: Array
    errors: Array
    degrees_of_freedom: Array
    is_discrete: Array

    def at_scores(self, scores: Array) -> tuple[Array, Array, Array]:
        """The quantiles at ``(n, outputs)`` scores, with those scores' errors and degrees."""
        before, after, share = _locate(self.scores, scores, "left")
        values = _between(
            self.values, before, after, np.where(self.is_discrete, share > 0.5, share)
        )
        return values, *self._errors(before, after, share)

    def at_values(self, values: Array, *, is_strict: bool) -> tuple[Array, Array, Array]:
        """The scores of ``output <= values``, or of ``<``, with their errors and degrees.

        A score is infinite outside the table.
        """
        before, after, share = _locate(self.values, values, "left" if is_strict else "right")
        share = np.where(self.is_discrete, 0.5, share)
        scores = _between(self.scores, before, after, share)
        scores[before == after] = np.where(before[before == after], np.inf, -np.inf)
        return scores, *self._errors(before, after, share)

    def _errors(self, before: Array, after: Array, share: Array) -> tuple[Array, Array]:
        return (
            _between(self.errors, before, after, share),
            _between(self.degrees_of_freedom, before, after, share),
        )


def _locate(table: Array, points: Array, side: str) -> tuple[Array, Array, Array]:
    """The entries on each side of ``(n, outputs)`` points, and how far between them each lies."""
    found = np.transpose([row.searchsorted(one, side) for row, one in zip(table, points.T)])
    before, after = np.maximum(found - 1, 0), np.minimum(found, table.shape[1] - 1)
    low, high = (np.take_along_axis(table.T, one, axis=0) for one in (before, after))
    return before, after, divide(np.clip(points, low, high) - low, high - low)


def _between(table: Array, before: Array, after: Array, share: Array) -> Array:
    low, high = (np.take_along_axis(table.T, one, axis=0) for one in (before, after))
    return np.where(share < 1, np.minimum(low + share * (high - low), np.maximum(low, high)), high)
