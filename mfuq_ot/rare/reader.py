"""The fine runs of every kind, and the guided stages, as the search for a rare event uses them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Group, divide
from ..core.event import holds
from ..core.reading import lifted, stored_blocks
from ..core.runs import Block, joined, mean_of_replicas
from ..ladder.reader import SequenceReader
from ..ladder.rows import FEWEST_CHEAP_ROWS
from ..sampling.stages import Stage
from .estimate import GuidedEstimate, WeightedRuns
from .guide import Lessons, instructive
from .mixture import ScoreSpace
from .planning.next_stage import CHEAP_EXPLORING_ROWS
from .planning.search import SEARCH_ROWS
from .planning.situation import GuidedRows
from .region import features_of
from .sought import Sought
from .weighted import totals_of

# Policy: a model that costs more than this share of the fine one cannot screen enough rows.
DEAREST_GUIDING_COST = 0.25
# Limit: the fine runs that teach the guide, since the time of each prediction grows with them.
MOST_EDGE_ROWS = 640


@dataclass(frozen=True, eq=False)
class GuidedStage:
    """A stored stage, with the `label` of the `Sought` that it was planned for."""

    label: str
    rows: GuidedRows
    parts: list[Block]
    is_whole: bool


class GuidedRuns:
    def __init__(self, ordinary: SequenceReader) -> None:
        self.ordinary = ordinary
        self.stages: list[GuidedStage] = []

    @property
    def is_screening(self) -> bool:
        """Whether the last stage screened rows for the fine model."""
        return bool(self.stages) and self.stages[-1].rows.purpose == "screen"

    def absorb(self, stage: Stage) -> None:
        runner, inputs, parts = self.ordinary.runner, dict[Group, Array](), []
        is_whole = all(request.group for request in stage.requests)
        for r, request in enumerate(stage.requests):
            batches = list(stored_blocks(runner.store, stage, r, request.group))
            is_whole &= len(batches) == request.batches
            if batches and request.group:
                block = joined(batches, request.group)
                outputs = {m: lifted(runner, m, runs) for m, runs in block.outputs.items()}
                inputs[request.group] = block.inputs
                parts.append(Block(block.inputs, outputs))
        arrays = runner.store.store.guide(stage.number)
        rows = GuidedRows.from_arrays(arrays, inputs)
        self.stages.append(GuidedStage(str(arrays["label"]), rows, parts, is_whole))

    def stages_for(self, sought: Sought) -> list[GuidedStage]:
        return [stage for stage in self.stages if sought.has_label(stage.label) and stage.is_whole]

    def ordinary_parts(self) -> Iterator[Block]:
        """The rows that follow the distribution: given or older ones, and then the sequence's."""
        table = self.ordinary.table()
        if table.extra is not None:
            yield table.extra
        inputs, outputs, rows = table.sequence.inputs, table.sequence.outputs, int(table.rows[0])
        if rows:
            paired = {model: runs[:rows] for model, runs in outputs.items() if len(runs) >= rows}
            yield Block(inputs[:rows], paired)
        for model, runs in outputs.items():
            if (last := min(len(runs), rows + CHEAP_EXPLORING_ROWS)) > rows:
                yield Block(inputs[rows:last], {model: runs[rows:last]})

    def ordinary_outputs(self) -> Array:
        """``(n, outputs)``: the first run of the fine model on each such row, unless it failed."""
        outputs = np.concatenate([part.outputs[0][:, 0] for part in _fine(self.ordinary_parts())])
        return outputs[~np.isnan(outputs[:, 0])]

    def _parts(self) -> list[Block]:
        """All the runs. Those of a screening teach only once its fine rows have been chosen."""
        stages = self.stages[:-1] if self.is_screening else self.stages
        return [*self.ordinary_parts(), *(part for stage in stages for part in stage.parts)]

    def cheap_model(self, sought: Sought, costs: Array) -> int | None:
        """The model whose miss of the fine model, and whose cost, promise the least error."""
        merits = {}
        for model in np.flatnonzero(costs <= DEAREST_GUIDING_COST * costs[0]).tolist():
            parts = [part for part in _fine(self.ordinary_parts()) if model in part.outputs]
            if model and parts:
                fine, cheap = _responses(sought, parts, 0), _responses(sought, parts, model)
                ran = ~np.isnan(fine + cheap)[:, 0]
                if ran.sum() >= FEWEST_CHEAP_ROWS:
                    x, y = (values[ran] - values[ran].mean(axis=0) for values in (fine, cheap))
                    squares = (x**2).sum(axis=0) * (y**2).sum(axis=0)
                    missed = 1 - divide((x * y).sum(axis=0) ** 2, squares, 0.5).mean()
                    merits[model] = np.sqrt(max(missed, 0.0)) + np.sqrt(costs[model] / costs[0])
        return min(merits, key=merits.__getitem__, default=None)

    def lessons(self, sought: Sought, model: int | None) -> Lessons:
        parts = self._parts()
        with_fine = _fine(parts)
        inputs = np.concatenate([part.inputs for part in with_fine])
        fine, cheap = _responses(sought, with_fine, 0), _responses(sought, with_fine, model)
        rows = np.flatnonzero(~np.isnan(fine[:, 0]))
        rows = rows[instructive(sought, fine[rows], MOST_EDGE_ROWS)]
        alone = [part for part in parts if model in part.outputs and 0 not in part.outputs]
        more_inputs = np.concatenate([inputs[:0], *(part.inputs for part in alone)])
        more = _responses(sought, alone, model)
        ran = np.flatnonzero(~np.isnan(more[:, 0]))
        ran = ran[:: -(-len(ran) // SEARCH_ROWS) or 1]
        return Lessons(
            inputs[rows],
            sought.off_thresholds(fine[rows]),
            cheap[rows],
            more_inputs[ran],
            more[ran],
        )

    def screened(self, sought: Sought, model: int | None) -> Array | None:
        """The cheap responses of the last stage, if it screened for what is sought."""
        if not self.is_screening or (last := self.stages[-1]) not in self.stages_for(sought):
            return None
        return _responses(sought, last.parts, model) if model in last.parts[0].outputs else None

    def caps(self) -> Array:
        """``(2, outputs)``: the least and the greatest fine output if it repeats, or infinity."""
        runs = np.concatenate([part.outputs[0][:, 0] for part in _fine(self._parts())])
        extremes = np.array([np.nanmin(runs, axis=0), np.nanmax(runs, axis=0)])
        return np.where(
            (runs == extremes[:, None]).sum(axis=1) > 1, extremes, [[-np.inf], [np.inf]]
        )

    def seen(self, sought: Sought) -> Array:
        """The fine runs in each event."""
        responses = _responses(sought, _fine(self._parts()), 0)
        return holds(sought.events, responses[~np.isnan(responses[:, 0])]).sum(axis=0)

    def estimate(self, sought: Sought, space: ScoreSpace) -> GuidedEstimate | None:
        """The estimate from the correcting stages for what is sought, if there are any."""
        stages = [stage for stage in self.stages_for(sought) if stage.rows.purpose == "correct"]
        if not stages:
            return None
        sought = sought.at(stages[0].rows.thresholds)
        runs = [_weighted(sought, space, stage) for stage in stages]
        return self._estimate(sought, runs, stages[-1].rows.surprises, is_borrowed=False)

    def borrowed_estimate(self, sought: Sought, space: ScoreSpace) -> GuidedEstimate | None:
        """The estimate from weighted runs that sought something else, with no control."""
        stages = [s for s in self.stages if s.is_whole and s.rows.purpose == "correct"]
        runs = [_without_control(_weighted(sought, space, stage)) for stage in stages]
        return self._estimate(sought, runs, np.zeros(1), is_borrowed=True) if runs else None

    def _estimate(
        self, sought: Sought, runs: list[WeightedRuns], surprises: Array, *, is_borrowed: bool
    ) -> GuidedEstimate:
        seen, rows = self.seen(sought), len(self.ordinary_outputs())
        surprises = np.repeat(surprises, len(seen) // len(surprises))
        return GuidedEstimate(runs, rows, sought.thresholds, seen, surprises, is_borrowed)


def _fine(parts: Iterable[Block]) -> list[Block]:
    return [part for part in parts if 0 in part.outputs]


def _responses(sought: Sought, parts: list[Block], model: int | None) -> Array:
    """``(rows, responses)`` of the parts in turn; NaN where the model failed or did not run."""
    responses = [np.zeros((0, len(sought.responses)))]
    for part in parts:
        if model is None or model not in part.outputs:
            responses.append(np.full((len(part.inputs), len(sought.responses)), np.nan))
        else:
            runs = mean_of_replicas(part.outputs[model]) if model else part.outputs[model][:, 0]
            responses.append(sought.of_outputs(runs, may_fail=bool(model)))
    return np.concatenate(responses)


def _weighted(sought: Sought, space: ScoreSpace, stage: GuidedStage) -> WeightedRuns:
    (part,), weighting = stage.parts, stage.rows.weighting
    assert weighting is not None
    replicas = map(sought.of_outputs, part.outputs[0].swapaxes(0, 1))
    each = [np.where(np.isnan(run[:, :1]), np.nan, holds(sought.events, run)) for run in replicas]
    return WeightedRuns(weighting, np.mean(each, axis=0), features_of(space, part.inputs))


def _without_control(runs: WeightedRuns) -> WeightedRuns:
    zeros = np.zeros(runs.indicators.shape)
    known = totals_of(zeros, zeros[:, 0], runs.features)
    weighting = replace(runs.weighting, known=known, controls=zeros, chances=zeros[:, 0])
    return replace(runs, weighting=weighting)
