"""Rows that follow the outputs' estimated distribution. They are not runs of any model."""

from __future__ import annotations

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
    rows = size if is_centred else max(size, FEWEST_RANKED_ROWS)
    if len(table.values) == 1:
        ranks = rng.permutation(rows)[:, None]
    else:
        ranks = _joint_rows(telescope, rows, rng).argsort(axis=0).argsort(axis=0)
    within = 0.5 if is_centred else rng.random((size, 1))
    return table.at_scores(special.ndtri((ranks[:size] + within) / rows))[0]


def _joint_rows(telescope: Telescope, size: int, rng: np.random.Generator) -> Array:
    """Predictions, each with the residual of the fine run that it most resembles."""
    from scipy.spatial import KDTree

    runs = telescope.runs
    if rung := int(np.sort(_best_rungs(telescope))[runs.shape[1] // 2]):
        emulator, counts = telescope.free, replica_counts(telescope.replicas)
        source = [*telescope.rungs, emulator.components][rung - 1]
        predicted = source[rng.permutation(size) % len(source)]
        predicted = emulator.basis.expand(predicted) if rung == emulator.rung else predicted
        held_out = np.repeat(telescope.on_fine_rows[rung], counts, axis=0)
        matched = slice(None, None, -(-runs.shape[1] // MATCHED_VALUES))
        scale = divide(1.0, runs[:, matched].std(axis=0))
        donors = KDTree(held_out[:, matched] * scale).query(predicted[:, matched] * scale)[1]
        # A row's runs share one prediction, so any of them may be the donor.
        row = np.repeat(np.arange(len(counts)), counts)[donors]
        donors = (np.cumsum(counts) - counts)[row] + rng.integers(counts[row])
        rows, spread = predicted + (runs - held_out)[donors], runs - held_out
    else:
        rows, spread = runs[rng.permutation(max(size, len(runs)))[:size] % len(runs)], runs
    # Rows that repeat would be ranked alike in every output. This keeps any linear relation.
    first, second = spread[rng.integers(len(spread), size=(2, size))]
    return rows + TIE_BREAKER * rng.standard_normal((size, 1)) * (first - second)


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
