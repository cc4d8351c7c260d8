"""Rows that follow the estimated joint distribution. They are not runs of any model."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, divide
from ..._scipy import special
from ...ladder.telescope import Telescope
from .reference import best_rungs
from .table import DistributionTable

TIE_BREAKER = 0.02  # of a residual: enough to rank repeated rows, and too little to blur a relation

FEWEST_RANKED_ROWS = 256  # the ranks of fewer would show the dependence between outputs poorly
MATCHED_VALUES = 64  # outputs by which a row finds the fine run that it most resembles


def draw(
    telescope: Telescope,
    table: DistributionTable,
    size: int,
    rng: np.random.Generator,
    *,
    is_centred: bool = False,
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

    rung, replicas = (
        int(np.sort(best_rungs(telescope))[len(telescope.outputs[0]) // 2]),
        telescope.replicas,
    )
    runs = telescope.runs
    if rung:
        emulator, ran = telescope.free, ~np.isnan(replicas[:, :, 0])
        source = [*telescope.rungs, emulator.components][rung - 1]
        predicted = source[rng.permutation(size) % len(source)]
        predicted = emulator.basis.expand(predicted) if rung == emulator.rung else predicted
        held_out = np.repeat(telescope.on_fine_rows[rung], ran.sum(axis=1), axis=0)
        matched = slice(None, None, -(-runs.shape[1] // MATCHED_VALUES))
        scale = divide(1.0, runs[:, matched].std(axis=0))
        donors = KDTree(held_out[:, matched] * scale).query(predicted[:, matched] * scale)[1]
        # A row's runs share one prediction, so any of them may be the donor.
        first, counts = np.cumsum(ran.sum(axis=1)) - ran.sum(axis=1), ran.sum(axis=1)
        row = np.repeat(np.arange(len(counts)), counts)[donors]
        donors = first[row] + rng.integers(counts[row])
        rows, spread = predicted + (runs - held_out)[donors], runs - held_out
    else:
        rows, spread = runs[rng.permutation(max(size, len(runs)))[:size] % len(runs)], runs
    # Rows that repeat would be ranked alike in every output. This keeps any linear relation.
    first, second = spread[rng.integers(len(spread), size=(2, size))]
    return np.asarray(rows + TIE_BREAKER * rng.standard_normal((size, 1)) * (first - second))
