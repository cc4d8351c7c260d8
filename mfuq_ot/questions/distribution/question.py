"""The inference of a study of the whole distribution, with the errors that it is planned for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, divide
from ...ladder.effort import more_free_rows
from ...ladder.estimate import LadderEstimate, estimate
from ...ladder.goals import Goals
from ...ladder.inference import LadderInference
from ...ladder.terms import Moment, Term
from .bands import is_supported, supporting_rows
from .cdf import KERNEL_ROWS
from .outputs import OutputDistribution
from .statistic import Distribution
from .steps import SmoothSteps, residuals_near

SHARP_BELOW = 100.0  # the free rows' error may matter if they are this near the runs' worth

UNSUPPORTED = "so the interval has no outer end"


@dataclass(frozen=True, eq=False)
class DistributionInference(LadderInference):
    """Its goals are the mean, the standard deviation and each quantile, in that order."""

    statistic: Distribution

    @property
    def distribution(self) -> OutputDistribution:
        return self._found[1]

    @property
    def estimate(self) -> LadderEstimate:
        return self._found[0]

    @property
    def known_means(self) -> tuple[int, ...]:
        return ()

    @cached_property
    def goals(self) -> Goals:
        return self._goals(self.distribution)

    @cached_property
    def doubt(self) -> str | None:
        return super().doubt or unsupported(self.statistic.levels, self.ladder.on_fine_rows)

    def planning_terms(self, levels: list[Array], fold: Array) -> list[Term]:
        fine, terms = levels[0], list[Term]()
        reach = KERNEL_ROWS / np.sqrt(len(fine))
        for level in self.statistic.levels:
            shares = np.clip([level - reach, level, level + reach], 0, 1)
            below, knots, above = np.quantile(fine, shares, axis=0)[:, :, None]
            widths = np.hypot((above - below) / 2, residuals_near(knots, levels))
            terms.append(SmoothSteps(knots, widths))
        return [Moment(fine.mean(axis=0), 1), Moment(fine.mean(axis=0), 2), *terms]

    @cached_property
    def _found(self) -> tuple[LadderEstimate, OutputDistribution]:
        """Free rows cost no run, so a tolerance that they may keep out of reach first gets more."""
        found = estimate(self.ladder, self.statistic)
        distribution = OutputDistribution(found.telescope)
        share = self.ladder.component_shares().min() / len(self.ladder.fine)
        for rows in more_free_rows(self.runs, self.learning.effort, len(found.telescope.free)):
            is_free = share * len(found.telescope.free) < SHARP_BELOW
            if self.suffices is None or not is_free or self.suffices(self._goals(distribution)):
                break
            found = estimate(self.ladder, self.statistic, rows)
            distribution = OutputDistribution(found.telescope)
        return found, distribution

    def _goals(self, distribution: OutputDistribution) -> Goals:
        """A relative tolerance refers to the larger of a value and the standard deviation."""
        mean, variance, levels = distribution.mean, distribution.variance, self.statistic.levels
        deviation, runs = np.sqrt(variance.value), distribution.telescope.runs
        values = [mean.value, deviation]
        errors = [mean.variance, divide(variance.variance, 4 * variance.value)]
        single = [
            variance.value,
            divide(((runs - mean.value) ** 2).var(axis=0), 4 * variance.value),
        ]
        if len(levels):
            found = distribution.quantiles(levels)
            step = np.minimum(levels, 1 - levels) / 4
            low, high = (distribution.quantiles(levels + sign * step).value for sign in (-1, 1))
            values, errors = [*values, *found.value], [*errors, *found.standard_error**2]
            single += [*((high - low) ** 2 * (levels * (1 - levels) / (2 * step) ** 2)[:, None])]
        sizes = np.sqrt(self.runs.of_goals(np.maximum(np.square(values), variance.value)))
        each = [self.runs.of_goals(np.array(one)).reshape(-1, 1) for one in (errors, single)]
        outputs = np.tile(np.arange(sizes.shape[1]), len(sizes))
        return Goals(each[0], sizes.reshape(-1, 1), each[1], outputs)


def unsupported(levels: Array, predictions: Sequence[Array]) -> str | None:
    """What to say of quantiles that lie further out than the runs reach, if any do.

    `predictions` holds the fine outputs, and then each rung's held-out prediction of them.
    """
    fine_rows, rows = len(predictions[0]), supporting_rows(predictions)
    far = levels[~is_supported(levels, rows)]
    if not len(far):
        return None
    listed = ", ".join(f"{level:.12g}" for level in far[:4]) + " and more" * (len(far) > 4)
    return (
        f"The {fine_rows:,} fine rows support levels from {1 / rows:.3g} to "
        f"{1 - 1 / rows:.6g}, and not {listed}. No run checks the predictions that far out, "
        f"{UNSUPPORTED}. To guide runs there, pass the level in quantiles=, with a budget "
        "of a few hundred fine runs beyond any that a store has spent. For a field or a discrete "
        f"output, which cannot be guided, it takes {2 / np.minimum(far, 1 - far).min():,.0f}."
    )
