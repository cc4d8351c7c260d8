"""The means and sums of products of one quantity's terms, over one group's rows."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Group, diagonal, divide, outer
from ..statistics.base import Quantity
from ..statistics.moments import Moments
from ..statistics.reduction import NOISE, Summary


class GroupMoments:
    """For each fold the mean ``(folds, targets, m)`` and the scatter about the group's mean.

    `scatter` is ``(folds, targets, m, m)``, and `goal_scatter` the same for the goals.
    """

    def __init__(self, quantity: Quantity, group: Group, replicas: Group, summary: Summary) -> None:
        self.group, self.replicas = list(group), np.array(replicas)
        self._product = quantity.product
        moments, size = summary.blocks[quantity.block], len(group)
        coefficients, offset = (None, 0.0) if quantity.mix is None else quantity.mix(moments, size)

        def mixed(terms: Moments) -> Moments:
            return terms.leading(size) if coefficients is None else terms.mix(coefficients)

        terms = mixed(moments)
        self.count, self.rows = terms.count, terms.rows
        overall = terms.overall_mean()
        shift = np.moveaxis(terms.mean - overall, 1, 2) * (self.count > 0)[:, None, None]
        self.overall = (overall + offset).T
        self.mean = self.overall + shift
        within = np.moveaxis(terms.scatter, 3, 1)
        between, count = outer(shift), self.count[:, None, None, None]
        self.scatter = within + count * between
        if self._product is None:
            self._between, self.goal_scatter = between, self.scatter
        elif terms.gram is None:
            self._between, self.goal_scatter = self._pooled(between), self._pooled(self.scatter)
        else:
            fields = np.moveaxis(shift, 1, 2)
            self._between = (fields @ self._product.apply(fields).swapaxes(1, 2))[:, None]
            self.goal_scatter = terms.gram[:, None] + count * self._between

        # Sums of squares of the noise, (folds, goals, m); zero for a model with one replica.
        self.noise = np.zeros(self.goal_scatter.shape[:3])
        if NOISE + quantity.block in summary.blocks:
            self.noise = self._squares(mixed(summary.blocks[NOISE + quantity.block]))

    def _squares(self, terms: Moments) -> Array:
        """Each model's sum of squares about zero: (folds, goals, m)."""
        if self._product is not None and terms.gram is not None:
            between = self.count[:, None] * self._product.dot(terms.mean, terms.mean)
            return (diagonal(terms.gram) + between)[:, None]
        squares = diagonal(np.moveaxis(terms.scatter, 3, 1))
        squares = squares + self.count[:, None, None] * np.moveaxis(terms.mean, 1, 2) ** 2
        return squares if self._product is None else self._pooled(squares)

    def _pooled(self, values: Array) -> Array:
        assert self._product is not None
        return np.einsum("t,ft...->f...", self._product.lumped, values)[:, None]

    @property
    def others(self) -> Array:
        """Which folds each fit holds: all but one in turn, and then all."""
        folds = len(self.count)
        return np.vstack([1 - np.eye(folds), np.ones(folds)])

    def with_noise(self, covariance: Array, noise: Array) -> Array:
        """A noise-free covariance of all models, at the replicas of this group."""
        replicas = np.ones(noise.shape[-1])
        replicas[self.group] = self.replicas
        return covariance + (noise / replicas)[..., None] * np.eye(len(replicas))

    def held_out(self) -> tuple[Array, Array]:
        """The scatter of each fit, and its degrees of freedom."""
        others = self.others
        rows = others @ self.count
        scatter = np.tensordot(others, self.goal_scatter, 1)
        # The remaining folds have a mean of their own.
        scatter[:-1] -= divide(self.count**2, rows[:-1])[:, None, None, None] * self._between
        constant = diagonal(scatter) <= 1e-13 * diagonal(scatter[-1])
        scatter[outer(~constant) == 0] = 0.0
        return scatter, np.maximum(rows - 1, 0.0)
