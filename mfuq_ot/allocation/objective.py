"""How the variances of several outputs become one loss."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array


@dataclass(frozen=True, eq=False)
class Objective:
    """The largest of some goals: each ``each[s] * variance[s]``, and a norm of them all.

    The norm is that of ``pooled * variance`` to the given `power`. A zero drops an output from
    a goal. A tolerance is met when the loss is at most 1.
    """

    each: Array
    pooled: Array
    power: int = 1

    @classmethod
    def named(cls, name: str, weights: Array) -> Objective:
        none = np.zeros_like(weights)
        if name == "worst":
            return cls(weights, none)
        return cls(none, weights, 1 if name == "sum" else 2)

    @cached_property
    def _singles(self) -> Array:
        return np.flatnonzero(self.each)

    @cached_property
    def is_pooled(self) -> bool:
        return bool(self.pooled.any())

    @property
    def size(self) -> int:
        """The number of goals."""
        return len(self._singles) + self.is_pooled

    def scaled(self, factors: Array | float) -> Objective:
        return Objective(self.each * factors, self.pooled * factors, self.power)

    def take(self, outputs: Array) -> Objective:
        return Objective(self.each[outputs], self.pooled[outputs], self.power)

    def goals(self, variance: Array) -> Array:
        """The value of every goal, the pooled one last."""
        goals = self.each[self._singles] * variance[self._singles]
        if not self.is_pooled:
            return goals
        return np.append(goals, np.linalg.norm(self.pooled * variance, self.power))

    def loss(self, variance: Array) -> float:
        return float(self.goals(variance).max(initial=0.0))

    def shares(self, variance: Array) -> Array:
        """Each output's part in the pooled goal."""
        terms = self.pooled * variance
        terms = (terms / terms.max()) ** self.power
        return terms / terms.sum()

    def slopes(self, variance: Array, slopes: Array) -> Array:
        """The gradients of the log goals, from those of the log variances ``(outputs, k)``."""
        if not self.is_pooled:
            return slopes[self._singles]
        return np.vstack([slopes[self._singles], self.shares(variance) @ slopes])

    def spread(self, variance: Array, multipliers: Array) -> Array:
        """Multipliers of the log goals, as multipliers of the log variances."""
        spread = np.zeros(len(variance))
        spread[self._singles] = multipliers[: len(self._singles)]
        if self.is_pooled:
            spread += multipliers[-1] * self.shares(variance)
        return spread
