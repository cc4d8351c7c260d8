"""The next stage of the default estimator, or the reason to stop."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..._arrays import Array, divide
from ...core.tolerance import tolerance_excess
from ...errors import InputError
from ..averages import FEWEST_AVERAGED_ROWS
from ..fit import CONVINCING_ROWS, HELPFUL_ERROR_RATIO, Ladder
from ..inference import LadderInference
from ..rows import FOLDS, MOST_TRAINING_ROWS, fine_rows, serving_models
from ..trust import TRUSTED_ROWS, is_reproduced
from . import pilot
from .forecasts import best_predictions
from .pilot import LADDER_PILOT_ROWS, LARGEST_GROWTH
from .situation import HandOver, LadderSituation, MoreRows, OnGivenInputs
from .stage_rows import LEAST_LADDER_GAIN, MEASURED_SHARE, SMALLEST_STAGE, stage_rows

# Policy: the last round aims this many times below the allowed variance, since none can follow it.
LAST_ROUND_MARGIN = 2.0
# Policy: with measured costs, these shares of the cost so far are the least that is worth spending:
# on a top-up, since the times are rough, and on a planned stage, which must repay another fit.
MEASURED_BUDGET_LEFT, MEASURED_LEFT = 0.02, 0.1
# Policy: these shares of what is left may run an added model, or more replicas, on stored rows.
LATE_MODEL_SHARE, REPLICAS_SHARE = 0.5, 0.25
# Calibration: exact predictions end a study only on this many rows, which rarely miss 2% of inputs.
REPRODUCED_ROWS = 128
# Policy: a noise from a few pairs may be this many times larger, and so hide a good model.
NOISE_DOUBT = 1.5


def next_stage(
    now: LadderSituation,
    infer: Callable[[], LadderInference],
    *,
    max_cost: float | None,
    confirm: bool,
) -> MoreRows | OnGivenInputs | HandOver | str:
    """A stage that costs about `max_cost` at most, or the reason to stop.

    `infer` is called only after the pilot, and only if there is a choice to make. With `confirm`,
    a result that is not trusted first gets the fine rows that it lacks.
    """
    is_too_large = now.held_rows.min() < LADDER_PILOT_ROWS
    if is_too_large and now.question.needs_rows and now.pick_freeze is None:
        raise InputError(
            f"The outputs hold {now.outputs:,} values, so fewer than "
            f"{LADDER_PILOT_ROWS} rows fit in memory, and this statistic needs its rows. "
            "Return fewer values, or estimate the mean and the variance, which have no such limit."
        )
    is_unlearned = now.pick_freeze is not None and not now.learns
    is_last = now.schedule.is_last_round
    if is_unlearned and (now.rows[0] or is_last) and np.isfinite(now.costs[0]):
        return _hand_over(now, ())
    if is_too_large and now.usable_rows >= FEWEST_AVERAGED_ROWS:
        return _hand_over(now, range(1, now.models))
    if (stage := pilot.next_pilot_stage(now, max_cost)) is not None:
        return stage

    excess, fewest_fine, when_met = None, 0, "tolerance"
    if now.target.tolerances:
        is_given_up = goals_given_up(now, infer())
        excess = np.where(is_given_up, 0.0, _excess(now, infer()))
        when_met = "max_evaluations" if is_given_up.any() else when_met
    is_met = excess is not None and excess.max() <= 1
    if is_met or confirm or (is_last and excess is not None):
        fewest_fine = _rows_to_confirm(now, infer())
        if is_met and not fewest_fine:
            return when_met
    if now.is_spent and now.costs_measured and (stage := _top_up(now)) is not None:
        return stage
    if not _is_spent(now):
        if excess is not None and is_stuck_on_free_rows(now, infer()):
            return "max_evaluations"
        limit = min(now.budget_left, max(max_cost or np.inf, now.row_costs.sum()))
        if is_last:
            limit = now.budget_left
            excess = None if excess is None else LAST_ROUND_MARGIN * excess
        is_planned = excess is not None or confirm or now.pick_freeze is not None
        if not is_planned and (stage := _without_choice(now, limit)):
            return stage
        if not is_last and (stage := _trial(now, infer(), limit)) is not None:
            return stage
        if now.pick_freeze is not None:
            if not (allowance := now.question.ordinary_allowance(now, infer(), excess)):
                return _hand_over(now, ())
            limit = min(limit, allowance)
        if planned := stage_rows(now, infer(), excess, limit, fewest_fine):
            return planned if isinstance(planned, MoreRows) else _hand_over(now, planned)
    if is_met:
        return when_met
    is_capped = now.rows[0] >= now.most_rows[0]
    is_left = now.budget_left >= now.row_costs.sum() and not _is_spent(now)
    return "max_evaluations" if is_capped and is_left else "budget"


def _hand_over(now: LadderSituation, models: Iterable[int]) -> HandOver:
    """The hand-over, with those of these cheap models that ran on all the fine rows."""
    on_extra = now.on_extra if now.extra_rows else range(1, now.models)
    whole = [model for model in models if model in on_extra and now.rows[model] >= now.rows[0]]
    return HandOver((0, *sorted(whole)))


def _is_spent(now: LadderSituation) -> bool:
    smallest = min(SMALLEST_STAGE * now.spent, now.row_costs.sum())
    if now.costs_measured:
        smallest = MEASURED_LEFT * now.spent
    return now.is_spent or not now.budget_left > smallest * (1 - 1e-9)


def _top_up(now: LadderSituation) -> MoreRows | None:
    """Spend the margin that measured costs left, in the last stage's proportions, with no fit."""
    models, rows = list(now.last_models), now.rows.copy()
    if now.budget_left <= MEASURED_BUDGET_LEFT * now.spent:
        return None
    spent_on_them = (rows * now.row_costs)[models].sum()
    growth = MEASURED_SHARE * now.budget_left / spent_on_them
    rows[models] = np.minimum(rows * (1 + growth), now.most_rows)[models]
    rows[0] = min(rows[m] for m in {0, *models} if now.rows[m] >= now.rows[0])
    return None if np.array_equal(rows, now.rows) else MoreRows(rows, now.replicas, is_final=True)


