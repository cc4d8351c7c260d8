"""What to run next, or why to stop."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._arrays import Array, diagonal, divide
from ...allocation.methods.mlblue_sdp import check_sdp_size
from ...allocation.plan import Plan
from ...allocation.solver.pricing import count_groups
from ...core.cost_rules import mfmc_error_ratio
from ...core.tolerance import tolerance_excess
from ..inference.combination import TRUSTED_ROWS
from ..inference.infer import Inference, PlanningCovariance
from .known_covariance import next_stage_of
from .pilot import MANY_ROWS, next_pilot_stage
from .situation import LATE_MODEL_SHARE, GroupSituation, MoreModels, NewRows
from .stage_rows import group_size, stage_rows

# Policy: the last round divides the allowed variance by this, as none can make up for a miss.
LAST_ROUND_MARGIN = 2.0
# Policy: a stage costs at most this many times all before it, or its plan would rest on too few
# rows. From `MANY_ROWS` fine rows on, the larger factor applies, which saves stages.
GROWTH, LATE_GROWTH = 3.0, 15.0
# Policy: with measured costs a stage takes this share of what is left, as runs may get slower.
MEASURED_STAGE_SHARE = 0.75
# Policy: less than this share of the budget is not worth another stage.
SPENT_BUDGET_LEFT = 0.001
# Policy: a cheap model that leaves more than this share of the error does not pay for itself.
USEFUL_ERROR_RATIO = 0.97


def next_stage(
    now: GroupSituation,
    inference: Callable[[], Inference],
    first_plan: Plan | None,
    *,
    max_cost: float | None = None,
    confirm: bool = False,
) -> NewRows | MoreModels | str:
    """A stage that costs about `max_cost` at most, or the reason to stop.

    `inference` gives the estimates from the runs so far, and is called only after the pilot.
    `first_plan` is the plan from a known covariance, which takes the pilot's place. With
    `confirm`, a result that is not trusted first gets the fine rows that it lacks.
    """
    target, full = now.target, now.full_group
    check_groups(now)
    if now.needs_pilot and (more := on_pilot_rows(now)):
        return more
    if stage := next_pilot_stage(now) if first_plan is None else next_stage_of(first_plan, now):
        return stage
    if not target.is_set:
        return "pilot"
    inferred, left = inference(), now.budget_left
    now.statistic.check_figures(inferred.evaluation.figures, now.fine_rows)
    excess = _excess(now, inferred)
    is_met = excess is not None and excess.max() <= 1
    is_last = now.schedule.is_last_round
    if (is_met or (confirm and not is_last)) and not inferred.trusted:
        rows = min(TRUSTED_ROWS - now.fine_rows, now.affordable(full, left))
        if rows > 0:
            return NewRows({full: rows})
    if is_met:
        return "tolerance"
    if not now.is_spent:
        if is_last:
            step, max_cost = left, None
        elif now.needs_pilot and (more := on_later_rows(now, inferred.basis)):
            return more
        else:
            step = _stage_cost(now)
        if is_last and excess is not None:
            excess = LAST_ROUND_MARGIN * excess
            so_far = max(now.cost, now.fine_rows * now.row_cost(full))  # given rows included
            step = min(left, GROWTH * excess.max() * so_far)
        for size in dict.fromkeys([min(step, max_cost or step), step, min(left, 8 * step)]):
            if chosen := stage_rows(now, inferred.basis, excess, size):
                spent = sum(count * now.row_cost(key) for key, count in chosen.items())
                leaves_little = left - spent < SPENT_BUDGET_LEFT * now.usable_budget
                is_final = size == left and leaves_little and not now.costs_measured
                return NewRows(chosen, final_for_target=target.label if is_final else "")
    is_capped = np.isfinite(now.runs_left()[0]) and left > now.row_cost(full)
    return "max_evaluations" if is_capped else "budget"


def _stage_cost(now: GroupSituation) -> float:
    """Stages grow step by step, so that no plan spends much more than its covariance cost."""
    full, left = now.full_group, now.budget_left
    has_tolerance = bool(now.target.tolerances)
    if not has_tolerance and (len(full[0]) == 1 or now.prior.covariance is not None):
        step = left
    else:
        base = max(now.cost, 4 * now.row_cost(full))
        is_late = now.fine_rows >= MANY_ROWS and not has_tolerance
        growth = LATE_GROWTH if is_late else GROWTH
        step = left if left <= (growth - 1) * base else min(growth * base, left / 2)
    # On a wide pool a last small stage would take as long as a large one.
    if now.costs_measured and left > 0.1 * now.cost and not now.schedule.width:
        return min(step, MEASURED_STAGE_SHARE * left)
    return step


def _excess(now: GroupSituation, inference: Inference) -> Array | None:
    """Each planned goal's variance over the square of its tolerance."""
    if not now.target.tolerances:
        return None
    planned = inference.evaluation.planned
    each = tolerance_excess(
        now.target,
        now.statistic.name,
        variance=planned.goal_variance,
        magnitude=now.statistic.magnitude(planned.value),
        single_run_variance=planned.covariance[:, 0, 0] + planned.noise[:, 0],
        outputs=planned.outputs,
        fine_rows=now.fine_rows,
        is_rationed=now.rules.rations_fine_runs,
    )
    excess = np.zeros(len(inference.basis.covariance))
    np.maximum.at(excess, inference.basis.goal_of, each)
    return excess


def check_groups(now: GroupSituation) -> None:
    """With a known covariance the plan comes first, and does its own checks."""
    if now.rules.method == "mlblue-sdp" and now.needs_pilot and now.target.is_set:
        size = group_size(now, now.statistic.goal_count(now.outputs or 1))
        check_sdp_size(groups=count_groups(len(now.full_group[0]), size))


def on_pilot_rows(now: GroupSituation) -> MoreModels:
    """A model that came late runs on the pilot's rows first, which show what it is worth."""
    return [
        (rows, model, replicas)
        for model, replicas in zip(*now.full_group)
        if model not in now.pilot_models
        for rows in now.rows_open_to(model, in_pilot=True)
    ]


def on_later_rows(now: GroupSituation, basis: PlanningCovariance) -> MoreModels:
    """A late model that pays then runs on as many other fine rows as the budget allows."""
    variances = np.maximum(diagonal(basis.covariance), 0.0)
    correlations = divide(basis.covariance[:, 0], np.sqrt(variances * variances[:, :1]))
    best = np.minimum(np.abs(correlations).max(axis=0), 1.0)
    allowance, additions = LATE_MODEL_SHARE * now.budget_left, []
    for model in now.full_group[0][1:]:
        replicas = int(now.rules.fewest_replicas[model])
        key, taken = ((model,), (replicas,)), 0
        for rows in now.rows_open_to(model, in_pilot=False):
            fits = taken + rows.rows <= now.affordable(key, allowance)
            if fits and not mfmc_error_ratio(now.costs, model, best[model]) > USEFUL_ERROR_RATIO:
                additions.append((rows, model, replicas))
                taken += rows.rows
        allowance -= taken * now.row_cost(key)
    return additions
