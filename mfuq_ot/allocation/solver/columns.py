"""The best fractional rows of some groups, for a budget or a tolerance."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array, Group, membership
from ..problem import BUDGET_ROUNDING, Problem
from .interior_point import Optimum, minimise
from .rounding import MAX_ROWS, Relaxation


class Columns(Relaxation):
    """A fixed list of groups under the best unbiased weights."""

    def __init__(self, problem: Problem, groups: Sequence[Group]) -> None:
        super().__init__(problem, membership(groups, problem._models), np.zeros(len(groups)))
        self.groups = list(groups)
        self._rows = problem._rows(groups)
        self._has_fine = self._rows.member[:, 0]

    def _with_existing(self, counts: Array) -> Array:
        return np.concatenate([counts, self.problem._existing_counts])

    def loss(self, counts: Array) -> float:
        counts = self._with_existing(counts)
        if not counts @ self._has_fine > 0:
            return np.inf
        return self.problem._unit_objective.loss(self._rows.variance(counts))

    def spend(self, fixed: Array, free: Array, budget: float, precision: float) -> Optimum:
        """The best use of `budget` on the `free` groups, beside the `fixed` counts."""
        room = self.problem.max_rows - fixed @ self.usage
        capped = np.isfinite(self.problem.max_rows) & (room > 0)
        limits = np.vstack([self.costs / budget, self.usage.T[capped] / room[capped, None]])
        base, objective = self._with_existing(fixed), self.problem._unit_objective
        return minimise(
            self._rows, objective, base, np.flatnonzero(free), limits[:, free], precision
        )

    def solve(self, counts: Array, free: Array) -> Array | None:
        problem = self.problem
        fixed = counts * ~free
        room = problem.max_rows - fixed @ self.usage
        left = np.inf if problem.budget is None else problem.budget - self.cost(fixed)
        free = free & (self.costs <= left * (1 + BUDGET_ROUNDING)) & ~(self.usage @ (room < 1) > 0)
        if not free.any() or (problem.budget is None and self.loss(fixed) <= 1):
            return fixed
        if not self._with_existing(fixed + free) @ self._has_fine > 0:
            return None

        def spend(budget: float) -> Optimum:
            return self.spend(fixed, free, budget, problem._precision)

        guess = max(self.cost(counts * free), self.costs[free].min())
        optimum = meet_tolerance(spend, guess, problem) if problem.budget is None else spend(left)
        if optimum is None:
            return None
        solved = fixed.copy()
        solved[free] = optimum.counts
        return self.prune(solved, free)

    def prune(self, counts: Array, free: Array) -> Array:
        """Empty the groups that an interior point keeps but that hardly matter."""
        counts = self.rescale(counts, free)
        allowed = self.loss(counts) * (1 + 2 * self.problem._precision)
        spent = self.costs * counts / self.cost(counts * free)

        def without(idle: Array) -> Array | None:
            trial = counts.copy()
            trial[idle] = 0.0
            # To first order, what is saved here lowers the loss by its share when spent elsewhere.
            saved = min(self.cost(counts - trial) / self.cost(counts), 0.5)
            return trial if self.loss(trial) * (1 - saved) <= allowed else None

        order = np.argsort(spent)
        pending = [order[free[order] & (spent[order] < 100 * self.problem._precision**0.75)]]
        while pending:
            idle = pending.pop()
            if len(idle) and (trial := without(idle)) is not None:
                counts = trial
            elif len(idle) > 1:
                pending += np.array_split(idle, 2)[::-1]
        return self.rescale(counts, free)


def meet_tolerance(
    spend: Callable[[float], Optimum], budget: float, problem: Problem
) -> Optimum | None:
    """Newton's method on the budget, in which the best precision is concave.

    None if the precision stops rising short of the tolerance.
    """
    close = 10 * problem._precision
    for _ in range(60):
        optimum = spend(budget)
        if 1 - close <= optimum.loss <= 1:
            break
        elasticity = optimum.prices[0] / optimum.multipliers.sum()
        if optimum.loss > 1 and elasticity < problem._precision:
            return None
        if elasticity > 1 - close and abs(optimum.loss - 1) < 0.1:
            break  # proportional enough for a rescaling to finish
        budget *= max(1 + (optimum.loss * (1 + close / 2) - 1) / elasticity, 0.01)
        if optimum.loss <= 1 and budget < problem.costs.min():
            break
        if budget > MAX_ROWS * problem.costs.max():
            return None
    return optimum
