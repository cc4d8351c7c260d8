"""The estimate of a quantity from the rows of all groups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import Array, GroupKey, diagonal, divide
from ..statistics.base import Combination, Quantity
from ..statistics.reduction import Summary
from .error_bars import contradiction_limit, weighted_estimate
from .group_moments import GroupMoments
from .weights import Weights, fit_weights, noise_of

TRUSTED_ROWS = 30  # fine rows; an error bar on fewer is too uncertain to stop a study
INFLATION_ROWS = 12.0  # per cheap model; a pilot this small shows about half the residual variance
FOLDS = 8  # more would cost more fits, and fewer would leave each fit fewer rows to learn from
CONTRADICTION = 8.0  # standard errors between runs and a known mean; skewed outputs reach 6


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
        noise, goals = noise_of(views, self._models), len(known)
        if self._guide is not None:
            weights = self._guide.for_goals(quantity.outputs, goals)
        else:
            weights = fit_weights(quantity, views, noise, known, as_mfmc=self._follows_mean)
            self._guide = weights if self._follows_mean else None

        figure, variance, tail_rows = weighted_estimate(quantity, views, weights, noise[-1], exact)
        fine, covariance = [view for view in views if view.group[0] == 0], weights.covariance
        extra_rows = tail_rows + INFLATION_ROWS * (self._models - 1)
        return Combination(
            **vars(figure),
            goal_variance=variance,
            covariance=_of_fine_only(fine, noise[-1]) if covariance is None else covariance,
            noise=noise[-1],
            known=known,
            variance_inflation=1 + extra_rows / sum(view.rows for view in fine),
            weights=weights.average,
            outputs=np.zeros(goals, int) if quantity.outputs is None else quantity.outputs[:goals],
        )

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
            fewest = FOLDS if is_mean else TRUSTED_ROWS
            if view.rows >= fewest and known[:, view.group].any():
                limit = contradiction_limit(view.rows) if is_mean else CONTRADICTION
                variance = diagonal(view.scatter).sum(axis=0) / view.rows**2
                far = divide((view.overall - exact[:, view.group]) ** 2, variance) > limit**2
                wrong = (far & known[:, view.group]).any(axis=0)
                self.contradicted.update(np.array(view.group)[wrong].tolist())


def _of_fine_only(fine: list[GroupMoments], noise: Array) -> Array:
    """A covariance in which only the fine model's variance is known."""
    goals, models = noise.shape
    squares = sum(view.goal_scatter[..., 0, 0].sum(axis=0) for view in fine)
    variance = squares / max(sum(view.rows - 1 for view in fine), 1)
    covariance = np.full((goals, models, models), np.nan)
    covariance[:, 0, 0] = np.maximum(variance - noise[:, 0] / fine[0].replicas[0], 0)
    return covariance
