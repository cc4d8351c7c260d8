"""The rows on which a stage spends its budget, from the allocation problem of the study's rules."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._arrays import Array, GroupKey, divide
from ...allocation.api import first_reached
from ...allocation.objective import Objective
from ...allocation.plan import Plan
from ...allocation.problem import (
    Existing,
    Problem,
    make_problem,
    objective_of,
    with_existing,
    with_objective,
)
from ...allocation.replicas import Noise
from ...allocation.solver.pricing import count_groups
from ..inference.covariance_fit import unexplained
from ..inference.infer import EXACT_AGREEMENT, PlanningCovariance
from .pilot import MANY_ROWS, missing_pilot_rows
from .situation import GroupSituation

# Limit: past this many groups times goals, smaller groups keep planning under a second.
PRICED_GROUPS = 2**17

# Policy: the share of the cost that goes to rows of all models, which reveal rare disagreements;
# and that share where the models agree exactly, so that such a disagreement is all the error.
MONITORING_SHARE, EXACT_MONITORING_SHARE = 0.02, 0.2
# Policy: aiming below the allowed variance by this factor saves a last small stage.
TOLERANCE_MARGIN = 1.03
# Policy: a stage spends this share of a distant tolerance's price, whose estimate will improve.
DISTANT_TOLERANCE_SHARE = 0.6
# Policy: with rationed fine runs, a smaller relative gain does not justify twice the cost.
LEAST_WORTHWHILE_GAIN = 0.002
# Policy: counts of rows keep this many bits; finer ones would follow rounding in the outputs.
COUNT_BITS = 7
# Policy: a plan on an estimated covariance gains nothing from a finer relative precision.
PLAN_PRECISION = 3e-4


def unit_rows(now: GroupSituation) -> int:
    """Plans count in units of this many rows, so that no group is too small to give a variance."""
    prior, statistic = now.prior, now.statistic
    if prior.covariance is not None and not prior.gives_error_of(statistic):
        return 2
    return statistic.fewest_rows


def group_size(now: GroupSituation, goals: int) -> int:
    """The most models in a group."""
    rules, models = now.rules, now.models
    size = rules.max_group_size or models
    if rules.max_group_size is None and rules.method.startswith("mlblue"):
        while size > 2 and goals * count_groups(models, size) > PRICED_GROUPS:
            size -= 1
    return size


def allocation_problem(
    now: GroupSituation,
    covariance: Array,
    noise: Array,
    known_means: Array,
    *,
    budget: float | None,
    runs_left: Array,
    precision: float | None,
) -> tuple[Problem, Noise | None]:
    """The problem of spending `budget` within `runs_left` of each model."""
    statistic, rules, unit = now.statistic, now.rules, unit_rows(now)
    variance, runs = covariance[:, 0, 0] + noise[:, 0], unit * statistic.points
    of_outputs = statistic.follows_mean or now.prior.covariance is not None
    weights = divide(1.0, variance) if statistic.relative or of_outputs else np.ones(len(variance))
    problem = make_problem(
        covariance / unit,
        np.nan_to_num(now.costs, nan=1.0) * runs,
        budget,
        max_rows=np.floor(runs_left / runs),
        known_means=known_means,
        select_models=rules.select_models,
        objective=Objective.named(rules.objective, weights),
        max_group_size=group_size(now, len(variance)),
        forbidden=rules.forbidden,
        precision=precision,
    )
    if not now.prior.noisy.any():
        return problem, None
    return problem, Noise(noise / unit, rules.fewest_replicas, rules.most_replicas)


def with_rows(
    problem: Problem, noise: Noise | None, rows: Mapping[GroupKey, int], unit: int
) -> Problem:
    """The problem of adding to some rows."""
    existing = []
    for (group, replicas), count in rows.items():
        every = np.ones(len(problem.costs))
        every[list(group)] = replicas
        covariance = None if noise is None else noise.added_to(problem.covariance, every)
        existing.append(Existing(group, count / unit, covariance))
    return with_existing(problem, existing)


def rows_of(plan: Plan, unit: int = 1) -> dict[GroupKey, int]:
    return {
        (group, tuple(plan.replicas[list(group)].tolist())): int(count) * unit
        for group, count in zip(plan.groups, plan.counts)
    }


def stage_rows(
    now: GroupSituation, basis: PlanningCovariance, excess: Array | None, budget: float
) -> dict[GroupKey, int]:
    """`excess` is each goal's variance over the square of its tolerance, if there is one."""
    full, unit = now.full_group, unit_rows(now)
    monitoring = _monitoring_rows(now, basis, budget, has_tolerance=excess is not None)
    runs_left = now.runs_left() - monitoring * now.runs_in_row(full)
    covariance = basis.covariance.copy()  # few rows underestimate its residual variance
    covariance[:, 0, 0] += unexplained(covariance) * (basis.variance_inflation - 1)
    problem, noise = allocation_problem(
        now,
        covariance,
        basis.noise,
        basis.known,
        budget=budget - monitoring * now.row_cost(full),
        runs_left=runs_left,
        precision=PLAN_PRECISION,
    )
    existing, rows = Counter(now.groups), +Counter({full: monitoring})
    before = with_rows(problem, noise, existing, unit).plan([], []).variance
    if excess is not None:
        weights = divide(TOLERANCE_MARGIN * excess, before)
        problem = with_objective(problem, Objective.named("worst", weights))
    problem = with_rows(problem, noise, existing + rows, unit)
    loss = problem.loss(before)
    if loss * now.fine_rows <= 1e-13 * problem.loss(problem.covariance[:, 0, 0]):
        return _only_fine(now, basis, budget)

    plan = _plan(now, problem, noise, has_tolerance=excess is not None)
    gains_little = problem.loss(plan.variance) > (1 - LEAST_WORTHWHILE_GAIN) * loss
    if gains_little and np.isfinite(runs_left[0]) and budget >= now.cost:
        return {}
    if plan.evaluations[1:].any() and (missing := missing_pilot_rows(now)):
        return {full: missing}
    for key, count in rows_of(plan, unit).items():
        rows[_with_nearly_free_models(now, key)] += count
    return _rounded(now, +rows, budget)


