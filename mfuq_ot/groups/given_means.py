"""A sharp test of the means that the user gave, for the papers' methods. It runs no model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Group
from ..core.exact_moments import Exact
from ..core.reading import lifted, stored_blocks
from ..core.runs import Block, RunTable, joined
from ..execution.runner import ModelRunner
from ..ladder.effort import Learning, effort_for
from ..ladder.fit import fit_ladder
from ..ladder.make_telescope import make_telescope
from ..ladder.sum import mean_of
from ..sampling.sequence import PointSequence
from ..sampling.stages import Stage
from .inference.combination import CONTRADICTION, TRUSTED_ROWS, contradiction_limit

# Limit: the most rows that are read and fitted to test a given mean.
_MOST_ROWS = 512
# Calibration: an unseen rare regime may move a right mean as this many runs of full range would.
_UNSEEN_RUNS = 2


class GivenMeans:
    """Compares each with an estimate from the model's runs beside the fine ones, and an emulator.

    A plain average of those runs has the error of plain Monte Carlo, so it would let a mean pass
    that is wrong by many of the study's own standard errors.
    """

    def __init__(self, runner: ModelRunner, entropy: int) -> None:
        self._runner, self._entropy = runner, entropy
        self._verdicts: dict[tuple[int, int], bool] = {}

    def refuted(self, exact: Exact, stages: Sequence[Stage]) -> Group:
        """The models whose runs in these finished stages are far from their given means."""
        return tuple(m for m in exact.given if self._is_refuted(m, exact.mean[m], stages))

    def _is_refuted(self, model: int, mean: Array, stages: Sequence[Stage]) -> bool:
        block = self._rows(model, stages)
        if block is None or len(block) < TRUSTED_ROWS:
            return False
        rows = 1 << min(len(block), _MOST_ROWS).bit_length() - 1  # so short stages need few fits
        if (model, rows) not in self._verdicts:
            inputs = block.inputs[:rows]
            values = lifted(self._runner, model, block.outputs[model][:rows, :1])[:, 0]
            law = PointSequence(self._runner.ensemble.sampler, self._entropy, is_even=False)
            law.adopt(0, inputs)
            learning = Learning(effort=effort_for(rows, inputs.shape[1], np.inf, 1, len(mean)))
            ladder = fit_ladder(RunTable.of(inputs, values), law, learning)
            estimate = mean_of(make_telescope(ladder)).figure
            slack = _UNSEEN_RUNS * np.ptp(values, axis=0) / rows
            limit = min(contradiction_limit(rows), CONTRADICTION) * estimate.standard_error
            distance = np.abs(estimate.value - mean) - slack
            self._verdicts[model, rows] = bool(np.any(distance > limit + 1e-9 * np.abs(mean)))
        return self._verdicts[model, rows]

    def _rows(self, model: int, stages: Sequence[Stage]) -> Block | None:
        """The model's first independent rows beside fine ones; None if a run there has failed."""
        every_block = (
            block
            for stage in stages
            if not (stage.design.is_nested or stage.is_copy)
            for r, request in enumerate(stage.requests)
            if {0, model} <= {*request.group}
            for block in stored_blocks(self._runner.store, stage, r, [model])
        )
        blocks: list[Block] = []
        while sum(map(len, blocks)) < _MOST_ROWS and (block := next(every_block, None)):
            blocks.append(block)
        if not blocks or any(np.isnan(block.outputs[model][:, 0]).any() for block in blocks):
            return None
        return joined(blocks, [model])
