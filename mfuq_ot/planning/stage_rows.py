"""The rows on which a stage spends its budget."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from .. import _tuning
from .._arrays import Array, divide
from ..allocation.api import first_reached
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..allocation.problem import Problem, objective_of, with_objective
from ..allocation.replicas import Noise
from ..inference.combination import GroupKey
from ..inference.covariance_fit import unexplained
from ..inference.infer import Inference
from ..study.record import Record
from .allocation_problem import allocation_problem, rows_of, unit_rows, with_rows
from .pilot import Pilot


class StageRows:
    """`excess` is each goal's variance over the square of its tolerance, if there is one."""

    def __init__(
        self, record: Record, pilot: Pilot, inference: Inference, excess: Array | None
    ) -> None:
        self._record, self._pilot, self._excess = record, pilot, excess
        self._basis = inference.basis
        self._settings, self._unit = record.settings, unit_rows(record)

    def rows(self, budget: float) -> dict[GroupKey, int]:
        record, pilot, basis, excess = self._record, self._pilot, self._basis, self._excess
        rows = self._monitoring_rows(budget)
        spend = budget - rows[pilot.key] * pilot.row_cost(pilot.key)
        room = pilot.room() - rows[pilot.key] * pilot.runs_in_row(pilot.key)
        problem, noise = allocation_problem(
            record, self._inflated_covariance(), basis.noise, basis.known, spend, room
        )
        have = Counter({key: summary.rows for key, summary in record.groups.items()})
        before = with_rows(record, problem, noise, have).plan([], []).variance
        if excess is not None:
            problem = with_objective(
                problem, Objective.named("worst", divide(_tuning.TOLERANCE_MARGIN * excess, before))
            )
        problem = with_rows(record, problem, noise, have + rows)
        if problem.loss(before) * record.fine_rows <= 1e-13 * problem.loss(
            problem.covariance[:, 0, 0]
        ):
            return self._only_fine(budget)

        plan = self._plan(problem, noise)
        gains_little = problem.loss(plan.variance) > (
            1 - _tuning.LEAST_WORTHWHILE_GAIN
        ) * problem.loss(before)
        if gains_little and np.isfinite(room[0]) and budget >= record.cost:
            return {}
        if plan.evaluations[1:].any() and (missing := pilot.missing_rows()):
            return {pilot.key: missing}
        for key, count in rows_of(plan, self._unit).items():
            rows[self._with_nearly_free_models(key)] += count
        return self._trimmed(+rows, budget)

    def _monitoring_rows(self, budget: float) -> Counter[GroupKey]:
        """Keep looking for rare disagreements, and the harder the better the models agree.

        Models that share their code up to some rare regime agree exactly until a row falls in it,
        and a plan made on such rows would run the fine model no more.
        """
        pilot = self._pilot
        room = pilot.affordable(pilot.key, budget / 2)
        if self._settings.covariance is not None or len(pilot.key[0]) == 1 or not room:
            return Counter()
        cost = self._record.cost + (budget if self._excess is None else 0.0)
        nearness = np.log10(max(self._basis.least_unexplained / _tuning.EXACT_AGREEMENT, 1.0))
        share = np.interp(
            nearness, [0, 3], [_tuning.EXACT_MONITORING_SHARE, _tuning.MONITORING_SHARE]
        )
        wanted = int(min(share * cost / pilot.row_cost(pilot.key), _tuning.MANY_ROWS)) - pilot.rows
        return +Counter({pilot.key: min(wanted, room)})

    def _inflated_covariance(self) -> Array:
        """Plan as if the cheap models missed more of the fine one than they have been seen to.

        Few rows tend to show too little of it, and a plan that believed them would stop looking.
        """
        covariance = self._basis.covariance.copy()
        covariance[:, 0, 0] += unexplained(covariance) * (self._basis.variance_inflation - 1)
        return covariance

    def _only_fine(self, budget: float) -> dict[GroupKey, int]:
        """Nothing that the cheap models miss has varied yet, and only more rows can tell."""
        key = self._with_nearly_free_models(((0,), (int(self._settings.fewest_replicas[0]),)))
        key = self._pilot.key if self._basis.known.any() else key
        rows = self._pilot.affordable(key, budget)
        return {key: rows} if rows >= self._unit else {}

    def _plan(self, problem: Problem, noise: Noise | None) -> Plan:
        method, statistic = self._settings.method, self._record.statistic
        plan = first_reached(problem, method, noise, has_tolerance=self._excess is not None)
        revised = None
        if self._excess is None and not (statistic.relative or statistic.follows_mean):
            revised = self._sparing_small_goals(problem, plan, noise)
        elif (
            self._excess is not None
            and plan.cost > self._record.cost
            and problem.loss(plan.variance) <= 1
        ):
            # Stop short of a distant tolerance: the estimate of its price will improve.
            revised = replace(problem, budget=_tuning.DISTANT_TOLERANCE_SHARE * plan.cost)
        return (
            plan if revised is None else first_reached(revised, method, noise, has_tolerance=False)
        )

    def _sparing_small_goals(
        self, problem: Problem, plan: Plan, noise: Noise | None
    ) -> Problem | None:
        """A sum ignores small goals. If one would do worse than Monte Carlo, weigh both faults."""
        if (
            not objective_of(problem).is_pooled
            or problem.max_rows[0] < np.inf
            or problem.budget is None
        ):
            return None
        replicas = self._settings.fewest_replicas[0]
        single = problem.covariance[:, 0, 0] + (
            0.0 if noise is None else noise.variance[:, 0] / replicas
        )
        each = divide((self._record.cost + problem.budget) / (problem.costs[0] * replicas), single)
        if (each * plan.variance).max() <= 1 or not problem.loss(plan.variance):
            return None
        both = replace(objective_of(problem).scaled(1 / problem.loss(plan.variance)), each=each)
        return with_objective(problem, both)

    def _with_nearly_free_models(self, key: GroupKey) -> GroupKey:
        """Models of trifling cost join the fine rows, where they keep improving the covariance."""
        settings, pilot = self._settings, self._pilot
        is_free = (
            settings.method == "mlblue"
            and settings.covariance is None
            and settings.chooses_group_size
        )
        if key[0][0] != 0 or not is_free:
            return key
        replicas, spare = dict(zip(*key)), _tuning.MONITORING_SHARE * pilot.row_cost(key)
        for model in sorted(set(pilot.key[0]) - set(key[0]), key=lambda m: self._record.costs[m]):
            fewest = int(settings.fewest_replicas[model])
            spare -= pilot.row_cost(((model,), (fewest,)))
            if spare >= 0 and settings.caps[model] == np.inf:
                replicas[model] = fewest
        group = tuple(sorted(replicas))
        return group, tuple(replicas[model] for model in group)

    def _trimmed(self, rows: Counter[GroupKey], budget: float) -> dict[GroupKey, int]:
        """Round counts that fit the budget. Each group passes its change on to the cheaper ones."""
        costs = {key: self._pilot.row_cost(key) for key in rows}
        planned = sum(rows[key] * costs[key] for key in rows)
        budget = planned if planned < (1 - _tuning.MONITORING_SHARE) * budget else budget
        kept: dict[GroupKey, int] = {}
        for key in sorted(rows, key=lambda key: -costs[key]):
            rest = sum(rows[other] * costs[other] for other in rows if other not in kept)
            wanted = round(rows[key] * budget / rest)
            if np.isfinite(self._pilot.room()[list(key[0])]).any():
                wanted = min(wanted, rows[key])
            elif len(kept) + 1 < len(rows):
                step = 1 << max(0, wanted.bit_length() - _tuning.COUNT_BITS)
                wanted = round(wanted / step) * step
            count = min(wanted, int(budget * (1 + 1e-13) / costs[key]))
            kept[key] = count if count + self._record.asked[key] >= self._unit else 0
            budget = max(budget - kept[key] * costs[key], 0.0)
        return {key: count for key, count in kept.items() if count}