def is_stuck_on_free_rows(now: LadderSituation, inference: LadderInference) -> bool:
    """Whether the tolerance is missed by the free rows' error alone, which no run would lower.

    A model that could still get more rows than there are free ones might lower it.
    """
    if now.usable_rows < REPRODUCED_ROWS or inference.doubt is not None:
        return False
    most = np.minimum(now.rows + now.budget_left / now.row_costs, now.allowed_rows)
    if most.max() > len(inference.findings.telescope.free):
        return False
    errors, excess = inference.errors, _excess(now, inference)
    share = divide(errors.free_variance, errors.variance).min(axis=1)
    is_stuck = (share > 1 - LEAST_LADDER_GAIN) & (share * excess > 1)
    return bool(is_stuck.any() and is_stuck[excess > 1].all())


def goals_given_up(now: LadderSituation, inference: LadderInference) -> Array:
    """Those that miss the tolerance, and that more runs may never bring within it."""
    is_stuck = np.broadcast_to(inference.errors.is_stuck, inference.errors.variance.shape)
    return np.asarray(is_stuck.any(axis=1) & (_excess(now, inference) > 1))


def _excess(now: LadderSituation, inference: LadderInference) -> Array:
    """Each goal's variance over its squared tolerance, for the figure that is furthest off."""
    errors = inference.errors
    excess = tolerance_excess(
        now.target,
        now.question.name,
        variance=errors.variance.ravel(),
        magnitude=errors.magnitude.ravel(),
        single_run_variance=errors.single_run_variance.ravel(),
        outputs=np.repeat(errors.outputs, errors.variance.shape[1]),
        fine_rows=now.usable_rows,
        is_rationed=now.rules.rations_fine_runs,
    )
    return excess.reshape(errors.variance.shape).max(axis=1)


