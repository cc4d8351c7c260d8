"""The rows of each rung that give the least forecast error for their cost."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..fit import Ladder
from .forecasts import Forecast

SMALLEST_STAGE = 0.02  # of the cost so far; less is not worth a trip through the queue

PRICE_STEP = 1.25  # the exchange rates between variance and cost that are tried lie this far apart


class Allocator:
    """Allocates rows to the models of one forecast. In an array of rows, the fine one comes first.

    A cheaper model never has fewer rows than a dearer one, and no model loses rows.

    Parameters
    ----------
    costs, most_rows : (models,) arrays
        For all the models of the study: the cost of a row, and the most rows in all.
    weights : (goals,) array
        How much each goal's variance counts.
    """

    def __init__(
        self, ladder: Ladder, forecast: Forecast, costs: Array, most_rows: Array, weights: Array
    ) -> None:
        self._ladder, self.forecast, self.models = ladder, forecast, forecast.models
        self.present, self.costs = ladder.runs.rows[self.models], costs[self.models]
        most = np.minimum.accumulate(most_rows[self.models][::-1])[::-1]
        self.most = np.maximum(most, self.present)
        self._variances = np.array([decay.variance for decay in forecast.decays])
        self._weighted = self._variances @ weights

    def cost(self, rows: Array) -> Array:
        return (rows - self.present) @ self.costs

    def variance(self, rows: Array) -> Array:
        """The forecast for each goal."""
        return self.forecast.factors(self._ladder, rows) @ self._variances

    def objective(self, rows: Array) -> Array:
        return self.forecast.factors(self._ladder, rows) @ self._weighted

    def frontier(self, fewest_fine: int) -> Array:
        """Allocations of rising cost, each the best at some price of variance in cost.

        The rows are powers of two or halfway between, on which Sobol' points are most even.
        """
        fewest = np.maximum.accumulate(np.r_[max(fewest_fine, self.present[0]), self.present[1:]])
        fewest = np.minimum(fewest, self.most)
        steps = np.outer(2 ** np.arange(2, 30), [2, 3]).ravel()
        grid = np.clip(steps[steps < 2 * self.most.max() + 9, None], fewest, self.most)
        factors = self.forecast.factors(self._ladder, grid) * self._weighted
        factors[:, -2] += factors[:, -1]
        highest = factors[0, :-1].sum() / self.costs.min()
        prices = highest * PRICE_STEP ** -np.arange(400.0)
        totals = factors[:, :-1] + prices[:, None, None] * (grid * self.costs)
        rows = np.take_along_axis(grid, totals.argmin(axis=1), axis=0)
        return np.unique(np.maximum.accumulate(np.vstack([fewest, rows]), axis=1), axis=0)

    def within(self, budget: float, fewest_fine: int) -> Array:
        """The best allocation that costs at most `budget`, and nearly all of it."""
        fewest_fine = min(fewest_fine, int(self._fill(self.present[None], 0, budget)[0, 0]))
        rows = self.frontier(fewest_fine)
        rows[:, 0] = max(fewest_fine, self.present[0])
        rows = self._fill(rows[self.cost(rows) <= budget * (1 + 1e-12)], 0, budget)
        if not len(rows):
            return self.present
        best = rows[self.objective(rows).argmin()]
        for _ in self.models[1:]:
            if budget - self.cost(best) > SMALLEST_STAGE * (best @ self.costs):
                rungs = range(1, len(self.models))
                rows = np.vstack([self._fill(best[None], rung, budget) for rung in rungs])
                best = rows[self.objective(rows).argmin()]
        return best

    def by_groups(self, budget: float, allowed_rows: Array) -> float:
        """The objective of these models on independent rows, with no limit on memory."""
        variances = self._weighted[:-1].copy()
        variances[-1] += self._weighted[-1]
        shares = np.sqrt(variances / self.costs)
        rows = budget * shares / max(shares @ self.costs, 1e-300)
        return float(variances @ (1 / np.clip(rows, 1, np.maximum(allowed_rows[self.models], 1))))

    def _fill(self, rows: Array, rung: int, budget: float) -> Array:
        """Spend what is left on one rung, and on the cheaper ones that it overtakes."""
        left, costs = budget - self.cost(rows), self.costs[rung:]
        reach = (left[:, None] + np.cumsum(rows[:, rung:] * costs, axis=1)) / np.cumsum(costs)
        count = np.minimum(np.floor(reach.min(axis=1) + 1e-9), self.most[rung]).astype(int)
        filled = rows.copy()
        filled[:, rung:] = np.maximum(rows[:, rung:], count[:, None])
        return filled
