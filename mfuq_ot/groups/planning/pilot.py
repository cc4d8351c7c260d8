"""The pilot: rows of all the models, which give the first covariance and stay in the estimate."""

from __future__ import annotations

import itertools
from collections import Counter

import numpy as np

from ..._arrays import GroupKey, divide
from ...core.cost_rules import blind_rows
from ...errors import InfeasibleError, InputError
from ..inference.combination import TRUSTED_ROWS
from .situation import (
    REUSABLE_PILOT_BATCHES,
    GroupSituation,
    NewRows,
    held_whole,
    most_held_rows,
    rows_holding,
)

# Policy: this share of a wide pool runs the pilot's fine rows, and the rest its cheap ones.
FINE_WORKERS = 0.9
# Policy: this many rows are enough to measure costs, with each model's first call left out.
PROBE_ROWS = 3
# Limit: a pilot is held in memory: this many batches, or rows until an output's size is known.
PILOT_BATCHES, ROWS_OF_UNKNOWN_SIZE = 4, 32
# Policy: a pilot of fewer rows gives a covariance too rough to plan with.
PILOT_ROWS = 20
# Policy: a pilot's usual share of the budget, and its largest, which leaves something to allocate.
PILOT_SHARE, LARGEST_PILOT_SHARE = 0.1, 0.5
# Policy: a first trial of cheap models gets this share of the budget, in case they are useless.
UNPROVEN_MODELS_SHARE = 0.04
# Policy: a pilot that looks for events stops at this share of the budget, or at this many rows, so
# that an impossible event ends a study without a budget.
EVENT_PILOT_SHARE, MOST_EVENT_ROWS = 0.2, 10_000
# Policy: from this many fine rows on, the covariance changes little.
MANY_ROWS = 200
# Policy: a single round spends this share on fine rows, which at worst gives 1.7 times the variance
# of Monte Carlo. A model dearer than this share of the fine one gets too few more rows to help.
BLIND_FINE_SHARE, BLIND_DEAREST_COST = 0.6, 0.15
# Policy: a single round spends this share of the budget if three runs gave only a rough cost.
MEASURED_BLIND_SHARE = 0.9


def next_pilot_stage(now: GroupSituation) -> NewRows | None:
    """The next part of the pilot, or None when it is complete."""
    key = now.full_group
    if now.rules.given_rows and not now.stages:
        return _given_stage(now)
    if not now.stages and now.costs_measured:
        _check_affordable(now, now.affordable(key, np.inf))
    probe, rows = _timing_rows(now)
    if now.schedule.is_last_round and not rows and now.target.is_set:
        is_plannable = now.fine_rows >= fewest_pilot_rows(now)
        if is_plannable or not now.schedule.rounds_left:
            return None
        if now.target.budget is not None:
            return _whole_study(now)
    key, rows = (probe, rows) if rows else (key, _more_rows(now))
    if rows <= 0:
        return None
    # Calibrate on all that fits in memory; what comes later is summarised as it arrives.
    is_whole = now.schedule.is_limited or not now.target.is_set
    batches = REUSABLE_PILOT_BATCHES if is_whole else PILOT_BATCHES
    fitting = batches * now.rows_in_batch(key) + 8 - sum(now.asked_rows.values())
    calibrates = now.in_pilot and fitting >= min(rows, 8)
    if calibrates:
        is_sized = now.outputs or not now.schedule.stages_are_cheap
        rows = min(rows, fitting if is_sized else ROWS_OF_UNKNOWN_SIZE)
    return NewRows({key: rows}, calibrates=calibrates)