def _rows_to_confirm(now: LadderSituation, inference: LadderInference) -> int:
    """The fine rows in the sequence that an error bar needs before it ends a study, or 0.

    Predictions that reproduce every run say nothing of a regime that no run has met.
    """
    wanted = LADDER_PILOT_ROWS
    if now.usable_rows >= TRUSTED_ROWS:
        if inference.doubt is not None:
            wanted = min(2 * now.usable_rows, CONVINCING_ROWS)
        else:
            wanted = REPRODUCED_ROWS if is_reproduced(inference.planned_ladder) else 0
    missing = max(wanted, now.question.wanted_fine_rows) - now.usable_rows
    has_room = now.rows[0] < now.most_rows[0]
    return int(now.rows[0] + missing) if missing > 0 and has_room else 0


def _without_choice(now: LadderSituation, limit: float) -> MoreRows | None:
    """If no cheap model is left to consider, the fine one gets the budget."""
    if np.any(now.rows[1:] >= now.fewest_cheap_rows) or pilot.untried(now):
        return None
    cost, rows = now.row_costs[0], now.rows.copy()
    if now.costs_measured and not now.schedule.is_last_round:
        limit = min(limit, (LARGEST_GROWTH - 1) * max(now.spent, cost))
    is_final = limit == now.budget_left
    limit *= MEASURED_SHARE if now.costs_measured else 1.0
    count = min(rows[0] + int(limit / cost + 1e-9), now.allowed_rows[0])
    if not rows[0] < count <= now.held_rows[0]:
        return None
    rows[0] = count
    return MoreRows(rows, now.replicas, is_final=is_final and count < now.allowed_rows[0])


def _trial(now: LadderSituation, inference: LadderInference, limit: float) -> MoreRows | None:
    """Try the dearer cheap models if much is unexplained; give noisy ones more replicas."""
    ladder = inference.planned_ladder
    if pilot.untried(now):
        unexplained = np.inf if now.rows[0] >= now.allowed_rows[0] else ladder.unexplained
        left = min(limit, LATE_MODEL_SHARE * now.budget_left)
        rows, new = pilot.with_trials(now, now.rows, left, unexplained), now.rows.copy()
        new[pilot.untried(now)] = rows[pilot.untried(now)]
        if not np.array_equal(new, now.rows):
            return MoreRows(new, now.replicas)
    if now.is_noisy[1:].any() and not now.extra_rows:
        replicas = _more_replicas(now, ladder)
        if not np.array_equal(replicas, now.replicas):
            return MoreRows(now.rows, replicas)
    return None


def _more_replicas(now: LadderSituation, ladder: Ladder) -> Array:
    """Each model's replicas, raised where noise hides a cheap model's worth.

    Each model is judged alone, by the variance that it would give with the fine one at the best
    split of a budget (Reuter et al.).
    """
    replicas, costs = now.replicas.copy(), now.costs
    emulated = ladder.share_left(best_predictions(ladder, (), learns=True)[-1])
    for model in serving_models(ladder.runs):
        shares = _shares(ladder, model, np.nan_to_num(now.noise[model]) / replicas[model])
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
    fine, cheap = (values - values.mean(axis=0) for values in (rows.outputs, rows.cheaper[0]))
    variance, cross = fine.var(axis=0), (fine * cheap).mean(axis=0)
    # The model's own variance is hard to tell from its noise, but at least what it explains.
    signal = np.maximum(cheap.var(axis=0) - NOISE_DOUBT * noise, divide(cross**2, variance) / 0.99)
    slope, total = divide(cross, signal), ladder.importance @ variance
    explained, blurred = (ladder.importance @ (slope**2 * values) for values in (signal, noise))
    return float(divide(explained, total)), float(divide(blurred, total))
