"""A sharp test of the means that the user gave, for the papers' methods. It runs no model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Group
from ..execution.runner import ModelRunner
from ..ladder.contradiction import misses_own_estimate
from ..ladder.effort import effort_for
from ..ladder.runs import LadderRuns
from ..sampling.designs import take_rows
from ..sampling.sequence import PointSequence
from ..sampling.stages import Stage
from .inference.combination import TRUSTED_ROWS
from .statistics.base import Exact

_MOST_ROWS = 512
# A rare regime that no run has met may move a right mean as this many runs of full range would.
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
        inputs, outputs = self._rows(model, stages)
        if len(inputs) < TRUSTED_ROWS:
            return False
        rows = 1 << len(inputs).bit_length() - 1  # so that many short stages need few fits
        if (model, rows) not in self._verdicts:
            sequence = PointSequence(self._runner.ensemble.sampler, self._entropy, is_even=False)
            sequence.adopt(0, inputs[:rows])
            effort = effort_for(rows, inputs.shape[1], np.inf, 1, len(mean))
            values = self._runner.members[model].lift(outputs[:rows], len(mean))
            runs = LadderRuns(sequence, False, values[:, None], [], effort=effort)
            slack = _UNSEEN_RUNS * np.ptp(values, axis=0) / rows
            self._verdicts[model, rows] = misses_own_estimate(runs, mean, slack)
        return self._verdicts[model, rows]

    def _rows(self, model: int, stages: Sequence[Stage]) -> tuple[Array, Array]:
        """Independent inputs, and the first replica there. None are given if a run has failed."""
        none = np.empty((0, 0)), np.empty((0, 0))
        parts: list[tuple[Array, Array]] = []
        for stage in (one for one in stages if not (one.design.is_nested or one.is_copy)):
            plain = [(draw,) for draw in range(stage.design.draws)]
            for r, request in enumerate(stage.requests):
                if not {0, model} <= {*request.group}:
                    continue
                for points, values in self._runner.store.complete_batches(stage, r, [model]):
                    if sum(len(one) for one, _ in parts) >= _MOST_ROWS:
                        break
                    first = values[model][:: request.replicas[request.group.index(model)]]
                    inputs, outputs = (take_rows(x, stage.design, plain) for x in (points, first))
                    parts.append((inputs, outputs))
        if not parts or any(np.isnan(one).any() for _, one in parts):
            return none
        inputs, outputs = (np.concatenate(one)[:_MOST_ROWS] for one in zip(*parts))
        return inputs, outputs
