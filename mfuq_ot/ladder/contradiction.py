"""Testing the cheap models' known means against their runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, Group
from ..groups.inference.error_bars import contradiction_limit
from ..groups.statistics.base import Exact
from ..groups.statistics.mean import Mean
from .blocks import FOLDS
from .effort import MOST_LEARNING_ROWS
from .estimate import estimate
from .fit import fit_ladder
from .runs import LadderRuns
from .trust import TRUSTED_ROWS

CONTRADICTION = 8.0  # standard errors between runs and a known mean; skewed outputs reach 6


def contradicted(runs: LadderRuns, exact: Exact) -> Group:
    """The cheap models whose runs are far from their known means."""
    known = np.flatnonzero(np.isfinite(exact.mean).any(axis=1)).tolist()
    return tuple(
        model
        for model in known
        if _misses_average(runs, model, exact.mean[model])
        or (model in exact.given and _misses_estimate(runs, model, exact.mean[model]))
    )


def _misses_average(runs: LadderRuns, model: int, mean: Array) -> bool:
    values = runs.cheap[model - 1]
    if runs.extra is not None and (extra := runs.extra.cheap[model - 1]) is not None:
        values = np.concatenate([values, extra])
    values = values[~np.isnan(values[:, 0])]
    if len(values) < FOLDS:
        return False
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return _is_far(values.mean(axis=0), error, len(values), mean)


def _misses_estimate(runs: LadderRuns, model: int, mean: Array) -> bool:
    """The study's error bar may be far below a plain average's, so the test must be as sharp.

    The model's own mean is estimated as the fine one's is, from Sobol' points and an emulator.
    """
    values = runs.cheap[model - 1]
    if len(values) < TRUSTED_ROWS or np.isnan(values).any():
        return False
    effort = runs.effort if len(values) <= MOST_LEARNING_ROWS else "none"
    alone = replace(runs, fine=values[:, None], cheap=[], extra=None, is_noisy=False, effort=effort)
    return misses_own_estimate(alone, mean)


def misses_own_estimate(alone: LadderRuns, mean: Array, slack: Array | float = 0.0) -> bool:
    """`alone` holds a cheap model's runs in the place of the fine model's.

    A distance up to `slack` does not count.
    """
    found = estimate(fit_ladder(alone), Mean(alone.product)).mean
    nearest = np.clip(mean, found.value - slack, found.value + slack)
    return _is_far(nearest, np.sqrt(found.variance), len(alone.fine), mean)


def _is_far(found: Array, error: Array, rows: int, mean: Array) -> bool:
    allowed = min(contradiction_limit(rows), CONTRADICTION) * error
    return bool(np.any(np.abs(found - mean) > allowed + 1e-9 * np.abs(mean)))
