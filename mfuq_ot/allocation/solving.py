"""Running a method on a problem, and checking what it returns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, diagonal, membership, outer, plan_rounding, plan_variance
from ..errors import InfeasibleError, InputError, SolverError
from .plan import Plan
from .problem import Existing, Problem
from .registry import find_method
from .solver.rounding import MAX_ROWS


def solve(problem: Problem, method: str) -> Plan:
    """The checked plan of a method. With existing rows, the plan of the rows to add."""
    function = find_method(method)
    if problem._existing and method != "mlblue":
        return _around_existing(problem, method)
    if problem.budget is None:
        check_count(np.minimum(problem.loss(problem._fine_variance), problem.max_rows[:1]))
    else:
        check_count(np.minimum(problem.budget / problem.costs, problem.max_rows))
    try:
        plan = function(problem)
    except InfeasibleError:
        raise InfeasibleError(_why_infeasible(problem, method)) from None
    fault = _fault(problem, plan)
    if fault:
        raise SolverError(
            f"The method {method!r} returned {fault}. Mend the method (Problem.plan builds a "
            "consistent plan), or choose another."
        )
    return replace(plan, method=method)


def check_count(most: Array) -> None:
    """Refuse a target that would pay for more runs of some model than can be counted."""
    if most.max() > MAX_ROWS:
        raise InputError(
            f"The target allows for {most.max():.3g} runs of model {most.argmax()}, and counts end "
            f"at {MAX_ROWS:.3g}. Lower the budget, loosen the tolerance, or set max_evaluations."
        )


def _why_infeasible(problem: Problem, method: str) -> str:
    if problem.budget is not None and problem.budget < problem.costs[0]:
        return (
            f"The budget {problem.budget:g} is too small: one row of model 0 costs "
            f"{problem.costs[0]:g}, and no unbiased plan does without it. Raise the budget."
        )
    target = "tolerance" if problem.budget is None else f"budget {problem.budget:g}"
    remedy = "Loosen the tolerance" if problem.budget is None else "Raise the budget"
    limits = ["raise max_evaluations"] if np.isfinite(problem.max_rows).any() else []
    limits += [] if problem.select_models else ["let the method select its models"]
    return (
        f"The method {method!r} has no plan that meets the {target} within the limits on runs "
        f"and groups. {', or '.join([remedy, *limits])}."
    )


def _fault(problem: Problem, plan: Plan) -> str | None:
    """What is wrong with a plan, if anything."""
    if not isinstance(plan, Plan):
        return f"{type(plan).__name__}, not a Plan"
    outputs, models = problem.known_means.shape
    member, counts, weights = membership(plan.groups, models), plan.counts, plan.weights
    if weights.shape != (outputs, len(member), models) or counts.shape != (len(member),):
        return f"weights of shape {weights.shape} and {counts.size} counts for {len(member)} groups"
    if not problem._relaxed and (counts.dtype.kind != "i" or np.any(counts < 1)):
        return f"the counts {counts}, which are not all whole and positive"
    runs = counts @ member
    has_its_cost = np.isclose(runs @ problem.costs / (plan.cost or 1), plan.cost > 0)
    if not (np.allclose(runs, plan.evaluations) and has_its_cost):
        return "a cost or evaluations that differ from its counts"
    if not all(map(problem.allows, plan.groups)) or np.any(runs > problem.max_rows * (1 + 1e-6)):
        return "a plan that breaks a limit on groups or runs"
    if problem._score(plan) == np.inf:
        return "a plan that passes the budget or misses the tolerance"
    if problem._existing:
        return None
    lacking = np.isnan(diagonal(problem.covariance))
    if np.any((weights != 0) & (~member | lacking[:, None])):
        return "a weight on a model that is not in its group or lacks the output"
    excess = (weights.sum(axis=1) - np.eye(models)[0]) * ~problem.known_means
    if not np.all(np.abs(excess) <= 1e-9 * np.abs(weights).sum(axis=1)):
        return "weights that do not sum to (1, 0, ..., 0), so its estimate would be biased"
    if problem._unknown_pairs:
        coupling = np.einsum("ski,skj,k->sij", weights, weights, 1 / counts)
        large = coupling**2 > 1e-16 * outer(diagonal(coupling))
        if np.any(large & np.isnan(problem.covariance)):
            return "a plan whose variance depends on an unknown covariance"
    variance = plan_variance(weights, problem.covariance, counts)
    slack = 1e-6 * variance + plan_rounding(weights, problem.covariance, counts)
    if np.shape(plan.variance) != variance.shape or not np.all(
        np.abs(plan.variance - variance) <= slack
    ):
        return "a variance that differs from that of its weights"
    return None


def _around_existing(problem: Problem, method: str) -> Plan:
    """Plan the whole study afresh, and run what the existing rows do not already cover.

    A row stands for any group that it contains, so the pilot serves the group of model 0.
    """
    old = problem._existing
    runs = problem._existing_counts @ membership([rows.group for rows in old], problem._models)
    costs, budget = problem.costs.copy(), problem.budget
    if problem.max_rows[0] < 1:  # the fine runs are all there, so let the method take them all
        costs[0] = 1e-6 * costs.min()
    whole = replace(
        problem,
        costs=costs,
        budget=None if budget is None else budget + runs @ costs,
        max_rows=problem.max_rows + runs,
        _existing=(),
    )
    plan = solve(whole, method)
    wanted = _uncovered(plan, old)
    member = membership(plan.groups, problem._models)
    for model in np.flatnonzero(np.isfinite(problem.max_rows)):
        asked = wanted @ member[:, model]
        if asked > problem.max_rows[model]:
            wanted[member[:, model]] *= problem.max_rows[model] / asked
    if budget is not None:
        row_costs = member @ problem.costs
        for k in np.argsort(-row_costs):  # what a dear group cannot use goes to the cheaper ones
            rest = row_costs <= row_costs[k]
            share = budget / max(wanted[rest] @ row_costs[rest], budget, 1e-300)
            wanted[k] = np.floor(wanted[k] * share)
            budget = max(budget - wanted[k] * row_costs[k], 0.0)
    return replace(problem.plan(plan.groups, np.floor(wanted)), method=method)


def _uncovered(plan: Plan, existing: tuple[Existing, ...]) -> Array:
    wanted = plan.counts.astype(float)
    for old in sorted(existing, key=lambda rows: len(rows.group)):
        left = old.rows
        inside = [k for k, group in enumerate(plan.groups) if set(group) <= set(old.group)]
        for k in sorted(inside, key=lambda k: (plan.groups[k][0] != 0, -len(plan.groups[k]))):
            taken = min(left, wanted[k])
            wanted[k] -= taken
            left -= taken
    return wanted
