"""The estimator of the papers' methods: weighted means over groups of independent rows."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from .._arrays import Group, GroupKey
from ..allocation.plan import Plan
from ..core.answer import Answer
from ..core.estimator import Amendment, Step, StopReason, situation_of
from ..core.exact_moments import Exact, exact_moments, models_with_means
from ..core.settings import Settings
from ..execution.runner import ModelRunner
from ..execution.stage import StageState
from ..sampling.stages import Stage
from .answer import groups_answer
from .given_means import GivenMeans
from .inference.infer import Inference, PriorKnowledge, infer
from .planning.known_covariance import plan_from_covariance
from .planning.next_stage import next_stage
from .planning.pilot import fewest_pilot_rows
from .planning.situation import GroupSituation, MoreModels, NewRows, OpenRows
from .reader import GroupReader
from .statistics.base import GroupStatistic


class GroupEstimator:
    """An `Estimator` that streams each group's rows into moments."""

    def __init__(
        self, runner: ModelRunner, statistic: GroupStatistic, settings: Settings, entropy: int
    ) -> None:
        self._runner, self._statistic, self._settings = runner, statistic, settings
        self.runs = GroupReader(runner, statistic, settings, entropy)
        self.ledger = self.runs.ledger
        self._given_means = GivenMeans(runner, entropy)
        self._refuted: Group = ()
        self._inferred: Inference | None = None

    def begin(self, stage: Stage) -> StageState:
        return self.runs.begin(stage)

    def absorb(self, stage: Stage, state: StageState) -> None:
        self._inferred = None
        self.runs.absorb(stage, state)
        if self._runner.size is not None and any(m.mean is not None for m in self._runner.members):
            self._refuted = self._given_means.refuted(self._exact, self.runs.stages)

    @property
    def budget_left(self) -> float:
        return self._situation().budget_left

    @property
    def has_estimate(self) -> bool:
        now = self._situation()
        fewest = fewest_pilot_rows(now) if now.needs_pilot else 1
        return now.fine_rows >= fewest

    def plan(self, max_cost: float | None, *, confirm: bool) -> Step:
        now = self._situation()
        planned = next_stage(
            now, self._inference, self._first_plan, max_cost=max_cost, confirm=confirm
        )
        if isinstance(planned, list):
            return Amendment(functools.partial(self._add_models, planned))
        return self._stage_of(planned, now) if isinstance(planned, NewRows) else planned

    def answer(self, stop_reason: StopReason) -> Answer:
        return groups_answer(self.runs, self._situation(), self._inference(), stop_reason)

    def _add_models(self, planned: MoreModels) -> None:
        for rows, model, replicas in planned:
            self._runner.store.add_model(rows.stage, rows.request, model, replicas)

    def _stage_of(self, new: NewRows, now: GroupSituation) -> Stage:
        def rows_in_batch(key: GroupKey) -> int:
            return new.rows[key] if new.calibrates else now.rows_in_batch(key)

        def values_at_point(key: GroupKey) -> int:
            return 1 if new.calibrates else now.dimension + (now.outputs or 1) * sum(key[1])

        # Only another study, or a table that is told again, would read the cheap rows back.
        store, design = self._runner.store, self._statistic.design
        is_told = any(member.external for member in self._runner.members)
        number, requests = store.new_requests(
            design,
            new.rows,
            self.runs.asked,
            rows_in_batch,
            values_at_point,
            keeps_cheap_rows=new.calibrates or is_told or not store.is_temporary,
        )
        return Stage(
            number,
            design,
            requests,
            calibrates=new.calibrates,
            given=new.given,
            considered=now.full_group[0] if now.needs_pilot else (),
            final_for_target=new.final_for_target,
        )

    @functools.cached_property
    def _first_plan(self) -> Plan | None:
        now = self._situation()
        return None if now.needs_pilot else plan_from_covariance(now)

    def _inference(self) -> Inference:
        if self._inferred is None:
            # The first plan's weights may rest on a mean that its model's failures have undone.
            is_undone = set(self._with_known_means) & set(self.runs.failed_cheap_models)
            plan = None if is_undone or self._refuted else self._first_plan
            inferred = infer(self._statistic, self.runs.summaries, self._prior(), plan)
            contradicted = tuple(sorted({*inferred.contradicted, *self._refuted}))
            self._inferred = replace(inferred, contradicted=contradicted)
        return self._inferred

    @functools.cached_property
    def _exact(self) -> Exact:
        assert self._runner.size is not None
        return exact_moments(self._runner.ensemble, self._runner.size)

    @functools.cached_property
    def _with_known_means(self) -> tuple[int, ...]:
        return tuple(models_with_means(self._runner.ensemble))

    def _prior(self) -> PriorKnowledge:
        noisy = np.array([member.stochastic for member in self._runner.members])
        failed = self.runs.failed_cheap_models
        # What is known of a model does not hold once predictions stand in for some of its runs.
        exact = None if self._runner.size is None else self._exact
        if exact is not None and (self._refuted or failed):
            exact = exact.without((*self._refuted, *failed))
        return PriorKnowledge(noisy, self._settings.covariance, exact, has_stand_ins=bool(failed))

    def _situation(self) -> GroupSituation:
        runs, runner, reducer = self.runs, self._runner, self.runs.summaries.reducer
        return GroupSituation(
            statistic=self._statistic,
            prior=self._prior(),
            with_known_means=self._with_known_means,
            asked_rows=dict(runs.asked),
            usable_rows={key: total.rows for key, total in runs.summaries.totals.items()},
            stages=tuple(runs.stages),
            in_pilot=runs.in_pilot,
            pilot_models=runs.pilot[0].key[0] if runs.pilot else (),
            open_rows=() if runner.store.is_temporary else self._open_rows(),
            pilot_lacks_events=reducer is not None
            and self._statistic.wants_more_pilot(reducer.calibration),
            **vars(situation_of(runner, self._settings, runs.ledger)),
        )

    def _open_rows(self) -> tuple[OpenRows, ...]:
        store, models = self._runner.store, set(range(len(self._runner.members)))
        return tuple(
            OpenRows(stage.number, r, request.rows, stage.calibrates, tuple(sorted(lacking)))
            for stage in self.runs.stages
            for r, request in enumerate(stage.requests)
            if 0 in request.group
            and (lacking := models - {*request.group, *stage.considered})
            and not store.summarised(stage.number, r)
        )
