"""Rows that follow the outputs' estimated distribution. They are not runs of any model."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, divide
from ..._scipy import special
from ...core.runs import replica_counts
from ...ladder.telescope import Telescope
from .table import DistributionTable

# Calibration: predictions that miss by this share of the spread show no more than the runs do.
POOREST_PREDICTION = 0.8
# Calibration: this share of a residual ranks repeated rows, and is too little to blur a relation.
TIE_BREAKER = 0.02
# Calibration: the ranks of fewer rows would show the dependence between outputs poorly.
FEWEST_RANKED_ROWS = 256
# Limit: the outputs by which a row finds the fine run that it most resembles.
MATCHED_VALUES = 64
# Limit: the values of a sample that are worked on at a time.
CHUNK_VALUES = 2**16


def draw(
    telescope: Telescope,
    table: DistributionTable,
    size: int,
    rng: np.random.Generator,
    *,
    is_centred: bool,
) -> Array:
    """``(size, outputs)`` in random order, with one row in each of `size` strata of each output.

    With `is_centred` a row lies in the middle of its strata, and otherwise anywhere in them.
    """
    rows, outputs = size if is_centred else max(size, FEWEST_RANKED_ROWS), len(table.values)
    joint = None if outputs == 1 else _JointRows.of(telescope, rows, rng)
    within = np.broadcast_to(0.5 if is_centred else rng.random((size, 1)), (size, 1))
    sample, width = np.empty((size, outputs)), max(CHUNK_VALUES // rows, 1)
    places = rng.permutation(np.arange(size, dtype=np.int32))  # the source's rows come in turn
    for first in range(0, outputs, width):
        chosen = slice(first, first + width)
        ranks = rng.permutation(rows)[:, None] if joint is None else joint.ranks(chosen)
        part, step = table.of_outputs(chosen), max(CHUNK_VALUES // ranks.shape[1], 1)
        for start in range(0, size, step):
            some = slice(start, min(start + step, size))
            levels = (ranks[some] + within[some]) / rows
            sample[places[some], chosen] = part.at_scores(special.ndtri(levels))[0]
    return sample


class _JointRows(NamedTuple):
    """Predictions, each with the residual of the fine run that it most resembles.

    They are made a few outputs at a time, from `source` rows that `expand` turns into outputs. The
    sample's rows take those in turn, and each gets a small multiple of two residuals' difference.
    """

    source: Array
    expand: Callable[[Array, slice], Array]
    residuals: Array
    donors: Array | None  # for each row of the source, its residual
    pairs: Array
    factors: Array

    @classmethod
    def of(cls, telescope: Telescope, size: int, rng: np.random.Generator) -> _JointRows:
        runs, free, donors = telescope.runs, telescope.free, None
        rung = int(np.sort(_best_rungs(telescope))[runs.shape[1] // 2])
        source = [rng.permutation(runs), *telescope.rungs, free.components][rung][:size]
        source, residuals = rng.permutation(source), runs
        expand = free.basis.expand if rung == free.rung else _columns
        if rung:
            counts = replica_counts(telescope.replicas)
            residuals = runs - np.repeat(telescope.on_fine_rows[rung], counts, axis=0)
            matched = slice(None, None, -(-runs.shape[1] // MATCHED_VALUES))
            held_out, predicted = telescope.on_fine_rows[rung][:, matched], expand(source, matched)
            row = _nearest(held_out, predicted, runs[:, matched].std(axis=0))
            # A row's runs share one prediction, so any of them may be the donor.
            donors = (np.cumsum(counts) - counts)[row] + rng.integers(counts[row])
        pairs = rng.integers(len(runs), size=(2, size), dtype=np.int32)
        factors = TIE_BREAKER * rng.standard_normal((size, 1), dtype=np.float32)
        return cls(source, expand, residuals, donors, pairs, factors)

    def ranks(self, chosen: slice) -> Array:
        """``(size, chosen outputs)``."""
        distinct, residuals = self.expand(self.source, chosen), self.residuals[:, chosen]
        if self.donors is not None:
            distinct = distinct + residuals[self.donors]
        # Rows that repeat would be ranked alike in every output. This keeps any linear relation.
        rows = residuals[self.pairs[0]]
        rows -= residuals[self.pairs[1]]
        rows *= self.factors
        for start in range(0, len(rows), len(distinct)):
            rows[start : start + len(distinct)] += distinct[: len(rows) - start]
        order, ranks = rows.argsort(axis=0), np.empty(rows.shape, dtype=np.int32)
        np.put_along_axis(ranks, order, np.arange(len(rows), dtype=np.int32)[:, None], axis=0)
        return ranks


def _columns(outputs: Array, chosen: slice) -> Array:
    return outputs[:, chosen]


def _nearest(known: Array, asked: Array, deviations: Array) -> Array:
    from scipy.spatial import KDTree

    scale = divide(1.0, deviations)
    return np.asarray(KDTree(known * scale).query(asked * scale)[1])


def _best_rungs(telescope: Telescope) -> Array:
    """For each output, the rung whose rows show most of the distribution's detail.

    A rung misses detail both for its residual and for the few rows that it has.
    """
    fine, *predictions = telescope.on_fine_rows
    rows = np.array([*map(len, telescope.rungs), len(telescope.free)])
    shares = divide(np.var(fine - np.array(predictions), axis=1), fine.var(axis=0), 1.0)
    missed = np.sqrt(shares) / len(fine) + 1 / rows[:, None]
    of_runs = np.full(fine.shape[1], POOREST_PREDICTION / len(fine))
    return np.argmin([of_runs, *missed], axis=0)
