"""From a study's rules and rows to an allocation problem."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._arrays import Array, GroupKey, divide
from ...allocation.objective import Objective
from ...allocation.plan import Plan
from ...allocation.problem import Existing, Problem, make_problem, with_existing
from ...allocation.replicas import Noise
from ...allocation.solver.pricing import count_groups
from .situation import GroupSituation

# Limit: past this many groups times goals, smaller groups keep planning under a second.
PRICED_GROUPS = 2**17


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
