"""A study with a known covariance, which runs its method's plan as it stands."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from ...allocation.api import first_reached
from ...allocation.objective import Objective
from ...allocation.plan import Plan
from ...allocation.problem import with_objective
from ..inference.combination import TRUSTED_ROWS
from .pilot import refuse_spent_budget
from .situation import GroupSituation, NewRows, held_whole
from .stage_rows import allocation_problem, rows_of, unit_rows

# Policy: under a known covariance, this many rows of each group are enough to centre the outputs.
CALIBRATION_ROWS = 4


def plan_from_covariance(now: GroupSituation) -> Plan:
    """The plan of the whole study, or of its start if the tolerance has no known price yet."""
    target, rules, covariance = now.target, now.rules, now.prior.covariance
    assert covariance is not None
    if not now.stages:
        refuse_spent_budget(now, unit_rows(now) * now.row_cost(now.full_group))
    runs = np.maximum(rules.max_runs - now.set_aside, 0.0)
    runs[list(now.left_out)] = 0.0
    # Stored runs may have cost more than the budget. The plan then only confirms that it is spent.
    budget = None if target.budget is None else max(now.usable_budget, now.cost)
    is_priced = _is_priced(now)
    if target.tolerances and not is_priced:
        start = TRUSTED_ROWS * now.row_cost(now.full_group)
        budget = min(start, now.usable_budget)
    problem, noise = allocation_problem(
        now,
        covariance,
        np.zeros(covariance.shape[:2]),
        now.prior.known_means(now.statistic),
        budget=budget,
        runs_left=runs,
        precision=None,
    )
    if is_priced:
        tolerance = np.broadcast_to(target.tolerances["tolerance"], len(covariance))
        problem = with_objective(problem, Objective.named("worst", tolerance**-2.0))
    plan = first_reached(problem, rules.method, noise, has_tolerance=is_priced)
    return replace(plan, counts=plan.counts * unit_rows(now))


def _is_priced(now: GroupSituation) -> bool:
    """Whether the covariance alone says what the tolerance takes."""
    return list(now.target.tolerances) == ["tolerance"] and now.prior.gives_error_of(now.statistic)


def next_stage_of(plan: Plan, now: GroupSituation) -> NewRows | None:
    """A few rows of each group, then the rest. None once the plan has run."""
    if len(now.stages) > 1:
        return None
    target, rows, asked = now.target, Counter(rows_of(plan)), Counter(now.asked_rows)
    final = "" if target.tolerances else target.label
    if not now.stages:
        is_only_a_start = target.tolerances and not _is_priced(now)
        if now.schedule.rounds_left <= (2 if is_only_a_start else 1):
            return held_whole(now, rows, final)
        first = {key: min(count, CALIBRATION_ROWS) for key, count in rows.items()}
        return NewRows(first, calibrates=True, final_for_target=final if first == rows else "")
    return NewRows(rows - asked, final_for_target=final) if asked < rows else None
