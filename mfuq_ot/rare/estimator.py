"""The default estimator for probabilities and distributions: it guides its runs to rare events."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import GroupKey
from ..core.situation import Schedule
from ..emulators.learners import COORDINATE_ROWS, Learners
from ..emulators.regressor import RegressorFailure
from ..execution.runner import ModelRunner
from ..execution.stage import Merging, StageState
from ..groups.statistics.base import Statistic
from ..ladder.averages import FEWEST_AVERAGED_ROWS
from ..ladder.effort import Effort
from ..ladder.estimator import LEARNING_KEY, LadderEstimator
from ..ladder.planning.pilot import next_pilot_stage
from ..ladder.planning.situation import (
    HELD_CHEAP_VALUES,
    HELD_FINE_VALUES,
    HandOver,
    LadderSituation,
)
from ..ladder.planning.stage_rows import MEASURED_LADDER_SHARE
from ..sampling.designs import Design
from ..sampling.sequence import stream, why_no_sobol_points
from ..sampling.stages import Stage, batch_rows
from ..study.approaches import Approach
from .answer import Findings
from .guidance import goal_of
from .guide import Guide
from .planning.next_stage import FEWEST_EXPLORING_ROWS, Planner
from .planning.situation import GuidedRows, GuidedSituation
from .planning.turning import MOST_GUIDED_ROWS, ORDINARY_SHARE, correcting_rows, is_worth_guiding
from .reader import GuidedRuns
from .score_space import ScoreSpace
from .sought import Question

QUICK_GUIDING_SECONDS = 20.0  # a shorter budget of seconds cannot afford Gaussian processes

GUIDED_STATISTICS = "probability", "distribution"
GUIDED = Design(sampling="guided")


class GuidedEstimator(LadderEstimator):
    """It runs ordinary rows as its base class does, until they show that guided ones are needed."""

    def __init__(
        self, runner: ModelRunner, approach: Approach, entropy: int, sampling: str
    ) -> None:
        super().__init__(runner, approach, entropy, sampling)
        self._goal = goal_of(approach.statistic, approach.settings, runner)
        self._guided = GuidedRuns(self.runs)
        self._planned: GuidedRows | None = None  # its inputs are stored when its stage begins
        self._guide: Guide | None = None
        self._guide_failure: str | None = None

    @property
    def _statistic(self) -> Statistic:
        return self._goal.for_ordinary_rows()

    def begin(self, stage: Stage) -> StageState:
        if not stage.design.is_guided:
            return super().begin(stage)
        store, question = self._runner.store.store, self._question()
        if self._planned is not None and question is not None:
            store.put_guide(
                stage.number, self._planned.to_arrays() | {"label": np.array(question.label)}
            )
            for r, request in enumerate(stage.requests):
                points, size = self._planned.inputs[request.group], request.batch_rows
                for batch in range(request.batches):
                    store.put_inputs((stage.number, r, batch), points[batch * size :][:size])
        self._planned, stored = None, store.guide(stage.number)
        if question is None or stored["label"] != question.label:
            return super().begin(stage)  # which only reads it
        policy = self.runs.work.policy
        if stored["purpose"] == "explore":
            # These inputs are our own choice, often far out, and they enter no estimate.
            policy = replace(policy, drop=True)
        work = replace(self.runs.work, design=GUIDED, size=self._runner.size, policy=policy)
        return StageState(stage, work, self._runner, Merging.none())

    def absorb(self, stage: Stage, state: StageState) -> None:
        kept = self._inferred if stage.design.is_guided and self._guided.stages else None
        super().absorb(stage, state)
        self._inferred = kept  # the ordinary rows are the same as before
        if stage.design.is_guided:
            self._guided.absorb(stage)
        if not stage.design.is_guided or self._guided.stages[-1].rows.purpose != "screen":
            self._guide = None

    def plan(self, max_cost: float | None, *, confirm: bool) -> Stage | HandOver | str:
        self._planned, question = None, self._question()
        if question is not None and self._guided.of_question(question):
            return self._guided_stage(question, max_cost)
        now = self._situation()
        if question is not None and next_pilot_stage(now, max_cost) is None:
            outputs = self._guided.ordinary_outputs()
            if self._goal.turns_now(question, outputs, super()._situation()):
                return self._guided_stage(question, max_cost)
        has_had_its_rounds = self._goal.follows_ordinary_rows and not now.schedule.rounds_left
        planned = "budget" if has_had_its_rounds else super().plan(max_cost, confirm=confirm)
        if not isinstance(planned, str) or question is None or not self._goal.follows_ordinary_rows:
            return planned
        whole = super()._situation()
        return self._guided_stage(question, max_cost) if is_worth_guiding(whole) else planned

    def result(self, stop_reason: str, notes: tuple[str, ...]) -> tuple[Any, list[str]]:
        question, failure = self._question(), self._guide_failure
        ordinary, doubts = super().result(stop_reason, notes)
        found = None if question is None else self._guided.estimate(question, self._space)
        findings = Findings(question, found, self._guided, self._space, self._inference(), notes)
        result, doubts = self._goal.result(ordinary, doubts, findings)
        if failure is None:
            return result, doubts
        warning = (
            f"A plane guides the runs in place of the emulator, since {failure}. The estimate "
            'holds all the same. Mend the regressor, or pass emulator="auto".'
        )
        return replace(result, notes=(warning, *result.notes)), [warning, *doubts]

    def _situation(self) -> LadderSituation:
        """Ordinary rows leave a part of the budget and of the rounds to guided ones that follow."""
        now = super()._situation()
        if not self._goal.follows_ordinary_rows:
            return now
        rounds, workers = now.schedule
        held = (1 - ORDINARY_SHARE) * now.budget if np.isfinite(now.budget) else 0.0
        held = min(held, MOST_GUIDED_ROWS * now.row_costs[0])
        most = now.rules.max_runs.copy()
        most[0] = np.ceil(ORDINARY_SHARE * most[0])
        rounds = max(rounds - -(-(now.rules.rounds or 0) // 2), 0)
        return replace(
            now,
            reserve=now.reserve + held,
            rules=replace(now.rules, max_runs=most),
            schedule=Schedule(rounds, workers),
        )

    def _effort(self) -> Effort:
        """Beside a guided probability, the ordinary rows give only its mean and variance."""
        effort, is_guided = super()._effort(), bool(self._guided.stages)
        return "light" if is_guided and effort == "full" and self._goal.is_all_guided else effort

    @cached_property
    def _space(self) -> ScoreSpace:
        sampler = self._runner.ensemble.sampler
        is_mapped = self.runs.law.is_even or why_no_sobol_points(sampler) is None
        return ScoreSpace(sampler, is_mapped=is_mapped)

    def _question(self) -> Question | None:
        """None if this study cannot be guided, or not yet."""
        if self.runs.usable_rows < FEWEST_AVERAGED_ROWS:
            return None
        return self._goal.question(self._guided.ordinary_outputs)

    def _guided_stage(self, question: Question, max_cost: float | None) -> Stage | str:
        now, target = super()._situation(), self._settings.target
        found = self._guided.estimate(question, self._space)
        excess, precision = self._goal.progress(question, found, now)
        if excess <= 1:
            return "tolerance"
        model = self._guided.cheap_model(question, now.row_costs)
        guided = self._guided_situation(question, now, model)
        last = self._runner.store.stages()[-1]
        is_spent = (
            last.design.is_guided and last.final_for_target == target.label and bool(guided.stages)
        )
        if is_spent or guided.affordable < (FEWEST_EXPLORING_ROWS if found else 2):
            return (
                "max_evaluations"
                if guided.fine_left < guided.left - 2 and not is_spent
                else "budget"
            )
        wanted = correcting_rows(
            guided, excess, bool(target.tolerances), (max_cost or np.inf) / now.row_costs[0]
        )
        with self._learning.measure(lambda: self._is_in_seconds):
            try:
                self._planned = self._plan_with(question, guided, wanted, precision)
            except RegressorFailure as failure:
                self._guide, self._guide_failure = None, str(failure)
                self._planned = self._plan_with(question, guided, wanted, precision)
        if self._is_in_seconds:
            self._runner.store.store.put(LEARNING_KEY, self._learning.total)
        return self._as_stage(self._planned)

    @property
    def _is_in_seconds(self) -> bool:
        return self._settings.target.is_in_seconds(costs_measured=self._is_measured)

    def _plan_with(
        self, question: Question, now: GuidedSituation, wanted: float, precision: float
    ) -> GuidedRows:
        if self._guide is None:
            for stage in now.stages[: len(now.stages) - (now.screened is not None)][-1:]:
                steps = stage.thresholds.reshape(len(question.events), -1)
                question = question.at(steps[:, steps.shape[1] // 2])
            emulator = None if self._guide_failure else self._settings.emulator
            learners = Learners(self.runs.law(0, COORDINATE_ROWS), emulator, self._entropy)
            is_thorough = not self._is_in_seconds or self.budget >= QUICK_GUIDING_SECONDS
            lessons = self._guided.lessons(question, now.cheap_model)
            self._guide = Guide(learners, lessons, question, is_thorough)
        rng = stream((self._entropy, 2**31), 3, len(self._runner.store.store.stages()))
        return Planner(now, self._space, self._guide, wanted, precision, rng).next_stage()

    def _guided_situation(
        self, question: Question, now: LadderSituation, model: int | None
    ) -> GuidedSituation:
        left, costs = now.budget_left, now.row_costs
        if self._is_in_seconds:
            left = MEASURED_LADDER_SHARE * max(left - self._learning.longest, 0.0)
        stages = [one.rows for one in self._guided.of_question(question)]
        allowed, values = (
            now.allowed_rows - now.rows,
            now.dimension + (now.outputs or 1),
        )
        held = min(MOST_GUIDED_ROWS, 4 * HELD_FINE_VALUES // values) - sum(
            one.fine_rows for one in stages
        )
        return GuidedSituation(
            stages=stages,
            left=left / costs[0],
            fine_left=int(max(min(allowed[0], held), 0)),
            cheap_left=int(min(allowed[model], HELD_CHEAP_VALUES // values)) if model else 0,
            cheap_model=model,
            cheap_cost=float(costs[model or 0] / costs[0]),
            screened=self._guided.screened(question, model),
            seen=self._guided.seen(question) if question.tails is None else np.ones(1),
            starting_inputs=self._goal.starting_inputs(now.dimension),
            schedule=now.schedule,
        )

    def _as_stage(self, planned: GuidedRows) -> Stage:
        runner, replicas = self._runner, self.runs.replicas
        rows: dict[GroupKey, int] = {
            (group, tuple(replicas[list(group)].tolist())): len(points)
            for group, points in planned.inputs.items()
        }
        number, requests = runner.store.new_requests(
            GUIDED,
            rows,
            {},
            lambda key: batch_rows(runner.ensemble.dimension, runner.size, key[1], 1),
            lambda _: 1,
        )
        requests = tuple(replace(one, kept_batches=one.batches) for one in requests)
        final = self._settings.target.label if planned.is_final else ""
        return Stage(number, GUIDED, requests, False, (), (), final, self._given_costs)
