"""The default estimator's mean, variance and probability: pure functions of the runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..core.figure import Figure
from ..groups.statistics.base import Statistic
from ..groups.statistics.probability import Probability
from .adjustments.floors import event_floor
from .fit import Ladder
from .goals import Goals
from .make_telescope import make_telescope
from .rows import MOST_TRAINING_ROWS
from .sum import mean_of, telescoping_sum, variance_of
from .telescope import Telescope
from .terms import Moment, Term, fit_soft_step
from .trust import reason_for_doubt


@dataclass(frozen=True)
class LadderEstimate:
    """Estimates from one set of runs.

    Attributes
    ----------
    ladder : Ladder
    telescope : Telescope
    term : Term
        That of the statistic.
    statistic, mean : Figure
    variance : Figure or None
        None for a noisy model that was never run twice at one input.
    weight : (p,) array
        Of the predictions in the statistic, against the plain average of the fine runs.
    single_run_variance : (p,) array
        That of plain Monte Carlo with one fine row.
    free_variance : (p,) array
        The part of the statistic's variance that more free rows would remove.
    """

    ladder: Ladder
    telescope: Telescope
    term: Term
    statistic: Figure
    mean: Figure
    variance: Figure | None
    weight: Array
    single_run_variance: Array
    free_variance: Array

    @property
    def goal_variance(self) -> Array:
        """The statistic's variance for each output, or a field's squared error in its norm."""
        product = self.ladder.runs.product
        if product is None:
            return self.statistic.variance
        return np.array([self.statistic.squared_error(product)])

    def goals(self, statistic: Statistic) -> Goals:
        single = self.ladder.runs.of_goals(self.single_run_variance)
        variance, magnitude = (
            self.goal_variance[:, None],
            statistic.magnitude(self.statistic.value)[:, None],
        )
        free = self.ladder.runs.of_goals(self.free_variance)[:, None]
        return Goals(variance, magnitude, single[:, None], np.arange(len(single)), free)


def term_of(statistic: Statistic, levels: Sequence[Array], fold: Array) -> Term:
    """The statistic's term, from the fine outputs and their held-out predictions."""
    if isinstance(statistic, Probability):
        first = [values[:MOST_TRAINING_ROWS] for values in (fold, *levels)]
        return fit_soft_step(statistic.threshold, statistic.operator, first[1:], first[0])
    return Moment(levels[0].mean(axis=0), 2 if statistic.name == "variance" else 1)


def doubt_about(ladder: Ladder, statistic: Statistic) -> str | None:
    """Why this statistic's error bar is not trusted, if it is not."""
    events = None
    if isinstance(statistic, Probability):
        term = term_of(statistic, [ladder.fine.outputs], ladder.fine.fold)
        events = term.of_runs(ladder.fine.rows, ladder.fine.replicas)
    return reason_for_doubt(ladder, events)


def estimate(ladder: Ladder, statistic: Statistic, fewest_free_rows: int = 1) -> LadderEstimate:
    telescope = make_telescope(ladder, fewest_free_rows)
    fine, found = ladder.fine, mean_of(telescope)
    term: Term = Moment(telescope.free.basis.centre, 1)
    mean = found.figure
    squares = variance_of(telescope, mean, is_noisy=ladder.runs.is_noisy)
    variance = None if squares is None else squares.figure
    if statistic.name == "variance":
        assert squares is not None
        term, found = Moment(mean.value, 2), squares

    if isinstance(statistic, Probability):
        term = term_of(statistic, ladder.on_fine_rows, fine.fold)
        found = telescoping_sum(telescope, term)
        floor = event_floor(telescope, term.of_runs(fine.rows, fine.replicas))
        chance = np.clip(found.figure.value, 0.0, 1.0)
        found = found._replace(figure=replace(found.figure.plus(0.0, floor), value=chance))
        single = chance * (1 - chance)
    elif statistic.name == "mean" and not ladder.runs.is_noisy and variance is not None:
        single = np.maximum(variance.value, 0.0)
    else:
        single = term.of_runs(fine.rows, fine.replicas[:, : statistic.fewest_replicas])
        single = np.nanvar(single, axis=0, ddof=1)
    figures = found.figure, mean, variance, found.weight, single, found.free_variance
    return LadderEstimate(ladder, telescope, term, *figures)
