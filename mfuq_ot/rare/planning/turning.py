"""When a study turns to guided runs, and how many of them its next estimate takes."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ...ladder.planning.situation import LadderSituation
from ...ladder.planning.stage_rows import GROWTH_WHILE_LEARNING, LADDER_TOLERANCE_MARGIN
from .situation import GuidedSituation

ENOUGH_EVENTS = 10  # a cheap model's threshold cannot be matched on fewer
RARE_SHARE = 0.07  # of the ordinary rows; two of the pilot's 32 say little of an event's edge
ROWS_TO_SHOW_RARITY = 24  # fewer often miss an event that is not rare at all
FEWEST_GUIDED_ROWS = 32  # a budget with fewer left is better spent on ordinary rows
LARGE_BUDGET_ROWS = 2**17  # with more, ordinary rows get a long trial before any is guided
LONG_TRIAL_ROWS = 2**12
ORDINARY_SHARE = 0.35  # of the budget serves the rest of the report, beside a far quantile
AMPLE_GUIDED_ROWS = 900  # a larger budget explores no more, since the fits grow slow
FIRST_CORRECTING_ROWS = 64  # under a tolerance; they give about 3% on a well-learned edge
SHORTEST_GUIDING_SECONDS = 2.0  # nor a still shorter one any guide

MOST_GUIDED_ROWS = 2**18  # of the fine model, for one question; they are all held in memory


def rows_left(now: LadderSituation) -> float:
    """The fine rows that the budget and the limits on runs still allow."""
    allowed = now.allowed_rows[0] - now.rows[0]
    return float(min(now.budget_left / now.row_costs[0], allowed))


def is_worth_guiding(now: LadderSituation) -> bool:
    is_in_seconds = now.target.is_in_seconds(costs_measured=now.costs_measured)
    if is_in_seconds and now.budget < SHORTEST_GUIDING_SECONDS:
        return False
    return now.schedule.rounds_left > 0 and rows_left(now) >= FEWEST_GUIDED_ROWS


def is_rare(indicators: Array, now: LadderSituation) -> bool:
    """Whether some event holds, or fails, on too few of the ordinary rows ``(n, events)``."""
    rows, counts = len(indicators), indicators.sum(axis=0)
    fewest = np.minimum(counts, rows - counts).min()
    if rows < ROWS_TO_SHOW_RARITY:
        return False
    if now.target.tolerances or rows_left(now) <= LARGE_BUDGET_ROWS:
        return bool(fewest <= RARE_SHARE * rows)
    return rows >= LONG_TRIAL_ROWS and bool(fewest < ENOUGH_EVENTS)


def correcting_rows(
    now: GuidedSituation, excess: float, has_tolerance: bool, limit: float
) -> float:
    """The most that the next correcting stage should cost, in fine rows.

    `excess` is the variance over that which the tolerance allows, and `limit` a caller's own.
    """
    done, wanted = now.rows_to("correct"), np.inf
    if has_tolerance and not now.schedule.is_last_round:
        growth = np.clip(LADDER_TOLERANCE_MARGIN * excess, 1.0, GROWTH_WHILE_LEARNING)
        wanted = max(done * growth, FIRST_CORRECTING_ROWS, now.schedule.width)
    elif has_tolerance and np.isinf(now.left):
        wanted = max(2 * done * excess if done else 0.0, AMPLE_GUIDED_ROWS)
    # Each stage takes a new search, so none is smaller than those before it.
    return float(min(wanted, max(limit, done, FIRST_CORRECTING_ROWS)))
