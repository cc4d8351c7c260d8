"""The probabilities that weighted fine runs give, with their intervals and their doubts.

Equation numbers are those of docs/default-estimator.md.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, divide
from .._scipy import special
from ..core.figure import Figure
from ..ladder.averages import FEWEST_DEGREES_OF_FREEDOM
from ..ladder.floors import UNSEEN_ROWS
from ..ladder.trust import TRUSTED_ROWS
from .weighted import Totals, Weighting

# Calibration: the runs may have missed so many rows' worth of the event's probability.
UNSEEN_DISAGREEMENT = 1.5
# Calibration: a trusted error bar needs so many weighted runs in the event, and at most this
# relative error, since a larger one is itself too uncertain.
FEWEST_HITS, ROUGHEST_TRUSTED = 5, 0.25


@dataclass(frozen=True, eq=False)
class WeightedRuns:
    """One stage of fine runs. `indicators` is ``(n, events)``, and NaN where a run failed."""

    weighting: Weighting
    indicators: Array
    features: Array


@dataclass(frozen=True, eq=False)
class GuidedEstimate:
    """Each stage is unbiased given those before it, and its share follows from its size alone.

    Attributes
    ----------
    thresholds : (events,) array
        The threshold of each event's first condition.
    seen : (events,) array
        The fine runs of any kind that lie in each event.
    surprises : (events,) array
        Those of them that the last fit could not account for.
    is_borrowed : bool
        Whether the runs were drawn for another event.
    """

    stages: Sequence[WeightedRuns]
    ordinary_rows: int
    thresholds: Array
    seen: Array
    surprises: Array
    is_borrowed: bool = False

    @cached_property
    def _shares(self) -> Array:
        """Equation (12): by squared rows, as a larger stage comes later, with a better guide."""
        squares = np.array([len(stage.indicators) for stage in self.stages]) ** 2.0
        return squares / squares.sum()

    @property
    def rows(self) -> int:
        return sum(len(stage.indicators) for stage in self.stages)

    @cached_property
    def totals(self) -> Totals:
        each = (
            stage.weighting.corrected(stage.indicators, stage.features) for stage in self.stages
        )
        return functools.reduce(Totals.plus, map(Totals.times, each, self._shares))

    @cached_property
    def hits(self) -> Array:
        """The weighted runs in each event."""
        return (np.vstack([stage.indicators for stage in self.stages]) > 0).sum(axis=0)

    @cached_property
    def plain_rows(self) -> float:
        """The ordinary draws that all the runs are worth, whatever the emulator gets wrong."""
        kept = [np.mean(~np.isnan(stage.indicators[:, 0])) for stage in self.stages]
        worth = [stage.weighting.plain_rows for stage in self.stages]
        return self.ordinary_rows + float(np.dot(kept, worth))

    @cached_property
    def _residuals(self) -> Array:
        each = (stage.weighting.residuals(stage.indicators) for stage in self.stages)
        return np.vstack([share * residuals for residuals, share in zip(each, self._shares)])

    @cached_property
    def _dropped(self) -> Array:
        """``(2, events)``: how far down and up the failed runs could move each estimate."""
        shifts = np.zeros((2, len(self.seen)))
        for stage, share in zip(self.stages, self._shares):
            weights = share * stage.weighting.weights * np.isnan(stage.indicators[:, 0])
            shifts += [weights @ stage.weighting.controls, weights @ (1 - stage.weighting.controls)]
        return shifts

    @cached_property
    def value(self) -> Array:
        return np.where(self.seen > 0, np.clip(self.totals.value, 0.0, 1.0), 0.0)

    @property
    def _is_found(self) -> Array:
        return (self.hits > 0) & (self.value > 0) & (self.value < 1)

    @cached_property
    def variance(self) -> Array:
        """Equation (12). Its floor is for disagreements with the control that the runs missed."""
        largest_residual = np.abs(self._residuals).max(axis=0)
        size = np.maximum(np.minimum(self.value, 1 - self.value), largest_residual)
        missed = size * UNSEEN_DISAGREEMENT / self.rows
        unseen = np.sqrt(UNSEEN_ROWS) / self.plain_rows
        return self.totals.variance + np.where(self._is_found, missed, unseen) ** 2

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """Satterthwaite's degrees: few where a few rows make most of the variance."""
        fourth = ((self._residuals / np.sqrt(self.variance)) ** 4).sum(axis=0)
        degrees = np.clip(divide(2.0, fourth, np.inf), FEWEST_DEGREES_OF_FREEDOM, self.rows)
        return np.where(self._is_found, degrees, self.plain_rows)

    def figure(self, is_flipped: Array) -> Figure:
        """The probabilities, or those of the opposite events where `is_flipped`.

        The interval is symmetric in the log odds, and wider by all that failed runs could change.
        """
        error, value = np.sqrt(self.variance), np.where(self._is_found, self.value, 0.5)
        odds = special.logit(value)

        def ends(multiple: Array) -> tuple[Array, Array]:
            reach = multiple * error / (value * (1 - value))
            low = np.minimum(special.expit(odds - reach), value - multiple * error * (reach > 1))
            high = special.expit(odds + np.minimum(reach, 1.0) + np.log(np.maximum(reach, 1.0)))
            # With no run in the event, Clopper and Pearson's bound from the rows that are plain.
            bound = 1 - special.stdtr(self.degrees_of_freedom, -multiple) ** (1 / self.plain_rows)
            bound = np.maximum(bound, multiple * error)
            low = np.where(self._is_found, low, self.value - bound)
            high = np.where(self._is_found, high, self.value + bound)
            low, high = low - self._dropped[0], high + self._dropped[1]
            return np.where(is_flipped, 1 - high, low), np.where(is_flipped, 1 - low, high)

        as_asked = np.where(is_flipped, 1 - self.value, self.value)
        return Figure(as_asked, self.variance, self.degrees_of_freedom, ends=ends)

    def doubt(self, event: int) -> str | None:
        """Why an event's error bar is not to be trusted, if it is not."""
        value, hits = self.value[event], self.hits[event]
        size = min(value, 1 - value)
        if not self.seen[event]:
            return (
                "No fine run met the event, though guided runs searched the tails for it. The "
                f"upper bound assumes nothing of the model: it is that of {self.plain_rows:,.0f} "
                "ordinary draws, which is what the runs are worth where the emulator is wrong. If "
                "the response is smooth, the probability is far smaller."
            )
        if self.surprises[event]:
            return (
                "A fine run met the event where the emulator cannot account for it, so a part of "
                "the failure region may be missing from the estimate. Raise the budget."
            )
        if hits < FEWEST_HITS or self.rows < TRUSTED_ROWS:
            return (
                f"Only {hits} of the {self.rows} weighted fine runs met the event, which is too "
                "few to trust the error bar. Raise the budget."
            )
        if self._dropped[:, event].sum() > np.sqrt(self.variance[event]):
            return (
                "Fine runs failed where they matter to the event. The interval allows for either "
                "outcome of each, and the value takes the emulator's word. Mend the model."
            )
        if self.variance[event] > (ROUGHEST_TRUSTED * size) ** 2:
            return (
                "The emulator predicts the event poorly, so a few heavily weighted runs decide the "
                "estimate and its error bar. Raise the budget."
            )
        return None
