"""What a study can still afford: its budget, the models in use, and the runs left to each."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, GroupKey
from ...core.settings import Rules, Target
from .situation import GroupSituation, OpenRows

MEASURED_BUDGET_LEFT = 0.02  # of the cost; measured times are too rough to spend less than this
LATE_MODEL_SHARE = 0.5  # of what is left may run an added model on stored rows


@dataclass(frozen=True, eq=False)
class Resources:
    now: GroupSituation

    @property
    def target(self) -> Target:
        return self.now.target

    @property
    def rules(self) -> Rules:
        return self.now.rules

    @property
    def budget_unit(self) -> float:
        """The cost of one unit of the user's budget."""
        return float(self.now.costs[0]) if self.target.in_fine_runs else 1.0

    @property
    def budget(self) -> float:
        """Less what stored runs that this statistic cannot use have cost."""
        return self.now.budget - self.now.cost_set_aside

    @property
    def is_spent(self) -> bool:
        now = self.now
        negligible = MEASURED_BUDGET_LEFT * now.cost * now.costs_measured
        return now.final_for_target == self.target.label or not self.budget_left > negligible

    @property
    def budget_left(self) -> float:
        return self.budget - self.now.cost

    @property
    def needs_pilot(self) -> bool:
        now = self.now
        has_covariance = now.prior.covariance is not None
        return not has_covariance or bool(self.rules.given_rows) or now.costs_measured

    @functools.cached_property
    def pilot_replicas(self) -> Array:
        """Two replicas measure the noise, unless a covariance or given runs decide otherwise."""
        fewest, most = self.rules.fewest_replicas, self.rules.most_replicas
        replicas = np.clip(2, fewest, most) if self.now.prior.covariance is None else fewest
        return np.array([self.rules.given_replicas.get(m, one) for m, one in enumerate(replicas)])

    @functools.cached_property
    def left_out(self) -> dict[int, str]:
        """The cheap models that take no part, and why."""
        now, rules, reasons = self.now, self.rules, {}
        # A dearer model helps only where the fine one is rationed or noisy, or its mean is known.
        drops_dearer = (
            rules.select_models
            and not (rules.rations_fine_runs or now.prior.noisy.any())
            and (now.stages or not now.costs_measured)
        )
        fewest = np.ones(now.models)
        if now.prior.covariance is None:
            fewest = (now.models + 2) * now.statistic.points * self.pilot_replicas
        allowance = LATE_MODEL_SHARE * self.budget_left
        for model in range(1, now.models):
            is_dearer = now.costs[model] >= now.costs[0]
            if rules.method == "mc":
                reasons[model] = "plain Monte Carlo was asked for"
            elif rules.max_runs[model] < fewest[model]:
                reasons[model] = "max_evaluations allows too few runs"
            elif drops_dearer and is_dearer and model not in now.with_known_means:
                reasons[model] = "no cheaper than the fine model"
            elif now.stages and self.needs_pilot and model not in now.pilot_models:
                if model in now.first_considered:
                    reasons[model] = "too dear to run at all the given inputs"
                elif (price := self._price_of_joining(model)) is None:
                    continue
                elif self.is_spent or price > allowance or price == np.inf:
                    reasons[model] = "the stored runs leave no budget to try it"
                else:
                    allowance -= price
        return reasons

    def open_rows(self, model: int, *, in_pilot: bool) -> list[OpenRows]:
        """The stored fine rows, of the pilot or after it, on which a model could still be run."""
        found = self.now.open_rows
        return [one for one in found if model in one.lacking and one.in_pilot == in_pilot]

    def _price_of_joining(self, model: int) -> float | None:
        """Of a pilot for a model that came after the first rows; None if it has one by now."""
        now, group = self.now, self.group_of(sorted({*self.now.pilot_models, model}))
        stored = sum(one.rows for one in self.open_rows(model, in_pilot=True))
        have = sum(n for (one, _), n in now.usable_rows.items() if {0, model} <= set(one))
        new = max(0, now.models + 2 - have - stored)
        if not stored + new:
            return None
        runs = (stored + new) * self.runs_in_row(group)[model]
        is_fixed = self.rules.fine_is_fixed and new
        if is_fixed or now.evaluations[model] + runs > self.rules.max_runs[model]:
            return np.inf
        return stored * self.row_cost(self.group_of([model])) + new * self.row_cost(group)

    @functools.cached_property
    def full_group(self) -> GroupKey:
        """All the models in use, with the pilot's replicas."""
        return self.group_of(m for m in range(self.now.models) if m not in self.left_out)

    def group_of(self, models: Iterable[int]) -> GroupKey:
        group = tuple(models)
        return group, tuple(self.pilot_replicas[list(group)].tolist())

    @property
    def full_rows(self) -> int:
        """The rows so far that hold every model in use."""
        models, asked = set(self.full_group[0]), self.now.asked_rows
        return sum(rows for (group, _), rows in asked.items() if models <= set(group))

    def runs_in_row(self, key: GroupKey) -> Array:
        runs = np.zeros(self.now.models)
        runs[list(key[0])] = np.array(key[1]) * self.now.statistic.points
        return runs

    def row_cost(self, key: GroupKey) -> float:
        return float(self.runs_in_row(key) @ np.nan_to_num(self.now.costs))

    def runs_left(self) -> Array:
        """How many more runs each model is allowed."""
        left = np.maximum(self.rules.max_runs - self.now.evaluations, 0.0)
        left[list(self.left_out) + [0] * self.rules.fine_is_fixed] = 0.0
        return left

    def affordable(self, key: GroupKey, budget: float) -> int:
        """How many more rows of a group fit in a budget and the limits on runs."""
        runs, models = self.runs_in_row(key), list(key[0])
        by_budget = budget * (1 + 1e-15) / self.row_cost(key) if self.row_cost(key) else np.inf
        by_limits = (self.runs_left()[models] / runs[models]).min()
        return int(max(0.0, min(by_budget, by_limits, 2.0**62)))
