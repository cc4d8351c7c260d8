"""From a study's settings and rows to an allocation problem."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .. import _tuning
from .._arrays import Array, divide
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..allocation.problem import Existing, Problem, make_problem, with_existing
from ..allocation.replicas import Noise
from ..allocation.solver.pricing import count_groups
from ..inference.combination import GroupKey
from ..inference.infer import takes_given_error
from ..study.record import Record


def unit_rows(record: Record) -> int:
    """Plans count in units of this many rows, so that no group is too small to give a variance."""
    if record.settings.covariance is not None and not takes_given_error(record):
        return 2
    return record.statistic.fewest_rows


def allocation_problem(
    record: Record,
    covariance: Array,
    noise: Array,
    known: Array,
    budget: float | None,
    room: Array,
    precision: float | None = _tuning.PLAN_PRECISION,
) -> tuple[Problem, Noise | None]:
    """The problem of spending `budget` within `room` runs of each model."""
    settings, statistic, unit = record.settings, record.statistic, unit_rows(record)
    own, runs = covariance[:, 0, 0] + noise[:, 0], unit * statistic.points
    of_outputs = statistic.follows_mean or settings.covariance is not None
    weights = divide(1.0, own) if statistic.relative or of_outputs else np.ones(len(own))
    size = settings.max_group_size
    if settings.chooses_group_size and settings.method.startswith("mlblue"):
        while size > 2 and len(own) * count_groups(len(room), size) > _tuning.PRICED_GROUPS:
            size -= 1
    problem = make_problem(
        covariance / unit,
        np.nan_to_num(record.costs, nan=1.0) * runs,
        budget,
        max_rows=np.floor(room / runs),
        known_means=known,
        select_models=settings.select_models,
        objective=Objective.named(settings.objective, weights),
        max_group_size=size,
        forbidden=settings.forbidden,
        precision=precision,
    )
    if not settings.noisy:
        return problem, None
    return problem, Noise(noise / unit, settings.fewest_replicas, settings.most_replicas)


def with_rows(
    record: Record, problem: Problem, noise: Noise | None, rows: Mapping[GroupKey, int]
) -> Problem:
    """The problem of adding to some rows."""
    existing = []
    for (group, replicas), count in rows.items():
        every = np.ones(record.models)
        every[list(group)] = replicas
        own = None if noise is None else noise.added_to(problem.covariance, every)
        existing.append(Existing(group, count / unit_rows(record), own))
    return with_existing(problem, existing)


def rows_of(plan: Plan, unit: int = 1) -> dict[GroupKey, int]:
    return {
        (group, tuple(plan.replicas[list(group)].tolist())): int(count) * unit
        for group, count in zip(plan.groups, plan.counts)
    }
