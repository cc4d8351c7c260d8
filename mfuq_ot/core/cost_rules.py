"""Rules of thumb for what a cheap model is worth, from little more than its cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array


def blind_rows(
    costs: Array,
    most: Array,
    budget: float,
    required: Sequence[int],
    *,
    fine_share: float,
    dearest: float,
    fewest: int,
) -> Array:
    """Each model's rows in a study's only round: the fine model's, and for a cheap one more.

    `costs` are those of a row, and `most` the rows allowed. The `required` models run on the fine
    rows, whatever they cost. The cheap ones that cost at most `dearest` times the fine one split
    what `fine_share` leaves evenly.
    """
    useful = [m for m in range(1, len(costs)) if costs[m] <= dearest * costs[0] and most[m]]
    if most[0] * costs[0] < fine_share * budget:  # the fine runs are rationed
        useful = [m for m in range(1, len(costs)) if most[m]]
    shared, rows = sorted({0, *required, *useful}), np.zeros(len(costs), dtype=np.int64)
    limit = min(most[model] for model in {0, *required})
    affordable = budget / costs[shared].sum()
    rows[shared] = int(min(max(fine_share * affordable, fewest), affordable + 1e-9, limit))
    rows = np.minimum(rows, most).astype(np.int64)
    for count, model in enumerate(sorted(useful, key=lambda m: most[m] * costs[m])):
        share = (budget - rows @ costs) / (len(useful) - count)
        rows[model] = min(rows[model] + share / costs[model], most[model])
    # What the cheap models cannot use goes to the fine rows.
    tied = [model for model in shared if rows[model] <= rows[0]]
    ceiling = min([limit, *(rows[model] for model in shared if model not in tied)])
    more = min((budget - rows @ costs) / costs[tied].sum() + 1e-9, ceiling - rows[0])
    rows[tied] = np.minimum(rows[tied] + int(max(more, 0)), most[tied])
    return rows


def mfmc_error_ratio(costs: Array, model: int, correlation: float) -> float:
    """The error of MFMC with this cheap model alone, over that of Monte Carlo at the same cost."""
    return float(np.sqrt(1 - correlation**2) + abs(correlation) * np.sqrt(costs[model] / costs[0]))
