"""What the planning of groups takes, and what it returns."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Group, GroupKey
from ...core.situation import Situation
from ...errors import InputError
from ...sampling.stages import Stage, batch_rows
from ..inference.infer import PriorKnowledge
from ..statistics.base import GroupStatistic

# Limit: up to this many batches, about 1 GB, are held, since `run_pilot` must hand its runs on.
REUSABLE_PILOT_BATCHES = 64
# Policy: measured times are too rough to spend less than this share of the cost so far.
MEASURED_BUDGET_LEFT = 0.02
# Policy: this share of what is left may run an added model on stored rows. It needs new ones too.
LATE_MODEL_SHARE = 0.5


class OpenRows(NamedTuple):
    """The stored fine rows of one request, and the models that came too late to be run on them."""

    stage: int
    request: int
    rows: int
    in_pilot: bool
    lacking: Group


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSituation(Situation):
    """What the groups have run, and what they can still afford.

    Attributes
    ----------
    with_known_means : tuple of int
        The cheap models with some exact mean.
    asked_rows, usable_rows : dicts
        The rows of each group that were run, and those in which no run failed.
    stages : tuple of Stage
        The finished stages that gave rows.
    pilot_models : tuple of int
        The models of the first rows.
    pilot_lacks_events : bool
        Whether a probability has seen too few events to be calibrated.
    """

    statistic: GroupStatistic
    prior: PriorKnowledge
    with_known_means: tuple[int, ...]
    asked_rows: Mapping[GroupKey, int]
    usable_rows: Mapping[GroupKey, int]
    stages: tuple[Stage, ...]
    in_pilot: bool
    pilot_models: Group
    open_rows: tuple[OpenRows, ...]
    pilot_lacks_events: bool

    @property
    def cost(self) -> float:
        """The cost of the runs that were paid for and can be used."""
        return float((self.evaluations - self.reused - self.set_aside) @ np.nan_to_num(self.costs))

    @property
    def cost_set_aside(self) -> float:
        return float(self.set_aside @ np.nan_to_num(self.costs))

    @property
    def groups(self) -> dict[GroupKey, int]:
        """The rows of the groups that have enough of them to use."""
        fewest = self.statistic.fewest_rows
        return {key: rows for key, rows in sorted(self.usable_rows.items()) if rows >= fewest}

    @property
    def fine_rows(self) -> int:
        return rows_holding(self.groups, (0,))

    @property
    def budget_unit(self) -> float:
        """The cost of one unit of the user's budget."""
        return float(self.costs[0]) if self.target.in_fine_runs else 1.0

    @property
    def usable_budget(self) -> float:
        """The budget less what stored runs that this statistic cannot use have cost."""
        return self.budget - self.cost_set_aside

    @property
    def is_spent(self) -> bool:
        """Whether next to nothing is left, or the last stage spent the rest at these costs."""
        is_final = self.stages and self.stages[-1].final_for_target == self.target.label
        if is_final and all(self.costs[model] == cost for model, cost in self.stages[-1].costs):
            return True
        return not self.budget_left > MEASURED_BUDGET_LEFT * self.cost * self.costs_measured

    @property
    def budget_left(self) -> float:
        return self.usable_budget - self.cost

    @property
    def needs_pilot(self) -> bool:
        return self.prior.covariance is None or bool(self.rules.given_rows) or self.costs_measured

    @functools.cached_property
    def pilot_replicas(self) -> Array:
        """Two replicas measure the noise, unless a covariance or given runs decide otherwise."""
        fewest, most = self.rules.fewest_replicas, self.rules.most_replicas
        replicas = np.clip(2, fewest, most) if self.prior.covariance is None else fewest
        return np.array([self.rules.given_replicas.get(m, n) for m, n in enumerate(replicas)])

    @functools.cached_property
    def left_out(self) -> dict[int, str]:
        """The cheap models that take no part, and why."""
        rules, reasons = self.rules, {}
        # A dearer model helps only where the fine one is rationed or noisy, or its mean is known.
        drops_dearer = (
            rules.select_models
            and not (rules.rations_fine_runs or self.prior.noisy.any())
            and (self.stages or not self.costs_measured)
        )
        fewest = np.ones(self.models)
        if self.prior.covariance is None:
            fewest = (self.models + 2) * self.statistic.points * self.pilot_replicas
        allowance = LATE_MODEL_SHARE * self.budget_left
        for model in range(1, self.models):
            is_dearer = self.costs[model] >= self.costs[0]
            if rules.method == "mc":
                reasons[model] = "plain Monte Carlo was asked for"
            elif rules.max_runs[model] < fewest[model]:
                reasons[model] = "max_evaluations allows too few runs"
            elif drops_dearer and is_dearer and model not in self.with_known_means:
                reasons[model] = "no cheaper than the fine model"
            elif self.stages and self.needs_pilot and model not in self.pilot_models:
                if model in self.stages[0].considered:
                    reasons[model] = "too dear to run at all the given inputs"
                elif (price := self._price_of_joining(model)) is None:
                    continue
                elif self.is_spent or price > allowance or price == np.inf:
                    reasons[model] = "the stored runs leave no budget to try it"
                else:
                    allowance -= price
        return reasons

    def rows_open_to(self, model: int, *, in_pilot: bool) -> list[OpenRows]:
        """The stored fine rows, of the pilot or after it, on which a model could still be run."""
        return [r for r in self.open_rows if model in r.lacking and r.in_pilot == in_pilot]

    def _price_of_joining(self, model: int) -> float | None:
        """The cost of a pilot for a model that came after the first rows; None if it has one."""
        group = self.group_of(sorted({*self.pilot_models, model}))
        stored = sum(part.rows for part in self.rows_open_to(model, in_pilot=True))
        new = max(0, self.models + 2 - rows_holding(self.usable_rows, (0, model)) - stored)
        if not stored + new:
            return None
        runs = (stored + new) * self.runs_in_row(group)[model]
        is_fixed = self.rules.fine_is_fixed and new
        if is_fixed or self.evaluations[model] + runs > self.rules.max_runs[model]:
            return np.inf
        return stored * self.row_cost(self.group_of([model])) + new * self.row_cost(group)

    @functools.cached_property
    def full_group(self) -> GroupKey:
        """All the models in use, with the pilot's replicas."""
        return self.group_of(m for m in range(self.models) if m not in self.left_out)

    def group_of(self, models: Iterable[int]) -> GroupKey:
        group = tuple(models)
        return group, tuple(self.pilot_replicas[list(group)].tolist())

    @property
    def full_rows(self) -> int:
        """The rows so far that hold every model in use."""
        return rows_holding(self.asked_rows, self.full_group[0])

    def runs_in_row(self, key: GroupKey) -> Array:
        runs = np.zeros(self.models)
        runs[list(key[0])] = np.array(key[1]) * self.statistic.points
        return runs

    def rows_in_batch(self, key: GroupKey) -> int:
        return batch_rows(self.dimension, self.outputs, key[1], self.statistic.values_in_row)

    def row_cost(self, key: GroupKey) -> float:
        return float(self.runs_in_row(key) @ np.nan_to_num(self.costs))

    def runs_left(self) -> Array:
        """How many more runs each model is allowed."""
        left = np.maximum(self.rules.max_runs - self.evaluations, 0.0)
        left[[0, *self.left_out] if self.rules.fine_is_fixed else list(self.left_out)] = 0.0
        return left

    def affordable(self, key: GroupKey, budget: float) -> int:
        """How many more rows of a group fit in a budget and the limits on runs."""
        runs, models = self.runs_in_row(key), list(key[0])
        by_budget = budget * (1 + 1e-15) / self.row_cost(key) if self.row_cost(key) else np.inf
        by_limits = (self.runs_left()[models] / runs[models]).min()
        return int(max(0.0, min(by_budget, by_limits, 2.0**62)))


