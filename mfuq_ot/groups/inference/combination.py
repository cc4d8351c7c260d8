"""The estimate of a quantity from all groups, with its variance from the held-out rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import Array, GroupKey, diagonal, divide, quadratic
from ..statistics.base import Combination, Quantity
from ..statistics.reduction import Summary
from .covariance_fit import missed_tails
from .group_moments import GroupMoments
from .weights import Weights, fit_weights, noise_of

# Calibration: an error bar on fewer fine rows than this is too uncertain to stop a study.
TRUSTED_ROWS = 30
# Policy: a pilot of this many rows per cheap model shows about half the residual variance.
INFLATION_ROWS = 12.0
# Calibration: the fewest rows on which a known mean is judged; and the standard errors by which
# runs must miss a known moment to contradict it, since skewed outputs reach 6.
FEWEST_JUDGED_ROWS, CONTRADICTION = 8, 8.0
# Calibration: the fitted covariance counts as this many rows, to steady a small group's error.
BORROWED_ROWS = 5.0
# Calibration: the degrees of freedom of the allowance for unseen tails, itself a rough guess.
TAIL_DEGREES_OF_FREEDOM = 3.0
# Calibration: the share taken of the jackknife, which overstates on few rows; set for 95% coverage.
JACKKNIFE_SHARE = 0.5


class Combiner:
    """Estimates any quantity from the same groups.

    With `guide`, weights ``(outputs, groups, models)`` are given, and nothing is fitted. With
    `follows_mean`, the first quantity gets MFMC's weights, and all later ones take those.
    """

    def __init__(
        self,
        groups: Mapping[GroupKey, Summary],
        models: int,
        *,
        guide: Array | None = None,
        follows_mean: bool = False,
    ) -> None:
        self._groups, self._models, self._follows_mean = groups, models, follows_mean
        self._guide = None if guide is None else Weights.given(guide)
        self.contradicted: set[int] = set()  # models whose rows contradict their known mean

    def __call__(self, quantity: Quantity) -> Combination:
        views = [GroupMoments(quantity, *key, summary) for key, summary in self._groups.items()]
        exact, known = self._exact(quantity, len(views[0].overall))
        self._check_known(views, exact, known, is_mean=quantity.mix is None)
        noise = noise_of(views, self._models)
        if self._guide is not None:
            weights = self._guide.for_goals(quantity.outputs, len(known))
        else:
            weights = fit_weights(quantity, views, noise, known, as_mfmc=self._follows_mean)
            self._guide = weights if self._follows_mean else None

        return _combination(quantity, views, weights, noise[-1], exact, known)

    def _exact(self, quantity: Quantity, targets: int) -> tuple[Array, Array]:
        """The exact means ``(targets, models)``, or zero, and which goals can use them."""
        unknown = np.full((targets, self._models), np.nan)
        exact = unknown if quantity.known is None else quantity.known.T
        known: Any = ~np.isnan(exact)
        if quantity.product is not None:
            known = known.all(axis=0, keepdims=True)
        return np.where(known, exact, 0.0), known

    def _check_known(
        self, views: list[GroupMoments], exact: Array, known: Array, *, is_mean: bool
    ) -> None:
        """Squares and products are too skewed to be judged on few rows, or by a close limit."""
        for view in views:
            fewest = FEWEST_JUDGED_ROWS if is_mean else TRUSTED_ROWS
            if view.rows >= fewest and known[:, view.group].any():
                limit = contradiction_limit(view.rows) if is_mean else CONTRADICTION
                variance = diagonal(view.scatter).sum(axis=0) / view.rows**2
                far = divide((view.overall - exact[:, view.group]) ** 2, variance) > limit**2
                wrong = (far & known[:, view.group]).any(axis=0)
                self.contradicted.update(np.array(view.group)[wrong].tolist())


def _combination(
    quantity: Quantity,
    views: list[GroupMoments],
    weights: Weights,
    noise: Array,
    exact: Array,
    known: Array,
) -> Combination:
    value, moves = _weighted(views, weights, exact)
    product, (goals, models) = quantity.product, noise.shape
    of_goals = _PooledVariance(goals)
    of_targets = of_goals if product is None else _PooledVariance(moves.shape[1])
    tail_rows = np.zeros(goals)  # the fine rows, times their allowance for tails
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

    fine, covariance = [view for view in views if view.group[0] == 0], weights.covariance
    fine_rows = sum(view.rows for view in fine)
    floor = quantity.unseen / fine_rows**2
    return Combination(
        value=value,
        variance=of_targets.variance + floor,
        degrees_of_freedom=of_targets.degrees_of_freedom(floor),
        goal_variance=of_goals.variance + floor * quantity.volume,
        covariance=_of_fine_only(fine, noise) if covariance is None else covariance,
        noise=noise,
        known=known,
        variance_inflation=1 + (tail_rows + INFLATION_ROWS * (models - 1)) / fine_rows,
        weights=weights.average,
        outputs=np.zeros(goals, int) if quantity.outputs is None else quantity.outputs[:goals],
    )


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


def _of_fine_only(fine: list[GroupMoments], noise: Array) -> Array:
    """A covariance in which only the fine model's variance is known."""
    goals, models = noise.shape
    squares = sum(view.goal_scatter[..., 0, 0].sum(axis=0) for view in fine)
    variance = squares / max(sum(view.rows - 1 for view in fine), 1)
    covariance = np.full((goals, models, models), np.nan)
    covariance[:, 0, 0] = np.maximum(variance - noise[:, 0] / fine[0].replicas[0], 0)
    return covariance
