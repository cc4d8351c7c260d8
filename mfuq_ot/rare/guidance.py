"""What guided runs do for each statistic: whether they serve it, and what becomes of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from ..core.event import Event, EventProbability, holds
from ..core.settings import Settings
from ..core.tolerance import allowed_errors, tolerance_excess
from ..execution.runner import ModelRunner
from ..groups.statistics.base import Statistic
from ..groups.statistics.mean import Mean
from ..groups.statistics.probability import Probability
from ..ladder.effort import MOST_LEARNED_INPUTS
from ..ladder.fit import CONVINCING_ROWS
from ..ladder.inference import LadderInference
from ..ladder.planning.pilot import LADDER_PILOT_ROWS
from ..ladder.planning.situation import LadderSituation
from ..questions.distribution import bands
from ..questions.distribution.far_tails import FarTails, far_tails
from ..questions.distribution.statistic import Distribution
from ..questions.distribution.support import find_support
from . import answer as guided_result
from . import sought as questions
from .answer import Findings
from .estimate import GuidedEstimate
from .planning.turning import ORDINARY_SHARE, RARE_SHARE, is_rare, is_worth_guiding, rows_left
from .sought import Question

FAR_TAIL = 0.0099  # ordinary rows within a usual budget do not reach a quantile further out


class Goal:
    """A probability for each output. Ordinary rows give it, unless one of the events is rare."""

    is_all_guided = True  # whether guided runs, once there are some, give all that was asked for

    def __init__(self, statistic: Any, settings: Settings, runner: ModelRunner) -> None:
        self._statistic, self._settings, self._runner = statistic, settings, runner
        self._question: Question | None = None

    @property
    def follows_ordinary_rows(self) -> bool:
        """Whether guided runs start only when the ordinary ones are done."""
        return False

    @property
    def _may_guide(self) -> bool:
        settings, size = self._settings, self._runner.size or 1
        is_small = size <= questions.MOST_RESPONSES and self._statistic.product is None
        is_free = settings.sampling is None and not settings.rules.fine_is_fixed
        return is_small and is_free and self._runner.ensemble.dimension <= MOST_LEARNED_INPUTS

    def for_ordinary_rows(self) -> Statistic:
        return self._statistic

    def starting_inputs(self, dimension: int) -> Array:
        return np.reshape(self._statistic.starting_inputs, (-1, dimension))

    def question(self, outputs: Callable[[], Array]) -> Question | None:
        """It rests on the first ordinary `outputs` alone, so that later ones do not change it."""
        if not self._may_guide:
            return None
        if self._question is not None:
            return self._question
        first = outputs()[:LADDER_PILOT_ROWS]
        found = self._ask(first)
        self._question = found if len(first) == LADDER_PILOT_ROWS else None
        return found

    def _ask(self, outputs: Array) -> Question | None:
        thresholds = np.broadcast_to(self._statistic.threshold, outputs.shape[1])
        events = [Event(k, self._statistic.operator, one) for k, one in enumerate(thresholds)]
        return questions.of_events(range(len(events)), events, outputs)

    def turns_now(self, question: Question, outputs: Array, now: LadderSituation) -> bool:
        """Whether to guide the runs from here on, after these ordinary `outputs`."""
        indicators = holds(question.events, question.of_outputs(outputs))
        return is_worth_guiding(now) and is_rare(indicators, now)

    def progress(
        self, question: Question, found: GuidedEstimate | None, now: LadderSituation
    ) -> tuple[float, float]:
        """The variance over the tolerance's, and the relative error that the tolerance allows."""
        tolerances = now.target.tolerances
        relative = float(np.min(tolerances.get("relative_tolerance", 0.0)))
        if not tolerances or found is None:
            return np.inf, relative
        value = np.where(question.is_flipped, 1 - found.value, found.value)
        excess = tolerance_excess(
            now.target,
            "probability",
            variance=found.variance,
            magnitude=value,
            single_run_variance=found.variance * found.rows,
            outputs=np.arange(len(value)),
            fine_rows=found.rows,
            is_rationed=now.rules.rations_fine_runs,
        ).max()
        is_doubted = any(found.doubt(event) for event in range(len(value)))
        if is_doubted and found.rows < CONVINCING_ROWS:
            excess = max(excess, 1.01)
        allowed = allowed_errors(now.target, np.sqrt(found.variance), value, np.arange(len(value)))
        return float(excess), float(np.min(allowed / np.maximum(found.value, allowed)))

    def result(self, ordinary: Any, doubts: list[str], findings: Findings) -> tuple[Any, list[str]]:
        """The result and its warnings, from those of the ordinary rows."""
        question, runs = findings.question, findings.runs
        if question is not None and findings.estimate is None and runs.stages:
            indicators = holds(question.events, question.of_outputs(runs.ordinary_outputs()))
            found = runs.borrowed_estimate(question, findings.space)
            if indicators.mean() <= RARE_SHARE and found is not None and found.hits.all():
                findings = replace(findings, estimate=found, is_borrowed=True)
        if findings.estimate is None:
            return self._unguided(ordinary, findings.inference), doubts
        return guided_result.of_probability(self._named(ordinary), doubts, findings, self._runner)

    def _named(self, ordinary: Any) -> Any:
        return ordinary

    def _unguided(self, ordinary: Any, inference: LadderInference) -> Any:
        return ordinary


