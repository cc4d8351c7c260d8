"""When a study turns to guided runs, and how many of them its next estimate takes."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ...ladder.planning.situation import LadderSituation
from ...ladder.planning.stage_rows import GROWTH_WHILE_LEARNING, TOLERANCE_MARGIN
from .situation import GuidedSituation

# Policy: an event is rare on this share of the rows; two of the pilot's 32 say little of its edge.
RARE_SHARE = 0.07
# Policy: fewer ordinary rows than these often miss an event that is not rare at all.
ROWS_TO_SHOW_RARITY = 24
# Policy: a budget with fewer fine rows left, or of fewer seconds, is better spent on ordinary rows.
FEWEST_GUIDED_ROWS, SHORTEST_GUIDING_SECONDS = 32, 2.0
# Policy: a budget of more fine rows first gives ordinary rows this long a trial, and is guided if
# they show fewer than `ENOUGH_EVENTS` events.
LARGE_BUDGET_ROWS, LONG_TRIAL_ROWS, ENOUGH_EVENTS = 2**17, 2**12, 10
# Policy: beside a far quantile, this share of the budget serves the rest of the report.
ORDINARY_SHARE = 0.35
# Policy: a budget of more fine rows explores no more, since the fits grow slow.
AMPLE_GUIDED_ROWS = 900
# Policy: the first correcting rows under a tolerance, which give about 3% on a well-learned edge.
FIRST_CORRECTING_ROWS = 64
# Limit: the guided fine rows for one `Sought`, since they are all held in memory.
MOST_GUIDED_ROWS = 2**18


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
        growth = np.clip(TOLERANCE_MARGIN * excess, 1.0, GROWTH_WHILE_LEARNING)
        wanted = max(done * growth, FIRST_CORRECTING_ROWS, now.schedule.width)
    elif has_tolerance and np.isinf(now.left):
        wanted = max(2 * done * excess if done else 0.0, AMPLE_GUIDED_ROWS)
    # Each stage takes a new search, so none is smaller than those before it.
    return float(min(wanted, max(limit, done, FIRST_CORRECTING_ROWS)))
