"""The first stages of the default estimator, and the trial of a cheap model that has not run."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from ..._arrays import Array
from ...core.cost_rules import blind_rows
from ...emulators.process_fits import MOST_FITTED_ROWS
from ...errors import InfeasibleError, InputError
from ..averages import FEWEST_AVERAGED_ROWS
from ..rows import FOLDS, MOST_CHEAP_TRAINING_ROWS
from ..trust import TRUSTED_ROWS
from .situation import LadderSituation, MoreRows, OnGivenInputs

# Policy: the fine runs' share of a single round, as they also teach and often serve best alone.
BLIND_FINE_SHARE = 0.8
# Policy: a model of up to this relative cost is always tried. A dearer one gets too few more rows
# to help much, so its trial must be promising.
CHEAP_COST = 0.15
# Policy: this share of a wide pool runs the pilot's fine rows, and the rest its cheap ones.
FINE_WORKERS = 0.9
# Policy: this many rows are enough to measure costs, with each model's first call left out.
PROBE_ROWS = 3
# Limit: the rows of a stage until the size of an output is known, which bounds its memory.
ROWS_OF_UNKNOWN_SIZE = 32
# Policy: the most fine rows of a pilot: the first power of two that is trusted with no predictions.
LADDER_PILOT_ROWS = 32
# Policy: the most of the budget for cheap runs at given inputs, and for a fine row in each fold, so
# that something is left for the plan and for the cheap models.
LARGEST_PILOT_SHARE, LARGEST_FINE_PILOT_SHARE = 0.5, 0.7
# Policy: this share of the budget limits the loss to a dear model that turns out to be useless.
UNPROVEN_MODELS_SHARE = 0.04
# Policy: half of this many rows, or for the fine model a quarter, get a second replica.
NOISE_ROWS = 32
# Policy: with under this share of the budget, the fine model may miss a rare regime.
FINE_SHARE = 1 / 3
# Policy: this share of the budget lets a cheap model teach its own emulator before the first plan.
CHEAP_PILOT_SHARE = 0.01
# Policy: the share of the budget, and the most rows, that test a mean which the user gave, since no
# error bar shows a wrong one. So many rows show an error of a thirtieth of the spread in any model.
MEAN_TEST_SHARE, MOST_MEAN_TEST_ROWS = 0.05, 2**14
# Policy: a model that costs more than this share of a fine run cannot repay its trial.
DEAREST_USEFUL_COST = 0.6
# Policy: one stage multiplies the cost so far by this factor at most.
LARGEST_GROWTH = 16.0
# Policy: on this many fine rows, an unusual choice of models must promise half the variance.
CHANCE_ROWS = 8.0


def next_pilot_stage(
    now: LadderSituation, max_cost: float | None = None
) -> MoreRows | OnGivenInputs | None:
    """The next stage that needs no inference, or None once the pilot is complete.

    Beside a pilot whose rows were asked for, `max_cost` limits the cheap models' trials.
    """
    rows = now.rows.copy()
    if now.rules.pilot_rows is not None:
        _check_asked_pilot(now, now.rules.pilot_rows)
    untimed = np.isnan(now.costs) & (now.most_rows > rows)
    if untimed.any():
        count = min(PROBE_ROWS, now.rules.pilot_rows or PROBE_ROWS)
        rows[untimed] = np.minimum(count, now.most_rows[untimed])
        return MoreRows(rows, now.replicas)
    if now.lacks_given_stage:
        return _on_given_inputs(now)
    if now.is_spent:
        return None
    if now.schedule.is_last_round and (now.extra_rows or np.isfinite(now.budget)):
        is_plannable = rows.max() > PROBE_ROWS or not np.isfinite(now.budget)
        return None if is_plannable or not now.schedule.rounds_left else _whole_study(now)

    wanted, costs = pilot_rows(now), now.row_costs
    affordable = rows[0] + np.floor(now.budget_left / costs[0] + 1e-9)
    if now.usable_rows < fewest_rows(now) and rows[0] >= wanted:
        wanted = 2 * max(rows[0], 1)  # nearly every fine run has failed
    elif rows[0] > wanted:
        return None
    elif rows[0] > PROBE_ROWS and now.rules.pilot_rows is None:
        wanted = rows[0]  # as planned before, perhaps for another budget or other measured costs
    if _is_size_awaited(now):
        wanted = min(wanted, max(ROWS_OF_UNKNOWN_SIZE, 2 * rows[0]))
    rows[0] = max(rows[0], min(wanted, affordable, now.most_rows[0]))
    if now.usable_rows + rows[0] - now.rows[0] < fewest_rows(now):
        _refuse_budget(now, fewest_rows(now), costs[0])

    left = now.budget_left - (rows[0] - now.rows[0]) * costs[0]
    if now.rules.pilot_rows is not None and max_cost is not None:
        left = min(left, max_cost)
    is_few = rows[0] + now.extra_rows < FOLDS
    is_asked = now.rules.pilot_rows is not None or not now.rules.select_models
    rows = with_trials(now, rows, left, np.inf if is_asked or is_few or not now.learns else 0.0)
    if np.array_equal(rows, now.rows):
        return None
    return MoreRows(rows, now.replicas, _rows_to_run_twice(now, rows, now.budget_left))


def _whole_study(now: LadderSituation) -> MoreRows | None:
    """One stage that spends the budget. Inference then weights each model by what it shows."""
    costs, have, considered = now.row_costs, now.rows, candidates(now)
    most = np.where(np.isin(np.arange(len(have)), [0, *considered]), now.most_rows, 0)
    required = [m for m in considered if now.has_known_mean[m] or not now.rules.select_models]
    fewest = max(fewest_rows(now) - now.extra_rows, now.rules.pilot_rows or 0)
    budget = now.budget_left + have @ (costs * (most > 0))
    rows = blind_rows(
        costs,
        most,
        budget,
        required,
        fine_share=BLIND_FINE_SHARE,
        dearest=CHEAP_COST,
        fewest=fewest,
    )
    if rows[0] < fewest:  # too little is left for any cheap model
        rows[0], rows[1:] = min(budget / costs[0] + 1e-9, most[0]), 0
    if rows[0] < fewest:
        _refuse_budget(now, fewest, costs[0])
    if rows[0] >= now.held_rows[0] and rows @ costs < BLIND_FINE_SHARE * budget:
        raise InputError(
            f"A single round holds its rows in memory, up to {now.held_rows[0]:,} of the fine "
            "model, and the budget pays for more. Allow one more round."
        )
    rows = np.maximum(rows, have)
    twice = _rows_to_run_twice(now, rows, np.inf)
    rows -= np.minimum(twice, (rows - have) // 2)  # which pays for them
    twice = _rows_to_run_twice(now, rows, now.budget_left)
    stage = MoreRows(rows, now.replicas, twice, is_final=True)
    return None if np.array_equal(rows, have) else stage


def _is_size_awaited(now: LadderSituation) -> bool:
    """Whether a small stage is to show the size of an output first, where stages cost little."""
    return now.outputs is None and now.schedule.stages_are_cheap


def fewest_rows(now: LadderSituation) -> int:
    """Two fine rows give an error bar, and it takes more to tell whether a cheap model helps."""
    return FEWEST_AVERAGED_ROWS if now.models > 1 else 2


def pilot_rows(now: LadderSituation) -> int:
    """The fine rows of the sequence that come before any plan."""
    if now.rules.pilot_rows is not None:
        return now.rules.pilot_rows
    affordable = now.budget / now.row_costs[0]
    fewest = max(min(FOLDS, LARGEST_FINE_PILOT_SHARE * affordable), fewest_rows(now))
    wanted = max(min(affordable / 2, LADDER_PILOT_ROWS), fewest)
    if now.schedule.is_limited and not now.target.tolerances:
        ample = min(affordable / LARGEST_GROWTH, MOST_FITTED_ROWS)
        wanted = max(wanted, 2.0 ** np.ceil(np.log2(ample)))
    workers = now.schedule.width * (FINE_WORKERS if candidates(now) else 1.0)
    wanted = max(wanted, min(workers, affordable / 2))
    return 0 if now.extra_rows >= TRUSTED_ROWS else int(max(wanted - now.extra_rows, 0))


def candidates(now: LadderSituation) -> list[int]:
    """The cheap models that could pay, cheapest first."""
    costs = now.row_costs
    is_rationed = now.allowed_rows[0] - now.rows[0] < now.budget_left / costs[0] / 2
    takes_any = (is_rationed and now.allowed_rows[0] < 2**50) or not now.rules.select_models
    return [
        int(model)
        for model in 1 + np.argsort(costs[1:], kind="stable")
        if takes_any or now.has_known_mean[model] or costs[model] <= DEAREST_USEFUL_COST * costs[0]
    ]


def is_cheap(now: LadderSituation, model: int) -> bool:
    return bool(now.row_costs[model] <= CHEAP_COST * now.row_costs[0])


def untried(now: LadderSituation) -> list[int]:
    """The candidates that have not had their trial."""
    few = min(PROBE_ROWS + 1, now.fewest_cheap_rows)
    return [model for model in candidates(now) if now.rows[model] < few]


def handicap(now: LadderSituation) -> float:
    """How many times better an unusual choice must look, since a few rows rank by chance."""
    return 1 + CHANCE_ROWS / max(now.usable_rows, 1)


def promising(now: LadderSituation, model: int, unexplained: float) -> bool:
    """Whether the share of the variance that is still unexplained exceeds a model's relative cost.

    Otherwise the fine runs that it would displace teach the emulator more than it is likely to.
    """
    return bool(unexplained > handicap(now) * now.row_costs[model] / now.row_costs[0])


def with_trials(now: LadderSituation, rows: Array, left: float, unexplained: float) -> Array:
    """These rows, and those on which cheap models show their worth and teach their own emulators.

    A trial that takes much of the budget must be `promising`.
    """
    rows, costs = rows.copy(), now.row_costs
    fewest = max(int(rows[0]), now.fewest_cheap_rows)
    whole = now.budget
    if now.target.tolerances:
        whole = min(whole, (rows[0] + now.extra_rows) * costs[0] / FINE_SHARE)
    for model in candidates(now):
        price = max(fewest - rows[model], 0) * costs[model]
        lacks_extra = now.extra_rows and model not in now.on_extra
        if (lacks_extra and rows[0] < FOLDS) or now.most_rows[model] < fewest:
            continue
        is_dear = not is_cheap(now, model) and price > UNPROVEN_MODELS_SHARE * whole
        is_dear &= not now.has_known_mean[model]
        if price > left or (is_dear and not promising(now, model, unexplained)):
            continue
        share, useful = CHEAP_PILOT_SHARE, MOST_CHEAP_TRAINING_ROWS
        if model in now.given_means:
            share, useful = MEAN_TEST_SHARE, MOST_MEAN_TEST_ROWS
        count = min(min(share * whole, left) / costs[model], useful, now.most_rows[model])
        if _is_size_awaited(now) and not now.is_external[model]:
            count = min(count, ROWS_OF_UNKNOWN_SIZE)
        wanted = max(fewest, 1 << int(np.log2(max(count, 1))), rows[model])
        left -= (wanted - rows[model]) * costs[model]
        rows[model] = wanted
    return rows


def _rows_to_run_twice(now: LadderSituation, rows: Array, budget: float) -> Array:
    """A few second replicas measure the noise, if the budget and the limits on runs allow them."""
    twice = np.minimum(rows, NOISE_ROWS) // np.where(np.arange(len(rows)), 2, 4)
    is_new = now.rows <= PROBE_ROWS
    is_single = (now.replicas == 1) & (now.rules.most_replicas > 1)
    twice *= now.is_noisy & is_new & is_single & (rows + twice <= now.allowed_rows)
    price = (rows - now.rows + twice) @ now.row_costs
    return twice * (price <= budget)


def _on_given_inputs(now: LadderSituation) -> OnGivenInputs:
    """The cheap models that can be run at the given inputs without eating the budget."""
    rules, chosen, spend = now.rules, list[int](), 0.0
    for model in 1 + np.argsort(now.row_costs[1:], kind="stable"):
        runs = rules.given_rows * now.replicas[model]
        is_useful = rules.fine_is_fixed or model in candidates(now)
        is_allowed = now.evaluations[model] + runs <= rules.max_runs[model]
        price = rules.given_rows * now.row_costs[model]
        is_affordable = spend + price <= LARGEST_PILOT_SHARE * now.budget_left
        if model not in rules.given_replicas and is_useful and is_allowed and is_affordable:
            chosen.append(int(model))
            spend += price
    return OnGivenInputs(tuple(chosen))


def _check_asked_pilot(now: LadderSituation, rows: int) -> None:
    if rows < fewest_rows(now):
        raise InputError(
            f"pilot is {rows}, but {now.models} models need at least {fewest_rows(now)} "
            "rows. Raise it, or leave it out."
        )
    row_cost = now.row_costs[[0, *candidates(now)]].sum()
    is_timed = np.isfinite(now.costs[0])
    is_dear = is_timed and (rows - now.rows[0]) * row_cost > now.budget_left * (1 + 1e-12)
    if is_dear or rows > now.allowed_rows[0]:
        _refuse_budget(now, rows, row_cost)


def _refuse_budget(now: LadderSituation, needed: int, row_cost: float) -> NoReturn:
    if now.rows[0] >= needed:
        raise InputError(
            f"Only {now.usable_rows} rows of the pilot are left after dropping the failed "
            f"ones, and {needed} are needed. Mend the models, or raise the budget."
        )
    if (allowed := now.allowed_rows[0] + now.extra_rows) < needed:
        raise InfeasibleError(
            f"max_evaluations, or the given runs, allow {allowed} rows of the fine model, and the "
            f"pilot needs {needed}. Allow more runs."
        )
    unit = now.costs[0] if now.target.in_fine_runs else 1.0
    price = (needed - now.rows[0]) * row_cost
    stored = f", beside {now.spent / unit:.4g} for the runs so far" if now.spent else ""
    raise InfeasibleError(
        f"The budget {now.target.budget:g} is too small: a pilot of {needed} rows costs "
        f"{price / unit:.4g}{stored}. Raise the budget, or use a smaller pilot."
    )
