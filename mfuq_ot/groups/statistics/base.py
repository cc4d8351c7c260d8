"""What a statistic tells the engine, and what it gets back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._inner_product import InnerProduct
from ...core.exact_moments import Exact
from ...core.figure import Figure
from ...core.statistic import Statistic
from .moments import Moments

MOMENTS = "moments"

# Takes a group's moments and its number of models. Gives the moments of one term for each
# model, and an offset that makes that term's mean unbiased.
Linearisation = Callable[[Moments, int], tuple[Array, Array | float]]


@dataclass(frozen=True, eq=False)
class Quantity:
    """Means to estimate, one for each target of a block of terms.

    Attributes
    ----------
    mix : callable or None
        Gives coefficients ``(kinds, models, targets)`` and an offset ``(models, targets)`` that
        turn a group's terms into one unbiased term for each model. None takes the first kind.
    outputs : (targets,) array of int, or None
        The output that each target belongs to; None if it belongs to all.
    known : (models, targets) array or None
        Exact means, NaN where there is none.
    product : InnerProduct or None
        With it, the targets are the nodes of a field, and share one set of weights.
    unseen : float
        For terms between 0 and 1: how many rows of disagreement to allow for beyond those seen.
    needs_replicas : bool
        Its terms are biased where a noisy model ran only once, so such groups are left out. If
        that leaves no fine rows, combining raises `NoReplicas`.
    """

    block: str
    mix: Linearisation | None
    outputs: Array | None
    known: Array | None = None
    product: InnerProduct | None = None
    unseen: float = 0.0
    needs_replicas: bool = False

    @property
    def volume(self) -> float:
        """The squared norm of a goal whose targets are all 1."""
        return 1.0 if self.product is None else float(self.product.lumped.sum())


class NoReplicas(Exception):
    """There are no rows from which the noise can be taken out."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Combination(Figure):
    """The estimate of a quantity. A *goal* is a target, or for a field all of them in the norm.

    Attributes
    ----------
    value, variance, degrees_of_freedom : (targets,) arrays
    goal_variance : (goals,) array
    covariance : (goals, models, models) array
        Of the terms, without their noise.
    noise, known : (goals, models) arrays
        The terms' variance between replicas, and which of their means are exact.
    variance_inflation : (goals,) array
        Factor (>= 1) that inflates the residual variance in planning, since a small pilot
        underestimates it.
    weights : (goals, groups, models) array
    outputs : (goals,) array of int
    """

    goal_variance: Array
    covariance: Array
    noise: Array
    known: Array
    variance_inflation: Array
    weights: Array
    outputs: Array


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A statistic's figures by name, and the combination to plan for."""

    figures: Mapping[str, Figure]
    planned: Combination
    means: Combination | None = None  # of the outputs themselves, where the statistic has them


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a statistic takes from the pilot: ``(models, outputs)`` arrays."""

    centre: Array
    more: dict[str, Array] = field(default_factory=dict)


Combine = Callable[[Quantity], Combination]


class GroupStatistic(Statistic):
    """A statistic as the means of terms. Outputs come as ``(points, rows, replicas, outputs)``."""

    nodal_block = MOMENTS  # the block of terms that has a target for each output
    terms_in_row = 1  # for each output, roughly; it bounds the memory of a batch
    is_linear = False  # whether all that it estimates is the mean of the outputs
    fewest_rows = 1  # of a group
    relative = True

    @property
    def values_in_row(self) -> int:
        """The points or terms of a row, whichever are more."""
        return max(self.points, self.terms_in_row)

    def describe(self) -> dict[str, Any]:
        """Values that are equal for two statistics only if their terms are."""
        return {"name": self.name}

    def check_figures(self, figures: Mapping[str, Figure], rows: int) -> None:
        """Refuse to go on if `rows` fine rows show that there is nothing to estimate."""

    def calibrate(
        self, pilot: Sequence[Mapping[int, Array]], models: int, *, match: bool
    ) -> Calibration:
        """Fit the statistic to each pilot batch's outputs; without `match`, only the centre."""
        size = next(iter(pilot[0].values())).shape[-1]
        centre = np.zeros((models, size))
        for model in range(models):
            if parts := [batch[model][: self.design.draws] for batch in pilot if model in batch]:
                values = np.concatenate([part.reshape(-1, size) for part in parts])
                centre[model] = values[0] + (values - values[0]).mean(axis=0)
            else:
                centre[model] = centre[0]
        return Calibration(centre)

    def wants_more_pilot(self, calibration: Calibration) -> bool:
        return False

    def terms(
        self, outputs: Array, model: int, calibration: Calibration, share_of_centre: float
    ) -> dict[str, list[Array]]:
        """For each block, the ``(rows, targets)`` values of each kind of term.

        `share_of_centre` is each row's share in the centre, which is zero outside the pilot.
        """
        raise NotImplementedError

    def evaluate(self, combine: Combine, calibration: Calibration, exact: Exact) -> Evaluation:
        raise NotImplementedError


def average_replicas(outputs: Array, centre: Array) -> tuple[Array, Array | float]:
    """The centred mean over replicas, and the variance that noise leaves in it."""
    replicas = outputs.shape[2]
    if replicas == 1:
        return outputs[:, :, 0] - centre, 0.0
    centred = outputs - centre
    return centred.mean(axis=2), centred.var(axis=2, ddof=1) / replicas
