"""Estimates whose intervals are not symmetric."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array, divide
from ..._scipy import special
from ...core.figure import Figure
from ...core.notes import Kind, Note
from ...ladder.adjustments import Adjustment
from ...ladder.adjustments.floors import POOR_SHARE
from ...ladder.trust import TRUSTED_ROWS
from .table import DistributionTable

# Calibration: good predictions are believed this many times as far into a tail as the fine rows.
REACH_OF_GOOD_PREDICTIONS = 4
# Calibration: an interval's outer reach grows by this share for each unit of its relative reach,
# and by at most that share, since a heavier tail is better shown by the degrees of freedom.
UPPER_STRETCH, MOST_STRETCH = 2.0, 2.0


def supporting_rows(on_fine_rows: Sequence[Array]) -> int:
    """One over the least tail probability that the fine rows support, given their predictions.

    As a rule a run must be expected in the tail. Predictions that are good everywhere else are
    believed a little further out.
    """
    fine, predicted = on_fine_rows[:2]
    is_good = np.all(((fine - predicted) ** 2).mean(axis=0) <= POOR_SHARE * fine.var(axis=0))
    is_good &= len(fine) >= TRUSTED_ROWS
    return len(fine) * (REACH_OF_GOOD_PREDICTIONS if is_good else 1)


def is_supported(levels: Array, supporting_rows: int) -> Array:
    return np.minimum(levels, 1 - levels) * supporting_rows >= 1 - 1e-9


def quantiles(table: DistributionTable, levels: Array, checked: Array) -> Figure:
    """``(levels, outputs)``. The interval is the distribution function's, inverted (Woodruff).

    `checked` has the nearest level to each that runs support. Where that is another, the interval
    starts from that level's, and has no outer end.
    """
    asked, scores = np.repeat(special.ndtri([levels, checked])[..., None], len(table.values), 2)
    value, (_, error, degrees) = table.at_scores(asked)[0], table.at_scores(scores)

    def reached(multiple: Array) -> list[Array]:
        return [table.at_scores(scores + sign * multiple * error)[0] for sign in (-1, 1)]

    def ends(multiple: Array) -> tuple[Array, Array]:
        low, high = reached(multiple)
        return np.where(asked < scores, -np.inf, low), np.where(asked > scores, np.inf, high)

    multiple = special.stdtrit(degrees, 0.975)
    distances = np.array(reached(multiple)) - value
    return Figure(value, np.mean(distances**2, axis=0) / multiple**2, degrees, ends=ends)


def stretched(moment: Figure, adjustments: Adjustment, least_size: float = 0.0) -> Figure:
    """A variance, skewness or kurtosis, whose size a sample seldom overstates by much.

    Its error grows with its true size, so the outer end lies further away than Student's.
    """
    sign, size = np.where(moment.value < 0, -1.0, 1.0), np.maximum(np.abs(moment.value), least_size)

    def ends(multiple: Array) -> tuple[Array, Array]:
        reach = multiple * moment.standard_error
        inner = moment.value - sign * reach
        if Adjustment.STRETCHED_INTERVALS in adjustments:
            reach = reach * (1 + np.minimum(UPPER_STRETCH * divide(reach, size), MOST_STRETCH))
        outer = moment.value + sign * reach
        return np.minimum(inner, outer), np.maximum(inner, outer)

    return replace(moment, ends=ends)


def unsupported(levels: Array, predictions: Sequence[Array]) -> Note | None:
    """What to say of quantiles that lie further out than the runs reach, if any do.

    `predictions` holds the fine outputs, and then each rung's held-out prediction of them.
    """
    fine_rows, rows = len(predictions[0]), supporting_rows(predictions)
    far = levels[~is_supported(levels, rows)]
    if not len(far):
        return None
    listed = ", ".join(f"{level:.12g}" for level in far[:4]) + (" and more" if len(far) > 4 else "")
    text = (
        f"The {fine_rows:,} fine rows support levels from {1 / rows:.3g} to "
        f"{1 - 1 / rows:.6g}, and not {listed}. No run checks the predictions that far out, "
        "so the interval has no outer end. To guide runs there, pass the level in quantiles=, "
        "with a budget of a few hundred fine runs beyond any that a store has spent. For a field "
        "or a discrete output, which cannot be guided, it takes "
        f"{2 / np.minimum(far, 1 - far).min():,.0f}."
    )
    return Note(Kind.UNSUPPORTED_LEVEL, text, is_warning=True)
