"""The rows of a stage after the pilot: those of the set of models whose forecast is best."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Group, divide
from ..fit import CONVINCING_ROWS, Ladder
from ..inference import LadderInference
from ..trust import TRUSTED_ROWS
from .forecasts import Forecast, at_slowest_rate
from .pilot import FINE_SHARE, LARGEST_GROWTH, handicap, is_cheap
from .situation import LadderSituation, MoreRows

# Policy: a stage under this share of the cost so far is not worth a trip through the queue.
SMALLEST_STAGE = 0.02
# Policy: the exchange rates between variance and cost that are tried lie this factor apart.
PRICE_STEP = 1.25
# Policy: the fine rows past which their share of the budget may fall below `FINE_SHARE`; and the
# share at which it stays, so that rarer regimes show as the budget grows.
AMPLE_FINE_ROWS, FINE_SHARE_OF_LARGE_BUDGETS = 128, 0.1
# Policy: this share of the budget goes to the fine model while its error bar is in doubt.
DOUBTFUL_SHARE = 0.85
# Policy: past this learning rate a stage may well overshoot a tolerance, so it multiplies the cost
# by this smaller factor at most.
QUICK_LEARNING_RATE, GROWTH_WHILE_LEARNING = 0.5, 4.0
# Policy: a stage aims this many times below the allowed variance, to save stages.
TOLERANCE_MARGIN = 1.3
# Policy: the least factor by which a stage raises the cost, lest a lucky error bar stop the study.
SMALLEST_GROWTH = 1.3
# Policy: a study ends if the runs allowed can remove less than this share of the variance.
LEAST_LADDER_GAIN = 0.05
# Policy: with measured costs, a stage spends this share of what is left: its runs may be slower.
MEASURED_SHARE = 0.9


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

    def streamed_objective(self, budget: float, allowed_rows: Array) -> float:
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


def stage_rows(
    now: LadderSituation,
    inference: LadderInference,
    excess: Array | None,
    limit: float,
    fewest_fine: int,
) -> MoreRows | Group | None:
    """The next stage; or the models with which groups would do better; or None if nothing fits.

    Parameters
    ----------
    excess : (goals,) array or None
        Each goal's variance over the square of its tolerance.
    limit : float
        The most that the stage may cost.
    fewest_fine : int
        The fine rows that it should reach.
    """
    known = [] if inference.controlled is None else list(inference.controlled.models)
    allocators = _allocators(now, inference, inference.forecasts, excess, known)
    fine_cost = allocators[0].costs[0]
    spent = max(now.spent + now.extra_rows * fine_cost, fine_cost)
    wanted = now.budget_left
    if excess is not None:
        wanted = min(wanted, _cost_of_tolerance(allocators, excess))
    budget = min(limit, _stage_cost(now, inference, wanted, spent))
    if excess is not None:
        if not np.isfinite(wanted) and not _can_improve(now, allocators):
            return None
        confirming = (fewest_fine - now.rows[0]) * now.row_costs.sum()
        if now.schedule.is_last_round:  # no later stage can add the rows that these displace
            budget += max(confirming, 0.0)
        least = max((SMALLEST_GROWTH - 1) * spent, now.row_costs.sum(), confirming)
        budget = min(limit, max(budget, least, now.schedule.width * fine_cost))
    is_final = budget == now.budget_left
    budget *= MEASURED_SHARE if now.costs_measured else 1.0

    fewest = _fewest_fine(now, inference, (spent + budget) / fine_cost) - now.extra_rows
    sharing = _allocators(now, inference, at_slowest_rate(inference.forecasts), excess, known)
    allocator, planned = _best(sharing, budget, max(fewest, fewest_fine), _handicaps(now, sharing))
    is_held = planned >= now.held_rows[allocator.models]
    can_stream = is_held.any() and not now.question.needs_rows
    if can_stream and (models := _better_by_groups(now, allocators, wanted)):
        return (*models, *known)
    rows = now.rows.copy()
    rows[allocator.models] = planned
    rows[known] = np.maximum(rows[known], rows[0])
    if np.array_equal(rows, now.rows):
        return None
    is_capped = rows[0] >= now.most_rows[0]
    return MoreRows(rows, now.replicas, is_final=is_final and not is_capped)


def _allocators(
    now: LadderSituation,
    inference: LadderInference,
    forecasts: list[Forecast],
    excess: Array | None,
    known: list[int],
) -> list[Allocator]:
    """An allocator for each forecast. A `known` mean's model adds to the cost of a fine run."""
    ladder, costs, most = inference.planned_ladder, now.row_costs.copy(), now.most_rows
    costs[0], most[0] = costs[[0, *known]].sum(), most[[0, *known]].min()

    def with_weights(weights: Array) -> list[Allocator]:
        return [Allocator(ladder, forecast, costs, most, weights) for forecast in forecasts]

    plain = next(forecast for forecast in inference.forecasts if not forecast.learns)
    scale = divide(1.0, plain.decays[0].variance)
    present = np.min([trial.variance(trial.present) for trial in with_weights(scale)], axis=0)
    if excess is not None:
        scale = divide(np.maximum(excess, 1e-6), present)
    # Unless their sum is the objective, the goals that are furthest behind count most.
    is_summed = now.rules.objective == "sum" and excess is None
    weights = scale if is_summed else scale * divide(scale * present, (scale * present).max())
    return with_weights(weights)


