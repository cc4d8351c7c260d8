"""The multilevel best linear unbiased estimator, in whole numbers and with a proven gap."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array, Group, membership
from ...errors import InfeasibleError
from ..plan import Plan
from ..problem import Existing, Problem
from ..solver.column_generation import Generator
from ..solver.columns import Columns
from ..solver.pricing import check_catalogue_size
from ..solver.rounding import improve, round_counts
from .acv import acv_is, acv_kl, acv_mf
from .mc import mc
from .mfmc import mfmc
from .mlmc import wrdiff

# Policy: the outputs that are planned for first. Those left worst off are then added.
FEW_OUTPUTS = 12
# Policy: up to this many fine runs rounding matters, so the simpler methods are tried too.
FEW_RUNS = 20


def mlblue(problem: Problem) -> Plan:
    """The best groups, rows and weights (Croci, Willcox and Wright)."""
    check_catalogue_size(problem)
    candidates, bound = _on_binding_outputs(problem)
    if problem._existing:
        return with_gap(problem, [problem.plan([], []), *candidates], bound)
    candidates += plans_of(problem, [mc])
    score = min(map(problem._score, candidates), default=np.inf)
    few_runs = all(plan.evaluations[0] <= FEW_RUNS for plan in candidates[:1])
    if few_runs and score > bound * 1.001 > 0 and problem._thorough and not problem._relaxed:
        # Whole numbers rule here, and the simpler methods reach corners that rounding misses.
        rivals = [mfmc, wrdiff, acv_is] + ([acv_mf, acv_kl] if problem._models <= 6 else [])
        candidates += plans_of(problem, rivals)
        candidates += _reweighted(problem, candidates)
    elif problem._unknown_pairs:
        # MFMC needs no covariance between cheap models, so it can couple what no group here may.
        candidates += plans_of(problem, [mfmc])
    return with_gap(problem, candidates, bound)


def plans_of(problem: Problem, methods: Sequence[Callable[[Problem], Plan]]) -> list[Plan]:
    plans = []
    for method in methods:
        with contextlib.suppress(InfeasibleError):
            plans.append(method(replace(problem, select_models=True, _hint=None)))
    return plans


def _reweighted(problem: Problem, plans: list[Plan]) -> list[Plan]:
    """The best of some plans under the best weights, improved on the groups of them all."""
    options = [
        dict(zip(plan.groups, plan.counts))
        for plan in plans
        if not any(set(pair) <= set(g) for pair in problem._unknown_pairs for g in plan.groups)
    ]
    best = _best_of(problem, options, [])
    return [] if best is None else [problem.plan(*best)]


def _best_of(
    problem: Problem, options: list[dict[Group, float]], others: list[Group]
) -> tuple[list[Group], Array] | None:
    """The best of some whole counts after local search, which may draw on other groups too."""
    if not options:
        return None
    groups = sorted({*others}.union(*options))
    columns = Columns(problem, groups)
    counts = [np.array([rows.get(group, 0) for group in groups], dtype=float) for rows in options]
    best = min(counts, key=columns.merit)
    return None if columns.merit(best) == np.inf else (groups, improve(columns, best))


def with_gap(problem: Problem, candidates: list[Plan], bound: float) -> Plan:
    """The best of some plans, with its distance from a lower bound."""
    plan = min(candidates, key=problem._score, default=None)
    if plan is None or problem._score(plan) == np.inf:
        raise InfeasibleError
    idle = ~plan.weights.any(axis=(0, 2))  # change that rounding spent on a mean already known
    if idle.any():
        weights = None if problem._existing else plan.weights
        plan = problem.plan(plan.groups, plan.counts * ~idle, weights)
    return replace(plan, gap=max(problem._score(plan) / bound - 1, 0.0) if bound > 0 else None)


def _on_binding_outputs(problem: Problem) -> tuple[list[Plan], float]:
    """Plan for a few outputs, and add those that the plan leaves worst off, until none is."""
    each, variance = problem._objective.each, problem._fine_variance
    outputs = np.flatnonzero((each + problem._objective.pooled) * variance)
    if not len(outputs):
        return [], 0.0
    if not problem._objective.is_pooled:
        outputs = outputs[np.argsort(-(each * variance)[outputs], kind="stable")[:FEW_OUTPUTS]]
    while True:
        part = problem._take(outputs)
        solution, bound = _search(part)
        if solution is None:
            return [], bound
        plan = problem.plan(*solution)
        goals = each * plan.variance
        reached = 1.0 if problem.budget is None else part.loss(plan.variance[outputs])
        goals[outputs] = 0.0
        worst = np.argsort(-goals, kind="stable")[: FEW_OUTPUTS // 2]
        worst = worst[goals[worst] > reached]
        if not len(worst):
            return [plan], bound
        outputs = np.concatenate([outputs, worst])


def _search(problem: Problem) -> tuple[tuple[list[Group], Array] | None, float]:
    generator = Generator(problem)
    relaxed = generator.relax()
    if relaxed is None:
        return None, generator.bound
    columns, counts = relaxed
    whole = round_counts(columns, counts)
    rounded = None if whole is None else (columns.groups, whole)
    if problem._relaxed or problem._existing or columns.merit(whole) <= generator.bound * 1.0005:
        return rounded, generator.bound
    # Whole fine rows change which other groups pay. So fix them, and search all groups again.
    fine = [k for k in np.argsort(-counts) if columns.usage[k, 0]]
    options = [] if whole is None else [dict(zip(columns.groups, whole))]
    fixed = [] if whole is None else [{columns.groups[k]: whole[k] for k in fine if whole[k]}]
    if counts[fine].sum() <= 2:
        fixed += [{columns.groups[k]: 1.0} for k in fine[:2]]
    for rows in fixed:
        rest, _ = _search(_after(problem, rows))
        options.append(Counter(rows) + Counter({} if rest is None else dict(zip(*rest))))
    return _best_of(problem, options, columns.groups), generator.bound


def _after(problem: Problem, rows: dict[Group, float]) -> Problem:
    """What is left of a problem once some rows are run."""
    runs = np.array(list(rows.values())) @ membership(list(rows), problem._models)
    budget = None if problem.budget is None else max(problem.budget - problem.costs @ runs, 0.0)
    existing = tuple(Existing(group, count) for group, count in rows.items())
    return replace(problem, budget=budget, max_rows=problem.max_rows - runs, _existing=existing)