def _monitoring_rows(
    now: GroupSituation, basis: PlanningCovariance, budget: float, *, has_tolerance: bool
) -> int:
    """Rows of all models that look for rare disagreements; the better they agree, the more.

    Models that share their code up to some rare regime agree exactly until a row falls in it,
    and a plan made on such rows would run the fine model no more.
    """
    full = now.full_group
    affordable = now.affordable(full, budget / 2)
    if now.prior.covariance is not None or len(full[0]) == 1 or not affordable:
        return 0
    cost = now.cost + (0.0 if has_tolerance else budget)
    decades = np.log10(max(basis.least_unexplained / EXACT_AGREEMENT, 1.0))
    share = np.interp(decades, [0, 3], [EXACT_MONITORING_SHARE, MONITORING_SHARE])
    wanted = int(min(share * cost / now.row_cost(full), MANY_ROWS))
    return max(0, min(wanted - now.full_rows, affordable))


def _only_fine(
    now: GroupSituation, basis: PlanningCovariance, budget: float
) -> dict[GroupKey, int]:
    """The estimate shows no variance so far, and only more fine rows can reveal one."""
    fine = (0,), (int(now.rules.fewest_replicas[0]),)
    key = now.full_group if basis.known.any() else _with_nearly_free_models(now, fine)
    rows = now.affordable(key, budget)
    return {key: rows} if rows >= unit_rows(now) else {}


def _plan(
    now: GroupSituation, problem: Problem, noise: Noise | None, *, has_tolerance: bool
) -> Plan:
    method = now.rules.method
    plan, revised = first_reached(problem, method, noise, has_tolerance=has_tolerance), None
    if has_tolerance:
        is_distant = plan.cost > now.cost and not now.schedule.is_last_round
        if is_distant and problem.loss(plan.variance) <= 1:
            revised = replace(problem, budget=DISTANT_TOLERANCE_SHARE * plan.cost)
    elif not (now.statistic.relative or now.statistic.follows_mean):
        revised = _protecting_small_goals(now, problem, plan, noise)
    return plan if revised is None else first_reached(revised, method, noise, has_tolerance=False)


def _protecting_small_goals(
    now: GroupSituation, problem: Problem, plan: Plan, noise: Noise | None
) -> Problem | None:
    """A sum of variances ignores small goals. If one would do worse than by Monte Carlo, the
    objective also gets each goal's variance relative to Monte Carlo's.
    """
    objective = objective_of(problem)
    if not objective.is_pooled or problem.max_rows[0] < np.inf or problem.budget is None:
        return None
    replicas = now.rules.fewest_replicas[0]
    variance = problem.covariance[:, 0, 0]
    if noise is not None:
        variance = variance + noise.variance[:, 0] / replicas
    rows = (now.cost + problem.budget) / (problem.costs[0] * replicas)
    each, loss = divide(rows, variance), problem.loss(plan.variance)
    if (each * plan.variance).max() <= 1 or not loss:
        return None
    return with_objective(problem, replace(objective.scaled(1 / loss), each=each))


def _with_nearly_free_models(now: GroupSituation, key: GroupKey) -> GroupKey:
    """Models of trifling cost join the fine rows, where they keep improving the covariance."""
    rules = now.rules
    chooses_groups = (
        rules.method == "mlblue" and now.prior.covariance is None and rules.max_group_size is None
    )
    if key[0][0] != 0 or not chooses_groups:
        return key
    replicas, spare = dict(zip(*key)), MONITORING_SHARE * now.row_cost(key)
    others = set(now.full_group[0]) - set(key[0])
    for model in sorted(others, key=lambda model: now.costs[model]):
        fewest = int(rules.fewest_replicas[model])
        spare -= now.row_cost(((model,), (fewest,)))
        if spare >= 0 and rules.max_runs[model] == np.inf:
            replicas[model] = fewest
    group = tuple(sorted(replicas))
    return group, tuple(replicas[model] for model in group)


def _rounded(now: GroupSituation, rows: Counter[GroupKey], budget: float) -> dict[GroupKey, int]:
    """Round counts that fit the budget. What a dear group leaves over goes to the cheaper ones."""
    costs = {key: now.row_cost(key) for key in rows}
    planned = sum(rows[key] * costs[key] for key in rows)
    budget = planned if planned < (1 - MONITORING_SHARE) * budget else budget
    kept: dict[GroupKey, int] = {}
    for key in sorted(rows, key=lambda key: -costs[key]):
        rest = sum(rows[other] * costs[other] for other in rows if other not in kept)
        wanted = round(rows[key] * budget / rest)
        if np.isfinite(now.runs_left()[list(key[0])]).any():
            wanted = min(wanted, rows[key])
        elif len(kept) + 1 < len(rows):
            step = 1 << max(0, wanted.bit_length() - COUNT_BITS)
            wanted = round(wanted / step) * step
        count = min(wanted, int(budget * (1 + 1e-13) / costs[key]))
        kept[key] = count if count + now.asked_rows.get(key, 0) >= unit_rows(now) else 0
        budget = max(budget - kept[key] * costs[key], 0.0)
    return {key: count for key, count in kept.items() if count}
