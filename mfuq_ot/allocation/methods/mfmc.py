"""Multifidelity Monte Carlo on nested sample sets (Qian et al., Theorem 3.5)."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from ..._arrays import Array, Group, divide
from ..plan import Plan
from ..problem import Problem
from .schemes import Scheme
from .selection import best_plan, by_correlation, correlations_with_fine


def mfmc(problem: Problem) -> Plan:
    """The closed form where its conditions hold, and a numerical solution elsewhere."""
    return best_plan(
        problem,
        lambda models: [Scheme(models, tuple(range(len(models) - 1)), "nested")],
        closed_form=_closed_form,
        best_order=_best_subset,
    )


def _closed_form(problem: Problem, models: Group) -> Array | None:
    """The counts for set sizes ``N_k ~ sqrt((rho_k^2 - rho_k+1^2) / c_k)``, if those rise."""
    drops = -np.diff(correlations_with_fine(problem)[list(models)], append=0.0)
    counts = np.diff(np.sqrt(np.maximum(drops, 0.0) / problem.costs[list(models)]), prepend=0.0)
    return counts if np.all(counts > 0) else None


def _best_subset(problem: Problem) -> Group:
    """The subset with the least ``sum sqrt(c_k (rho_k^2 - rho_k+1^2))`` whose sizes rise.

    It is the answer of a search through all subsets, found by dynamic programming.
    """
    order = (0, *by_correlation(problem))
    squares = np.append(correlations_with_fine(problem)[list(order)], 0.0)
    costs, end = problem.costs[list(order)], len(order)

    def size(i: int, j: int) -> float:
        return float(np.sqrt(max(squares[i] - squares[j], 0.0) / costs[i]))

    @functools.cache
    def tail(i: int, j: int) -> tuple[float, Group]:
        """The best sum from position i on, when j comes next."""
        rest: tuple[float, Group] = (0.0, ())
        if j < end:
            rising = (tail(j, k) for k in range(j + 1, end + 1) if size(j, k) > size(i, j))
            rest = min(rising, default=(np.inf, ()))
        return costs[i] * size(i, j) + rest[0], (order[i], *rest[1])

    return min(tail(0, j) for j in range(1, end + 1))[1]


def mfmc_weights(member: Array, counts: Array, covariance: Array) -> Array:
    """MFMC's weights on groups that were run: (stack, groups, models).

    Each model is corrected by the one with the next more rows. `counts` is (stack, groups) and
    `covariance` (stack, models, models).
    """
    runs = counts.sum(axis=0) @ member
    order = [0, *(1 + np.argsort(runs[1:], kind="stable"))]

    def average(inside: Array) -> Array:
        return divide(counts * inside, (counts @ inside)[:, None])

    weights = np.zeros((*counts.shape, member.shape[1]))
    weights[:, :, 0] = average(member[:, 0])
    for before, model in itertools.pairwise(order):
        both = member[:, before] & member[:, model]
        alpha = divide(covariance[:, 0, model], covariance[:, model, model]) * (counts @ both > 0)
        weights[:, :, model] = alpha[:, None] * (average(member[:, model]) - average(both))
    return weights
