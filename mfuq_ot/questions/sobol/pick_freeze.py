"""Whether Sobol' indices are better served by the emulator or by pick-freeze rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array, divide
from ...emulators.process_fits import MOST_FITTED_ROWS
from ...ladder.inference import LadderInference
from ...ladder.planning.forecasts import best_predictions
from ...ladder.planning.situation import LadderSituation

# Policy: the summed squared errors expected of the guess of a residual's indices, and of any guess
# at all, since indices lie between 0 and 1.
RESIDUAL_INDEX_ERROR, BLIND_INDEX_ERROR = 0.3, 1.0
# Policy: a pick-freeze term of a difference of models varies this many times its share.
PICK_FREEZE_RESIDUAL = 2.0
# Policy: on so many rows, an index has about twice its asymptotic squared error.
FEW_PICK_FREEZE_ROWS = 16.0
# Policy: fewer pick-freeze rows of the fine model give no weights and no error bar.
FEWEST_PICK_FREEZE_ROWS = 6
# Policy: the share of the budget that tries the emulator, and is lost on a turn to pick-freeze.
EMULATOR_TRIAL_SHARE = 0.15
# Policy: even an emulator that has learned nothing yet is expected to improve at this rate.
SLOWEST_INDEX_RATE = 0.25
# Policy: at the cost of so many fine runs, no least number of rows matters to a forecast.
AMPLE_COST = 1e12


def emulator_allowance(
    now: LadderSituation, inference: LadderInference, excess: Array | None
) -> float:
    """What the next stage of ordinary rows may cost; 0 if the study should turn to pick-freeze.

    The emulator's error stops falling when it stops learning, and that of pick-freeze rows never
    does. Where those look better, the emulator first gets a small share of the budget to prove
    itself.
    """
    if not np.ptp(inference.ladder.fine.outputs, axis=0).any():
        return 0.0 if now.budget_left >= _least_cost(now) else np.inf
    error, left = _emulator_error(inference), now.budget_left
    if excess is not None:  # the cost at which pick-freeze rows would meet the tolerance
        error = float(inference.errors.variance.sum(axis=1).max())
        aim, ample = float(error / excess.max()), AMPLE_COST * now.row_costs[0]
        price = _pick_freeze_error(now, inference, ample) * ample / aim
        left = min(left, max(price, 2 * _least_cost(now)))
    rival = _pick_freeze_error(now, inference, left)
    if rival >= error:
        return np.inf
    rows, fine_cost = now.usable_rows, now.row_costs[0]
    teaching = min((MOST_FITTED_ROWS - rows), now.allowed_rows[0] - now.rows[0])
    trial = min(EMULATOR_TRIAL_SHARE * (left + now.spent) - now.spent, teaching * fine_cost)
    if trial > now.spent / 2 and not now.schedule.is_last_round:
        return float(trial)
    taught = 1 + max(min(teaching, left / fine_cost), 0) / rows
    alone = [forecast for forecast in inference.forecasts if len(forecast.models) == 1]
    rate = max(forecast.decays[0].learning_rate for forecast in alone)
    return 0.0 if rival < error * taught ** -(2 * max(rate, SLOWEST_INDEX_RATE)) else np.inf


def _emulator_error(inference: LadderInference) -> float:
    """The summed squared error to be expected of the indices, which is below their bound."""
    indices = inference.findings.detail
    unknown = RESIDUAL_INDEX_ERROR * indices.unexplained**2
    return min(float(np.nanmax(indices.variance.sum(axis=0) + unknown)), BLIND_INDEX_ERROR)


def _least_cost(now: LadderSituation) -> float:
    assert now.pick_freeze is not None
    rows = 0 if now.pick_freeze.given_rows else FEWEST_PICK_FREEZE_ROWS
    return float(rows * now.pick_freeze.points * now.row_costs[0])


def _pick_freeze_error(now: LadderSituation, inference: LadderInference, budget: float) -> float:
    """The summed squared error that the fine model would reach, alone or with one cheap model."""
    assert now.pick_freeze is not None
    points, given = now.pick_freeze
    ladder, costs = inference.ladder, now.row_costs * points
    most = (now.allowed_rows - now.rows) / points + given * (np.arange(len(costs)) == 0)
    if budget < _least_cost(now) or most[0] < min(FEWEST_PICK_FREEZE_ROWS, given or np.inf):
        return np.inf
    whole = max(inference.findings.detail.row_variance, 1.0)
    budget += given * costs[0]
    errors = [whole / _effective(max(min(budget / costs[0], most[0]), 1))]
    is_sampled: Any = np.isnan(inference.exact.closed_variance(None)).any(axis=1)
    for index, model in enumerate(ladder.predictors.models):
        share = ladder.share_left(best_predictions(ladder, (index,), learns=False)[1 + index])
        variances = whole * np.array([min(PICK_FREEZE_RESIDUAL * share, 1.0), is_sampled[model]])
        prices = np.array([costs[0] + costs[model], costs[model]])
        roots = np.sqrt(variances * prices)
        fine = budget / prices[0] * float(divide(roots[0], roots.sum(), 1.0))
        fine = min(max(fine, given or FEWEST_PICK_FREEZE_ROWS), most[0])
        cheap = min(fine + (budget - fine * prices[0]) / prices[1], most[model])
        errors.append(float(variances @ (1 / _effective(np.maximum([fine, cheap], 1e-9)))))
    return min(errors)


def _effective(rows: Any) -> Any:
    """An index is a ratio, so on few rows its error is larger than the rate ``1 / rows`` says."""
    return rows / (1 + FEW_PICK_FREEZE_ROWS / rows)
