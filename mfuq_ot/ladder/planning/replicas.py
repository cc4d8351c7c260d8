"""How often to run a noisy cheap model at each input."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, divide
from ..blocks import FOLDS
from ..fit import HELPFUL_ERROR_RATIO, Ladder
from ..rows import MOST_TRAINING_ROWS, fine_rows, serving_models
from .forecasts import best_predictions
from .situation import LadderSituation

NOISE_DOUBT = 1.5  # a noise from a few pairs may be this much larger, and hide a good model
REPLICAS_SHARE = 0.25  # of what is left may raise the replicas of the rows that have run


def more_replicas(now: LadderSituation, ladder: Ladder, noise: Array) -> Array:
    """Each model's replicas, raised where noise hides a cheap model's worth.

    `noise` is ``(models, p)``. Each model is judged alone, by the variance that it would give with
    the fine one at the best split of a budget (Reuter et al.).
    """
    replicas, costs = now.replicas.copy(), now.costs
    emulated = ladder.share_left(best_predictions(ladder, (), learns=True)[-1])
    for model in serving_models(ladder.runs):
        shares = _shares(ladder, model, np.nan_to_num(noise[model]) / replicas[model])
        if not now.is_noisy[model] or shares is None:
            continue
        explained, blurred = shares[0], shares[1] * replicas[model]
        rows = max(now.rows[model], 1)
        most = min(
            now.rules.most_replicas[model],
            now.allowed_rows[model] * replicas[model] / rows / 2,
            now.held_rows[model] * replicas[model] / rows / 2,
            replicas[model] + REPLICAS_SHARE * now.budget_left / (rows * costs[model]),
        )
        counts = replicas[model] * 2 ** np.arange(int(np.log2(max(most / replicas[model], 1))) + 1)
        row_cost, left = counts * costs[model], blurred / counts
        errors = np.sqrt((1 - explained + left) * (now.row_costs[0] + row_cost))
        errors += np.sqrt((explained + left) * row_cost)
        rival = min(errors[0] ** 2, emulated * now.row_costs[0])
        if errors.min() ** 2 < HELPFUL_ERROR_RATIO * rival:
            replicas[model] = counts[errors.argmin()]
    return replicas


def _shares(ladder: Ladder, model: int, noise: Array) -> tuple[float, float] | None:
    """Of the fine variance: what the noise-free model explains, and what its `noise` puts back."""
    rows = fine_rows(ladder.runs, [model])[:MOST_TRAINING_ROWS]
    rows = rows[~np.isnan(rows.cheaper[0][:, 0])]
    if len(rows) < FOLDS:
        return None
    fine, cheap = (one - one.mean(axis=0) for one in (rows.outputs, rows.cheaper[0]))
    variance, cross = fine.var(axis=0), (fine * cheap).mean(axis=0)
    # The model's own variance is hard to tell from its noise, but at least what it explains.
    signal = np.maximum(cheap.var(axis=0) - NOISE_DOUBT * noise, divide(cross**2, variance) / 0.99)
    slope, total = divide(cross, signal), ladder.importance @ variance
    explained, blurred = (ladder.importance @ (slope**2 * one) for one in (signal, noise))
    return float(divide(explained, total)), float(divide(blurred, total))