class EventGoal(Goal):
    """The probability of one event on several outputs, which is guided whether rare or not."""

    def __init__(
        self, statistic: EventProbability, settings: Settings, runner: ModelRunner
    ) -> None:
        super().__init__(statistic, settings, runner)
        self._mean = Mean(statistic.product)
        self._mean.needs_rows = True

    @property
    def _may_guide(self) -> bool:
        is_small = self._runner.ensemble.dimension <= MOST_LEARNED_INPUTS
        return is_small and not self._settings.rules.fine_is_fixed

    def for_ordinary_rows(self) -> Statistic:
        return self._mean

    def _ask(self, outputs: Array) -> Question | None:
        responses, event = self._statistic.on_responses(outputs.shape[1])
        return questions.of_events(responses, [event], outputs)

    def turns_now(self, question: Question, outputs: Array, now: LadderSituation) -> bool:
        return is_worth_guiding(now) or (bool(now.target.tolerances) and rows_left(now) >= 2)

    def _named(self, ordinary: Any) -> Any:
        return guided_result.as_event(ordinary, self._statistic.event)

    def _unguided(self, ordinary: Any, inference: LadderInference) -> Any:
        return guided_result.of_ordinary_rows(self._named(ordinary), self._statistic, inference)


class QuantileGoal(Goal):
    """A whole distribution. Ordinary rows give its body, and guided ones each far quantile."""

    is_all_guided = False

    def __init__(self, statistic: Distribution, settings: Settings, runner: ModelRunner) -> None:
        super().__init__(statistic, settings, runner)
        tails = np.minimum(statistic.levels, 1 - statistic.levels)
        is_far = (tails <= FAR_TAIL) & (tails >= 10 * questions.SMALLEST_PROBABILITY)
        self._levels = np.unique(statistic.levels[is_far])
        self._near = Distribution(statistic.product, statistic.levels[~is_far])
        self._is_discrete = False

    @property
    def _may_guide(self) -> bool:
        if self._question is not None:  # measured costs may drift, and the choice must not
            return True
        settings, costs = self._settings, self._runner.costs
        events = len(self._levels) * (self._runner.size or 1)
        rows = min(
            settings.target.budget_in_cost(float(costs[0])) / costs[0], settings.rules.max_runs[0]
        )
        is_ample = not rows < LADDER_PILOT_ROWS / ORDINARY_SHARE
        is_ample &= (settings.rules.rounds or 2) > 1
        return (
            super()._may_guide
            and is_ample
            and 0 < events <= questions.MOST_EVENTS
            and not self._is_discrete
        )

    @property
    def follows_ordinary_rows(self) -> bool:
        return self._may_guide

    def for_ordinary_rows(self) -> Statistic:
        return self._near if self._may_guide else self._statistic

    def _ask(self, outputs: Array) -> Question | None:
        is_pilot = len(outputs) == LADDER_PILOT_ROWS
        self._is_discrete = is_pilot and any(find_support(one).is_discrete for one in outputs.T)
        return None if self._is_discrete else questions.of_quantiles(self._levels, outputs)

    def turns_now(self, question: Question, outputs: Array, now: LadderSituation) -> bool:
        return False

    def _far_tails(self, found: GuidedEstimate) -> FarTails:
        shape = len(self._levels), self._runner.size or 1, -1
        figures = found.thresholds, found.value, np.sqrt(found.variance), found.degrees_of_freedom
        return far_tails(self._levels, *(one.reshape(shape) for one in figures))

    def progress(
        self, question: Question, found: GuidedEstimate | None, now: LadderSituation
    ) -> tuple[float, float]:
        if not now.target.tolerances or found is None:
            return np.inf, 0.0
        far, excess = self._far_tails(found), 0.0
        for piece, level in enumerate(self._levels):
            band = bands.quantiles(far.piece(piece), np.array([level]), np.array([level]))
            error, sizes = (
                band.standard_error[0],
                np.maximum(np.abs(band.value[0]), np.ptp(far.values[piece], axis=1)),
            )
            allowed = allowed_errors(now.target, error, sizes, np.arange(len(error)))
            excess = max(excess, float(np.max(error / allowed)) ** 2)
        is_doubted = guided_result.quantile_doubt(found, far, self._levels) is not None
        return max(excess, 1.01 * (is_doubted and found.rows < CONVINCING_ROWS)), 0.0

    def result(self, ordinary: Any, doubts: list[str], findings: Findings) -> tuple[Any, list[str]]:
        if not self._may_guide:
            return ordinary, doubts
        far = doubt = None
        if findings.estimate is not None:
            far = self._far_tails(findings.estimate)
            doubt = guided_result.quantile_doubt(findings.estimate, far, self._levels)
        levels = self._statistic.levels
        return guided_result.of_distribution(ordinary, doubts, levels, far, doubt, findings.runs)


def goal_of(statistic: Statistic, settings: Settings, runner: ModelRunner) -> Goal:
    kinds: dict[type, Any] = {
        Probability: Goal,
        EventProbability: EventGoal,
        Distribution: QuantileGoal,
    }
    return kinds[type(statistic)](statistic, settings, runner)