@dataclass(frozen=True)
class NewRows:
    """The next stage: new rows for some groups.

    Attributes
    ----------
    calibrates : bool
        Whether the statistic is calibrated on these rows, which are then held whole.
    given : tuple of int
        The models whose runs, like the inputs, come from the user.
    final_for_target : str
        The label of the target, if this stage spends the rest of its budget.
    """

    rows: Mapping[GroupKey, int]
    calibrates: bool = False
    given: Group = ()
    final_for_target: str = ""


# A step that runs models on stored rows. Each entry has the rows, a model and its replicas.
MoreModels = list[tuple[OpenRows, int, int]]


def rows_holding(rows: Mapping[GroupKey, int], models: Group) -> int:
    """The rows of the groups that hold all these models."""
    return sum(count for (group, _), count in rows.items() if set(models) <= set(group))


def most_held_rows(now: GroupSituation, key: GroupKey) -> int:
    return REUSABLE_PILOT_BATCHES * now.rows_in_batch(key) // now.statistic.points


def held_whole(now: GroupSituation, rows: Mapping[GroupKey, int], final_for_target: str) -> NewRows:
    for key, count in rows.items():
        if count > (most := most_held_rows(now, key)):
            raise InputError(
                f"In a single round all rows are held in memory, up to {most:,} for the models "
                f"{key[0]}, and the plan has {count:,}. Allow one more round."
            )
    return NewRows(rows, calibrates=True, final_for_target=final_for_target)
