"""Sobol' indices as a question: from ordinary rows, or by the groups on pick-freeze rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ... import _checks
from ..._arrays import Array, divide, frozen
from ...core.answer import Answer, cost_in_fine_runs
from ...core.figure import Figure
from ...core.notes import Kind, Note, of_undefined_indices
from ...core.statistic import Statistic
from ...errors import InputError
from ...groups.statistics.sobol import ORDERS, RECIPES, Sobol, check_variation
from ...ladder.fit import Ladder
from ...ladder.inference import LadderInference
from ...ladder.planning.situation import LadderSituation
from ...ladder.question import Findings, GoalErrors, Question
from ...models.resolved import ResolvedEnsemble
from ...results.base import BaseResult
from ...results.sobol import make_sobol_result
from ..moments import MeanBasedQuestion
from .indices import MOST_EVALUATIONS, Indices, estimate_indices
from .layout import IndexLayout, input_groups
from .pick_freeze import emulator_allowance

# Policy: more rows of a cheap model would not teach the emulator, whose residual then dominates.
CHEAP_ROWS_FOR_INDICES = 4096
# Limit: the indices of all the outputs together, since each takes a value on every fine row.
MOST_INDICES = 2**18
# Policy: an emulator that leaves more than this share of the variance earns a note.
WIDE_INDICES = 0.1


class SobolQuestion(MeanBasedQuestion):
    """The `detail` of its findings holds the `Indices`."""

    name = "sobol"
    keywords: ClassVar[Mapping[str, Any]] = {"groups": None, "second_order": False, "recipe": None}
    needs_emulator = True
    useful_cheap_rows = CHEAP_ROWS_FOR_INDICES
    fewest_replicas = 2
    objective = "sum"

    def __init__(self, layout: IndexLayout, recipe: str | None = None) -> None:
        super().__init__(layout.product)
        self.layout, self._recipe = layout, recipe

    @classmethod
    def read(cls, ensemble: ResolvedEnsemble, options: Mapping[str, Any]) -> Question:
        dependent_sets, recipe = ensemble.sampler.dependent_sets(), options["recipe"]
        groups = input_groups(options["groups"], ensemble.input_names, dependent_sets)
        second_order = bool(options["second_order"])
        layout = IndexLayout(ensemble.dimension, groups, second_order, ensemble.inner_product)
        return cls(layout, None if recipe is None else _checks.choice("recipe", recipe, RECIPES))

    def check_outputs(self, size: int) -> None:
        if (count := self.layout.size * self.goal_count(size)) > MOST_INDICES:
            raise InputError(
                f"{count:,} Sobol' indices are asked for, and the limit is {MOST_INDICES:,}. Group "
                "the inputs, leave the second order out, or give an inner_product, which makes the "
                "outputs one field."
            )

    def stored_label(self) -> Any:
        return self.name

    def by_groups(self) -> Statistic:
        layout = self.layout
        options: dict[str, Any] = {"second_order": layout.second_order, "recipe": self._recipe}
        return Sobol(self.product, layout.dimension, layout.groups, **options)

    def estimate(self, ladder: Ladder, free_rows: int = 1) -> Findings:
        """Here `free_rows` are the emulator's evaluations on pick-freeze points."""
        findings, evaluations = super().estimate(ladder), max(free_rows, MOST_EVALUATIONS)
        indices = estimate_indices(ladder, findings.telescope, self.layout, evaluations)
        return replace(findings, detail=indices)

    def more_free_rows(self, findings: Findings) -> list[int]:
        return [16 * MOST_EVALUATIONS]

    def lacks_free_rows(self, findings: Findings) -> bool:
        return bool(np.any(2 * findings.detail.free_variance > findings.detail.squared_error))

    def goal_errors(self, findings: Findings) -> GoalErrors:
        indices, outputs = findings.detail, np.arange(self.goal_count(findings.ladder.runs.outputs))
        variance = np.nan_to_num(indices.squared_error.T[outputs])
        magnitude = np.abs(np.nan_to_num(indices.value.T[outputs]))
        single = (variance > 0) * indices.run_variance / self.layout.size
        return GoalErrors(variance, magnitude, single, outputs)

    def ordinary_allowance(
        self, now: LadderSituation, inference: LadderInference, excess: Array | None
    ) -> float:
        return emulator_allowance(now, inference, excess)

    def answer(self, answer: Answer, findings: Findings, ensemble: ResolvedEnsemble) -> Answer:
        indices, runs = findings.detail, findings.ladder.runs
        check_variation(indices.value, len(findings.ladder.fine))
        names = () if self.product is not None else ensemble.output_names(runs.outputs)
        return replace(
            answer,
            make=make_sobol_result,
            fields=self.fields(indices),
            notes=[*answer.notes, *self.notes(indices, names)],
            **self.accounts(indices, answer),
        )

    def fields(self, indices: Indices) -> dict[str, Any]:
        """The arguments of `make_sobol_result` that describe the indices."""
        figures, layout = {}, self.layout
        for order in ORDERS if layout.second_order else ORDERS[:2]:
            figures[order] = _figure(indices, layout, order, indices.outputs)
            figures[f"aggregated_{order}"] = _figure(indices, layout, order, -1)
        return {"indices": figures, "groups": layout.groups}

    def notes(self, indices: Indices, output_names: tuple[str, ...]) -> Iterator[Note]:
        is_undefined = np.isnan(indices.value[0])
        if is_undefined[indices.outputs].any():
            yield of_undefined_indices(output_names, is_undefined[indices.outputs])
        if (share := np.where(is_undefined, 0, indices.unexplained).max()) > WIDE_INDICES:
            yield Note(
                Kind.EMULATOR,
                f"The emulator leaves up to {share:.0%} of the variance, which the intervals allow "
                "to belong to any input. With a larger budget, estimate_sobol narrows them, by "
                "pick-freeze rows if need be.",
            )

    def accounts(self, indices: Indices, of_mean: Answer | BaseResult) -> dict[str, Any]:
        """The speedup, plan, correlations and gains of the indices, from those of the mean."""
        errors, size = indices.squared_error.T[indices.outputs], self.layout.size
        weights = np.repeat(of_mean.plan.weights, size, axis=0)
        defined = (~np.isnan(indices.value[0, indices.outputs])).sum()
        runs = cost_in_fine_runs(of_mean.evaluations, of_mean.costs)
        speedup = divide(indices.run_variance * defined, runs * np.nansum(errors), 1.0)
        factor = float(np.nan_to_num(speedup, nan=1.0))
        return {
            "speedup": factor,
            "plan": replace(of_mean.plan, weights=weights, variance=errors.ravel()),
            "correlations": frozen(np.repeat(of_mean.correlations, size, axis=0)),
            # The indices are the emulator's, so the other parts gain only through it.
            "gains": tuple(
                replace(gain, factor=factor if gain.part == "emulator" else 1.0)
                for gain in of_mean.gains
            ),
        }


def _figure(indices: Indices, layout: IndexLayout, order: str, targets: int | slice) -> Figure:
    size = len(layout.groups)

    def arranged(values: Array, diagonal: float = 0.0) -> Array:
        values = values.T[targets]
        if order != "second_order":
            return values[..., ORDERS.index(order) * size :][..., :size]
        square, (i, j) = np.full((*values.shape[:-1], size, size), diagonal), layout.pairs
        square[..., i, j] = square[..., j, i] = values[..., 2 * size :]
        return square

    value, error = arranged(indices.value), arranged(np.sqrt(indices.variance))
    below, above = arranged(indices.below), arranged(indices.above)

    relative = arranged(np.broadcast_to(indices.range_error, indices.value.shape))

    def ends(multiple: Array) -> tuple[Array, Array]:
        # The residual's own index has a range, which a high level widens only by the range's error.
        down, up = (
            np.minimum(multiple / 2, 1.0) * reach + multiple * np.hypot(error, relative * reach)
            for reach in (below, above)
        )
        return value - down, value + up

    degrees = arranged(indices.degrees_of_freedom, np.inf)
    return Figure(value, arranged(indices.squared_error), degrees, ends=ends)
