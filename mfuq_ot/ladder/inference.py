"""All that the default estimator infers from one table of runs, each part when first needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, Group
from ..core.exact_moments import Exact
from ..core.notes import Note
from ..core.runs import RunTable
from ..core.settings import Target
from ..core.tolerance import allowed_errors
from ..sampling.sequence import PointSequence
from .adjustments import Adjustment
from .attribution import Reliance, reliance
from .effort import Effort, Learning
from .fit import Ladder, fit_ladder
from .known_means import Controlled, contradicted, subtract_known_means
from .planning.forecasts import Forecast, forecasts
from .question import Findings, GoalErrors, Question

# Policy: known moments are set aside if the estimate without them has under this share of the
# variance. Both variances are rough.
CLEARLY_BETTER = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class LadderInference:
    """The arguments of `fit_ladder`, and what follows from them for a question."""

    question: Question
    runs: RunTable
    law: PointSequence
    learning: Learning
    adjustments: Adjustment
    exact: Exact  # what is known of the cheap models
    costs: Array  # (models,): the cost of a row, and zero where that is not known
    target: Target

    def fit(self, runs: RunTable, effort: Effort | None = None) -> Ladder:
        learning = replace(self.learning, effort=effort or self.learning.effort)
        return fit_ladder(runs, self.law, learning, self.adjustments)

    @cached_property
    def contradicted(self) -> Group:
        """The models whose known means the runs contradict, and which are therefore not used."""
        if not self._has_known_means(self.exact):
            return ()
        return contradicted(self.runs, self.law, self.learning, self.exact)

    @cached_property
    def controlled(self) -> Controlled | None:
        """The runs less the models whose known moments serve the question, if there are any."""
        exact = self.exact.without(self.contradicted)
        if not self._has_known_means(exact):
            return None
        return subtract_known_means(self.runs, self.question.known_means(exact), self.costs)

    def _has_known_means(self, exact: Exact) -> bool:
        question = self.question
        return question.uses_known_moments and not np.isnan(question.known_means(exact)).all()

    @cached_property
    def ladder(self) -> Ladder:
        """The ladder of the fine model's own outputs."""
        return self.fit(self.runs)

    @cached_property
    def planned_ladder(self) -> Ladder:
        """The ladder on which plans are made. For a mean, it is that of the `controlled` runs."""
        if self.controlled is None or not self.question.is_linear:
            return self.ladder
        return self.fit(self.controlled.runs)

    @cached_property
    def forecasts(self) -> list[Forecast]:
        return forecasts(self.planned_ladder, self.question.planning_terms)

    @cached_property
    def doubt(self) -> Note | None:
        return self.question.doubt(self.planned_ladder)

    @cached_property
    def findings(self) -> Findings:
        plain = self.estimate(self.ladder)
        if self.controlled is None:
            return plain
        if (helped := self.question.with_known_moments(plain, self)) is None:
            return plain
        # What a control variate leaves may be harder to learn than the fine model itself.
        left, alone = (self.ladder.importance @ f.total.figure.variance for f in (helped, plain))
        if alone < CLEARLY_BETTER * left:
            return plain
        return replace(helped, known_means=self.controlled.models)

    @cached_property
    def errors(self) -> GoalErrors:
        return self.question.goal_errors(self.findings)

    @cached_property
    def reliance(self) -> Reliance:
        return reliance(self.findings)

    def estimate(self, ladder: Ladder) -> Findings:
        """Free rows cost no run, so a tolerance that they keep out of reach first gets more."""
        question, findings = self.question, self.question.estimate(ladder)
        for free_rows in question.more_free_rows(findings):
            is_lacking = bool(self.target.tolerances) and question.lacks_free_rows(findings)
            if not is_lacking or self._meets_tolerance(question.goal_errors(findings)):
                break
            findings = question.estimate(ladder, free_rows)
        return findings

    def _meets_tolerance(self, errors: GoalErrors) -> bool:
        error, outputs = np.sqrt(errors.variance), errors.outputs[:, None]
        return bool(np.all(error <= allowed_errors(self.target, error, errors.magnitude, outputs)))
