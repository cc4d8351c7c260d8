"""The estimator for rare events and far quantiles, which guides its runs to them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import GroupKey
from ..core.answer import Answer
from ..core.estimator import Step, StopReason
from ..core.notes import Kind, Note
from ..core.settings import Settings
from ..emulators.learners import COORDINATE_ROWS, LearningSetup
from ..emulators.regressor import RegressorFailure
from ..execution.stage import Merging, StageState
from ..ladder.averages import FEWEST_AVERAGED_ROWS
from ..ladder.estimator import LadderEstimator
from ..ladder.planning.pilot import next_pilot_stage
from ..ladder.planning.situation import HELD_CHEAP_VALUES, HELD_FINE_VALUES, LadderSituation
from ..ladder.planning.stage_rows import MEASURED_SHARE
from ..sampling.designs import Design
from ..sampling.sequence import stream, why_no_sobol_points
from ..sampling.stages import Stage, batch_rows
from .guidance import Guidance
from .guide import Guide
from .mixture import ScoreSpace
from .planning.next_stage import (
    FEWEST_EXPLORING_ROWS,
    MOST_GUIDED_ROWS,
    ORDINARY_SHARE,
    Planner,
    correcting_rows,
    is_worth_guiding,
)
from .planning.situation import GuidedRows, GuidedSituation
from .reader import GuidedRuns
from .sought import Sought

# Policy: a budget of fewer seconds cannot afford Gaussian processes in the guide.
QUICK_GUIDING_SECONDS = 20.0


GUIDED = Design(sampling="guided")


class GuidedEstimator:
    """An `Estimator` whose ladder runs ordinary rows, until they call for guided ones."""

    def __init__(
        self, ladder: LadderEstimator, guidance: Guidance, settings: Settings, entropy: int
    ) -> None:
        self._ladder, self._guidance, self.ledger = ladder, guidance, ladder.ledger
        self._settings, self._entropy = settings, entropy
        self._runner, self._runs = ladder.runs.runner, GuidedRuns(ladder.runs)
        is_measured = self._runner.ensemble.costs is None
        self._is_in_seconds = settings.target.is_in_seconds(costs_measured=is_measured)
        self._planned: GuidedRows | None = None  # its inputs are stored when its stage begins
        self._guide: Guide | None = None
        self._regressor_failure: str | None = None

    @property
    def has_estimate(self) -> bool:
        return self._ladder.has_estimate

    @property
    def budget_left(self) -> float:
        return self._ordinary_part(self._situation()).budget_left

    def begin(self, stage: Stage) -> StageState:
        if not stage.design.is_guided:
            return self._ladder.begin(stage)
        store, sought, planned = self._runner.store.store, self._sought(), self._planned
        if planned is not None and sought is not None:
            store.put_guide(stage.number, planned.to_arrays() | {"label": np.array(sought.label)})
            for r, request in enumerate(stage.requests):
                points, size = planned.inputs[request.group], request.batch_rows
                for batch in range(request.batches):
                    store.put_inputs((stage.number, r, batch), points[batch * size :][:size])
        self._planned, stored = None, store.guide(stage.number)
        if sought is None or not sought.has_label(str(stored["label"])):
            return self._ladder.begin(stage)  # which only reads it
        work = replace(self._ladder.runs.work, design=GUIDED, size=self._runner.size)
        if stored["purpose"] == "explore":
            # These inputs are our own choice, often far out, and they enter no estimate.
            work = replace(work, policy=replace(work.policy, drop=True))
        return StageState(stage, work, self._runner, Merging.none())

    def absorb(self, stage: Stage, state: StageState) -> None:
        self._ladder.absorb(stage, state)
        if stage.design.is_guided:
            self._runs.absorb(stage)
        if not stage.design.is_guided or not self._runs.is_screening:
            self._guide = None

    def plan(self, max_cost: float | None, *, confirm: bool) -> Step:
        self._planned, sought, guidance = None, self._sought(), self._guidance
        if sought is not None and self._runs.stages_for(sought):
            return self._guided_stage(sought, max_cost)
        now = self._situation()
        ordinary = self._ordinary_part(now)
        if (
            sought is not None
            and next_pilot_stage(ordinary, max_cost) is None
            and guidance.turns_now(sought, self._runs.ordinary_outputs(), now)
        ):
            return self._guided_stage(sought, max_cost)
        step: Step = "budget"
        if ordinary.schedule.rounds_left or not guidance.follows_ordinary_rows:
            step = self._ladder.plan_in(ordinary, max_cost, confirm=confirm)
        if not isinstance(step, str) or sought is None or not guidance.follows_ordinary_rows:
            return step
        return self._guided_stage(sought, max_cost) if is_worth_guiding(self._situation()) else step

    def answer(self, stop_reason: StopReason) -> Answer:
        sought = self._sought()
        ordinary = self._ladder.answer_in(self._ordinary_part(self._situation()), stop_reason)
        answer = self._guidance.answer(ordinary, sought, self._runs, self._space)
        if self._regressor_failure is None:
            return answer
        text = (
            f"A plane guides the runs in place of the emulator, since {self._regressor_failure}. "
            'The estimate holds all the same. Mend the regressor, or pass emulator="auto".'
        )
        return replace(answer, notes=[Note(Kind.EMULATOR, text, is_warning=True), *answer.notes])

    def _situation(self) -> LadderSituation:
        """Beside a guided probability the ladder gives only two moments, so it learns lightly."""
        is_light = bool(self._runs.stages) and self._guidance.is_all_guided
        return self._ladder.situation(self._guidance.for_ordinary_rows(), is_light=is_light)

    def _ordinary_part(self, now: LadderSituation) -> LadderSituation:
        """Ordinary rows leave a part of the budget and of the rounds to guided ones that follow."""
        if not self._guidance.follows_ordinary_rows:
            return now
        held = (1 - ORDINARY_SHARE) * now.budget if np.isfinite(now.budget) else 0.0
        most = now.rules.max_runs.copy()
        most[0] = np.ceil(ORDINARY_SHARE * most[0])
        rounds = max(now.schedule.rounds_left - math.ceil((now.rules.rounds or 0) / 2), 0)
        return replace(
            now,
            reserve=now.reserve + min(held, MOST_GUIDED_ROWS * now.row_costs[0]),
            rules=replace(now.rules, max_runs=most),
            schedule=now.schedule._replace(rounds_left=rounds),
        )

    @cached_property
    def _space(self) -> ScoreSpace:
        sampler = self._runner.ensemble.sampler
        is_mapped = self._ladder.runs.law.is_even or why_no_sobol_points(sampler) is None
        return ScoreSpace(sampler, is_mapped=is_mapped)

    def _sought(self) -> Sought | None:
        """None if this study cannot be guided, or not yet."""
        if self._ladder.runs.usable_rows < FEWEST_AVERAGED_ROWS:
            return None
        return self._guidance.sought(self._runs.ordinary_outputs)

    def _guided_stage(self, sought: Sought, max_cost: float | None) -> Stage | StopReason:
        now, target = self._situation(), self._settings.target
        estimate = self._runs.estimate(sought, self._space)
        excess, precision = self._guidance.progress(sought, estimate, now)
        if excess <= 1:
            return "tolerance"
        guided, last = self._guided_situation(sought, now), self._runner.store.stages()[-1]
        if guided.stages and last.design.is_guided and last.final_for_target == target.label:
            return "budget"
        if guided.affordable < (FEWEST_EXPLORING_ROWS if estimate else 2):
            return "max_evaluations" if guided.fine_left < guided.left - 2 else "budget"
        limit = (max_cost or np.inf) / now.row_costs[0]
        wanted = correcting_rows(guided, excess, bool(target.tolerances), limit)

        def next_rows() -> GuidedRows:
            self._guide = self._guide or self._new_guide(sought, guided, now.budget)
            rng = stream((self._entropy, 2**31), 3, len(self._runner.store.store.stages()))
            return Planner(guided, self._space, self._guide, wanted, precision, rng).next_stage()

        with self._ladder.learning_time.measure(lambda: self._is_in_seconds):
            try:
                self._planned = next_rows()
            except RegressorFailure as failure:
                self._guide, self._regressor_failure = None, str(failure)
                self._planned = next_rows()
        if self._is_in_seconds:
            self._ladder.learning_time.save()
        return self._as_stage(self._planned)

    def _new_guide(self, sought: Sought, now: GuidedSituation, budget: float) -> Guide:
        stages = now.stages if now.screened is None else now.stages[:-1]
        if stages:  # a quantile is sought where the last stage guessed it to be
            guesses = stages[-1].thresholds.reshape(len(sought.events), -1)
            sought = sought.at(guesses[:, guesses.shape[1] // 2])
        emulator = None if self._regressor_failure else self._settings.emulator
        learners = LearningSetup(self._ladder.runs.law(0, COORDINATE_ROWS), emulator, self._entropy)
        is_thorough = not self._is_in_seconds or budget >= QUICK_GUIDING_SECONDS
        lessons = self._runs.lessons(sought, now.cheap_model)
        is_noisy = self._runner.members[0].stochastic
        return Guide(learners, lessons, sought, is_thorough, is_noisy)

    def _guided_situation(self, sought: Sought, now: LadderSituation) -> GuidedSituation:
        left, costs, runs = now.budget_left, now.row_costs, self._runs
        if self._is_in_seconds:
            left = MEASURED_SHARE * max(left - self._ladder.learning_time.longest, 0.0)
        model = runs.cheap_model(sought, costs)
        stages = [stage.rows for stage in runs.stages_for(sought)]
        allowed, values = now.allowed_rows - now.rows, now.dimension + (now.outputs or 1)
        held = min(MOST_GUIDED_ROWS, 4 * HELD_FINE_VALUES // values)
        held -= sum(stage.fine_rows for stage in stages)
        return GuidedSituation(
            stages=stages,
            left=left / costs[0],
            fine_left=int(max(min(allowed[0], held), 0)),
            cheap_left=int(min(allowed[model], HELD_CHEAP_VALUES // values)) if model else 0,
            cheap_model=model,
            cheap_cost=float(costs[model or 0] / costs[0]),
            screened=runs.screened(sought, model),
            seen=runs.seen(sought) if sought.tails is None else np.ones(1),
            starting_inputs=self._guidance.starting_inputs(now.dimension),
            schedule=now.schedule,
        )

    def _as_stage(self, planned: GuidedRows) -> Stage:
        runner, replicas = self._runner, self._ladder.runs.replicas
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
        requests = tuple(replace(request, kept_batches=request.batches) for request in requests)
        final = self._settings.target.label if planned.is_final else ""
        return Stage(number, GUIDED, requests, final_for_target=final)
