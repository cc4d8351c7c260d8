"""Cross-fitted weights.

Rows are dealt into folds. Each fold is a small study of its own, weighted with a covariance
fitted on the other folds, so no row meets a weight that it helped to choose. That keeps the
estimate unbiased, and makes the scatter of the weighted rows an honest measure of its error.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, diagonal, divide, membership, quadratic
from ...allocation.blue import Rows, best_weights
from ...allocation.correlation import Correlation
from ...allocation.methods.mfmc import mfmc_weights
from ..statistics.base import Quantity
from .covariance_fit import fit_covariance, nearest_semidefinite
from .group_moments import GroupMoments


@dataclass(frozen=True, eq=False)
class Weights:
    """``(folds, goals, groups, models)`` weights, each fold's share, and what they rest on."""

    by_fold: Array
    shares: Array  # (folds, goals)
    folded: list[bool]  # a group too small to deal out enters every fold whole
    covariance: Array | None

    @classmethod
    def given(cls, weights: Array) -> Weights:
        """From a plan's weights ``(outputs, groups, models)``."""
        outputs, groups, _ = weights.shape
        return cls(weights[None], np.ones((1, outputs)), [False] * groups, None)

    @functools.cached_property
    def average(self) -> Array:
        """The weights averaged over the folds: (goals, groups, models)."""
        return np.einsum("fs,fskm->skm", self.shares, self.by_fold)

    def on_folds(self, k: int, view: GroupMoments) -> Array:
        """The weights on each fold's mean of group `k`: (folds, goals, its models)."""
        if self.folded[k]:
            return self.shares[:, :, None] * self.by_fold[:, :, k][..., view.group]
        return (view.count / view.rows)[:, None, None] * self.average[:, k][..., view.group]

    def for_goals(self, outputs: Array | None, goals: int) -> Weights:
        """Each goal takes its output's weights, and one that belongs to all their average."""
        by_fold, shares = self.by_fold, self.shares
        if outputs is None or by_fold.shape[1] == 1:
            by_fold = by_fold.mean(axis=1, keepdims=True)
            shares = shares.mean(axis=1, keepdims=True)
            outputs = np.zeros(goals, dtype=int)
        return Weights(by_fold[:, outputs], shares[:, outputs], self.folded, None)


def noise_of(views: list[GroupMoments], models: int) -> Array:
    """Each term's variance between replicas, without each fold and then with all.

    The shape is (folds + 1, goals, models).
    """
    others = views[0].others
    squares = np.zeros((len(others), views[0].noise.shape[1], models))
    rows = np.zeros((len(others), 1, models))
    for view in views:
        if view.replicas.max() > 1:
            squares[..., view.group] += np.tensordot(others, view.noise, 1)
            rows[:, 0, view.group] += np.outer(others @ view.count, view.replicas > 1)
    return divide(squares, rows)


def fit_weights(
    quantity: Quantity, views: list[GroupMoments], noise: Array, known: Array, *, as_mfmc: bool
) -> Weights:
    """The best unbiased weights of each fold, or MFMC's."""
    folds, models = len(views[0].count), noise.shape[-1]
    member = membership([view.group for view in views], models)
    widest = max(views, key=lambda view: (view.group[0] == 0, len(view.group), view.rows))
    folded = [view is widest or view.rows >= 2 * folds for view in views]
    covariance = _covariance(quantity, [v for v, dealt in zip(views, folded) if dealt], noise)

    # Counts on the scale of the whole study; the last row is the whole study itself.
    counts = np.array([np.full(folds + 1, float(view.rows)) for view in views]).T
    for k in np.flatnonzero(folded):
        counts[:-1, k] = views[k].count * folds
    empty = counts @ member[:, 0] == 0
    counts[empty] = counts[-1]

    goals = covariance.shape[1]
    stacked_counts = np.repeat(counts, goals, axis=0)

    def stacked(view: GroupMoments) -> Array:
        return view.with_noise(covariance, noise).reshape(-1, models, models)

    if as_mfmc:
        flat = mfmc_weights(member, stacked_counts, stacked(widest))
    else:
        correlation = Correlation.of(stacked(widest))
        matrices = correlation.matrix[:, None]
        if noise.any():
            matrices = np.stack([correlation.rescale(stacked(view)) for view in views], axis=1)
        rows = Rows(member, matrices, correlation.deviation > 0, np.tile(known, (folds + 1, 1)))
        flat = best_weights(rows, stacked_counts, correlation.deviation)
    by_fold = flat.reshape(folds + 1, goals, len(views), models)

    # A fold counts by its precision, which differs from the others' by its numbers of rows.
    parts = np.stack(
        [
            quadratic(by_fold[-1, :, k], view.with_noise(covariance[-1], noise[-1])) / view.rows
            for k, view in enumerate(views)
        ]
    )
    parts = np.where(parts.sum(axis=0) > 0, parts, (member[:, 0] * counts[-1])[:, None])
    shares = divide(1.0, divide(counts[-1], counts[:-1], fill=1.0) @ parts) * ~empty[:-1, None]
    return Weights(by_fold[:-1], shares / shares.sum(axis=0), folded, covariance[-1])


def _covariance(quantity: Quantity, views: list[GroupMoments], noise: Array) -> Array:
    """The noise-free covariance without each fold, then with all."""
    models = noise.shape[-1]
    scatters, group_degrees = [], []
    for view in views:
        scatter, degrees = view.held_out()
        # Groups are compared as if every model had one replica.
        lacking = noise[..., view.group] * (1 - 1 / view.replicas) * degrees[:, None, None]
        scatters.append(scatter + lacking[..., None] * np.eye(len(view.group)))
        group_degrees.append(degrees)
    # For indicators, as if one row had shown all models agree, and a few that one differs.
    apart = np.diag([1.0] + [0.25] * (models - 1))
    prior = (1 + apart) * (quantity.unseen > 0) * quantity.volume
    groups = [tuple(view.group) for view in views]
    covariance = fit_covariance(groups, scatters, group_degrees, prior)
    if not noise.any():
        return covariance
    deviation = np.sqrt(np.maximum(diagonal(covariance), 0.0))
    return nearest_semidefinite(covariance - noise[..., None] * np.eye(models), deviation)
