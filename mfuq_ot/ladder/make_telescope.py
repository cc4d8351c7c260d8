"""From the fitted ladder to its predictions on every row that a sum needs."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide
from .adjustments import Adjustment
from .adjustments.plain_mixture import FoldNoise, opposite
from .adjustments.tails import Tails
from .averages import FEWEST_AVERAGED_ROWS
from .effort import STRETCHES, held_free_rows, most_free_rows
from .fit import THOROUGH_COMPONENTS, Ladder
from .levels import FreeRows
from .rows import FOLDS, Rows, even_count, fold_size, folds, stride_of
from .telescope import FEWEST_STRETCHES, Telescope

# Calibration: up to this many free rows that lie this many times as far out as all the others are
# an explosion of the fits. A lognormal tail of deviation 1.5 stays within that reach.
LONE_ROWS, LONE_REACH = 8, 4.0
# Calibration: the free rows in each tail, beyond the reach of the fine runs.
TAIL_ROWS = 128


def make_telescope(ladder: Ladder, fewest_free_rows: int = 1) -> Telescope:
    runs, fine, predictors = ladder.runs, ladder.fine, ladder.predictors
    cheap = [runs.sequence.means(model) for model in predictors.models]
    longest = max([runs.sequence.rows(0), *map(len, cheap), FOLDS])
    fold = folds(_free_rows(ladder, longest, fewest_free_rows), fold_size(runs))
    rungs, components = _cross_predict(ladder, fold, cheap, longest)
    limits = np.outer([-np.inf, np.inf], np.ones(predictors.basis.size))
    if Adjustment.CLIPPED_FREE_ROWS in ladder.adjustments:
        limits = limits_of(components, predictors.extremes)
        if predictors.basis.modes is None:
            for rung in rungs:
                np.clip(rung, *predictors.basis.expand(limits), out=rung)
    components = np.clip(components, *limits)
    free = FreeRows(predictors.basis, len(cheap) + 1, components, Rows.first_of(ladder.law, fold))

    fine_noise = cheap_noise = by_every_fold = None
    if not runs.extra_rows:
        fine_noise = _fold_noise(ladder, fold, runs.sequence.rows(0), limits, fine_only=True)
        # A user's regressor may be wrong in any way, so it gets no say on rows that it saw.
        is_built_in = isinstance(ladder.learning.emulator, str)
        if ladder.law.is_even and predictors.learns_fine_model and is_built_in:
            by_every_fold = predictors.by_every_fold(ladder.training)
    if cheap:
        cheap_noise = _fold_noise(ladder, fold, longest, limits, fine_only=False)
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
        tails=_tails(ladder, components, limits) if predictors.learns_fine_model else None,
        fine_noise=fine_noise,
        cheap_noise=cheap_noise,
        by_every_fold=by_every_fold,
        extra_rung=extra_rung,
        extra_share=_share_of_extra_rows(ladder, extra_rung, list(map(len, cheap))),
    )


def limits_of(components: Array, extremes: Array) -> Array:
    """``(2, k)``: bounds that cut off the few free rows on which all the folds explode together.

    `extremes` holds the least and the greatest components of the fine runs.
    """
    count, middle = min(LONE_ROWS, (len(components) - 1) // 2), extremes.mean(axis=0)
    ends = np.partition(components, [count, -1 - count], axis=0)[[count, -1 - count]]
    reach = np.maximum(np.abs(ends - middle), np.ptp(extremes, axis=0))
    return middle + LONE_REACH * np.array([[-1.0], [1.0]]) * reach


def _free_rows(ladder: Ladder, longest: int, fewest: int) -> int:
    runs, fine_rows, size = ladder.runs, len(ladder.fine), stride_of(longest)
    if ladder.predictors.learns:
        # The free rows' error should be well below the other rungs', however little those leave.
        share = max(ladder.component_shares().min(), 1e-12)
        wanted = int(max(STRETCHES * max(longest, fine_rows), 4 * fine_rows / share))
        most = int(most_free_rows(runs, ladder.learning.effort, fine_rows))
        size = max(size, fewest, min(most, stride_of(wanted)))
    elif not ladder.predictors.models:
        size = 1  # the emulator is a constant in each fold
    return max(size, FOLDS**2 * fold_size(runs))  # each block then holds every fold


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


def _fold_noise(
    ladder: Ladder, fold: Array, rows: int, limits: Array, *, fine_only: bool
) -> FoldNoise | None:
    """The folds' noise; None where the points are not even, or too few free rows measure it.

    With `fine_only`, only the fine model's fits are rearranged: the errors of the other fits are
    corrected on the cheap models' own rows.
    """
    predictors, rows = ladder.predictors, even_count(rows)
    count = min(len(fold) // stride_of(rows), STRETCHES)
    if not ladder.law.is_even or count < FEWEST_STRETCHES or not predictors.learns:
        return None
    fold = fold[: count * stride_of(rows)]
    inputs, components = ladder.law(0, len(fold)), np.empty((len(fold), predictors.basis.size))
    for held_out, other in enumerate(opposite(np.arange(FOLDS))):
        components[fold == held_out] = predictors.components(
            held_out if fine_only else other, inputs[fold == held_out], fine_fold=other
        )
    return FoldNoise(rows, np.clip(components, *limits))


def _tails(ladder: Ladder, components: Array, limits: Array) -> Tails:
    size = min(len(components), TAIL_ROWS * len(ladder.fine))
    count, inputs = max(size // len(ladder.fine), 1), ladder.law(0, size)
    distance = np.abs(divide(inputs - inputs.mean(axis=0), inputs.std(axis=0))).max(axis=1)
    leading = components[:size, :THOROUGH_COMPONENTS].T
    scores = [distance, *(sign * component for component in leading for sign in (1, -1))]
    sets = np.array([np.argpartition(-score, count - 1)[:count] for score in scores])
    rows = np.unique(sets)
    by_fold = ladder.predictors.by_every_fine_fit(inputs[rows])[:, np.searchsorted(rows, sets)]
    return Tails(np.clip(by_fold.swapaxes(0, 1), *limits), count / size, sets)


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
