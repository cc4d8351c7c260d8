"""What a result should add about the things that it was told: exact moments and earlier runs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, divide
from ..core.exact_moments import notes_on_refused_moments
from ..execution.runner import ModelRunner
from ..storage.ensemble_store import in_order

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
    stages = [one for one in runner.store.stages() if 0 in one.given and not one.is_copy]
    if not stages:
        return []
    stage, request = stages[0], stages[0].requests[0]

    def outputs(model: int) -> Array:
        positions, values = in_order(runner.store.runs((stage.number, 0, 0), model))
        replicas = request.replicas[request.group.index(model)]
        values, size = values[positions % replicas == 0][:_MOST_RUNS], runner.size or 1
        is_empty = np.isnan(values).all()  # then its width is not known
        return np.empty((0, size)) if is_empty else runner.members[model].lift(values, size)

    cheap = [model for model in request.group if model not in stage.given] or request.group[1:]
    if not cheap:
        return []
    fine = outputs(0)
    found = np.abs([_rank_correlations(fine, outputs(model)) for model in cheap])
    found = found[np.isfinite(found)]
    if not found.size:
        return []
    from scipy.special import ndtri

    by_chance = -ndtri(_CHANCE / 2 / found.size) / np.sqrt(len(fine) - 1)
    if found.max() >= min(by_chance, _CLEAR_CORRELATION):
        return []
    return [
        "No cheap model shows a relation to the given outputs: the best rank correlation is "
        f"{found.max():.2f}. The outputs may be in another order than the inputs, which makes "
        "the result wrong. Check the order of the rows; if it is right, leave the cheap models out."
    ]


def _rank_correlations(fine: Array, cheap: Array) -> Array:
    """For each output; NaN where there are too few runs, or one of the two is constant."""
    from scipy.stats import rankdata

    ran = ~np.isnan(cheap).any(axis=1)
    if len(cheap) != len(fine) or ran.sum() < _FEWEST_RUNS:
        return np.full(fine.shape[1], np.nan)
    x, y = (rankdata(one[ran], axis=0) - (ran.sum() + 1) / 2 for one in (fine, cheap))
    return divide((x * y).sum(axis=0), np.sqrt((x**2).sum(axis=0) * (y**2).sum(axis=0)), np.nan)
