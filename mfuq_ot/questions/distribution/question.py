"""The whole distribution of the outputs as a question."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ... import _checks
from ..._arrays import Array, divide
from ..._inner_product import InnerProduct
from ...core.answer import Answer
from ...core.notes import Kind, Note
from ...core.runs import RunTable
from ...ladder.fit import Ladder
from ...ladder.question import Findings, GoalErrors, Question
from ...ladder.terms import Term
from ...ladder.trust import supporting_rows
from ...models.resolved import ResolvedEnsemble
from ..moments import MeanBasedQuestion
from . import bands
from .fits import LadderFits
from .outputs import OutputDistribution
from .propagation import make_propagation

# Policy: the free rows' error may matter if they are worth under this many times the runs.
SHARP_BELOW = 100.0
# Policy: the fine rows that a plan wants beyond each quantile, if half the budget pays for them.
PLANNED_TAIL_ROWS = 2.0


class DistributionQuestion(MeanBasedQuestion):
    """Its goals are the mean, the standard deviation and the quantiles at some `levels`.

    The `detail` of its findings is an `OutputDistribution`.
    """

    name = "distribution"
    keywords: ClassVar[Mapping[str, Any]] = {"quantiles": (0.05, 0.5, 0.95)}

    def __init__(self, product: InnerProduct | None, levels: Any) -> None:
        super().__init__(product)
        self.levels = _checks.levels("quantiles", levels).ravel()
        tail = np.minimum(self.levels, 1 - self.levels).min(initial=0.5)
        self.wanted_fine_rows = int(min(np.ceil(PLANNED_TAIL_ROWS / tail - 1e-6), 2**40))

    @classmethod
    def read(cls, ensemble: ResolvedEnsemble, options: Mapping[str, Any]) -> Question:
        levels = options["quantiles"]
        return cls(ensemble.inner_product, cls.keywords["quantiles"] if levels is None else levels)

    def planning_terms(self, on_fine_rows: Sequence[Array], fold: Array) -> list[Term]:
        return [self.term(on_fine_rows, fold)] * (2 + len(self.levels))

    def estimate(self, ladder: Ladder, free_rows: int = 1) -> Findings:
        findings = super().estimate(ladder, free_rows)
        return replace(findings, detail=OutputDistribution(findings.telescope))

    def lacks_free_rows(self, findings: Findings) -> bool:
        ladder = findings.ladder
        share = ladder.component_shares().min() / len(ladder.fine)
        return bool(share * len(findings.telescope.free) < SHARP_BELOW)

    def goal_errors(self, findings: Findings) -> GoalErrors:
        """A relative tolerance refers to the larger of a value and the standard deviation."""
        distribution, levels, of_goals = findings.detail, self.levels, findings.ladder.runs.of_goals
        mean, variance = distribution.mean, distribution.variance
        squares = (findings.telescope.runs - mean.value) ** 2
        values = [mean.value, np.sqrt(variance.value)]
        variances = [mean.variance, divide(variance.variance, 4 * variance.value)]
        single = [variance.value, divide(squares.var(axis=0), 4 * variance.value)]
        if len(levels):
            quantiles, step = distribution.quantiles(levels), np.minimum(levels, 1 - levels) / 4
            low, high = (distribution.quantiles(levels + sign * step).value for sign in (-1, 1))
            values, variances = [*values, *quantiles.value], [*variances, *quantiles.variance]
            single += [*((high - low) ** 2 * (levels * (1 - levels) / (2 * step) ** 2)[:, None])]
        sizes = np.sqrt(of_goals(np.maximum(np.square(values), variance.value)))
        is_stuck = np.zeros(sizes.shape, dtype=bool)
        if self.product is None and len(levels):
            is_stuck[2:] = bands.lies_at_jump(distribution.table, levels)
        return GoalErrors(
            variance=of_goals(np.array(variances)).reshape(-1, 1),
            magnitude=sizes.reshape(-1, 1),
            single_run_variance=of_goals(np.array(single)).reshape(-1, 1),
            outputs=np.tile(np.arange(sizes.shape[1]), len(sizes)),
            is_stuck=is_stuck.reshape(-1, 1),
        )

    def doubt(self, ladder: Ladder) -> Note | None:
        rows = supporting_rows(ladder.on_fine_rows, ladder.cheap_rows)
        return super().doubt(ladder) or bands.unsupported(self.levels, len(ladder.fine), rows)

    def answer(self, answer: Answer, findings: Findings, ensemble: ResolvedEnsemble) -> Answer:
        distribution, ladder = findings.detail, findings.ladder
        fits = LadderFits(findings, ensemble.input_names, ensemble.sampler.dependent_sets())
        return replace(
            answer,
            make=make_propagation,
            fields={"distribution": distribution, "_fits": fits, "levels": self.levels},
            mean=distribution.mean,
            variance=distribution.variance,
            notes=[*answer.notes, _of_noise(ladder.runs)] if ladder.runs.is_noisy else answer.notes,
        )


def _of_noise(runs: RunTable) -> Note:
    if np.isnan(runs.sequence.outputs[0][:, 1:]).all():
        return Note(
            Kind.NOISE,
            "The fine model is noisy, and this is the distribution of a single run. No input was "
            "run twice, so the Sobol' indices count the noise as variance that no input explains.",
        )
    return Note(
        Kind.NOISE,
        "The fine model is noisy, and this is the distribution of a single run, noise included. "
        "The Sobol' indices, and the variance of sobol(), are those of the noise-free response.",
    )
