"""What guided runs do for each question: whether they serve it, and what becomes of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from ..core.answer import Answer
from ..core.event import Event, holds
from ..core.settings import Settings
from ..core.tolerance import allowed_errors, tolerance_excess
from ..execution.runner import ModelRunner
from ..ladder.effort import MOST_LEARNED_INPUTS
from ..ladder.fit import CONVINCING_ROWS
from ..ladder.planning.pilot import LADDER_PILOT_ROWS
from ..ladder.planning.situation import LadderSituation
from ..ladder.question import Question
from ..questions.distribution import bands
from ..questions.distribution.question import DistributionQuestion
from ..questions.distribution.support import find_support
from ..questions.probability import EventQuestion, ProbabilityQuestion
from .answer import capped, far_tails, of_distribution, of_probability, quantile_doubt
from .estimate import GuidedEstimate
from .mixture import ScoreSpace
from .planning.next_stage import ORDINARY_SHARE, RARE_SHARE, is_rare, is_worth_guiding, rows_left
from .reader import GuidedRuns
from .sought import MOST_RESPONSES, SMALLEST_PROBABILITY, Sought, of_events, of_quantiles

# Limit: the far quantiles, over all the outputs, that runs are guided to.
MOST_EVENTS = 12
# Policy: a doubted estimate counts as this many times the allowed variance, so the study goes on.
DOUBTED_EXCESS = 1.01
# Policy: ordinary rows within a usual budget do not reach a quantile with a smaller tail.
FAR_TAIL = 0.0099


class Guidance:
    """A probability for each output. Ordinary rows give it, unless one of the events is rare."""

    is_all_guided = True  # whether guided runs, once there are some, give all that was asked for

    def __init__(self, question: Any, settings: Settings, runner: ModelRunner) -> None:
        self._question, self._settings, self._runner = question, settings, runner
        self._sought: Sought | None = None

    @property
    def follows_ordinary_rows(self) -> bool:
        """Whether guided runs start only when the ordinary ones are done."""
        return not self.is_all_guided and self._may_guide

    @property
    def _may_guide(self) -> bool:
        settings, size = self._settings, self._runner.size or 1
        is_small = size <= MOST_RESPONSES and self._question.product is None
        is_free = settings.sampling is None and not settings.rules.fine_is_fixed
        return is_small and is_free and self._runner.ensemble.dimension <= MOST_LEARNED_INPUTS

    def for_ordinary_rows(self) -> Question:
        """The question for which the ordinary rows are planned."""
        return self._question

    def starting_inputs(self, dimension: int) -> Array:
        return np.reshape(self._question.starting_inputs, (-1, dimension))

    def sought(self, outputs: Callable[[], Array]) -> Sought | None:
        """What the runs seek. Only the first ordinary `outputs` decide, so it never changes."""
        if not self._may_guide:
            return None
        if self._sought is not None:
            return self._sought
        first = outputs()[:LADDER_PILOT_ROWS]
        sought = self._new_sought(first)
        self._sought = sought if len(first) == LADDER_PILOT_ROWS else None
        return sought

    def _new_sought(self, outputs: Array) -> Sought | None:
        thresholds = np.broadcast_to(self._question.threshold, outputs.shape[1])
        events = [Event(k, self._question.operator, limit) for k, limit in enumerate(thresholds)]
        return of_events(range(len(events)), events, outputs)

    def turns_now(self, sought: Sought, outputs: Array, now: LadderSituation) -> bool:
        """Whether to guide the runs from here on, after these ordinary `outputs`."""
        indicators = holds(sought.events, sought.of_outputs(outputs))
        return is_worth_guiding(now) and is_rare(indicators, now)

    def progress(
        self, sought: Sought, estimate: GuidedEstimate | None, now: LadderSituation
    ) -> tuple[float, float]:
        """The variance over the tolerance's, and the relative error that the tolerance allows."""
        tolerances = now.target.tolerances
        relative = float(np.min(tolerances.get("relative_tolerance", 0.0)))
        if not tolerances or estimate is None:
            return np.inf, relative
        value = np.where(sought.is_flipped, 1 - estimate.value, estimate.value)
        events = np.arange(len(value))
        excess = tolerance_excess(
            now.target,
            "probability",
            variance=estimate.variance,
            magnitude=value,
            single_run_variance=estimate.variance * estimate.rows,
            outputs=events,
            fine_rows=estimate.rows,
            is_rationed=now.rules.rations_fine_runs,
        ).max()
        if any(map(estimate.doubt, events.tolist())) and estimate.rows < CONVINCING_ROWS:
            excess = max(excess, DOUBTED_EXCESS)
        allowed = allowed_errors(now.target, np.sqrt(estimate.variance), value, events)
        return float(excess), float(np.min(allowed / np.maximum(estimate.value, allowed)))

    def answer(
        self, ordinary: Answer, sought: Sought | None, runs: GuidedRuns, space: ScoreSpace
    ) -> Answer:
        """The answer of the `ordinary` rows, or that of the guided runs where there is one."""
        if sought is None or not runs.stages:
            return ordinary
        if (estimate := runs.estimate(sought, space)) is not None:
            return of_probability(ordinary, sought, estimate, runs)
        indicators = holds(sought.events, sought.of_outputs(runs.ordinary_outputs()))
        borrowed = runs.borrowed_estimate(sought, space)
        if indicators.mean() > RARE_SHARE or borrowed is None or not borrowed.hits.all():
            return ordinary
        return of_probability(ordinary, sought, borrowed, runs)


