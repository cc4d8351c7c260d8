"""The default estimator: Sobol' points and a ladder of predictions, each where it pays."""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._arrays import Group
from ..core.answer import Answer
from ..core.estimator import Amendment, Step, StopReason, given_costs, situation_of
from ..core.exact_moments import Exact, exact_moments, models_with_means
from ..core.notes import Kind, Note
from ..core.settings import Approach, Settings
from ..core.situation import Situation
from ..emulators.regressor import RegressorFailure
from ..errors import InputError
from ..execution.runner import ModelRunner
from ..execution.stage import StageState
from ..sampling.designs import Design
from ..sampling.stages import BATCH_ROWS, Stage, batch_rows
from ..storage.store import Store
from .adjustments import DEFAULT, TEXTBOOK, Adjustment
from .answer import ladder_answer
from .effort import MOST_LEARNING_ROWS, Effort, Learning, effort_for, learning_seconds
from .inference import LadderInference
from .planning.next_stage import next_stage
from .planning.pilot import LADDER_PILOT_ROWS
from .planning.situation import HELD_FINE_VALUES, HandOver, LadderSituation, MoreRows, PickFreeze
from .question import GoalErrors, Question
from .reader import SequenceReader
from .threads import one_thread

# Policy: the time for each of a study's two or three fits, as a share of a measured budget, and as
# a share of the runs' time so far where there is no budget.
LEARNING_SHARE, LEARNING_SHARE_OF_RUNS = 0.12, 0.5
# Policy: the last fit's time over the longest so far, since it has more rows, and free rows too.
LAST_FIT_FACTOR = 2.0
# Policy: an emulator of a model that takes fewer seconds than this gains too little per second.
FASTEST_EMULATED_RUN = 2e-5


_Outcome = TypeVar("_Outcome")

_STORED_AS = "learning seconds"


class LearningTime:
    """The seconds of learning that are charged: in `total`, and on the `longest` occasion."""

    def __init__(self, store: Store) -> None:
        self._store, self.total, self.longest = store, 0.0, 0.0

    def restore(self) -> None:
        self.total = max(self.total, self._store.get(_STORED_AS) or 0.0)

    def save(self) -> None:
        self._store.put(_STORED_AS, self.total)

    @contextlib.contextmanager
    def measure(self, is_charged: Callable[[], bool]) -> Iterator[None]:
        with one_thread():
            begin = time.perf_counter()
            yield
            if is_charged():
                seconds = time.perf_counter() - begin
                self.total, self.longest = self.total + seconds, max(self.longest, seconds)