def _whole_study(now: GroupSituation) -> NewRows:
    """One stage of nested groups that spends the budget, with no covariance to plan by."""
    models = now.full_group[0]
    budget = now.budget_left * (MEASURED_BLIND_SHARE if now.costs_measured else 1.0)
    _check_affordable(now, now.full_rows + now.affordable(now.full_group, budget))
    costs, most = np.ones(now.models), np.zeros(now.models)
    for model in models:
        alone = now.group_of([model])
        costs[model] = now.row_cost(alone)
        most[model] = now.affordable(alone, np.inf)
    most[1:] = np.minimum(most[1:], most_held_rows(now, now.full_group))
    fewest = max(fewest_pilot_rows(now), now.rules.pilot_rows or 0)
    rows = blind_rows(
        costs,
        most,
        budget,
        models,
        fine_share=BLIND_FINE_SHARE,
        dearest=BLIND_DEAREST_COST,
        fewest=fewest,
    )
    groups, ends = Counter[GroupKey](), np.unique(rows[rows > 0]).tolist()
    for start, end in itertools.pairwise([0, *ends]):
        group = sorted(np.flatnonzero(rows >= end).tolist(), key=lambda model: -costs[model])
        size = now.rules.max_group_size if start else None
        groups[now.group_of(sorted(group[:size]))] += end - start
    return held_whole(now, groups, now.target.label)


def fewest_pilot_rows(now: GroupSituation) -> int:
    """Each fold's weights need more rows in the other folds than there are models."""
    models = len(now.full_group[0])
    return models + 2 if models > 1 and now.prior.covariance is None else 2


def missing_pilot_rows(now: GroupSituation) -> int:
    """What a pilot that was cut short still lacks, now that the cheap models are to be used."""
    if now.rules.pilot_rows or now.prior.covariance is not None or now.schedule.is_last_round:
        return 0
    affordable = now.affordable(now.full_group, now.budget_left)
    return max(0, min(int(_usual_rows(now)) - now.full_rows, affordable))


def _timing_rows(now: GroupSituation) -> tuple[GroupKey, int]:
    """Rows on which to time the models that can still run, if one of them has no cost yet."""
    left, runs = now.runs_left(), now.runs_in_row(now.full_group)
    key = now.group_of(m for m in now.full_group[0] if left[m] >= runs[m])
    if not np.isnan(now.costs[list(key[0])]).any():
        return key, 0
    rows = min(PROBE_ROWS, now.rules.pilot_rows or PROBE_ROWS)
    return key, min(rows, now.affordable(key, np.inf))


def _more_rows(now: GroupSituation) -> int:
    key, rows = now.full_group, now.full_rows
    most = rows + now.affordable(key, now.budget_left)
    _check_affordable(now, most)
    fewest = fewest_pilot_rows(now)
    usable = rows_holding(now.usable_rows, key[0])
    if usable < fewest and rows >= fewest:  # make up for dropped rows
        if most - rows < fewest - usable:
            raise InputError(
                f"Only {usable} rows of the pilot are left after dropping the failed ones, and "
                f"{fewest} are needed. Mend the models, or raise the budget."
            )
        return fewest - usable
    if now.rules.pilot_rows is not None:
        return now.rules.pilot_rows - rows
    if now.prior.covariance is not None or not now.in_pilot:
        return fewest - rows
    wanted = _usual_rows(now)
    if not now.schedule.stages_are_cheap:
        wanted = max(wanted, _rows_of_a_dear_stage(now))
    elif cheap_cost := now.row_cost(key) - now.row_cost(now.group_of([0])):
        # Dear cheap models first get a few rows in which to show their worth.
        trial = UNPROVEN_MODELS_SHARE * now.usable_budget / cheap_cost
        wanted = min(wanted, max(fewest + 2, trial))
    if now.pilot_lacks_events:
        wanted = max(wanted, min(2 * rows, _most_event_rows(now)))
    return int(min(max(wanted, fewest), most)) - rows


def _rows_of_a_dear_stage(now: GroupSituation) -> float:
    """A pilot that fills the workers; and in few rounds, one on which the whole plan can rest."""
    schedule, in_budget = now.schedule, _rows_in_budget(now)
    filling = FINE_WORKERS * schedule.width / now.statistic.points
    if not schedule.is_limited:
        return min(filling, PILOT_SHARE * in_budget) if now.target.is_set else 0.0
    ample = 0.0 if now.target.tolerances else min(PILOT_SHARE * in_budget, MANY_ROWS)
    return min(max(ample, filling), LARGEST_PILOT_SHARE * in_budget)


