"""What a study knows before its next stage, whichever estimator plans it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .settings import Rules, Target

# Policy: a pool of up to this many workers changes no plan, since the default's pilot fills it.
WIDEST_NARROW_POOL = 32


class Schedule(NamedTuple):
    """The stages that may still follow, and the runs that can be under way at once."""

    rounds_left: float = np.inf
    workers: int = 1

    @property
    def is_limited(self) -> bool:
        return self.rounds_left < np.inf

    @property
    def is_last_round(self) -> bool:
        return self.rounds_left <= 1

    @property
    def width(self) -> int:
        """The runs that fill the workers. A narrow pool changes no plan, and so no result."""
        return self.workers if self.workers > WIDEST_NARROW_POOL else 0

    @property
    def stages_are_cheap(self) -> bool:
        """Whether a small stage neither uses up a round nor leaves many workers idle."""
        return not (self.is_limited or self.width)


@dataclass(frozen=True, eq=False, kw_only=True)
class Situation:
    """Each estimator's planning extends it. Arrays have one entry for each model."""

    target: Target
    rules: Rules
    schedule: Schedule
    labels: tuple[str, ...]  # the models, as messages name them
    dimension: int
    outputs: int | None  # None until a model has declared or returned its outputs
    costs: Array  # of one run; NaN for a model that has not been timed yet
    costs_measured: bool
    evaluations: Array  # this and the next two are as in `Ledger`
    reused: Array
    set_aside: Array

    @property
    def models(self) -> int:
        return len(self.costs)

    @property
    def budget(self) -> float:
        """The budget in the unit of the costs; infinite if there is none."""
        return self.target.budget_in_cost(float(self.costs[0]))
