"""All that the default estimator infers from one set of runs, each part when it is first needed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from ..core.runs import RunTable
from ..groups.statistics.base import Exact, Statistic
from ..groups.statistics.mean import Mean
from ..sampling.sequence import PointSequence
from .adjustments import Adjustment
from .effort import Learning, more_free_rows
from .estimate import LadderEstimate, doubt_about, estimate, term_of
from .fit import Ladder, fit_ladder
from .forecasts import Forecast, forecasts
from .goals import Goals
from .known_means import Controlled, contradicted, subtract_known_means
from .terms import Term
from .trust import is_reproduced

CLEARLY_BETTER = 0.5  # the ratio of two rough variances at which a known mean is set aside


@dataclass(frozen=True, eq=False)
class LadderInference:
    """The runs, and all that follows from them.

    Attributes
    ----------
    runs, statistic
    exact : Exact
        What is known of the cheap models.
    costs : (models,) array
        Of a row, and zero where that is not known.
    suffices : callable or None
        Whether an estimate meets the study's tolerance, if there is one.
    """

    runs: RunTable
    law: PointSequence
    learning: Learning
    adjustments: Adjustment
    statistic: Statistic
    exact: Exact
    costs: Array
    suffices: Callable[[Goals], bool] | None = None

    @cached_property
    def contradicted(self) -> tuple[int, ...]:
        """The models whose known means the runs contradict, and which are therefore not used."""
        is_used = not np.isnan(known_for(self.statistic, self.exact)).all()
        return contradicted(self.runs, self.law, self.learning, self.exact) if is_used else ()

    @cached_property
    def controlled(self) -> Controlled | None:
        """With the models whose known moments serve this statistic taken off, if there are any."""
        means = known_for(self.statistic, self.exact.without(self.contradicted))
        return None if np.isnan(means).all() else subtract_known_means(self.runs, means, self.costs)

    @cached_property
    def ladder(self) -> Ladder:
        """That of the fine model's own outputs."""
        return fit_ladder(self.runs, self.law, self.learning, self.adjustments)

    @cached_property
    def planned_ladder(self) -> Ladder:
        """That on which plans are made: for a mean, that of the `controlled` runs."""
        if self.controlled is None or self.statistic.name != "mean":
            return self.ladder
        return fit_ladder(self.controlled.runs, self.law, self.learning, self.adjustments)

    @cached_property
    def forecasts(self) -> list[Forecast]:
        return forecasts(self.planned_ladder, self.planning_terms)

    def planning_terms(self, levels: list[Array], fold: Array) -> list[Term]:
        """The term of each goal, from the fine outputs and their held-out predictions."""
        return [term_of(self.statistic, levels, fold)]

    @property
    def goals(self) -> Goals:
        return self.estimate.goals(self.statistic)

    @cached_property
    def doubt(self) -> str | None:
        return doubt_about(self.planned_ladder, self.statistic)

    @property
    def is_reproduced(self) -> bool:
        return is_reproduced(self.planned_ladder)

    @property
    def estimate(self) -> LadderEstimate:
        return self._chosen[0]

    @property
    def known_means(self) -> tuple[int, ...]:
        """The models whose known moments the estimate uses."""
        return self._chosen[1]

    @cached_property
    def _chosen(self) -> tuple[LadderEstimate, tuple[int, ...]]:
        plain = self._estimate(self.ladder)
        if self.controlled is None:
            return plain, ()
        helped = self._with_known_moments(plain, self.controlled)
        # What a control variate leaves may be harder to learn than the fine model itself.
        left, alone = (self.ladder.importance @ one.statistic.variance for one in (helped, plain))
        is_worse = helped is plain or alone < CLEARLY_BETTER * left
        return (plain, ()) if is_worse else (helped, self.controlled.models)

    def _with_known_moments(self, plain: LadderEstimate, controlled: Controlled) -> LadderEstimate:
        as_mean = Mean(self.statistic.product)
        if self.statistic.name == "mean":
            helped = self._estimate(self.planned_ladder)
            single = plain.single_run_variance
            return replace(helped, variance=plain.variance, single_run_variance=single)
        unlearned = replace(self.learning, effort="none")
        mean = estimate(
            fit_ladder(controlled.runs, self.law, unlearned, self.adjustments), as_mean
        ).mean
        if self.ladder.importance @ (plain.mean.variance - mean.variance) < 0:
            mean = plain.mean
        exact = self.exact.without(self.contradicted)
        centres = np.where(np.isnan(exact.mean), mean.value, exact.mean)
        squares = self.runs.mapped(
            lambda outputs: {m: (runs - centres[m]) ** 2 for m, runs in outputs.items()}
        )
        squared = subtract_known_means(squares, exact.closed_variance(None), self.costs)
        if squared is None or self.runs.is_noisy:
            return plain
        variance = estimate(
            fit_ladder(squared.runs, self.law, unlearned, self.adjustments), as_mean
        ).mean.plus(mean.variance)
        return replace(plain, statistic=variance, mean=mean, variance=variance)

    def _estimate(self, ladder: Ladder) -> LadderEstimate:
        """Free rows cost no run, so a tolerance that they keep out of reach first gets more."""
        found = estimate(ladder, self.statistic)
        for rows in more_free_rows(self.runs, self.learning.effort, len(found.telescope.free)):
            is_free = np.any(2 * found.free_variance > found.statistic.variance)
            if self.suffices is None or not is_free or self.suffices(found.goals(self.statistic)):
                break
            found = estimate(ladder, self.statistic, rows)
        return found


def known_for(statistic: Statistic, exact: Exact) -> Array:
    """The known means ``(models, p)`` that can serve a statistic. A variance needs theirs too."""
    if statistic.name == "variance":
        return np.where(np.isnan(exact.closed_variance(None)), np.nan, exact.mean)
    return exact.mean if statistic.name == "mean" else exact.mean * np.nan
