"""A weighted estimate, and its variance from the scatter of its held-out rows."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, divide, quadratic
from ...core.figure import Figure
from ..statistics.base import Quantity
from .covariance_fit import missed_tails
from .group_moments import GroupMoments
from .weights import Weights

BORROWED_ROWS = 5.0  # the weight of the fitted covariance, which steadies a small group's error
TAIL_DEGREES_OF_FREEDOM = 3.0  # the allowance for unseen tails is itself a rough guess
JACKKNIFE_SHARE = 0.5  # the jackknife overstates on few rows; chosen for 95% coverage


def weighted_estimate(
    quantity: Quantity, views: list[GroupMoments], weights: Weights, noise: Array, exact: Array
) -> tuple[Figure, Array, Array]:
    """The estimate, each goal's variance, and the fine rows times their allowance for tails."""
    value, moves = _weighted(views, weights, exact)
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
            of_targets.add_part(part**2)
            if product is not None:
                of_goals.add_part(product.dot(part, part)[None])

    # The folds' errors are not independent, since each fold's weights come from the others.
    # The jackknife over those weights measures what that adds.
    of_targets.add_jackknife(moves**2)
    if product is not None:
        of_goals.add_jackknife(product.dot(moves, moves)[:, None])

    floor = quantity.unseen / sum(view.rows for view in views if view.group[0] == 0) ** 2
    figure = Figure(value, of_targets.variance + floor, of_targets.degrees_of_freedom(floor))
    return figure, of_goals.variance + floor * quantity.volume, tail_rows


def _weighted(views: list[GroupMoments], weights: Weights, exact: Array) -> tuple[Array, Array]:
    """The estimate, and how far it would move if all rows took one fold's weights."""
    value, moves = np.zeros(len(exact)), np.zeros((len(weights.by_fold), len(exact)))
    for k, view in enumerate(views):
        known, by_fold = exact[:, view.group], weights.by_fold[:, :, k][..., view.group]
        value += (weights.on_folds(k, view) * (view.mean - known)).sum(axis=(0, 2))
        moves += (by_fold * (view.overall - known)).sum(axis=2)
    return value, moves - moves.mean(axis=0)


class _PooledVariance:
    """A sum of the groups' variances, with Satterthwaite's degrees of freedom."""

    def __init__(self, size: int) -> None:
        self._parts: list[tuple[Array, Array | float]] = []
        self.variance = np.zeros(size)

    def add(self, squares: Array, rows: int, expected: Array | None, tails: Array) -> None:
        """Add a group by each fold's sum of squared weighted rows, and any fitted variance."""
        total, degrees = squares.sum(axis=0) * rows, max(rows - 1.0, 1.0)
        if expected is not None:
            total, degrees = total + BORROWED_ROWS * expected, rows - 1 + BORROWED_ROWS
        variance = total / degrees
        self.variance = self.variance + variance * tails
        self._parts += [(variance, degrees), (variance * (tails - 1), TAIL_DEGREES_OF_FREEDOM)]

    def add_part(self, variance: Array, degrees: Array | float = 1.0) -> None:
        self.variance = self.variance + variance
        self._parts.append((variance, degrees))

    def add_jackknife(self, squares: Array) -> None:
        """Add the variance of the squared moves of the estimate under each fold's weights."""
        variance = squares.sum(axis=0) * (1 - 1 / len(squares)) * JACKKNIFE_SHARE
        effective_folds = divide(1.0, (divide(squares, squares.sum(axis=0)) ** 2).sum(axis=0))
        self.add_part(variance, np.maximum(effective_folds, 1.0))

    def degrees_of_freedom(self, floor: float) -> Array:
        whole = self.variance + floor
        inverse = sum(divide(part, whole) ** 2 / degrees for part, degrees in self._parts)
        return divide(1.0, inverse, np.inf)


def contradiction_limit(rows: int) -> float:
    """The standard errors by which an average of independent rows must miss a known mean.

    The average of a skewed output strays further than a normal one, and more so on few rows.
    """
    return float(4.5 + 20 / np.sqrt(rows))
