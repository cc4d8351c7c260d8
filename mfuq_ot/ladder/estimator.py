"""The default estimator: Sobol' points and a ladder of predictions, each where it pays."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._arrays import Array, Group, GroupKey, frozen
from ..core.estimator import situation_of
from ..core.exact_moments import exact_moments, models_with_means
from ..core.settings import check_outputs
from ..emulators.regressor import RegressorFailure
from ..errors import InputError
from ..execution.runner import ModelRunner
from ..execution.stage import StageState
from ..groups.statistics.base import Exact, Statistic
from ..questions.distribution.question import DistributionInference
from ..questions.sobol.question import IndexInference
from ..sampling.designs import Design
from ..sampling.stages import BATCH_ROWS, Stage, batch_rows
from ..study.approaches import Approach
from .adjustments import DEFAULT, Adjustment
from .answer import build_result
from .effort import MOST_LEARNING_ROWS, Effort, Learning, effort_for, learning_seconds
from .inference import LadderInference
from .learning_time import LearningTime
from .planning.next_stage import meets_tolerance, next_stage
from .planning.pilot import LADDER_PILOT_ROWS
from .planning.situation import HELD_FINE_VALUES, HandOver, LadderSituation, MoreRows, PickFreeze
from .reader import SequenceReader

LEARNING_SHARE = 0.12  # of a measured budget, for each of the two or three fits of a study
LAST_FIT_FACTOR = 2.0  # the last fit has more rows than the pilot's, and free rows too
LEARNING_SHARE_OF_RUNS = 0.5  # of the runs' time so far, for each fit where there is no budget
FASTEST_EMULATED_RUN = 2e-5  # seconds; an emulator of a faster model gains too little per second

_Found = TypeVar("_Found")
_INFERENCES: dict[str, Any] = {"distribution": DistributionInference, "sobol": IndexInference}
LEARNING_KEY = "learning seconds"


class LadderEstimator:
    """Hands a study's runs to planning and to inference, and their answers back to the loop."""

    def __init__(
        self, runner: ModelRunner, approach: Approach, entropy: int, sampling: str
    ) -> None:
        self._runner, self._asked, self._pick_freeze = (
            runner,
            approach.statistic,
            approach.pick_freeze,
        )
        self._settings = settings = approach.settings
        self._design, self._entropy = Design(sampling=sampling, is_nested=True), entropy
        fewest = settings.rules.fewest_replicas.astype(int)
        self.runs = SequenceReader(runner, self._design, entropy, fewest)
        self._inferred: LadderInference | None = None
        self._learning = LearningTime()
        self._regressor_failure: str | None = None

    @property
    def _statistic(self) -> Statistic:
        """That for which the ordinary rows are planned."""
        return self._asked

    def begin(self, stage: Stage) -> StageState:
        return self.runs.begin(stage)

    def absorb(self, stage: Stage, state: StageState) -> None:
        self._inferred = self._regressor_failure = None
        self.runs.absorb(stage)
        stored = self._runner.store.store.get(LEARNING_KEY) if self._is_measured else None
        self._learning.total = max(self._learning.total, stored or 0.0)

    @property
    def budget(self) -> float:
        """In the unit of the costs; infinite if there is none."""
        return self._settings.target.budget_in_cost(float(self._runner.costs[0]))

    @property
    def budget_left(self) -> float:
        """For runs after those of the finished stages."""
        return self._situation().budget_left

    @property
    def has_estimate(self) -> bool:
        return self.runs.usable_rows >= 2

    def plan(self, max_cost: float | None, *, confirm: bool) -> Stage | HandOver | str:
        """The next stage, the step to another estimator, or the reason to stop."""
        planned = self._inferring(
            lambda: next_stage(
                self._situation(), self._inference, max_cost=max_cost, confirm=confirm
            )
        )
        if isinstance(planned, str | HandOver):
            return planned
        if self._is_measured:
            self._runner.store.store.put(LEARNING_KEY, self._learning.total)
        if isinstance(planned, MoreRows):
            return self._stage_of(planned)
        rules = self._settings.rules
        replicas = {model: int(self.runs.replicas[model]) for model in planned.models}
        replicas |= rules.given_replicas
        given = tuple(sorted(rules.given_replicas))
        return self._whole_stage(self._design, replicas, rules.given_rows, given)

    def result(self, stop_reason: str, notes: tuple[str, ...]) -> tuple[Any, list[str]]:
        """The result with these further notes, and those of its notes that deserve a warning."""
        self._inferring(lambda: self._inference().goals)  # first, so that its time is counted
        result, doubts = self._inferring(
            lambda: build_result(
                self.runs,
                self._situation(),
                self._inference(),
                stop_reason,
                notes,
                learning_seconds=self._learning.total,
                regressor_failure=self._regressor_failure,
            )
        )

        return self._with_unused_given(result), doubts

    def _with_unused_given(self, result: Any) -> Any:
        """A given pick-freeze design counts whole, though only its independent draws are rows."""
        given = None if self._pick_freeze is None else self._pick_freeze.settings.given
        if given is None:
            return result
        whole = [len(given.outputs.get(model, ())) for model in range(len(result.reused))]
        evaluations = frozen(result.evaluations - result.reused + whole)
        return replace(result, evaluations=evaluations, reused=frozen(whole))

    def hand_over(self, models: Group) -> None:
        """Store the fine rows again, with these models' runs there, as the pilot of groups.

        Pick-freeze rows can use none of them, so an empty stage of that design marks the turn.
        """
        runner, store = self._runner, self._runner.store
        if self._pick_freeze is not None:
            design = self._pick_freeze.statistic.design
            store.add_stage(Stage(len(store.stages()), design, (), True, (), (), "", ()))
            return
        fitting = HELD_FINE_VALUES // (runner.size or 1)
        most = min(BATCH_ROWS, max(fitting, LADDER_PILOT_ROWS, self.runs.extra_rows))
        block = self.runs.shared_rows(models, most)
        inputs, values = block.inputs, block.outputs
        replicas = {model: one.shape[1] for model, one in values.items()}
        design = replace(self._design, is_nested=False)
        stage = replace(self._whole_stage(design, replicas, len(inputs), models), is_copy=True)
        store.add_stage(stage)
        store.store.put_inputs((stage.number, 0, 0), inputs)
        for model, one in values.items():
            runs = one.reshape(-1, one.shape[2])
            store.put_runs((stage.number, 0, 0), model, np.arange(len(runs)), runs)

    def _stage_of(self, planned: MoreRows) -> Stage:
        ensemble = self._runner.ensemble

        def rows_in_batch(key: GroupKey) -> int:
            return batch_rows(ensemble.dimension, self._runner.size, key[1], 1)

        stretches = list(self.runs.stretches(planned))
        number, requests = self._runner.store.sequence_requests(stretches, rows_in_batch)
        # Rows that already had some replicas cost less than was planned for.
        is_whole = all(replicas >= planned.replicas[model] for model, replicas, *_ in stretches)
        final = self._settings.target.label if planned.is_final and is_whole else ""
        return Stage(number, self._design, requests, False, (), (), final, self._given_costs)

    def _whole_stage(
        self, design: Design, replicas: dict[int, int], rows: int, given: Group
    ) -> Stage:
        """A stage of one batch, at inputs that are not drawn."""
        group = tuple(sorted(replicas))
        key = group, tuple(replicas[model] for model in group)
        store = self._runner.store
        number, requests = store.new_requests(design, {key: rows}, {}, lambda _: rows, lambda _: 1)
        return Stage(number, design, requests, True, given, group, "", self._given_costs)

    @property
    def _given_costs(self) -> tuple[tuple[int, float], ...]:
        costs = self._runner.ensemble.costs
        return () if costs is None else tuple(enumerate(costs.tolist()))

    @property
    def _is_measured(self) -> bool:
        return self._runner.ensemble.costs is None

    def _inferring(self, work: Callable[[], _Found]) -> _Found:
        """Do work that may fit the ladder. If the user's regressor fails, do it without that."""
        with self._learning.measure(self._is_charged):
            try:
                return work()
            except RegressorFailure as failure:
                inferred = self._inference()
                self._inferred = replace(
                    inferred, learning=replace(inferred.learning, emulator=None)
                )
                self._regressor_failure = str(failure)
                return work()

    def _is_charged(self) -> bool:
        return self._is_measured and self._inferred is not None and self._inferred.learning.learns

    def _inference(self) -> LadderInference:
        if self._inferred is None:
            runs, runner, target = self.runs, self._runner, self._settings.target
            learning = Learning(self._settings.emulator, self._effort(), self._entropy)
            adjustments = DEFAULT | Adjustment.REPEATED_LOOKS if target.tolerances else DEFAULT
            costs = np.nan_to_num(runner.costs * runs.replicas)
            suffices = functools.partial(meets_tolerance, target)
            self._inferred = _INFERENCES.get(self._statistic.name, LadderInference)(
                runs.table().without_rounding(),
                runs.law,
                learning,
                adjustments,
                self._statistic,
                self._exact,
                costs,
                suffices if target.tolerances else None,
            )
        return self._inferred

    def _effort(self) -> Effort:
        """With given costs it follows from the sizes alone, so that a seed decides the result."""
        runner, seconds = self._runner, np.inf
        is_needed = self._statistic.name == "sobol"
        if self._is_measured and not (is_needed and self._pick_freeze_rows() is None):
            if runner.costs[0] < FASTEST_EMULATED_RUN:
                return "none"
            seconds = LEARNING_SHARE * self.budget
            if not np.isfinite(seconds) and np.isfinite(runner.costs[0]):
                spent = self.runs.ledger.evaluations @ np.nan_to_num(runner.costs)
                seconds = LEARNING_SHARE_OF_RUNS * spent
        sizes = len(runner.members), runner.size or 1
        rows = self._final_rows() if self._is_measured else self.runs.usable_rows
        rows = min(rows, MOST_LEARNING_ROWS) if is_needed else rows
        return effort_for(rows, runner.ensemble.dimension, seconds, *sizes)

    def _pick_freeze_rows(self) -> PickFreeze | None:
        """None unless the study can turn to such rows."""
        if self._pick_freeze is None:
            return None
        statistic, settings = self._pick_freeze.statistic, self._pick_freeze.settings
        try:
            check_outputs(settings, statistic, self._runner.size)
        except InputError:
            return None
        return PickFreeze(statistic.points, settings.rules.given_rows)

    def _final_rows(self) -> int:
        """About the fine rows on which the last fit will be made."""
        affordable = self.budget / self._runner.costs[0]
        is_open = np.isfinite(affordable) and not self._settings.rules.fine_is_fixed
        return max(self.runs.usable_rows, int(affordable / 2) if is_open else 0)

    @functools.cached_property
    def _exact(self) -> Exact:
        assert self._runner.size is not None
        return exact_moments(self._runner.ensemble, self._runner.size)

    @functools.cached_property
    def _has_known_mean(self) -> Array:
        is_used = self._statistic.name in ("mean", "variance")
        known = models_with_means(self._runner.ensemble) if is_used else []
        return np.isin(np.arange(len(self._runner.members)), known)

    def _situation(self) -> LadderSituation:
        runs, runner, settings = self.runs, self._runner, self._settings
        costs, members = runner.costs, runner.members
        last = runs.stages[-1] if runs.stages else None
        is_spent = last is not None and last.final_for_target == settings.target.label
        effort = "none" if settings.emulator is None else self._effort()
        reserve = 0.0
        if self._is_measured and effort != "none":
            reserve = learning_seconds(self._final_rows(), len(members), runner.size or 1, effort)
            reserve = max(reserve, LAST_FIT_FACTOR * self._learning.longest)
        return LadderSituation(
            **vars(situation_of(runner, settings, self._statistic, runs.ledger)),
            statistic=self._statistic,
            learns=effort != "none",
            is_noisy=np.array([member.stochastic for member in members]),
            is_external=np.array([member.external for member in members]),
            has_known_mean=self._has_known_mean,
            given_means=tuple(
                one.index
                for one in members
                if one.mean is not None and self._statistic.name == "mean"
            ),
            pick_freeze=self._pick_freeze_rows(),
            rows=runs.rows,
            replicas=runs.replicas,
            noise=runs.noise(),
            spent=float((runs.ledger.evaluations - runs.ledger.reused) @ np.nan_to_num(costs))
            + self._learning.total,
            reserve=reserve,
            extra_rows=runs.extra_rows,
            usable_rows=runs.usable_rows,
            on_extra=runs.on_extra,
            last_models=()
            if last is None
            else tuple({m for one in last.requests for m in one.group}),
            lacks_given_stage=bool(settings.rules.given_rows) and not runs.has_given,
            is_spent=is_spent and last is not None and last.costs == self._given_costs,
        )
