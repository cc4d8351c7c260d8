"""Every statistic of the outputs that a set of runs gives, each when it is first asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._scipy import special
from ...core.event import Event, Margin, Response, conditions, responses_of
from ...core.figure import Figure
from ...core.notes import Note
from ...ladder.floors import unseen_variance
from ...ladder.sum import mean_of
from ...ladder.telescope import Telescope
from ...ladder.trust import supporting_rows
from . import bands
from .cdf import estimate_distribution
from .moments import FiniteFunction, covariances, expectation, run_variance, stacked_figures
from .table import DistributionTable, covers, spliced

# Calibration: the factor on the outer reach of a tail mean's interval, which few runs decide.
TAIL_STRETCH = 1.5


@dataclass(frozen=True, eq=False)
class OutputDistribution:
    """The distribution of a single run, which for a noisy model holds its noise.

    `far` has a short table around each quantile that runs were guided to.
    """

    telescope: Telescope
    far: Sequence[DistributionTable] = ()

    @cached_property
    def supporting_rows(self) -> int:
        return supporting_rows(self.telescope.on_fine_rows, self.telescope.cheap_rows)

    @cached_property
    def mean(self) -> Figure:
        return mean_of(self.telescope).figure

    @cached_property
    def variance(self) -> Figure:
        return run_variance(self.telescope, self.mean)

    @cached_property
    def table(self) -> DistributionTable:
        table = estimate_distribution(self.telescope)
        return spliced(table, self.far) if self.far else table

    @cached_property
    def covariances(self) -> tuple[Figure, Figure]:
        return covariances(self.telescope, self.mean.value, self.variance)

    def quantiles(self, levels: Array) -> Figure:
        is_checked = bands.is_supported(levels, self.supporting_rows) | self.is_guided(levels)
        tail = min(1 / self.supporting_rows, 0.5)
        checked = np.where(is_checked, levels, np.clip(levels, tail, 1 - tail))
        return bands.quantiles(self.table, levels, checked)

    def unsupported(self, levels: Array) -> Note | None:
        return bands.unsupported(levels, len(self.telescope.outputs), self.supporting_rows)

    def is_guided(self, levels: Array) -> Array:
        """Whether guided runs surround every output's quantile at each level."""
        return np.asarray(covers(self.far, special.ndtri(levels)[:, None]).all(axis=1))

    def probabilities(self, thresholds: Array, operator: str) -> Figure:
        """The probability of ``output <operator> threshold``, for ``(n, outputs)`` thresholds.

        Where all the fine runs lie on one side, a few unseen rows may lie on the other, unless good
        predictions vouch for that side, or guided runs have been there.
        """
        runs, supporting = self.telescope.runs, self.supporting_rows
        is_strict = operator in ("<", ">=")
        scores, error, degrees = self.table.at_values(thresholds, is_strict=is_strict)
        compare = np.less if is_strict else np.less_equal
        none, every = ~compare(runs.min(axis=0), thresholds), compare(runs.max(axis=0), thresholds)
        is_guided = covers(self.far, scores)
        if operator[0] == ">":
            scores, none, every = -scores, every, none
        value, unseen = special.ndtr(scores), np.sqrt(unseen_variance(self.telescope))
        is_doubted = (supporting <= len(runs)) | ~bands.is_supported(value, supporting)
        is_doubted &= ~is_guided
        none, every = none & is_doubted, every & is_doubted

        def ends(multiple: Array) -> tuple[Array, Array]:
            low, high = special.ndtr([scores - multiple * error, scores + multiple * error])
            low = np.where(none, 0.0, np.minimum(low, value - every * multiple * unseen))
            return low, np.where(every, 1.0, np.maximum(high, value + none * multiple * unseen))

        spread = (special.ndtr(scores + error) - special.ndtr(scores - error)) / 2
        return Figure(value, spread**2 + (none | every) * unseen**2, degrees, ends=ends)

    def event_probability(self, responses: Sequence[Response], event: Event) -> Figure:
        """``(1,)``: the probability of an event on some responses, from one distribution function.

        It is that of the response of a single condition, and otherwise that of the event's margin.
        """
        runs = self.telescope.runs
        seen = responses_of(responses, runs)  # refuses a function that is undefined on a run
        (_, operator, threshold), *others = conditions(event)
        response, output = responses[0], 0
        if others:
            response = Margin(tuple(responses), event, seen.std(axis=0))
            operator, threshold = ">", 0.0
        if callable(response):
            function = FiniteFunction.of(lambda y: responses_of([response], y, may_fail=True), runs)
            distribution = OutputDistribution(self.telescope.mapped(function.on_last_axis))
        else:
            distribution, output = self, response
        thresholds = np.full((1, len(distribution.table.values)), threshold)
        return distribution.probabilities(thresholds, operator).part((0, [output]))

    def tail_means(self, levels: Array, *, is_upper: bool) -> Figure:
        """``(levels, outputs)``: each quantile plus the mean excess (Rockafellar and Uryasev).

        That holds at an atom too, and the quantile's own error enters only to second order. The
        interval has no outer end at a level that the fine rows do not support.
        """
        clip = np.maximum if is_upper else np.minimum

        def tail_mean(level: float) -> Figure:
            edge = self.quantiles(np.array([level])).value[0]
            excess = expectation(self.telescope, lambda values: clip(values - edge, 0.0))
            return excess.times(1 / (1 - level if is_upper else level)).plus(edge)

        means = Figure(*stacked_figures(map(tail_mean, levels), self.telescope.outputs.shape[1]))
        is_supported = bands.is_supported(levels, self.supporting_rows)[:, None]

        def ends(multiple: Array) -> tuple[Array, Array]:
            inner = multiple * means.standard_error
            outer = np.where(is_supported, TAIL_STRETCH * inner, np.inf)
            below, above = (inner, outer) if is_upper else (outer, inner)
            return means.value - below, means.value + above

        return replace(means, ends=ends)
