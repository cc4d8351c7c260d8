"""What a learner is given, and what it returns. The ladder and the guide use it alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from .coordinates import Coordinates
from .least_squares import forward_selection

Trend = Callable[[Array], Array]
Features = tuple[int, ...]  # the cheaper models that a fit uses


@dataclass(frozen=True, eq=False)
class Task:
    """A `target` ``(n,)`` to fit at physical `inputs` ``(n, d)``, once for each training mask.

    Attributes
    ----------
    columns
        ``(k, n)``: a constant, and then the cheaper models' outputs on the scale of the target.
    training, uses
        ``(fits, n)`` and ``(fits, k)``: the rows and the columns that each fit may see.
    samples
        Each cheaper model's outputs on its own rows, on the scale of its column; or none.
    is_thorough, at_edge
        Whether each fit may tune its own hyperparameters, and whether the guide of a rare event
        asks. The guide's first mask holds every row.
    hyperparameters
        The results of searches on this task, from which a later learner may start.
    """

    inputs: Array
    coordinates: Coordinates
    target: Array
    columns: Array
    training: Array
    uses: Array
    samples: Sequence[Array] = ()
    is_thorough: bool = False
    at_edge: bool = False
    hyperparameters: dict[tuple[str, bytes], Array] = field(default_factory=dict)

    @cached_property
    def standardised(self) -> Array:
        return self.coordinates(self.inputs)

    @cached_property
    def joint(self) -> Array:
        """The standardised inputs and, in the ladder, the first fit's cheaper outputs."""
        cheaper = self.columns[1:][self.uses[0, 1:]]
        return self.standardised if self.at_edge else np.vstack([self.standardised, cheaper])

    @cached_property
    def forced(self) -> Array:
        """``(fits, k, n)``: the columns, with zeros for those that a fit does not use."""
        return self.columns * self.uses[:, :, None]

    def regression(self) -> tuple[Array, Array]:
        """Each fit's least-squares slopes ``(fits, k)``, and its residuals ``(fits, n)``."""
        nothing = np.empty(0)
        slopes = forward_selection(self.target, self.training, self.forced, nothing, nothing, 0)[0]
        return slopes, self.target - slopes @ self.columns


@dataclass(frozen=True)
class Fit:
    """Under mask ``i``, the prediction is ``slopes[i] . columns + trends[i](points)``.

    The points are ``(dimension, n)``: standardised inputs, unless the fit `is_physical`, or
    `is_joint` and laid out as `Task.joint`. For the guide, a learner with a formula for its
    `left_out` residuals fits the first mask alone, and a `metric` maps standardised inputs to
    coordinates whose distances matter to the prediction.
    """

    slopes: Array
    trends: Sequence[Trend] = ()
    is_physical: bool = False
    is_joint: bool = False
    left_out: Array | None = None
    metric: Array | None = None


class Score(NamedTuple):
    """A fit's held-out error: in the ladder a share of the variance, else `EdgeRuns.error`."""

    learner: str
    error: float
    features: Features = ()


class Learner(Protocol):
    """A way to fit a trend. One that `is_costly` gets the best scale only, and if time allows."""

    name: str
    is_costly: bool

    def applies(self, task: Task, so_far: Sequence[Score]) -> bool:
        """Whether it suits the task, and may improve on the fits so far."""

    def fit(self, task: Task) -> Fit:
        """A fit for each training mask, which reads no target outside that mask."""
