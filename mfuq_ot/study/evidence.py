"""What a result should add about the things that it was told: exact moments and earlier runs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, divide
from ..core.exact_moments import notes_on_refused_moments
from ..core.reading import lifted, stored_blocks
from ..execution.runner import ModelRunner

_FEWEST_RUNS, _MOST_RUNS = 16, 4096
_CHANCE = 1e-3  # that outputs in a random order seem related to some cheap model
_CLEAR_CORRELATION = 0.5  # counts as a relation, however few the runs


def reviewed(result: Any, runner: ModelRunner) -> tuple[Any, list[str]]:
    """The result with these further notes, and those of them that deserve a warning."""
    doubts = _of_unrelated_outputs(runner)
    notes = (*doubts, *result.notes, *notes_on_refused_moments(runner.ensemble, result.statistic))
    if notes == result.notes:
        return result, []
    return replace(result, notes=notes, trusted=result.trusted and not doubts), doubts


def _of_unrelated_outputs(runner: ModelRunner) -> list[str]:
    """A doubt, if no cheap model that ran at the given inputs follows the given fine outputs."""
    stages = [stage for stage in runner.store.stages() if 0 in stage.given and not stage.is_copy]
    if not stages:
        return []
    stage, group, each_model = stages[0], stages[0].requests[0].group, [np.zeros(0)]
    for cheap in [model for model in group if model not in stage.given] or group[1:]:
        for block in stored_blocks(runner.store, stage, 0, (0, cheap), draws_only=False):
            pair = [lifted(runner, m, block.outputs[m][:_MOST_RUNS, :1])[:, 0] for m in (0, cheap)]
            each_model.append(_rank_correlations(*pair))
    correlations = np.abs(np.concatenate(each_model))
    correlations = correlations[np.isfinite(correlations)]
    if not correlations.size:
        return []
    from scipy.special import ndtri

    by_chance = -ndtri(_CHANCE / 2 / correlations.size) / np.sqrt(len(pair[0]) - 1)
    if correlations.max() >= min(by_chance, _CLEAR_CORRELATION):
        return []
    return [
        "No cheap model shows a relation to the given outputs: the best rank correlation is "
        f"{correlations.max():.2f}. The outputs may be in another order than the inputs, which "
        "makes the result wrong. Check the order of the rows; if it is right, leave the cheap "
        "models out."
    ]


def _rank_correlations(fine: Array, cheap: Array) -> Array:
    """For each output; NaN where there are too few runs, or one of the two is constant."""
    from scipy.stats import rankdata

    ran = ~np.isnan(cheap).any(axis=1)
    if ran.sum() < _FEWEST_RUNS:
        return np.full(fine.shape[1], np.nan)
    x, y = (rankdata(one[ran], axis=0) - (ran.sum() + 1) / 2 for one in (fine, cheap))
    return divide((x * y).sum(axis=0), np.sqrt((x**2).sum(axis=0) * (y**2).sum(axis=0)), np.nan)
