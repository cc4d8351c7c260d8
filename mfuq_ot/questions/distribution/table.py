"""The estimated distribution of each output, as a table of values against normal scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, divide
from ..._scipy import special
from ...errors import InputError

# Calibration: more bins of a histogram would follow the noise of the free rows, and look ragged.
BINS = 256
# Format: the least range of a mixture whose quantiles OpenTURNS' solver gives to three digits.
NARROWEST_MIXTURE = 1e-9
# Limit: up to this many comparisons for each output are quicker than a search for each.
COMPARED_ENTRIES = 512


class DistributionTable(NamedTuple):
    """Each array is ``(outputs, entries)``, but for `is_discrete`, which is ``(outputs,)``.

    Neither `values` nor `scores` ever fall along a row, and an atom is a repeated value.

    Attributes
    ----------
    values, scores
        The probability of an output at or below a value is the normal one of its score.
    errors, degrees_of_freedom
        The standard error of each score.
    is_discrete
        Whether the output takes no value between those of the table; by default none is.
    """

    values: Array
    scores: Array
    errors: Array
    degrees_of_freedom: Array
    is_discrete: Any = False

    def of_outputs(self, chosen: slice) -> DistributionTable:
        is_discrete = np.broadcast_to(self.is_discrete, len(self.values))
        return DistributionTable._make(array[chosen] for array in (*self[:4], is_discrete))

    def at_scores(self, scores: Array) -> tuple[Array, Array, Array]:
        """The quantiles at ``(n, outputs)`` scores, with those scores' errors and degrees."""
        before, after, share = _locate(self.scores, scores, "left")
        snapped = np.where(self.is_discrete, share > 0.5, share)
        return _between(self.values, before, after, snapped), *self._errors(before, after, share)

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
        errors = _between(self.errors, before, after, share)
        return errors, _between(self.degrees_of_freedom, before, after, share)


def _locate(table: Array, points: Array, side: str) -> tuple[Array, Array, Array]:
    """The entries on each side of ``(n, outputs)`` points, and how far between them each lies."""
    if table.shape[1] * len(points) <= COMPARED_ENTRIES:
        compare = np.less if side == "left" else np.less_equal
        places = np.array([compare(table, row[:, None]).sum(axis=1) for row in points], dtype=int)
        places = places.reshape(points.shape)
    else:
        places = np.transpose([row.searchsorted(at, side) for row, at in zip(table, points.T)])
    before, after = np.maximum(places - 1, 0), np.minimum(places, table.shape[1] - 1)
    low, high = (np.take_along_axis(table.T, entry, axis=0) for entry in (before, after))
    return before, after, divide(np.clip(points, low, high) - low, high - low)


def _between(table: Array, before: Array, after: Array, share: Array) -> Array:
    low, high = (np.take_along_axis(table.T, entry, axis=0) for entry in (before, after))
    return np.where(share < 1, np.minimum(low + share * (high - low), np.maximum(low, high)), high)


def covers(pieces: Sequence[DistributionTable], scores: Array) -> Array:
    """Whether some piece of a far tail reaches each of the ``(n, outputs)`` scores."""
    is_covered = np.zeros(scores.shape, dtype=bool)
    for piece in pieces:
        is_covered = is_covered | (piece.scores[:, 0] <= scores) & (scores <= piece.scores[:, -1])
    return is_covered


def spliced(table: DistributionTable, pieces: Sequence[DistributionTable]) -> DistributionTable:
    """The table with pieces of its far tails in it. Its entries give way wherever they disagree."""
    rows = []
    for output in range(len(table.values)):
        row, *inserts = ([array[output] for array in part[:4]] for part in (table, *pieces))
        for insert in inserts:
            values, scores = insert[:2]
            is_below, is_above = row[1] < scores[0], row[1] > scores[-1]
            inside = [np.interp(row[1], scores, array) for array in insert]
            kept = [np.where(is_below | is_above, old, new) for old, new in zip(row, inside)]
            kept[0] = np.where(is_below, np.minimum(kept[0], values[0]), kept[0])
            kept[0] = np.where(is_above, np.maximum(kept[0], values[-1]), kept[0])
            joined = np.hstack([kept, insert])
            row = list(joined[:, np.lexsort(joined[:2])])
        ordered = np.maximum.accumulate(row[0])
        for values, scores, *_ in inserts:  # a repeated outer end is a cap
            if scores[0] < 0 and values[0] == values[1]:
                ordered = np.maximum(ordered, values[0])
            if scores[-1] > 0 and values[-1] == values[-2]:
                ordered = np.minimum(ordered, values[-1])
        rows.append([ordered, *row[1:]])
    return DistributionTable._make([*np.swapaxes(rows, 0, 1), table.is_discrete])


def to_distribution(table: DistributionTable, output: int, name: str) -> Any:
    """A histogram for the continuous part and a discrete law for the atoms, mixed if both exist."""
    import openturns as ot

    values, scores = table.values[output], table.scores[output]
    below = special.ndtr(scores)
    below[[0, -1]] = 0.0, 1.0
    distinct, first, counts = np.unique(values, return_index=True, return_counts=True)
    before, after = below[first], below[first + counts - 1]
    if table.is_discrete[output]:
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
        if parts and (width := np.ptp(distinct)) < NARROWEST_MIXTURE:
            raise InputError(
                f"The output {name} spans only {width:.3g}, and OpenTURNS finds the quantiles of a "
                "law with both atoms and a density to 1e-12. Return it in a smaller unit."
            )
        parts.append(_discrete(distinct[is_atom], atoms / atoms.sum()))
        weights.append(atoms.sum())
    law = ot.Distribution(parts[0] if len(parts) == 1 else ot.Mixture(parts, weights))
    law.setDescription([name])
    return law


def _discrete(points: Array, masses: Array) -> Any:
    """OpenTURNS merges points within a distance that it reads when the law is made."""
    import openturns as ot

    key = "Distribution-SupportEpsilon"
    usual = ot.ResourceMap.GetAsScalar(key)
    ot.ResourceMap.SetAsScalar(key, np.min(np.diff(points) / 1000, initial=usual))
    try:
        return ot.FiniteDiscreteDistribution(ot.Sample(points[:, None].tolist()), masses.tolist())
    finally:
        ot.ResourceMap.SetAsScalar(key, usual)
