"""Multilevel Monte Carlo, with unit weights or the best ones (Gorodetsky et al., section 2.3)."""

from __future__ import annotations

import heapq

import numpy as np

from ..._arrays import Array, Group, diagonal
from ..plan import Plan
from ..problem import Problem
from .schemes import Scheme, pair_variances
from .selection import best_plan, by_correlation


def mlmc(problem: Problem) -> Plan:
    """A telescoping sum of differences between neighbouring models."""
    return best_plan(
        problem,
        lambda models: [_chain(models, weighted=False)],
        closed_form=_square_root_rule,
        best_order=_shortest_telescope,
    )


def wrdiff(problem: Problem) -> Plan:
    """The sample sets of MLMC with the best weights."""
    return best_plan(
        problem, lambda models: [_chain(models, weighted=True)], best_order=_shortest_telescope
    )


def _chain(models: Group, *, weighted: bool) -> Scheme:
    return Scheme(models, tuple(range(len(models) - 1)), "disjoint", weighted)


def _levels(problem: Problem) -> tuple[Array, Array]:
    """The variances of differences and of single models, summed over the outputs that count."""
    weights = problem._objective.each + problem._objective.pooled
    singles = np.nan_to_num(diagonal(problem.covariance))
    return np.tensordot(weights, pair_variances(problem), 1), weights @ singles


def _square_root_rule(problem: Problem, models: Group) -> Array | None:
    """Rows in proportion to ``sqrt(variance / cost)`` of each level."""
    pairs, singles = _levels(problem)
    order = np.array(models)
    variances = np.append(pairs[order[:-1], order[1:]], singles[order[-1]])
    costs = problem.costs[order] + np.append(problem.costs[order[1:]], 0.0)
    return np.sqrt(variances / costs) if np.all(singles[order] > 0) else None


def _shortest_telescope(problem: Problem) -> Group:
    """The order with the least ``sum sqrt(variance * cost)``: a shortest path from model 0."""
    pairs, singles = _levels(problem)
    cheap, costs = by_correlation(problem), problem.costs
    queue: list[tuple[float, bool, Group]] = [(0.0, False, (0,))]
    seen = set()
    while True:
        length, complete, path = heapq.heappop(queue)
        last = path[-1]
        if complete:
            return path
        if last in seen:
            continue
        seen.add(last)
        heapq.heappush(queue, (length + np.sqrt(singles[last] * costs[last]), True, path))
        for model in cheap:
            if model not in seen and _chain((last, model), weighted=False).fits(problem):
                step = np.sqrt(pairs[last, model] * (costs[last] + costs[model]))
                heapq.heappush(queue, (length + step, False, (*path, model)))
