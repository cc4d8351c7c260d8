"""What the default estimator's planning takes, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Group
from ...core.situation import Situation
from ..effort import Effort
from ..question import Question
from ..rows import FEWEST_CHEAP_ROWS

# Limit: the inputs and outputs of one model that are held in memory, as a number of values.
HELD_FINE_VALUES, HELD_CHEAP_VALUES = 2**23, 2**22
# Limit: the most rows of a cheap model. More would take seconds to predict on.
HELD_CHEAP_ROWS = 2**20


class PickFreeze(NamedTuple):
    """The rows that a study of Sobol' indices may turn to: their points, and the given ones."""

    points: int
    given_rows: int


@dataclass(frozen=True, eq=False, kw_only=True)
class LadderSituation(Situation):
    """What the ladder knows beside what every study does. Arrays have one entry for each model.

    Attributes
    ----------
    given_means : tuple of int
        The models whose known means rest on the user's word, and so get more rows to test them.
    rows, replicas : arrays
        The rows of the sequence that each model has run, and its runs on each.
    noise : (models, outputs) array
        The variance between replicas; NaN where it is not known.
    learning_seconds, reserve : float
        The time of learning that is charged to the budget, and the cost that is held back for more.
    extra_rows, usable_rows : int
        The fine rows outside the sequence, and all the fine rows that did not fail.
    on_extra, last_models : tuples of int
        The cheap models that ran on the extra rows, and all the models of the last stage.
    lacks_given_stage, is_spent : bool
        Whether the given runs still have to be entered, and whether the last stage was planned to
        spend the rest of this budget.
    """

    question: Question
    effort: Effort
    learns: bool
    is_noisy: Array
    is_external: Array
    has_known_mean: Array
    given_means: tuple[int, ...]
    pick_freeze: PickFreeze | None
    rows: Array
    replicas: Array
    noise: Array
    learning_seconds: float
    reserve: float
    extra_rows: int
    usable_rows: int
    on_extra: Group
    last_models: Group
    lacks_given_stage: bool
    is_spent: bool

    @property
    def spent(self) -> float:
        paid = self.evaluations - self.reused
        return float(paid @ np.nan_to_num(self.costs)) + self.learning_seconds

    @property
    def budget_left(self) -> float:
        return max(self.budget - self.spent - self.reserve, 0.0)

    @cached_property
    def row_costs(self) -> Array:
        """The cost of a row. A model that cannot run and was never timed counts as the dearest."""
        costs = self.costs * self.replicas
        costs = np.nan_to_num(costs, nan=np.nan_to_num(costs).max() or 1.0)
        return np.maximum(costs, 1e-12 * costs.max())

    @cached_property
    def allowed_rows(self) -> Array:
        """The most rows in all, by the user's limits."""
        left = self.rules.max_runs - self.evaluations
        if self.lacks_given_stage:
            for model, replicas in self.rules.given_replicas.items():
                left[model] -= replicas * self.rules.given_rows
        left = np.maximum(left, 0.0) / self.replicas
        left[0] = 0.0 if self.rules.fine_is_fixed else left[0]
        return self.rows + np.minimum(left, 2.0**50).astype(np.int64)

    @cached_property
    def held_rows(self) -> Array:
        """The most rows in all, by the limits on memory: a power of two."""
        values = np.r_[HELD_FINE_VALUES, np.full(len(self.rows) - 1, HELD_CHEAP_VALUES)]
        rows = np.maximum(values // (self.dimension + (self.outputs or 1) * self.replicas), 1)
        rows[1:] = np.minimum(rows[1:], HELD_CHEAP_ROWS)
        return 1 << np.log2(rows).astype(int)

    @property
    def most_rows(self) -> Array:
        most = np.minimum(self.allowed_rows, self.held_rows)
        most[1:] = np.minimum(most[1:], max(self.question.useful_cheap_rows, self.rows[0]))
        return np.maximum(most, self.rows)

    @property
    def fewest_cheap_rows(self) -> int:
        """With fewer rows than this, a cheap model does not serve."""
        return max(int(self.rows[0]), FEWEST_CHEAP_ROWS if self.extra_rows else 1)


@dataclass(frozen=True)
class MoreRows:
    """The next stage: more rows of the sequence. Arrays have one entry for each model."""

    rows: Array  # the rows that it is to have in all
    replicas: Array  # its least runs on each row
    twice: Array | None = None  # its first rows that get two runs at least, to measure its noise
    is_final: bool = False  # whether the stage spends the rest of the budget


@dataclass(frozen=True)
class OnGivenInputs:
    """The next stage: enter the given runs, and run these cheap models at their inputs."""

    models: Group


@dataclass(frozen=True)
class HandOver:
    """The next step: go on by groups, which stream their rows. These models' rows are the pilot."""

    models: Group
