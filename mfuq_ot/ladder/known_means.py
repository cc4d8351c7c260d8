"""Cheap models whose means are known: control variates that need no rows of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, divide
from ..emulators.learners import ROWS_PER_SLOPE
from .rows import fine_rows, serving_models
from .runs import LadderRuns


@dataclass(frozen=True)
class Controlled:
    """Runs whose fine outputs have ``slopes * (cheap output - its mean)`` taken off.

    The `models` that serve in this way have no runs left in `runs`. `slopes` is ``(models, p)``.
    """

    runs: LadderRuns
    models: tuple[int, ...]
    slopes: Array


def subtract_known_means(runs: LadderRuns, means: Array, costs: Array) -> Controlled | None:
    """None unless some model with a known mean is worth running beside every fine run."""
    models = list[int]()
    # A known mean needs no rows of the sequence, so a model without any may serve too.
    candidates = serving_models(runs) if len(runs.fine) else range(1, len(costs))
    slopes, least = np.zeros(0), costs[0]
    for model in sorted(candidates, key=lambda model: costs[model]):
        if np.isfinite(means[model]).any():
            trial = _regress(runs, [*models, model], means)
            if trial is not None and trial[1] * costs[[0, *models, model]].sum() < least:
                models.append(model)
                slopes, least = trial[0], trial[1] * costs[[0, *models]].sum()
    if not models:
        return None

    def controlled(fine: Array, cheap: list[Array]) -> Array:
        offsets = [one[: len(fine)] - np.nan_to_num(means[m]) for m, one in zip(models, cheap)]
        return fine - np.einsum("mnp,mp->np", np.array(offsets), slopes)[:, None]

    fine = controlled(runs.fine, [runs.cheap[m - 1] for m in models])
    cheap = [one[:0] if m in models else one for m, one in enumerate(runs.cheap, 1)]
    extra = runs.extra
    if extra is not None:
        known = [np.asarray(extra.cheap[m - 1]) for m in models]
        others = [None if m in models else one for m, one in enumerate(extra.cheap, 1)]
        extra = replace(extra, fine=controlled(extra.fine, known), cheap=others)
    return Controlled(replace(runs, fine=fine, cheap=cheap, extra=extra), tuple(models), slopes)


def _regress(runs: LadderRuns, models: list[int], means: Array) -> tuple[Array, float] | None:
    """Each output's slopes, and the mean share of the variance that they leave."""
    rows = fine_rows(runs, models)
    cheap = np.array(rows.cheaper)
    if np.isnan(cheap).any() or len(rows) < ROWS_PER_SLOPE * (len(models) + 1):
        return None
    cheap = (cheap - cheap.mean(axis=1, keepdims=True)) * np.isfinite(means[models])[:, None]
    scale = divide(1.0, cheap.std(axis=1))
    cheap, fine = cheap * scale[:, None], rows.outputs - rows.outputs.mean(axis=0)
    inverse = np.linalg.pinv(np.einsum("anp,bnp->pab", cheap, cheap), 1e-12, hermitian=True)
    slopes = np.einsum("pab,pb->ap", inverse, np.einsum("bnp,np->pb", cheap, fine))
    left = ((fine - np.einsum("mnp,mp->np", cheap, slopes)) ** 2).sum(axis=0)
    left *= (len(rows) - 1) / (len(rows) - 1 - len(models))
    return slopes * scale, float(divide(left, (fine**2).sum(axis=0), 1.0).mean())


def squared_deviations(runs: LadderRuns, centres: Array) -> LadderRuns:
    """The runs of a study whose means are these models' variances, with nothing to be learned.

    `centres` holds each model's mean ``(models, p)``.
    """

    def of_cheap(outputs: Sequence[Any]) -> list[Any]:
        return [None if one is None else (one - c) ** 2 for one, c in zip(outputs, centres[1:])]

    extra = runs.extra
    if extra is not None:
        extra = replace(extra, fine=(extra.fine - centres[0]) ** 2, cheap=of_cheap(extra.cheap))
    fine = (runs.fine - centres[0]) ** 2
    return replace(runs, fine=fine, cheap=of_cheap(runs.cheap), extra=extra, effort="none")
