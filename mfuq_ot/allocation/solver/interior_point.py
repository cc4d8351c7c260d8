"""A primal-dual interior-point method for the rows of given groups within a budget.

With the weights eliminated, the cone programme of the allocation is

    minimise t   subject to   log goal_j(x) <= t,   A x <= 1,   x >= 0,

which is convex and smooth for x > 0. Steps are taken in units of x itself, so costs and
variances of any scale look alike. The stop is on a proven bound, not on residuals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..blue import Factors, Rows
from ..objective import Objective

# Limit: the most Newton steps of one solve, after which the best point so far is returned.
MAX_STEPS = 120


@dataclass(frozen=True)
class Optimum:
    """Counts, and multipliers that bound the loss of any other counts ``n``.

    ``loss(n) >= level / (free + sum_k gain_k n_k)``, where ``gain_k`` is the sum over outputs
    of ``multipliers * y' C_k^-1 y`` for ``y = factors.dual()``.
    """

    counts: Array
    loss: float
    level: float
    free: float  # the gain of the fixed rows
    gains: Array
    multipliers: Array
    prices: Array  # of the rows of A; the first is the budget's
    factors: Factors

    def bound(self, best_return: float) -> float:
        """The least possible loss, if the whole budget in no group gains more than this."""
        return self.level / (self.free + self.prices[1:].sum() + max(best_return, 0.0))


def minimise(
    rows: Rows, objective: Objective, base: Array, free: Array, limits: Array, precision: float
) -> Optimum:
    """Add rows to the groups `free` (indices) of the counts `base`, within ``limits @ x <= 1``."""
    size = len(free)
    terms = size + len(limits) + objective.size

    def evaluate(x: Array) -> tuple[Factors, Array]:
        counts = base.copy()
        counts[free] = x
        factors = rows.factor(counts)
        return factors, np.log(objective.goals(factors.variance))

    x = 0.8 / (size * limits.max(axis=0))
    factors, goals = evaluate(x)
    barrier = 1.0 / terms
    top = goals.max() + barrier * objective.size
    goal_prices, prices = barrier / (top - goals), barrier / (1 - limits @ x)
    floors = np.full(size, barrier)  # the multipliers of x >= 0, times x
    best: tuple[float, Optimum] | None = None
    step = 0.0
    for _ in range(MAX_STEPS):
        slack, room, scaled = top - goals, 1 - limits @ x, limits * x
        shares = factors.shares[:, free]
        spread = objective.spread(factors.variance, goal_prices)
        gains = spread @ shares / x
        fixed = spread @ factors.shares @ (base > 0)
        loss, level = np.exp(goals.max()), goal_prices @ np.exp(goals)
        iterate = Optimum(x, loss, level, fixed, gains, spread, prices, factors)
        gap = loss / iterate.bound(((gains - prices[1:] @ limits[1:]) / limits[0]).max()) - 1
        if best is None or gap < best[0]:
            best = gap, iterate
        if gap < precision:
            break

        mean = (goal_prices @ slack + prices @ room + floors.sum()) / terms
        barrier = max(mean * max(0.05, (1 - step) ** 2), 0.1 * precision / terms)
        slopes = objective.slopes(factors.variance, -shares)
        stiffness = goal_prices / slack
        centre = stiffness @ slopes / stiffness.sum()
        matrix = _curvature(objective, factors, free, spread, goal_prices[-1])
        matrix += (slopes - centre).T * stiffness @ (slopes - centre)
        matrix += scaled.T * (prices / room) @ scaled + np.diag(floors)
        gradient = barrier * (slopes.T @ (1 / slack) + scaled.T @ (1 / room) - 1)
        top_gradient = 1 - barrier * (1 / slack).sum()
        try:
            move = -np.linalg.solve(matrix, gradient + centre * top_gradient)
        except np.linalg.LinAlgError:
            break
        top_move = centre @ move - top_gradient / stiffness.sum()
        slack_move, room_move = top_move - slopes @ move, -scaled @ move

        step = _to_boundary(move, slack_move / slack, room_move / room)
        merit = top - barrier * (np.log(slack).sum() + np.log(room).sum())
        descent = gradient @ move + top_gradient * top_move
        while step > 1e-6:
            trial = x * (1 + step * move)
            new_factors, new_goals = evaluate(trial)
            # The goals curve away from their tangents; lift the top to stay inside.
            lifted = (new_goals + 0.5 * (slack + step * slack_move)).max()
            new_top = max(top + step * top_move, lifted)
            inside = np.concatenate([new_top - new_goals, 1 - limits @ trial, 1 + step * move])
            if inside.min() > 0:
                new_merit = new_top - barrier * np.log(inside).sum()
                if new_merit <= merit + 1e-4 * step * descent + 1e-3 * precision:
                    break
            step /= 2
        else:
            break

        goal_move = barrier / (slack * goal_prices) - 1 - slack_move / slack
        price_move = barrier / (room * prices) - 1 - room_move / room
        floor_move = barrier / floors - 1 - move
        dual_step = _to_boundary(goal_move, price_move, floor_move)
        goal_prices = goal_prices * (1 + dual_step * goal_move)
        prices = prices * (1 + dual_step * price_move)
        floors = floors * (1 + dual_step * floor_move) * (1 + step * move)
        x, top, factors, goals = trial, new_top, new_factors, new_goals
        step = min(step, dual_step)
    assert best is not None
    return best[1]


def _to_boundary(*relative_moves: Array) -> float:
    """The longest step, up to 1, that leaves a hundredth of every positive quantity."""
    return 0.99 / max(0.99, -min(move.min() for move in relative_moves))


def _curvature(
    objective: Objective, factors: Factors, free: Array, spread: Array, pooled_price: float
) -> Array:
    """The Hessian of the Lagrangian, in units of the counts."""
    bends = factors.bends[:, free] * np.sqrt(spread)[:, None, None]
    flat = bends.transpose(1, 0, 2).reshape(len(free), -1)
    matrix = 2 * flat @ flat.T - bends[:, :, -1].T @ bends[:, :, -1]
    if objective.is_pooled:
        parts = objective.shares(factors.variance)
        centred = factors.shares[:, free] - parts @ factors.shares[:, free]
        matrix += objective.power * pooled_price * (centred.T * parts) @ centred
    return matrix
