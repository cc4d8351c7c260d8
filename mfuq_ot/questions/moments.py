"""The mean and the variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from ..core.exact_moments import Exact
from ..core.runs import RunTable
from ..core.statistic import Statistic
from ..groups.statistics.mean import Mean, Variance
from ..ladder.fit import Ladder
from ..ladder.inference import LadderInference
from ..ladder.known_means import subtract_known_means
from ..ladder.make_telescope import make_telescope
from ..ladder.question import Findings, Question
from ..ladder.sum import Sum, mean_of
from ..ladder.telescope import Telescope
from ..ladder.terms import Moment, Term


class MeanBasedQuestion(Question):
    """A question whose term is the outputs themselves."""

    def term(self, on_fine_rows: Sequence[Array], fold: Array) -> Term:
        return Moment(on_fine_rows[0].mean(axis=0), 1)

    def total(self, telescope: Telescope, mean: Sum, variance: Sum | None) -> tuple[Term, Sum]:
        return Moment(telescope.free.basis.centre, 1), mean


class MeanQuestion(MeanBasedQuestion):
    name = "mean"
    needs_rows = False
    is_linear = uses_known_moments = True

    def stored_label(self) -> Any:
        return Mean(self.product).describe()

    def by_groups(self) -> Statistic | None:
        return Mean(self.product)

    def estimate(self, ladder: Ladder, free_rows: int = 1) -> Findings:
        findings = super().estimate(ladder, free_rows)
        if ladder.runs.is_noisy or findings.variance is None:
            return findings
        return replace(findings, single_run_variance=np.maximum(findings.variance.figure.value, 0))

    def with_known_moments(self, plain: Findings, inference: LadderInference) -> Findings:
        helped, single = inference.estimate(inference.planned_ladder), plain.single_run_variance
        return replace(helped, variance=plain.variance, single_run_variance=single)


class VarianceQuestion(Question):
    """For a noisy model, the variance of its noise-free response."""

    name = "variance"
    needs_rows = False
    uses_known_moments = True
    fewest_replicas = 2

    def by_groups(self) -> Statistic:
        return Variance(self.product)

    def term(self, on_fine_rows: Sequence[Array], fold: Array) -> Term:
        return Moment(on_fine_rows[0].mean(axis=0), 2)

    def total(self, telescope: Telescope, mean: Sum, variance: Sum | None) -> tuple[Term, Sum]:
        assert variance is not None  # since every row has two replicas
        return Moment(mean.figure.value, 2), variance

    def known_means(self, exact: Exact) -> Array:
        return np.where(np.isnan(exact.closed_variance(None)), np.nan, exact.mean)

    def with_known_moments(self, plain: Findings, inference: LadderInference) -> Findings | None:
        """The mean of squared deviations, with the cheap models' own as control variates."""

        def mean_without_learning(runs: RunTable) -> Sum:
            return mean_of(make_telescope(inference.fit(runs, "none")))

        assert inference.controlled is not None
        mean, importance = mean_without_learning(inference.controlled.runs), plain.ladder.importance
        if importance @ plain.mean.figure.variance < importance @ mean.figure.variance:
            mean = plain.mean
        exact = inference.exact.without(inference.contradicted)
        centres = np.where(np.isnan(exact.mean), mean.figure.value, exact.mean)
        squares = inference.runs.mapped(
            lambda outputs: {model: (runs - centres[model]) ** 2 for model, runs in outputs.items()}
        )
        controlled = subtract_known_means(squares, exact.closed_variance(None), inference.costs)
        if controlled is None or inference.runs.is_noisy:
            return None
        figure = mean_without_learning(controlled.runs).figure.plus(mean.figure.variance)
        variance = plain.total._replace(figure=figure)
        return replace(plain, total=variance, mean=mean, variance=variance)