def _most_event_rows(now: GroupSituation) -> float:
    """With n rows, the error bar of an event that was never seen is about 1 / n."""
    tolerance = now.target.tolerances.get("tolerance")
    enough = np.inf if tolerance is None else 1 / tolerance.min()
    by_budget = EVENT_PILOT_SHARE * _rows_in_budget(now)
    return min(by_budget, enough, MOST_EVENT_ROWS)


def _rows_in_budget(now: GroupSituation) -> float:
    return float(divide(now.usable_budget, now.row_cost(now.full_group), np.inf))


def _usual_rows(now: GroupSituation) -> float:
    in_budget, models = _rows_in_budget(now), len(now.full_group[0])
    fewest = TRUSTED_ROWS if now.target.tolerances else max(PILOT_ROWS, 2 * models + 2)
    most = max(TRUSTED_ROWS, 4 * models)
    wanted = np.clip(PILOT_SHARE * in_budget, fewest, most)
    return float(min(wanted, LARGEST_PILOT_SHARE * in_budget))


def _check_affordable(now: GroupSituation, most: int) -> None:
    """Refuse a study that can have only `most` rows of all the models, if that is too few."""
    key, asked = now.full_group, now.rules.pilot_rows
    fewest = fewest_pilot_rows(now)
    if asked is not None and asked < fewest:
        raise InputError(
            f"pilot is {asked}, but {len(key[0])} models need at least {fewest} rows. Raise it, "
            "or leave it out."
        )
    needed = asked or fewest
    if most >= needed:
        return
    if now.full_rows + now.affordable(key, np.inf) < needed:
        raise InfeasibleError(
            f"max_evaluations, or the given runs, allow {most} rows of all the models, and the "
            f"pilot needs {needed}. Allow more runs, use fewer models, or give covariance."
        )
    refuse_spent_budget(now, (needed - now.full_rows) * now.row_cost(key))
    raise InfeasibleError(
        f"The budget {now.target.budget:g} is too small: a pilot of {needed} rows costs "
        f"{needed * now.row_cost(key) / now.budget_unit:.4g}. Raise the budget, or use "
        "a smaller pilot, fewer models or a known covariance."
    )


def refuse_spent_budget(now: GroupSituation, needed: float) -> None:
    """Refuse if it is the stored runs of other statistics that leave less than `needed`."""
    unit = now.budget_unit
    if now.set_aside.any() and now.budget_left < needed:
        spent = now.cost + now.cost_set_aside
        raise InputError(
            f"The budget {now.target.budget:g} is too small: the store's runs have cost "
            f"{spent / unit:.4g} and count towards it, but they were drawn for another statistic, "
            f"and this one needs new rows. Raise the budget above {(spent + needed) / unit:.4g}; "
            "the store keeps its runs."
        )


def _given_stage(now: GroupSituation) -> NewRows:
    """Run the other models at the given inputs, leaving out any that would eat the budget."""
    rules = now.rules
    costs, given = np.nan_to_num(now.costs), tuple(sorted(rules.given_replicas))
    runs = rules.given_rows * now.statistic.points * now.pilot_replicas
    added = [
        model
        for model in now.full_group[0]
        if model not in given and (model == 0 or runs[model] <= rules.max_runs[model])
    ]
    added.sort(key=lambda model: (model != 0, costs[model]))
    spend, allowed = runs * costs, LARGEST_PILOT_SHARE * now.usable_budget
    while len(added) > 1 + (0 in added) and spend[added].sum() > allowed:
        added.pop()
    if spend[added].sum() > now.usable_budget or (runs[0] > rules.max_runs[0] and 0 in added):
        raise InputError(
            f"The budget {now.target.budget} is too small, or max_evaluations is: running "
            f"{now.labels[added[-1]]} at the given inputs takes {runs[added[-1]]} runs and "
            f"costs {spend[added].sum():.4g}. Raise it, or give fewer runs."
        )
    key = now.group_of(sorted([*given, *added]))
    return NewRows({key: rules.given_rows}, calibrates=True, given=given)
