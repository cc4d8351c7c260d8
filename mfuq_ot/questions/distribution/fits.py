"""The fitted emulator behind a `Propagation`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._arrays import Array, Group, divide
from ...emulators.regressor import RegressorFailure
from ...errors import InputError
from ...ladder.effort import MOST_LEARNED_INPUTS
from ...ladder.fit import fit_ladder
from ...ladder.question import Findings
from ...ladder.rows import FOLDS
from ...ladder.threads import one_thread
from ...results.base import BaseResult
from ...results.estimate import estimate_fields
from ...results.sobol import SobolResult, doubts_of_variance, make_sobol_result
from ..moments import MeanQuestion
from ..sobol.indices import estimate_indices
from ..sobol.layout import IndexLayout, independent_groups, input_groups
from ..sobol.question import SobolQuestion

if TYPE_CHECKING:
    from .propagation import Propagation


@dataclass(frozen=True, eq=False)
class LadderFits:
    """The findings hold the runs and the distribution of the inputs, and no model."""

    findings: Findings
    input_names: tuple[str, ...]
    dependent_sets: list[Group]

    @cached_property
    def _learned(self) -> Findings:
        """Learning that did not pay for the distribution is made up for when it is asked for."""
        ladder = self.findings.ladder
        runs, learning = ladder.runs, ladder.learning
        if learning.emulator is None:
            raise InputError(
                'There is no emulator, since it was None or failed. Leave emulator at "auto", or '
                "call estimate_sobol for the indices."
            )
        if runs.dimension > MOST_LEARNED_INPUTS:
            raise InputError(
                f"There is no emulator for {runs.dimension:,} inputs; the limit is "
                f"{MOST_LEARNED_INPUTS:,}. Call estimate_sobol with groups for the indices."
            )
        if learning.learns:
            return self.findings
        with one_thread():
            learning = replace(learning, effort="full")
            learned = fit_ladder(runs, ladder.law, learning, ladder.adjustments)
            return MeanQuestion(runs.product).estimate(learned)

    def predict(self, inputs: ArrayLike) -> Array:
        """The mean of the folds' fits."""
        points, size = _checks.floats("inputs", inputs), len(self.input_names)
        if points.ndim < 2 and size in (1, points.size):
            points = points.reshape(-1, size)
        if points.shape[1:] != (size,) or not np.isfinite(points).all():
            raise InputError(
                f"inputs has shape {points.shape}. Pass finite numbers of shape (n, {size}), with "
                "a column for each input."
            )
        try:
            predictors = self._learned.ladder.predictors
            fits = [predictors.components(fold, points) for fold in range(FOLDS)]
        except RegressorFailure as failure:
            raise InputError(f"The regressor failed: {failure}. Mend it.") from failure
        return np.array(predictors.basis.expand(np.mean(fits, axis=0)))

    def error(self) -> Array:
        is_none = self.findings.ladder.learning.emulator is None
        fine, *_, emulated = (self.findings if is_none else self._learned).ladder.on_fine_rows
        spread = fine.var(axis=0) * (np.ptp(fine, axis=0) > 0)
        return divide(((fine - emulated) ** 2).mean(axis=0), spread)

    def indices(
        self, result: Propagation, second_order: bool, groups: Any
    ) -> tuple[SobolResult, list[str]]:
        """The indices, with the accounts of the report's `result`; and the warnings about them."""
        runs, variance = self.findings.ladder.runs, result.variance
        if groups is None:
            groups = independent_groups(runs.dimension, self.dependent_sets)
            if len(groups) == 1 < runs.dimension:
                raise InputError(
                    "All the inputs depend on each other, and Sobol' indices need independent "
                    "groups. Write the model on independent inputs."
                )
        chosen = input_groups(groups, self.input_names, self.dependent_sets)
        question = SobolQuestion(IndexLayout(runs.dimension, chosen, second_order, runs.product))
        question.check_outputs(runs.outputs)
        try:
            with one_thread():
                learned = self._learned
                indices = estimate_indices(learned.ladder, learned.telescope, question.layout)
        except RegressorFailure as failure:
            raise InputError(f"The regressor failed: {failure}. Mend it.") from failure
        if runs.is_noisy and learned.variance is not None:
            noise_free = estimate_fields("variance", learned.variance.figure)
            variance = replace(variance, **noise_free, ends=None)
        doubts = doubts_of_variance(variance, result.output_names)
        notes = [*doubts, *question.notes(indices, result.output_names)]
        warnings = [note.text for note in notes if note.is_warning]
        remarks = [note.text for note in notes if not note.is_warning]
        fields = {key.name: getattr(result, key.name) for key in dataclasses.fields(BaseResult)}
        fields |= question.fields(indices) | question.accounts(indices, result)
        fields |= {"statistic": question.name, "notes": (*warnings, *result.notes, *remarks)}
        fields["trusted"] = fields["trusted"] and not doubts
        return make_sobol_result(self, **fields, mean=result.mean, variance=variance), warnings
