"""From the fitted ladder to its predictions on every row that a sum needs."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide
from .averages import FEWEST_AVERAGED_ROWS
from .effort import FREE_ROWS_PER_ROW, held_free_rows, most_free_rows
from .fit import Ladder
from .levels import FreeRows
from .rows import FEWEST_FREE_ROWS, FOLDS, Rows, fold_size, folds, stride_of
from .telescope import Telescope

# Limit: the free rows on which two folds' fits are compared.
COMPARED_ROWS = 4096


def make_telescope(ladder: Ladder, fewest_free_rows: int = 1) -> Telescope:
    runs, fine, predictors = ladder.runs, ladder.fine, ladder.predictors
    cheap = [runs.sequence.means(model) for model in predictors.models]
    longest = max([runs.sequence.rows(0), *map(len, cheap), FOLDS])
    fold = folds(_free_rows(ladder, longest, fewest_free_rows), fold_size(runs))
    rungs, components = _cross_predict(ladder, fold, cheap, longest)
    free = FreeRows(predictors.basis, len(cheap) + 1, components, Rows.first_of(ladder.law, fold))
    lacking = [not runs.ran_on_extra(model) for model in predictors.models]
    extra_rung = int(2 + max(np.flatnonzero(lacking), default=-1))
    return Telescope(
        replicas=fine.replicas,
        fine_rows=fine.rows,
        weights=fine.weights,
        is_extra=fine.is_extra,
        on_fine_rows=ladder.on_fine_rows,
        rungs=rungs,
        free=free,
        longest=longest,
        dimension=runs.dimension,
        is_even=ladder.law.is_even,
        learns_fine_model=predictors.learns_fine_model,
        is_copied=ladder.is_copied,
        adjustments=ladder.adjustments,
        moves=predictors.moves(ladder.training) if _has_gaps(ladder) else None,
        rearranged=_rearranged(ladder, free) if predictors.learns_fine_model else None,
        extra_rung=extra_rung,
        extra_share=_share_of_extra_rows(ladder, extra_rung, list(map(len, cheap))),
    )


def _free_rows(ladder: Ladder, longest: int, fewest: int) -> int:
    runs, fine_rows, size = ladder.runs, len(ladder.fine), stride_of(longest)
    if ladder.predictors.learns:
        # The free rows' error should be well below the other rungs', however little those leave.
        share = max(ladder.component_shares().min(), 1e-12)
        wanted = int(max(FREE_ROWS_PER_ROW * max(longest, fine_rows), 4 * fine_rows / share))
        most = int(most_free_rows(runs, ladder.learning.effort, fine_rows))
        size = max(size, fewest, min(most, stride_of(wanted)))
    elif not ladder.predictors.models:
        size = 1  # the emulator is a constant in each fold
    return max(size, FEWEST_FREE_ROWS)


def _cross_predict(
    ladder: Ladder, fold: Array, cheap: list[Array], longest: int
) -> tuple[list[Array], Array]:
    """As `Predictors.cross_predict` on the free rows, with a bounded number of inputs at a time."""
    points, predictors = ladder.law, ladder.predictors
    step = min(stride_of(max(longest, held_free_rows(ladder.runs))), len(fold))
    rungs, first = predictors.cross_predict(fold[:step], points(0, step), cheap)
    parts = [first]
    for start in range(step, len(fold), step):
        part = fold[start : start + step]
        parts.append(predictors.held_out_components(part, points(start, start + len(part))))
    return rungs, np.concatenate(parts)


def _rearranged(ladder: Ladder, free: FreeRows) -> Array:
    rows = free.rows[: min(COMPARED_ROWS, held_free_rows(ladder.runs))]
    return ladder.predictors.held_out_components(rows.fold, rows.inputs, turn=FOLDS // 2)


def _has_gaps(ladder: Ladder) -> bool:
    """Whether a held-out row leaves a gap among even points, which the other fits may speak for.

    A user's regressor may be wrong in any way, so it gets no say on rows that it saw.
    """
    is_built_in = not hasattr(ladder.learning.emulator, "fit")
    return ladder.law.is_even and not ladder.runs.extra_rows and is_built_in


def _share_of_extra_rows(ladder: Ladder, rung: int, counts: list[int]) -> float:
    """The weight of the extra rows against those of the sequence, by inverse variance."""
    is_extra, on_fine_rows = ladder.fine.is_extra, ladder.on_fine_rows
    nested, extra = int((~is_extra).sum()), int(is_extra.sum())
    if min(nested, extra) < FEWEST_AVERAGED_ROWS:
        return float(extra >= nested)
    if rung == 1:
        return extra / (nested + extra)
    squares = [(on_fine_rows[0] - values)[~is_extra] ** 2 for values in on_fine_rows[: rung + 1]]
    left = np.mean(squares, axis=1) @ ladder.importance
    of_nested = np.maximum(np.diff(left), 0) @ (1 / np.r_[nested, counts[: rung - 1]])
    return float(divide(of_nested, of_nested + left.max() / extra, extra / (nested + extra)))
