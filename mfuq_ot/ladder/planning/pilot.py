"""The first stages of the default estimator, and the trial of a cheap model that has not run."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from ..._arrays import Array
from ...core.blind import blind_rows
from ...core.situation import FINE_WORKERS
from ...emulators.process_fits import MOST_FITTED_ROWS
from ...errors import InfeasibleError, InputError
from ..averages import FEWEST_AVERAGED_ROWS
from ..blocks import FOLDS
from ..rows import MOST_CHEAP_TRAINING_ROWS
from ..trust import TRUSTED_ROWS
from .situation import LadderHistory, MoreRows, OnGivenInputs

PROBE_ROWS = 3  # enough to measure costs, with each model's first call left out
ROWS_OF_UNKNOWN_SIZE = 32  # bounds memory until the size of an output is known
LARGEST_PILOT_SHARE = 0.5  # so that the plan still has something to allocate
UNPROVEN_MODELS_SHARE = 0.04  # limits the loss to cheap models that turn out to be useless
LADDER_PILOT_ROWS = 32  # the first power of two on which an error bar is trusted
LARGEST_FINE_PILOT_SHARE = 0.7  # so that something is left for the cheap models
NOISE_ROWS = 32  # a half of these, or for the fine model a quarter, get a second replica
FINE_SHARE = 1 / 3  # with less, the fine model may miss a rare regime
CHEAP_PILOT_SHARE = 0.01  # lets a cheap model teach its own emulator before the first plan
MEAN_TEST_SHARE = 0.05  # tests a mean that the user gave, since no error bar shows a wrong one
MOST_MEAN_TEST_ROWS = 2**14  # these show an error of a thirtieth of the spread, in any model
DEAREST_USEFUL_COST = 0.6  # of the fine model's; a dearer model cannot repay its trial
LARGEST_GROWTH = 16.0  # of the cost, by one stage

BLIND_FINE_SHARE = 0.8  # of a single round; fine runs also teach, and often serve best alone


def next_pilot_stage(
    history: LadderHistory, max_cost: float | None = None
) -> MoreRows | OnGivenInputs | None:
    """The next stage that needs no inference, or None once the pilot is complete.

    Beside a pilot whose rows were asked for, `max_cost` limits the cheap models' trials.
    """
    rows = history.rows.copy()
    if history.rules.pilot_rows is not None:
        _check_asked_pilot(history, history.rules.pilot_rows)
    untimed = np.isnan(history.costs) & (history.most_rows > rows)
    if untimed.any():
        count = min(PROBE_ROWS, history.rules.pilot_rows or PROBE_ROWS)
        rows[untimed] = np.minimum(count, history.most_rows[untimed])
        return MoreRows(rows, history.replicas)
    if history.lacks_given_stage:
        return _on_given_inputs(history)
    if history.is_spent:
        return None
    if history.schedule.is_last_round and (history.extra_rows or np.isfinite(history.budget)):
        is_plannable = rows.max() > PROBE_ROWS or not np.isfinite(history.budget)
        return None if is_plannable or not history.schedule.rounds_left else _whole_study(history)

    wanted, costs = pilot_rows(history), history.row_costs
    affordable = rows[0] + np.floor(history.budget_left / costs[0] + 1e-9)
    if history.usable_rows < fewest_rows(history) and rows[0] >= wanted:
        wanted = 2 * max(rows[0], 1)  # nearly every fine run has failed
    elif rows[0] > wanted:
        return None
    elif rows[0] > PROBE_ROWS and history.rules.pilot_rows is None:
        wanted = rows[0]  # as planned before, perhaps for another budget or other measured costs
    if _is_size_awaited(history):
        wanted = min(wanted, max(ROWS_OF_UNKNOWN_SIZE, 2 * rows[0]))
    rows[0] = max(rows[0], min(wanted, affordable, history.most_rows[0]))
    if history.usable_rows + rows[0] - history.rows[0] < fewest_rows(history):
        _refuse_budget(history, fewest_rows(history), costs[0])

    left = history.budget_left - (rows[0] - history.rows[0]) * costs[0]
    if history.rules.pilot_rows is not None and max_cost is not None:
        left = min(left, max_cost)
    is_few = rows[0] + history.extra_rows < 2 * FOLDS
    is_asked = history.rules.pilot_rows is not None or not history.rules.select_models
    rows = with_trials(
        history, rows, left, np.inf if is_asked or is_few or not history.learns else 0.0
    )
    if np.array_equal(rows, history.rows):
        return None
    return MoreRows(rows, history.replicas, _rows_to_run_twice(history, rows, history.budget_left))


def _whole_study(history: LadderHistory) -> MoreRows | None:
    """One stage that spends the budget. Inference then weights each model by what it shows."""
    costs, have, considered = history.row_costs, history.rows, candidates(history)
    most = np.where(np.isin(np.arange(len(have)), [0, *considered]), history.most_rows, 0)
    required = [
        m for m in considered if history.has_known_mean[m] or not history.rules.select_models
    ]
    fewest = max(fewest_rows(history) - history.extra_rows, history.rules.pilot_rows or 0)
    budget = history.budget_left + have @ (costs * (most > 0))
    rows = blind_rows(costs, most, budget, required, fine_share=BLIND_FINE_SHARE, fewest=fewest)
    if rows[0] < fewest:  # too little is left for any cheap model
        rows[0], rows[1:] = min(budget / costs[0] + 1e-9, most[0]), 0
    if rows[0] < fewest:
        _refuse_budget(history, fewest, costs[0])
    if rows[0] >= history.held_rows[0] and rows @ costs < BLIND_FINE_SHARE * budget:
        raise InputError(
            f"A single round holds its rows in memory, up to {history.held_rows[0]:,} of the fine "
            "model, and the budget pays for more. Allow one more round."
        )
    rows = np.maximum(rows, have)
    twice = _rows_to_run_twice(history, rows, np.inf)
    rows -= np.minimum(twice, (rows - have) // 2)  # which pays for them
    twice = _rows_to_run_twice(history, rows, history.budget_left)
    return None if np.array_equal(rows, have) else MoreRows(rows, history.replicas, twice, True)


def _is_size_awaited(history: LadderHistory) -> bool:
    """Whether a small stage is to show the size of an output first, where stages cost little."""
    return history.outputs is None and history.schedule.stages_are_cheap


def fewest_rows(history: LadderHistory) -> int:
    """Two fine rows give an error bar, and it takes more to tell whether a cheap model helps."""
    return FEWEST_AVERAGED_ROWS if len(history.rows) > 1 else 2


def pilot_rows(history: LadderHistory) -> int:
    """The fine rows of the sequence that come before any plan."""
    if history.rules.pilot_rows is not None:
        return history.rules.pilot_rows
    affordable, full = history.budget / history.row_costs[0], LADDER_PILOT_ROWS
    if LARGEST_FINE_PILOT_SHARE * affordable >= full:
        wanted = float(full)
    else:
        few = min(FOLDS, LARGEST_FINE_PILOT_SHARE * affordable)
        wanted = max(affordable / 2, few, fewest_rows(history))
    if history.schedule.is_limited and not history.target.tolerances:
        ample = min(affordable / LARGEST_GROWTH, MOST_FITTED_ROWS)
        wanted = max(wanted, 2.0 ** np.ceil(np.log2(ample)))
    workers = history.schedule.width * (FINE_WORKERS if candidates(history) else 1.0)
    wanted = max(wanted, min(workers, affordable / 2))
    is_given = history.extra_rows >= TRUSTED_ROWS
    return 0 if is_given else int(max(wanted - history.extra_rows, 0))


def candidates(history: LadderHistory) -> list[int]:
    """The cheap models that could pay, cheapest first."""
    costs = history.row_costs
    is_rationed = history.allowed_rows[0] - history.rows[0] < history.budget_left / costs[0] / 2
    takes_any = (is_rationed and history.allowed_rows[0] < 2**50) or not history.rules.select_models
    return [
        int(model)
        for model in 1 + np.argsort(costs[1:], kind="stable")
        if takes_any
        or history.has_known_mean[model]
        or costs[model] <= DEAREST_USEFUL_COST * costs[0]
    ]


def untried(history: LadderHistory) -> list[int]:
    """The candidates that have not had their trial."""
    few = min(PROBE_ROWS + 1, history.fewest_cheap_rows)
    return [model for model in candidates(history) if history.rows[model] < few]


def promising(history: LadderHistory, model: int, unexplained: float) -> bool:
    """Whether the share of the variance that is still unexplained exceeds a model's relative cost.

    Otherwise the fine runs that it would displace teach the emulator more than it is likely to.
    """
    return bool(unexplained > history.row_costs[model] / history.row_costs[0])


def with_trials(history: LadderHistory, rows: Array, left: float, unexplained: float) -> Array:
    """These rows, and those on which cheap models show their worth and teach their own emulators.

    A trial that takes much of the budget must be `promising`.
    """
    rows, costs = rows.copy(), history.row_costs
    fewest = max(int(rows[0]), history.fewest_cheap_rows)
    whole = history.budget
    if history.target.tolerances:
        whole = min(whole, (rows[0] + history.extra_rows) * costs[0] / FINE_SHARE)
    for model in candidates(history):
        price = max(fewest - rows[model], 0) * costs[model]
        lacks_extra = history.extra_rows and model not in history.on_extra
        if (lacks_extra and rows[0] < FOLDS) or history.most_rows[model] < fewest:
            continue
        is_dear = price > UNPROVEN_MODELS_SHARE * whole and not history.has_known_mean[model]
        if price > left or (is_dear and not promising(history, model, unexplained)):
            continue
        share, useful = CHEAP_PILOT_SHARE, MOST_CHEAP_TRAINING_ROWS
        if model in history.given_means:
            share, useful = MEAN_TEST_SHARE, MOST_MEAN_TEST_ROWS
        count = min(min(share * whole, left) / costs[model], useful, history.most_rows[model])
        if _is_size_awaited(history) and not history.is_external[model]:
            count = min(count, ROWS_OF_UNKNOWN_SIZE)
        wanted = max(fewest, 1 << int(np.log2(max(count, 1))), rows[model])
        left -= (wanted - rows[model]) * costs[model]
        rows[model] = wanted
    return rows


def _rows_to_run_twice(history: LadderHistory, rows: Array, budget: float) -> Array:
    """A few second replicas measure the noise, if the budget and the limits on runs allow them."""
    twice = np.minimum(rows, NOISE_ROWS) // np.where(np.arange(len(rows)), 2, 4)
    is_new = history.rows <= PROBE_ROWS
    is_single = (history.replicas == 1) & (history.rules.most_replicas > 1)
    twice *= history.is_noisy & is_new & is_single & (rows + twice <= history.allowed_rows)
    price = (rows - history.rows + twice) @ history.row_costs
    return twice * (price <= budget)


def _on_given_inputs(history: LadderHistory) -> OnGivenInputs:
    """The cheap models that can be run at the given inputs without eating the budget."""
    rules, chosen, spend = history.rules, list[int](), 0.0
    for model in 1 + np.argsort(history.row_costs[1:], kind="stable"):
        runs = rules.given_rows * history.replicas[model]
        is_useful = rules.fine_is_fixed or model in candidates(history)
        is_allowed = history.evaluations[model] + runs <= rules.max_runs[model]
        price = rules.given_rows * history.row_costs[model]
        is_affordable = spend + price <= LARGEST_PILOT_SHARE * history.budget_left
        if model not in rules.given_replicas and is_useful and is_allowed and is_affordable:
            chosen.append(int(model))
            spend += price
    return OnGivenInputs(tuple(chosen))


def _check_asked_pilot(history: LadderHistory, rows: int) -> None:
    if rows < fewest_rows(history):
        raise InputError(
            f"pilot is {rows}, but {len(history.rows)} models need at least {fewest_rows(history)} "
            "rows. Raise it, or leave it out."
        )
    row_cost = history.row_costs[[0, *candidates(history)]].sum()
    is_timed = np.isfinite(history.costs[0])
    is_dear = is_timed and (rows - history.rows[0]) * row_cost > history.budget_left * (1 + 1e-12)
    if is_dear or rows > history.allowed_rows[0]:
        _refuse_budget(history, rows, row_cost)


def _refuse_budget(history: LadderHistory, needed: int, row_cost: float) -> NoReturn:
    if history.rows[0] >= needed:
        raise InputError(
            f"Only {history.usable_rows} rows of the pilot are left after dropping the failed "
            f"ones, and {needed} are needed. Mend the models, or raise the budget."
        )
    if (allowed := history.allowed_rows[0] + history.extra_rows) < needed:
        raise InfeasibleError(
            f"max_evaluations, or the given runs, allow {allowed} rows of the fine model, and the "
            f"pilot needs {needed}. Allow more runs."
        )
    unit = history.costs[0] if history.target.in_fine_runs else 1.0
    price = (needed - history.rows[0]) * row_cost
    stored = f", beside {history.spent / unit:.4g} for the runs so far" if history.spent else ""
    raise InfeasibleError(
        f"The budget {history.target.budget:g} is too small: a pilot of {needed} rows costs "
        f"{price / unit:.4g}{stored}. Raise the budget, or use a smaller pilot."
    )
