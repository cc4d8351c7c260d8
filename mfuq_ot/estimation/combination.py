"""Weights, estimates and error bars from the rows of all groups.

Rows are dealt into folds. Each fold is a small study of its own, weighted with a covariance
fitted on the other folds, so no row meets a weight that it helped to choose. That keeps the
estimate unbiased, and makes the scatter of the weighted rows an honest measure of its error.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Group, diagonal, divide, membership, quadratic
from ..allocation.blue import Rows, best_weights
from ..allocation.correlation import Correlation
from ..allocation.mfmc import mfmc_weights
from ..statistics.base import Combination, Quantity
from ..statistics.reduction import Summary
from .fitting import fit_covariance, missed_tails, nearest_semidefinite
from .views import View

GroupKey = tuple[Group, Group]  # the models, and the replicas of each

BORROWED_ROWS = 5.0  # what the fitted covariance counts for in the error bar of a small group
CAUTION_ROWS = 12.0  # for each cheap model: the fine rows at which a plan doubles what was missed
TAIL_FREEDOM = 3.0  # an allowance for unseen tails is itself a rough guess
JACKKNIFE_SHARE = 0.5  # the jackknife overstates on few rows; chosen for 95% coverage


@dataclass(frozen=True, eq=False)
class _Weights:
    """``(folds, goals, groups, models)`` weights, each fold's share, and what they rest on."""

    by_fold: Array
    shares: Array  # (folds, goals)
    folded: list[bool]  # a group too small to deal out enters every fold whole
    covariance: Array | None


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
        self._member = membership([group for group, _ in groups], models)
        self._guide = None
        if guide is not None:
            self._guide = _Weights(
                guide[None], np.ones((1, len(guide))), [False] * len(groups), None
            )
        self.doubted: set[int] = set()  # models whose rows contradict their known mean

    def __call__(self, quantity: Quantity) -> Combination:
        views = [View(quantity, *key, summary) for key, summary in self._groups.items()]
        targets, goals = views[0].scatter.shape[1], views[0].goal_scatter.shape[1]
        exact = (
            np.full((targets, self._models), np.nan) if quantity.known is None else quantity.known.T
        )
        known: Array = ~np.isnan(exact)
        if quantity.product is not None:
            known = np.asarray(known.all(axis=0, keepdims=True))
        exact = np.where(known, exact, 0.0)
        folds = len(views[0].count)
        others = np.vstack([1 - np.eye(folds), np.ones(folds)])
        noise = self._noise(views, others)
        if self._guide is not None:
            weights = _for_goals(self._guide, quantity.outputs, goals)
        else:
            weights = self._fit(quantity, views, others, noise, known)
            if self._follows_mean:
                self._guide = weights
        self._check_known(views, exact, known)

        average = np.einsum("fs,fskm->skm", weights.shares, weights.by_fold)
        value, by_weights = np.zeros(targets), np.zeros((len(weights.by_fold), targets))
        spread, goal_spread, caution = _Spread(targets), _Spread(goals), np.zeros(goals)
        for k, view in enumerate(views):
            if weights.folded[k]:
                own = weights.shares[:, :, None] * weights.by_fold[:, :, k][..., view.group]
            else:
                own = (view.count / view.rows)[:, None, None] * average[:, k][..., view.group]
            value += (own * (view.mean - exact[:, view.group])).sum(axis=(0, 2))
            by_weights += (
                weights.by_fold[:, :, k][..., view.group] * (view.overall - exact[:, view.group])
            ).sum(axis=2)
            on_rows, expected = divide(own, view.count[:, None, None]), None
            if weights.covariance is not None and not weights.folded[k]:
                block = _own_block(weights.covariance, noise[-1], view)
                expected = quadratic(average[:, k][..., view.group], block) / view.rows
            tails = np.ones(goals)
            if weights.covariance is not None and weights.folded[k] and view.group[0] == 0:
                block = _own_block(weights.covariance, noise[-1], view)
                tails = missed_tails(view.goal_scatter.sum(axis=0), view.rows, block)
                caution += (tails - 1) * view.rows
            goal_spread.add(quadratic(on_rows, view.goal_scatter), view, expected, tails)
            if quantity.product is not None:
                spread.add(quadratic(on_rows, view.scatter), view, None, tails)

        # The folds' errors are not independent, since each fold's weights come from the others.
        # The jackknife over those weights measures what that adds.
        by_weights -= by_weights.mean(axis=0)
        if quantity.product is None:
            goal_spread.add_jackknife(by_weights**2)
        else:
            spread.add_jackknife(by_weights**2)
            goal_spread.add_jackknife(quantity.product.dot(by_weights, by_weights)[:, None])

        fine = [view for view in views if view.group[0] == 0]
        rows = sum(view.rows for view in fine)
        floor = quantity.unseen / rows**2
        covariance = weights.covariance
        if covariance is None:
            covariance = np.full((goals, self._models, self._models), np.nan)
            squares = sum(view.goal_scatter[..., 0, 0].sum(axis=0) for view in fine)
            covariance[:, 0, 0] = np.maximum(
                squares / max(rows - len(fine), 1) - noise[-1, :, 0] / fine[0].replicas[0], 0
            )
        volume = 1.0 if quantity.product is None else quantity.product.lumped.sum()
        at_targets = goal_spread if quantity.product is None else spread
        outputs = (
            np.zeros(goals, dtype=int) if quantity.outputs is None else quantity.outputs[:goals]
        )
        return Combination(
            value,
            at_targets.variance + floor,
            at_targets.freedom(floor),
            goal_spread.variance + floor * volume,
            covariance,
            noise[-1],
            known,
            1 + (caution + CAUTION_ROWS * (self._models - 1)) / rows,
            average,
            outputs,
        )

    def _noise(self, views: list[View], others: Array) -> Array:
        """Each term's variance between replicas: (folds + 1, goals, models)."""
        squares = np.zeros((len(others), views[0].noise.shape[1], self._models))
        rows = np.zeros((len(others), 1, self._models))
        for view in views:
            if view.replicas.max() > 1:
                squares[..., view.group] += np.tensordot(others, view.noise, 1)
                rows[:, 0, view.group] += np.outer(others @ view.count, view.replicas > 1)
        return divide(squares, rows)

    def _fit(
        self, quantity: Quantity, views: list[View], others: Array, noise: Array, known: Array
    ) -> _Weights:
        folds, models = len(others) - 1, self._models
        widest = max(views, key=lambda view: (view.group[0] == 0, len(view.group), view.rows))
        folded = [view is widest or view.rows >= 2 * folds for view in views]
        covariance = self._covariance(
            quantity, [v for v, f in zip(views, folded) if f], others, noise
        )

        # Counts on the scale of the whole study; the last row is the whole study itself.
        counts = np.array(
            [
                np.append(view.count * folds if dealt else np.full(folds, view.rows), view.rows)
                for view, dealt in zip(views, folded)
            ]
        ).T
        empty = counts @ self._member[:, 0] == 0
        counts[empty] = counts[-1]
        goals = covariance.shape[1]
        stack, stacked_counts = (
            covariance.reshape(-1, models, models),
            np.repeat(counts, goals, axis=0),
        )
        noises = noise.reshape(-1, models)
        if self._follows_mean:
            flat = mfmc_weights(self._member, stacked_counts, _with_noise(stack, noises, widest))
        else:
            correlation = Correlation.of(_with_noise(stack, noises, widest))
            matrices = correlation.matrix[:, None]
            if noise.any():
                own = [correlation.rescale(_with_noise(stack, noises, view)) for view in views]
                matrices = np.stack(own, axis=1)
            rows = Rows(
                self._member, matrices, correlation.deviation > 0, np.tile(known, (folds + 1, 1))
            )
            flat = best_weights(rows, stacked_counts, correlation.deviation)
        by_fold = flat.reshape(folds + 1, goals, len(views), models)

        # A fold counts by its precision, which differs from the others' by its numbers of rows.
        parts = np.stack(
            [
                quadratic(by_fold[-1, :, k], _with_noise(covariance[-1], noise[-1], view))
                / view.rows
                for k, view in enumerate(views)
            ]
        )
        parts = np.where(parts.sum(axis=0) > 0, parts, (self._member[:, 0] * counts[-1])[:, None])
        shares = divide(1.0, divide(counts[-1], counts[:-1], fill=1.0) @ parts) * ~empty[:-1, None]
        return _Weights(by_fold[:-1], shares / shares.sum(axis=0), folded, covariance[-1])

    def _covariance(
        self, quantity: Quantity, views: list[View], others: Array, noise: Array
    ) -> Array:
        """The noise-free covariance without each fold, then with all."""
        scatters, freedoms = [], []
        for view in views:
            scatter, freedom = view.held_out(others)
            # Groups are compared as if every model had one replica.
            lacking = noise[..., view.group] * (1 - 1 / view.replicas) * freedom[:, None, None]
            scatters.append(scatter + lacking[..., None] * np.eye(len(view.group)))
            freedoms.append(freedom)
        # For indicators, as if one row had shown all models agree, and a few that one differs.
        apart = np.diag([1.0] + [0.25] * (self._models - 1))
        volume = 1.0 if quantity.product is None else quantity.product.lumped.sum()
        prior = (1 + apart) * (quantity.unseen > 0) * volume
        groups = [tuple(view.group) for view in views]
        covariance = fit_covariance(groups, scatters, freedoms, self._models, prior)
        if not noise.any():
            return covariance
        deviation = np.sqrt(np.maximum(diagonal(covariance), 0.0))
        return nearest_semidefinite(covariance - noise[..., None] * np.eye(self._models), deviation)

    def _check_known(self, views: list[View], exact: Array, known: Array) -> None:
        for view in views if known.any() else ():
            variance = diagonal(view.scatter).sum(axis=0) / view.rows**2
            far = divide((view.overall - exact[:, view.group]) ** 2, variance) > 8**2
            if view.rows >= 30:
                self.doubted.update(
                    np.array(view.group)[(far & known[:, view.group]).any(axis=0)].tolist()
                )