def _best(
    allocators: list[Allocator], budget: float, fewest_fine: int, handicaps: Array | float = 1.0
) -> tuple[Allocator, Array]:
    plans = [(allocator, allocator.within(budget, fewest_fine)) for allocator in allocators]
    objectives = np.array([allocator.objective(rows) for allocator, rows in plans])
    return plans[(handicaps * objectives).argmin()]


def _handicaps(now: LadderSituation, allocators: list[Allocator]) -> Array:
    """The usual partner is the dearest model that `is_cheap`. Another set must be clearly better.

    A dearer model is as a rule the more faithful.
    """
    models = {model for allocator in allocators for model in allocator.models}
    cheap = [model for model in models if is_cheap(now, model)]
    usual = [0, *sorted(cheap, key=lambda model: now.row_costs[model])[-1:]]
    doubt = handicap(now)
    return np.array([1.0 if allocator.models == usual else doubt for allocator in allocators])


def _stage_cost(
    now: LadderSituation, inference: LadderInference, wanted: float, spent: float
) -> float:
    """Stages grow step by step, since a rate is a poor guide far from its data."""
    if now.schedule.is_last_round and np.isfinite(wanted):
        return wanted
    rates = (forecast.decays[0].learning_rate for forecast in inference.forecasts)
    growth = LARGEST_GROWTH
    if now.target.tolerances and max(rates) > QUICK_LEARNING_RATE:
        growth = GROWTH_WHILE_LEARNING
    return wanted if wanted <= (growth - 1) * spent else min((growth - 1) * spent, wanted / 2)


def _fewest_fine(now: LadderSituation, inference: LadderInference, affordable: float) -> int:
    """Fine runs teach as well as correct, and only they can reveal a rare regime."""
    fewest = min(FINE_SHARE * affordable, AMPLE_FINE_ROWS)
    fewest = max(fewest, FINE_SHARE_OF_LARGE_BUDGETS * affordable)
    fewest = max(fewest, min(now.question.wanted_fine_rows, affordable / 2))
    is_doubted = inference.doubt is not None and now.usable_rows >= TRUSTED_ROWS
    if is_doubted or inference.planned_ladder.is_copied:
        # The forecast cannot be believed either, and only fine runs can mend that.
        fewest = max(fewest, min(DOUBTFUL_SHARE * affordable, CONVINCING_ROWS))
    return int(fewest)


def _cost_of_tolerance(allocators: list[Allocator], excess: Array) -> float:
    """The least cost at which some set of models is forecast to meet the goals, or infinity."""
    present = min(allocators, key=lambda allocator: float(allocator.objective(allocator.present)))
    # The forecasts give the shape of the decay; the error bar says where it starts.
    calibration = TOLERANCE_MARGIN * divide(excess, present.variance(present.present))
    cheapest = np.inf
    for allocator in allocators:
        rows = allocator.frontier(0)
        is_met = np.array([np.max(allocator.variance(plan) * calibration) <= 1 for plan in rows])
        cheapest = min(cheapest, allocator.cost(rows)[is_met].min(initial=np.inf))
    return cheapest


def _can_improve(now: LadderSituation, allocators: list[Allocator]) -> bool:
    """With no more fine runs allowed, whether the cheap ones can still cut the error much."""
    if now.rows[0] < now.allowed_rows[0]:
        return True
    present = min(float(allocator.objective(allocator.present)) for allocator in allocators)
    least = min(float(allocator.objective(allocator.most)) for allocator in allocators)
    return least < (1 - LEAST_LADDER_GAIN) * present


def _better_by_groups(now: LadderSituation, allocators: list[Allocator], budget: float) -> Group:
    """The models that would do better with their rows streamed than held, if any would."""
    allowed = now.allowed_rows + now.extra_rows * (np.arange(now.models) == 0)
    whole = min(budget + now.spent, 2.0**50 * now.row_costs.min())
    plain = [allocator for allocator in allocators if not allocator.forecast.learns]
    streamed = min(plain, key=lambda allocator: allocator.streamed_objective(whole, allowed))
    held, rows = _best(allocators, whole - now.spent, 0)
    is_better = streamed.streamed_objective(whole, allowed) < held.objective(rows)
    return tuple(streamed.models) if is_better else ()