class EventGuidance(Guidance):
    """The probability of one event on several outputs, which is guided whether rare or not."""

    @property
    def _may_guide(self) -> bool:
        is_small = self._runner.ensemble.dimension <= MOST_LEARNED_INPUTS
        return is_small and not self._settings.rules.fine_is_fixed

    def _new_sought(self, outputs: Array) -> Sought | None:
        responses, event = self._question.on_responses(outputs.shape[1])
        return of_events(responses, [event], outputs)

    def turns_now(self, sought: Sought, outputs: Array, now: LadderSituation) -> bool:
        return is_worth_guiding(now) or (bool(now.target.tolerances) and rows_left(now) >= 2)


class QuantileGuidance(Guidance):
    """A whole distribution. Ordinary rows give its body, and guided ones each far quantile."""

    is_all_guided = False

    def __init__(
        self, question: DistributionQuestion, settings: Settings, runner: ModelRunner
    ) -> None:
        super().__init__(question, settings, runner)
        is_far = _is_far(question.levels)
        self._levels, self._is_discrete = np.unique(question.levels[is_far]), False
        self._near = DistributionQuestion(question.product, question.levels[~is_far])

    def starting_inputs(self, dimension: int) -> Array:
        return np.zeros((0, dimension))

    @property
    def _may_guide(self) -> bool:
        if self._sought is not None:  # measured costs may drift, and the choice must not
            return True
        settings, costs = self._settings, self._runner.costs
        events = len(self._levels) * (self._runner.size or 1)
        budget = settings.target.budget_in_cost(float(costs[0]))
        rows = min(budget / costs[0], settings.rules.max_runs[0])
        is_ample = not rows < LADDER_PILOT_ROWS / ORDINARY_SHARE
        is_ample &= (settings.rules.rounds or 2) > 1
        return super()._may_guide and is_ample and events <= MOST_EVENTS and not self._is_discrete

    def for_ordinary_rows(self) -> Question:
        return self._near if self._may_guide else self._question

    def _new_sought(self, outputs: Array) -> Sought | None:
        is_pilot = len(outputs) == LADDER_PILOT_ROWS
        self._is_discrete = is_pilot and any(find_support(runs).is_discrete for runs in outputs.T)
        return None if self._is_discrete else of_quantiles(self._levels, outputs)

    def turns_now(self, sought: Sought, outputs: Array, now: LadderSituation) -> bool:
        return False

    def progress(
        self, sought: Sought, estimate: GuidedEstimate | None, now: LadderSituation
    ) -> tuple[float, float]:
        if not now.target.tolerances or estimate is None:
            return np.inf, 0.0
        far, excess = far_tails(estimate, self._levels, self._runner.size or 1), 0.0
        for piece, level in zip(far, self._levels[:, None]):
            band = bands.quantiles(piece, level, level)
            error = band.standard_error[0]
            sizes = np.maximum(np.abs(band.value[0]), np.ptp(piece.values, axis=1))
            allowed = allowed_errors(now.target, error, sizes, np.arange(len(error)))
            excess = max(excess, float(np.max(error / allowed)) ** 2)
        if quantile_doubt(estimate, far, self._levels) and estimate.rows < CONVINCING_ROWS:
            excess = max(excess, DOUBTED_EXCESS)
        return excess, 0.0

    def answer(
        self, ordinary: Answer, sought: Sought | None, runs: GuidedRuns, space: ScoreSpace
    ) -> Answer:
        if not self._may_guide:
            return ordinary
        if sought is None or (estimate := runs.estimate(sought, space)) is None:
            return of_distribution(ordinary, self._question.levels, [], None, runs)
        far = far_tails(estimate, self._levels, self._runner.size or 1)
        doubt = quantile_doubt(estimate, far, self._levels)
        caps = runs.caps()
        far = [capped(piece, caps) for piece in far]
        return of_distribution(ordinary, self._question.levels, far, doubt, runs)


def _is_far(levels: Array) -> Array:
    tails = np.minimum(levels, 1 - levels)
    return (tails <= FAR_TAIL) & (tails >= 10 * SMALLEST_PROBABILITY)


def guidance_for(question: Question, settings: Settings, runner: ModelRunner) -> Guidance | None:
    """None for a question that guided runs never serve."""
    if isinstance(question, DistributionQuestion) and _is_far(question.levels).any():
        return QuantileGuidance(question, settings, runner)
    if isinstance(question, EventQuestion):
        return EventGuidance(question, settings, runner)
    if isinstance(question, ProbabilityQuestion):
        return Guidance(question, settings, runner)
    return None
