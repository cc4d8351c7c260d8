"""Column generation: the best fractional plan over all allowed groups, with a proof.

Few groups are ever used. So solve on a few, price all the others with the multipliers, add
the best and solve again. The same prices bound the best possible plan from below.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..problem import Problem
from .columns import Columns, meet_tolerance
from .interior_point import Optimum
from .pricing import Catalogue, to_group, to_mask

# Policy: up to this many groups are solved for at once, since generating them saves nothing.
ALL_AT_ONCE = 63
# Policy: the most groups that join in one round, and the unused ones that are kept for rounding.
NEW_COLUMNS = 20
# Limit: the most rounds of solving and pricing for one budget.
MAX_ROUNDS = 100


class Generator:
    """Column generation on one problem. `bound` is the best proven lower bound on its merit."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        needs_fine_run = problem.budget is None and not (problem._existing or problem._relaxed)
        self.bound = problem.costs[0] if needs_fine_run else 0.0
        self._catalogue = Catalogue(problem)
        self._held = self._first_columns()
        self._returns = np.zeros(len(self._catalogue))
        self._dropped: set[int] = set()

    def relax(self) -> tuple[Columns, Array] | None:
        """The groups worth rounding and their fractional rows; None if there is no solution."""
        problem, catalogue = self.problem, self._catalogue
        if not len(catalogue) or not (problem._existing or catalogue.holding(0).any()):
            return None
        if problem.budget is not None:
            optimum: Optimum | None = self._spend(problem.budget)
        else:
            start = self._columns(self._held)
            if start.loss(np.zeros(len(self._held))) <= 1:
                return start, np.zeros(len(self._held))
            guess = problem.costs[0] * problem.loss(problem._fine_variance)
            optimum = meet_tolerance(self._spend, guess, problem)
        if optimum is None:
            return None
        counts = self._columns(self._held).prune(optimum.counts, optimum.counts > 0)
        # Near-ties stay, because whole counts may favour them.
        ranked = np.lexsort((-self._returns[self._held], counts == 0))
        kept = np.sort(ranked[: np.count_nonzero(counts) + NEW_COLUMNS])
        return self._columns(self._held[kept]), counts[kept]

    def _columns(self, held: Array) -> Columns:
        return Columns(self.problem, [to_group(m) for m in self._catalogue.masks[held].tolist()])

    def _first_columns(self) -> Array:
        """Single models, the chain from dear to cheap, and any hint."""
        masks = self._catalogue.masks
        if len(masks) <= ALL_AT_ONCE:
            return np.arange(len(masks))
        order = [0, *(1 + np.argsort(-self.problem.costs[1:], kind="stable")).tolist()]
        groups = [tuple(order[i:j]) for i in range(len(order)) for j in (i + 1, i + 2, None)]
        groups += self.problem._hint.groups if self.problem._hint else ()
        wanted = np.unique([to_mask(group) for group in groups])
        position = np.minimum(np.searchsorted(masks, wanted), len(masks) - 1)
        return position[masks[position] == wanted]

    def _spend(self, budget: float) -> Optimum:
        precision = self.problem._precision
        gap = 0.0 if len(self._held) == len(self._catalogue) else 1.0
        for round_ in range(MAX_ROUNDS):
            size = len(self._held)
            aim = max(precision, min(gap, 1.0) / 30)
            columns = self._columns(self._held)
            optimum = columns.spend(np.zeros(size), np.ones(size, bool), budget, aim)
            gap = self._price(optimum, budget)
            if gap < 10 * precision or round_ == MAX_ROUNDS - 1:
                break
            if not self._exchange():
                if aim == precision:
                    break
                gap = 0.0
        return optimum

    def _price(self, optimum: Optimum, budget: float) -> float:
        """Find what the whole budget would gain in each group, and tighten the bound."""
        problem, catalogue = self.problem, self._catalogue
        gains = catalogue.gains(optimum.factors.dual(), optimum.multipliers)
        capped = np.flatnonzero(np.isfinite(problem.max_rows) & (problem.max_rows > 0))
        for model, price in zip(capped.tolist(), optimum.prices[1:]):
            gains -= price / problem.max_rows[model] * catalogue.holding(model)
        self._returns = gains * (budget / catalogue.costs)
        best = self._returns.max()
        if problem.budget is not None:
            self.bound = max(self.bound, optimum.bound(best))
        elif best > 0:
            short = optimum.level - optimum.free - optimum.prices[1:].sum()
            self.bound = max(self.bound, budget * short / best)
        return optimum.loss / optimum.bound(best) - 1

    def _exchange(self) -> bool:
        """Take in the best new groups and drop poor ones, each only once lest the search cycle."""
        returns, held = self._returns, self._held
        level = returns[held].max()
        better = np.flatnonzero(returns > level)
        if not len(better):
            return False
        if len(better) > NEW_COLUMNS:
            better = better[np.argpartition(-returns[better], NEW_COLUMNS)[:NEW_COLUMNS]]
        masks = self._catalogue.masks[held]
        poor = (returns[held] < 0.9 * level) & (masks & (masks - 1) != 0)
        poor &= ~np.isin(held, list(self._dropped))
        self._dropped.update(held[poor].tolist())
        self._held = np.union1d(held[~poor], better)
        return True
