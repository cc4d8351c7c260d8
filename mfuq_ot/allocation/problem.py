"""What an allocation method is asked to solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Group, diagonal, membership, outer, plan_variance, quadratic
from .blue import Rows, best_weights
from .correlation import Correlation
from .objective import Objective
from .plan import Plan

# Format: costs such as 0.1 do not add up exactly, so this share over a budget is only rounding.
BUDGET_ROUNDING = 4e-16


class Existing(NamedTuple):
    """Rows that have been run, with their own covariance where their replicas differ."""

    group: Group
    rows: float
    covariance: Array | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """The checked input of an allocation method.

    Replicas are already folded in: a model here is the average of its replicas.

    Attributes
    ----------
    covariance : (outputs, models, models) array
        NaN marks an unknown entry, or on the diagonal an output that a model lacks.
    costs : (models,) array
        The cost of each model in one row.
    budget : float or None
        With a budget, make `loss` least. With None, make the cost least at a `loss` of at most 1.
    max_rows : (models,) array
        The most rows of each model; infinite where there is no limit.
    known_means : (outputs, models) array of bool
        The means that need no estimate.
    select_models : bool
        False asks for all models, in their given order.
    """

    covariance: Array
    costs: Array
    budget: float | None
    max_rows: Array
    known_means: Array
    select_models: bool
    _objective: Objective
    _max_group_size: int
    _forbidden: tuple[Group, ...] = ()
    _existing: tuple[Existing, ...] = ()  # free rows, left out of the returned plan's counts
    _solver: str | None = None
    _precision: float = 1e-5  # the relative loss that is worth more planning
    _relaxed: bool = False  # fractional counts will do
    _hint: Plan | None = None  # a plan of a similar problem, whose structure may be kept

    def loss(self, variance: Array) -> float:
        """The one number that stands for the outputs' variances ``(outputs,)``."""
        return self._objective.loss(variance)

    def allows(self, group: Sequence[int]) -> bool:
        """Whether these models may run on the same rows."""
        held = set(group)
        return len(held) <= self._max_group_size and not any(map(held.issuperset, self._forbidden))

    def plan(self, groups: Sequence[Sequence[int]], counts: Any, weights: Any = None) -> Plan:
        """The `Plan` of these groups and rows, by default with the best unbiased weights."""
        counts = np.asarray(counts, dtype=float)
        used = np.flatnonzero(counts > 0)
        kept = [tuple(sorted(groups[k])) for k in used.tolist()]
        counts = counts[used]
        if weights is None:
            weights, variance = self._best(kept, counts)
        else:
            weights = np.asarray(weights, dtype=float)[:, used]
            variance = plan_variance(weights, self.covariance, counts)
        if not self._relaxed and np.array_equal(counts, np.rint(counts)):
            counts = counts.astype(np.int64)
        runs = counts @ membership(kept, self._models)
        replicas = np.ones(self._models, dtype=np.int64)
        return Plan(
            tuple(kept), counts, weights, variance, float(runs @ self.costs), runs, replicas
        )

    @property
    def _models(self) -> int:
        return len(self.costs)

    @property
    def _thorough(self) -> bool:
        return self._precision < 1e-4

    @cached_property
    def _correlation(self) -> Correlation:
        return Correlation.of(self.covariance)

    @cached_property
    def _unit_objective(self) -> Objective:
        """The objective on variances in units of the fine model's own."""
        return self._objective.scaled(self._correlation.deviation[:, 0] ** 2)

    @cached_property
    def _unknown_pairs(self) -> tuple[Group, ...]:
        unknown = np.isnan(self.covariance) & outer(self._correlation.deviation > 0)
        return tuple(map(tuple, np.argwhere(np.triu(unknown.any(axis=0))).tolist()))

    @cached_property
    def _fine_variance(self) -> Array:
        return diagonal(self.covariance)[:, 0]

    def _merit(self, loss: float, cost: float) -> float:
        """What a method makes least: the loss within a budget, the cost within a tolerance."""
        if self.budget is None:
            return cost if loss <= 1 else np.inf
        return loss if cost <= self.budget * (1 + BUDGET_ROUNDING) else np.inf

    def _score(self, plan: Plan) -> float:
        slack = 1e-6 if self._relaxed else 1e-12
        return self._merit(self.loss(plan.variance) / (1 + slack), plan.cost / (1 + slack))

    def _take(self, outputs: Array) -> Problem:
        """The same problem on some of the outputs."""
        return replace(
            self,
            covariance=self.covariance[outputs],
            known_means=self.known_means[outputs],
            _objective=self._objective.take(outputs),
            _existing=tuple(
                old if old.covariance is None else old._replace(covariance=old.covariance[outputs])
                for old in self._existing
            ),
        )

    def _rows(self, groups: Sequence[Group]) -> Rows:
        """The whitened form of some groups, followed by the existing ones."""
        correlation = self._correlation
        matrices = correlation.matrix[:, None]
        if any(old.covariance is not None for old in self._existing):
            by_group = [
                correlation.matrix if c is None else correlation.rescale(c)
                for c in [None] * len(groups) + [old.covariance for old in self._existing]
            ]
            matrices = np.stack(by_group, axis=1)
        member = membership([*groups, *(old.group for old in self._existing)], self._models)
        return Rows(member, matrices, correlation.deviation > 0, self.known_means)

    @cached_property
    def _existing_counts(self) -> Array:
        return np.array([old.rows for old in self._existing], dtype=float)

    def _best(self, groups: Sequence[Group], counts: Array) -> tuple[Array, Array]:
        """The best weights of some new groups, and the variance with the existing ones."""
        every = np.concatenate([counts, self._existing_counts])
        weights = best_weights(self._rows(groups), every, self._correlation.deviation)
        covariances = [None] * len(groups) + [old.covariance for old in self._existing]
        variance = np.zeros(len(self.covariance))
        filled = np.nan_to_num(self.covariance)
        for k, matrix in enumerate(covariances):
            variance += quadratic(weights[:, k], filled if matrix is None else matrix) / every[k]
        return weights[:, : len(groups)], variance


def make_problem(
    covariance: Array,
    costs: Array,
    budget: float | None,
    *,
    max_rows: Array,
    known_means: Array,
    select_models: bool,
    objective: Objective,
    max_group_size: int,
    forbidden: tuple[Group, ...],
    precision: float | None = None,
) -> Problem:
    """A problem with the settings that methods of other packages do not see.

    `precision` is the relative loss that is worth more planning; by default it is tight.
    """
    return Problem(
        covariance,
        costs,
        budget,
        max_rows,
        known_means,
        select_models,
        objective,
        max_group_size,
        forbidden,
        _precision=Problem._precision if precision is None else precision,
    )


def objective_of(problem: Problem) -> Objective:
    return problem._objective


def with_objective(problem: Problem, objective: Objective) -> Problem:
    return replace(problem, _objective=objective)


def with_existing(problem: Problem, existing: Sequence[Existing]) -> Problem:
    """The problem of adding to rows that have been run."""
    return replace(problem, _existing=tuple(existing))
