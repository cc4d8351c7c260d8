"""When a study turns to guided runs, and how many of them its next estimate takes."""

from __future__ import annotations

import numpy as np

from ... import _tuning
from ..._arrays import Array
from ...ladder.planning.situation import LadderHistory
from .situation import GuidedHistory

MOST_GUIDED_ROWS = 2**18  # of the fine model, for one question; they are all held in memory


def rows_left(history: LadderHistory) -> float:
    """The fine rows that the budget and the limits on runs still allow."""
    allowed = history.allowed_rows[0] - history.rows[0]
    return float(min(history.budget_left / history.row_costs[0], allowed))


def is_worth_guiding(history: LadderHistory) -> bool:
    is_in_seconds = history.target.is_in_seconds(costs_measured=history.costs_measured)
    if is_in_seconds and history.budget < _tuning.SHORTEST_GUIDING_SECONDS:
        return False
    return history.schedule.rounds_left > 0 and rows_left(history) >= _tuning.FEWEST_GUIDED_ROWS


def is_rare(indicators: Array, history: LadderHistory) -> bool:
    """Whether some event holds, or fails, on too few of the ordinary rows ``(n, events)``."""
    rows, counts = len(indicators), indicators.sum(axis=0)
    fewest = np.minimum(counts, rows - counts).min()
    if rows < _tuning.ROWS_TO_SHOW_RARITY:
        return False
    if history.target.tolerances or rows_left(history) <= _tuning.LARGE_BUDGET_ROWS:
        return bool(fewest <= _tuning.RARE_SHARE * rows)
    return rows >= _tuning.LONG_TRIAL_ROWS and bool(fewest < _tuning.ENOUGH_EVENTS)


def correcting_rows(
    history: GuidedHistory, excess: float, has_tolerance: bool, limit: float
) -> float:
    """The most that the next correcting stage should cost, in fine rows.

    `excess` is the variance over that which the tolerance allows, and `limit` a caller's own.
    """
    done, wanted = history.rows_to("correct"), np.inf
    if has_tolerance and not history.schedule.is_last_round:
        growth = np.clip(
            _tuning.LADDER_TOLERANCE_MARGIN * excess, 1.0, _tuning.GROWTH_WHILE_LEARNING
        )
        wanted = max(done * growth, _tuning.FIRST_CORRECTING_ROWS, history.schedule.width)
    elif has_tolerance and np.isinf(history.left):
        wanted = max(2 * done * excess if done else 0.0, _tuning.AMPLE_GUIDED_ROWS)
    # Each stage takes a new search, so none is smaller than those before it.
    return float(min(wanted, max(limit, done, _tuning.FIRST_CORRECTING_ROWS)))
