"""The estimated distribution of each output, as a table of values against normal scores."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, divide
from ..._scipy import optimize, special

BINS = 256  # more would follow the noise of the free rows, and make the density ragged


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


def to_distribution(table: DistributionTable, output: int, name: str) -> Any:
    """A histogram for the continuous part and a discrete law for the atoms, mixed if both exist."""
    import openturns as ot

    values, below = table.values[output], special.ndtr(table.scores[output])
    below[[0, -1]] = 0.0, 1.0
    distinct, first, counts = np.unique(values, return_index=True, return_counts=True)
    before, after = below[first], below[first + counts - 1]
    if table.is_discrete[output]:
        scores = table.scores[output]
        edges = np.r_[0.0, special.ndtr((scores[first[1:] - 1] + scores[first[1:]]) / 2), 1.0]
        before, after = edges[:-1], edges[1:]
    is_atom = after > before
    is_tick = is_atom | (np.arange(len(distinct)) % max(len(values) // BINS, 1) == 0)
    is_tick[-1] = True
    masses = np.maximum(before[is_tick][1:] - after[is_tick][:-1], 0.0)

    parts, weights = [], []
    if masses.sum() > 1e-12:
        parts.append(ot.Histogram(distinct[is_tick].tolist(), (masses / masses.sum()).tolist()))
        weights.append(masses.sum())
    if is_atom.any():
        atoms = (after - before)[is_atom]
        points = ot.Sample(distinct[is_atom, None].tolist())
        parts.append(ot.FiniteDiscreteDistribution(points, (atoms / atoms.sum()).tolist()))
        weights.append(atoms.sum())
    law = ot.Distribution(parts[0] if len(parts) == 1 else ot.Mixture(parts, weights))
    law.setDescription([name])
    return law
