"""The variance of a weighted estimate, from the scatter of its held-out rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, divide, quadratic
from ..statistics.base import Quantity
from .covariance_fit import missed_tails
from .group_moments import GroupMoments
from .weights import Weights

BORROWED_ROWS = 5.0  # the weight of the fitted covariance, which steadies a small group's error
TAIL_DEGREES_OF_FREEDOM = 3.0  # the allowance for unseen tails is itself a rough guess
JACKKNIFE_SHARE = 0.5  # the jackknife overstates on few rows; chosen for 95% coverage


@dataclass(frozen=True, eq=False)
class ErrorBar:
    """As in `Combination`. `tail_rows` are the fine rows times their allowance for tails."""

    variance: Array
    degrees_of_freedom: Array
    goal_variance: Array
    tail_rows: Array


def error_bar(
    quantity: Quantity, views: list[GroupMoments], weights: Weights, noise: Array, moves: Array
) -> ErrorBar:
    """`moves` is how far the estimate goes under each fold's weights: (folds, targets)."""
    product, goals = quantity.product, len(noise)
    of_goals = _PooledVariance(goals)
    of_targets = of_goals if product is None else _PooledVariance(moves.shape[1])
    tail_rows = np.zeros(goals)
    for k, view in enumerate(views):
        expected, tails = None, np.ones(goals)
        if weights.covariance is not None:
            block = view.with_noise(weights.covariance, noise)[:, view.group][..., view.group]
            if not weights.folded[k]:
                expected = quadratic(weights.average[:, k][..., view.group], block) / view.rows
            elif view.group[0] == 0:
                tails = missed_tails(view.goal_scatter.sum(axis=0), view.rows, block)
                tail_rows += (tails - 1) * view.rows
        on_rows = divide(weights.on_folds(k, view), view.count[:, None, None])
        of_goals.add(quadratic(on_rows, view.goal_scatter), view.rows, expected, tails)
        if product is not None:
            of_targets.add(quadratic(on_rows, view.scatter), view.rows, None, tails)
        if weights.covariance is None and quantity.mix is not None and view.rows == 2:
            # Two rows lie equally far from their mean, so their squared distances show no
            # scatter. The square of what the group adds is at least its variance, on average.
            part = (weights.average[:, k][..., view.group] * view.overall).sum(axis=1)
            of_targets.add_square(part**2)
            if product is not None:
                of_goals.add_square(product.dot(part, part)[None])

    # The folds' errors are not independent, since each fold's weights come from the others.
    # The jackknife over those weights measures what that adds.
    of_targets.add_jackknife(moves**2)
    if product is not None:
        of_goals.add_jackknife(product.dot(moves, moves)[:, None])

    floor = quantity.unseen / sum(view.rows for view in views if view.group[0] == 0) ** 2
    return ErrorBar(
        of_targets.variance + floor,
        of_targets.degrees_of_freedom(floor),
        of_goals.variance + floor * quantity.volume,
        tail_rows,
    )


class _PooledVariance:
    """A sum of the groups' variances, with Satterthwaite's degrees of freedom."""

    def __init__(self, size: int) -> None:
        self._parts: list[tuple[Array, Array | float]] = []
        self.variance = np.zeros(size)

    def add(self, squares: Array, rows: int, expected: Array | None, tails: Array) -> None:
        """From each fold's sum of squared weighted rows, and a small group's fitted variance."""
        total = squares.sum(axis=0) * rows
        if expected is None:
            degrees_of_freedom = max(rows - 1.0, 1.0)
        else:
            total, degrees_of_freedom = (
                total + BORROWED_ROWS * expected,
                rows - 1 + BORROWED_ROWS,
            )
        variance = total / degrees_of_freedom
        self.variance = self.variance + variance * tails
        self._parts += [
            (variance, degrees_of_freedom),
            (variance * (tails - 1), TAIL_DEGREES_OF_FREEDOM),
        ]

    def add_square(self, square: Array) -> None:
        self.variance = self.variance + square
        self._parts.append((square, 1.0))

    def add_jackknife(self, squares: Array) -> None:
        """From the squared moves of the estimate under each fold's weights."""
        variance = squares.sum(axis=0) * (1 - 1 / len(squares)) * JACKKNIFE_SHARE
        effective_folds = divide(1.0, (divide(squares, squares.sum(axis=0)) ** 2).sum(axis=0))
        self.variance = self.variance + variance
        self._parts.append((variance, np.maximum(effective_folds, 1.0)))

    def degrees_of_freedom(self, floor: float) -> Array:
        inverse = sum(
            divide(part, self.variance + floor) ** 2 / degrees_of_freedom
            for part, degrees_of_freedom in self._parts
        )
        return divide(1.0, inverse, np.inf)


def contradiction_limit(rows: int) -> float:
    """The standard errors by which an average of independent rows must miss a known mean.

    The average of a skewed output strays further than a normal one, and more so on few rows.
    """
    return float(4.5 + 20 / np.sqrt(rows))