def _with_noise(covariance: Array, noise: Array, view: View) -> Array:
    """The covariance at the replicas of one group."""
    replicas = np.ones(noise.shape[-1])
    replicas[view.group] = view.replicas
    return covariance + (noise / replicas)[..., None] * np.eye(len(replicas))


def _own_block(covariance: Array, noise: Array, view: View) -> Array:
    """The same, of that group's models only."""
    return _with_noise(covariance, noise, view)[:, view.group][..., view.group]


def _for_goals(guide: _Weights, outputs: Array | None, goals: int) -> _Weights:
    """Each goal takes its output's weights, and one that belongs to all outputs their average."""
    by_fold, shares = guide.by_fold, guide.shares
    if outputs is None or by_fold.shape[1] == 1:
        by_fold, shares = by_fold.mean(axis=1, keepdims=True), shares.mean(axis=1, keepdims=True)
        outputs = np.zeros(goals, dtype=int)
    return _Weights(by_fold[:, outputs], shares[:, outputs], guide.folded, None)


class _Spread:
    """A sum of the groups' variances, with Satterthwaite's degrees of freedom."""

    def __init__(self, size: int) -> None:
        self._parts: list[tuple[Array, Array]] = []
        self.variance = np.zeros(size)

    def add(self, squares: Array, view: View, expected: Array | None, tails: Array) -> None:
        """From each fold's sum of squared weighted rows, and the fitted variance of a small
        group.
        """
        total, freedom = squares.sum(axis=0), view.rows - 1.0
        if expected is not None:
            variance = (total * view.rows + BORROWED_ROWS * expected) / (freedom + BORROWED_ROWS)
            freedoms = np.full(len(total), freedom + BORROWED_ROWS)
        else:
            variance = total * view.rows / max(freedom, 1.0)
            freedoms = np.full(len(total), max(freedom, 1.0))
        self.variance = self.variance + variance * tails
        self._parts += [
            (variance, freedoms),
            (variance * (tails - 1), np.full(len(total), TAIL_FREEDOM)),
        ]

    def add_jackknife(self, squares: Array) -> None:
        """From the squared moves of the estimate under each fold's weights."""
        variance = squares.sum(axis=0) * (1 - 1 / len(squares)) * JACKKNIFE_SHARE
        self.variance = self.variance + variance
        self._parts.append(
            (
                variance,
                np.maximum(
                    divide(1.0, (divide(squares, squares.sum(axis=0)) ** 2).sum(axis=0)), 1.0
                ),
            )
        )

    def freedom(self, floor: float) -> Array:
        doubt = sum(
            divide(part, self.variance + floor) ** 2 / freedom for part, freedom in self._parts
        )
        return divide(1.0, doubt, np.inf)
