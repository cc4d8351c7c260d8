"""What a study is asked for, as far as its keywords and its rows depend on that."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._inner_product import InnerProduct
from ..sampling.designs import Design


class Statistic:
    """The base of the default estimator's questions, and of the groups' statistics.

    Attributes
    ----------
    product : InnerProduct or None
        The inner product of a field, whose outputs are planned for as one.
    design : Design
        The points of one row.
    fewest_replicas : int
        The fewest runs of a noisy model on each row.
    objective : str
        What a budget makes least over the goals, unless the user says otherwise.
    follows_mean : bool
        Whether it takes the plan and weights of MFMC for the mean.
    """

    name: str
    design = Design()
    fewest_replicas = 1
    objective = "worst"
    follows_mean = False

    def __init__(self, product: InnerProduct | None) -> None:
        self.product = product

    @property
    def points(self) -> int:
        """The points in a row."""
        return self.design.points

    def check_outputs(self, size: int) -> None:
        """Refuse a number of outputs that does not fit."""

    def tolerance_count(self, outputs: int) -> int:
        """How many tolerances can be given: one for each output, or one for a field."""
        return outputs if self.product is None else 1

    def goal_count(self, outputs: int) -> int:
        """How many variances the planning weighs."""
        return self.tolerance_count(outputs)

    def magnitude(self, value: Array) -> Array:
        """What a relative tolerance refers to."""
        if self.product is None:
            return np.abs(value)
        return np.sqrt(self.product.dot(value, value))[None]