class LadderEstimator:
    """An `Estimator` that runs all the models along one sequence, and holds their rows.

    `pick_freeze` is the approach that a study of Sobol' indices may turn to. An estimator that
    holds this one can `plan_in` and `answer_in` a `situation` of its own making.
    """

    adjustments = DEFAULT  # a benchmark may switch some off here

    def __init__(
        self,
        runner: ModelRunner,
        question: Question,
        settings: Settings,
        entropy: int,
        *,
        sampling: str,
        pick_freeze: Approach | None = None,
    ) -> None:
        self._runner, self._question, self._settings = runner, question, settings
        self._design, self._entropy = Design(sampling=sampling, is_nested=True), entropy
        self._pick_freeze, self._is_measured = pick_freeze, runner.ensemble.costs is None
        fewest = settings.rules.fewest_replicas.astype(int)
        self.runs = SequenceReader(runner, self._design, entropy, fewest)
        self.ledger, self.learning_time = self.runs.ledger, LearningTime(runner.store.store)
        self._inferred: LadderInference | None = None
        self._regressor_failure: str | None = None

    @property
    def has_estimate(self) -> bool:
        return self.runs.usable_rows >= 2

    @property
    def budget_left(self) -> float:
        return self.situation(self._question).budget_left

    def begin(self, stage: Stage) -> StageState:
        return self.runs.begin(stage)

    def absorb(self, stage: Stage, state: StageState) -> None:
        if not stage.design.is_guided:  # which adds no ordinary row
            self._inferred = self._regressor_failure = None
        self.runs.absorb(stage)
        if self._is_measured:
            self.learning_time.restore()

    def plan(self, max_cost: float | None, *, confirm: bool) -> Step:
        return self.plan_in(self.situation(self._question), max_cost, confirm=confirm)

    def answer(self, stop_reason: StopReason) -> Answer:
        return self.answer_in(self.situation(self._question), stop_reason)

    def plan_in(self, now: LadderSituation, max_cost: float | None, *, confirm: bool) -> Step:
        infer = functools.partial(self._inference, now)
        planned = self._timed(lambda: next_stage(now, infer, max_cost=max_cost, confirm=confirm))
        if isinstance(planned, HandOver):
            return Amendment(functools.partial(self._hand_over, planned.models))
        if isinstance(planned, str):
            return planned
        if self._is_measured:
            self.learning_time.save()
        if isinstance(planned, MoreRows):
            return self._stage_of(planned)
        rules = self._settings.rules
        replicas = {model: int(now.replicas[model]) for model in planned.models}
        replicas |= rules.given_replicas
        given = tuple(sorted(rules.given_replicas))
        return self._whole_stage(self._design, replicas, rules.given_rows, given)

    def answer_in(self, now: LadderSituation, stop_reason: StopReason) -> Answer:
        def fit_and_estimate() -> GoalErrors:
            return self._inference(now).errors

        self._timed(fit_and_estimate)  # first, so that the answer's cost includes its time
        now = replace(now, learning_seconds=self.learning_time.total)
        infer = functools.partial(self._inference, now)
        answer = self._timed(lambda: ladder_answer(self.runs, now, infer(), stop_reason))
        if self._regressor_failure is not None:
            text = (
                f"The emulator is not used, since {self._regressor_failure}. The estimate holds "
                'without it. Mend the regressor, or pass emulator="auto".'
            )
            note = Note(Kind.EMULATOR, text, is_warning=True)
            answer = replace(answer, notes=[note, *answer.notes])
        return self._with_unused_given(answer)

    def _with_unused_given(self, answer: Answer) -> Answer:
        """A given pick-freeze design counts whole, though only its independent draws are rows."""
        given = None if self._pick_freeze is None else self._pick_freeze.settings.given
        if given is None:
            return answer
        whole = np.array([len(given.outputs.get(model, ())) for model in range(len(answer.reused))])
        return replace(answer, evaluations=answer.evaluations - answer.reused + whole, reused=whole)

    def _hand_over(self, models: Group) -> None:
        """Store the fine rows again, with these models' runs there, as the pilot of groups.

        Pick-freeze rows can use none of them, so an empty stage of that design marks the turn.
        """
        runner, store = self._runner, self._runner.store
        if self._pick_freeze is not None:
            design, number = self._pick_freeze.statistic.design, len(store.stages())
            store.add_stage(Stage(number, design, (), calibrates=True))
            return
        fitting = HELD_FINE_VALUES // (runner.size or 1)
        most = min(BATCH_ROWS, max(fitting, LADDER_PILOT_ROWS, self.runs.extra_rows))
        block, design = self.runs.shared_rows(models, most), replace(self._design, is_nested=False)
        replicas = {model: runs.shape[1] for model, runs in block.outputs.items()}
        stage = replace(self._whole_stage(design, replicas, len(block), models), is_copy=True)
        store.add_stage(stage)
        store.store.put_inputs((stage.number, 0, 0), block.inputs)
        for model, runs in block.outputs.items():
            outputs = runs.reshape(-1, runs.shape[2])
            store.put_runs((stage.number, 0, 0), model, np.arange(len(outputs)), outputs)

    def _stage_of(self, planned: MoreRows) -> Stage:
        runner, stretches = self._runner, list(self.runs.stretches(planned))
        number, requests = runner.store.sequence_requests(
            stretches, lambda key: batch_rows(runner.ensemble.dimension, runner.size, key[1], 1)
        )
        # Rows that already had some replicas cost less than was planned for.
        is_whole = all(replicas >= planned.replicas[model] for model, replicas, *_ in stretches)
        final = self._settings.target.label if planned.is_final and is_whole else ""
        return Stage(number, self._design, requests, final_for_target=final)

    def _whole_stage(
        self, design: Design, replicas: dict[int, int], rows: int, given: Group
    ) -> Stage:
        """A stage of one batch, at inputs that are not drawn."""
        store, group = self._runner.store, tuple(sorted(replicas))
        key = group, tuple(replicas[model] for model in group)
        number, requests = store.new_requests(design, {key: rows}, {}, lambda _: rows, lambda _: 1)
        return Stage(number, design, requests, calibrates=True, given=given, considered=group)

    def _timed(self, work: Callable[[], _Outcome]) -> _Outcome:
        """Do work that may fit the ladder. If the user's regressor fails, do it without that."""
        with self.learning_time.measure(self._is_charged):
            try:
                return work()
            except RegressorFailure as failure:
                self._inferred, self._regressor_failure = None, str(failure)
                return work()

    def _is_charged(self) -> bool:
        return self._is_measured and self._inferred is not None and self._inferred.learning.learns

    def _inference(self, now: LadderSituation) -> LadderInference:
        kept = self._inferred
        # Measured costs move the effort, and only a turn to guided runs is worth another fit.
        is_lighter = kept is not None and (kept.learning.effort, now.effort) == ("full", "light")
        if kept is not None and kept.question is now.question and not is_lighter:
            return kept
        emulator = None if self._regressor_failure else self._settings.emulator
        looks = Adjustment.REPEATED_LOOKS if now.target.tolerances else TEXTBOOK
        self._inferred = LadderInference(
            question=now.question,
            runs=self.runs.table().without_rounding(),
            law=self.runs.law,
            learning=Learning(emulator, now.effort, self._entropy),
            adjustments=self.adjustments | looks,
            exact=self._exact,
            costs=np.nan_to_num(now.costs * now.replicas),
            target=now.target,
        )
        return self._inferred

    @functools.cached_property
    def _exact(self) -> Exact:
        assert self._runner.size is not None
        return exact_moments(self._runner.ensemble, self._runner.size)

    def situation(self, question: Question, *, is_light: bool = False) -> LadderSituation:
        """The planning situation. With `is_light`, only the quickest learners are used."""
        runs, runner, settings = self.runs, self._runner, self._settings
        common, members = situation_of(runner, settings, runs.ledger), runner.members
        pick_freeze, final_rows = self._pick_freeze_rows(), self._final_rows(common)
        effort = self._effort(common, question, can_turn=pick_freeze is not None)
        effort = "light" if is_light and effort == "full" else effort
        learns, reserve = settings.emulator is not None and effort != "none", 0.0
        if self._is_measured and learns:
            reserve = learning_seconds(final_rows, len(members), runner.size or 1, effort)
            reserve = max(reserve, LAST_FIT_FACTOR * self.learning_time.longest)
        known = models_with_means(runner.ensemble) if question.uses_known_moments else []
        given_means = [member.index for member in members if member.mean is not None]
        last = runs.stages[-1] if runs.stages else None
        last_models = {m for request in last.requests for m in request.group} if last else ()
        planned_for = settings.target.label, given_costs(runner)
        return LadderSituation(
            **vars(common),
            question=question,
            effort=effort,
            learns=learns,
            is_noisy=np.array([member.stochastic for member in members]),
            is_external=np.array([member.external for member in members]),
            has_known_mean=np.isin(np.arange(len(members)), known),
            given_means=tuple(given_means) if question.is_linear else (),
            pick_freeze=pick_freeze,
            rows=runs.rows,
            replicas=runs.replicas,
            noise=runs.noise(),
            learning_seconds=self.learning_time.total,
            reserve=reserve,
            extra_rows=runs.extra_rows,
            usable_rows=runs.usable_rows,
            on_extra=runs.on_extra,
            last_models=tuple(last_models),
            lacks_given_stage=bool(settings.rules.given_rows) and not runs.has_given,
            is_spent=last is not None and (last.final_for_target, last.costs) == planned_for,
        )

    def _effort(self, now: Situation, question: Question, *, can_turn: bool) -> Effort:
        """With given costs the effort follows from sizes alone, so that a seed fixes the result."""
        seconds = np.inf
        if self._is_measured and (can_turn or not question.needs_emulator):
            if now.costs[0] < FASTEST_EMULATED_RUN:
                return "none"
            seconds = LEARNING_SHARE * now.budget
            if not np.isfinite(seconds) and np.isfinite(now.costs[0]):
                seconds = LEARNING_SHARE_OF_RUNS * (now.evaluations @ np.nan_to_num(now.costs))
        rows = self._final_rows(now) if self._is_measured else self.runs.usable_rows
        rows = min(rows, MOST_LEARNING_ROWS) if question.needs_emulator else rows
        return effort_for(rows, now.dimension, seconds, now.models, now.outputs or 1)

    def _final_rows(self, now: Situation) -> int:
        """About the fine rows on which the last fit will be made."""
        affordable = now.budget / now.costs[0]
        is_open = np.isfinite(affordable) and not now.rules.fine_is_fixed
        return max(self.runs.usable_rows, int(affordable / 2) if is_open else 0)

    def _pick_freeze_rows(self) -> PickFreeze | None:
        """The pick-freeze rows, or None unless the study can turn to them."""
        if (approach := self._pick_freeze) is None:
            return None
        try:
            approach.check_outputs(self._runner.size)
        except InputError:
            return None
        return PickFreeze(approach.statistic.points, approach.settings.rules.given_rows)
