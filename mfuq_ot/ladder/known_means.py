"""Cheap models whose means are known: control variates that need no rows of their own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, divide
from ..core.exact_moments import Exact
from ..core.figure import Figure
from ..core.runs import Outputs, RunTable, mean_of_replicas
from ..emulators.learners import ROWS_PER_SLOPE
from ..sampling.sequence import PointSequence
from .averages import of_replicates
from .effort import MOST_LEARNING_ROWS, Learning
from .fit import fit_ladder
from .make_telescope import make_telescope
from .rows import FOLDS, fine_rows, serving_models
from .sum import mean_of
from .trust import TRUSTED_ROWS

# Calibration: runs contradict a known mean beyond ``base + skew / sqrt(rows)`` standard errors, and
# always beyond `CONTRADICTION`. Skewed outputs reach 6.
CONTRADICTION_BASE, CONTRADICTION_SKEW, CONTRADICTION = 4.5, 20, 8.0


@dataclass(frozen=True)
class Controlled:
    """Runs whose fine outputs have ``slopes * (cheap output - its mean)`` taken off.

    The `models` that serve in this way have no runs left in `runs`. `slopes` is ``(models, p)``.
    """

    runs: RunTable
    models: tuple[int, ...]
    slopes: Array


def subtract_known_means(runs: RunTable, means: Array, costs: Array) -> Controlled | None:
    """The controlled runs; None unless a model with a known mean is worth its runs."""
    models = list[int]()
    # A known mean needs no rows of the sequence, so a model without any may serve too.
    candidates = serving_models(runs) if runs.sequence.rows(0) else range(1, len(costs))
    slopes, least = np.zeros(0), costs[0]
    for model in sorted(candidates, key=lambda model: costs[model]):
        trial = [*models, model]
        fitted = _regress(runs, trial, means) if np.isfinite(means[model]).any() else None
        if fitted is not None and (price := fitted[1] * costs[[0, *trial]].sum()) < least:
            models, slopes, least = trial, fitted[0], price
    if not models:
        return None

    def controlled(outputs: Outputs) -> Outputs:
        rows = len(outputs[0])
        offsets = [mean_of_replicas(outputs[m][:rows]) - np.nan_to_num(means[m]) for m in models]
        fine = outputs[0] - np.einsum("mnp,mp->np", np.array(offsets), slopes)[:, None]
        return {0: fine} | {model: outputs[model][:0] for model in models}

    return Controlled(runs.mapped(controlled), tuple(models), slopes)


def _regress(runs: RunTable, models: list[int], means: Array) -> tuple[Array, float] | None:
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


def contradicted(
    runs: RunTable, law: PointSequence, learning: Learning, exact: Exact
) -> tuple[int, ...]:
    """The cheap models whose runs are far from their known means."""

    def misses_average(model: int) -> bool:
        parts = [block.means(model) for block in runs.blocks if model in block.outputs]
        values = np.concatenate(parts)
        values = values[~np.isnan(values[:, 0])]
        return len(values) >= FOLDS and _is_far(
            of_replicates(values), len(values), exact.mean[model]
        )

    def misses_estimate(model: int) -> bool:
        """The study's error bar may be far below a plain average's, so the test must be as sharp.

        The model's own mean is estimated as the fine one's is, from Sobol' points and an emulator.
        """
        values = runs.sequence.means(model)
        if len(values) < TRUSTED_ROWS or np.isnan(values).any():
            return False
        alone = replace(RunTable.of(runs.sequence.inputs, values), product=runs.product)
        effort = learning.effort if len(values) <= MOST_LEARNING_ROWS else "none"
        telescope = make_telescope(fit_ladder(alone, law, replace(learning, effort=effort)))
        return _is_far(mean_of(telescope).figure, len(values), exact.mean[model])

    known = np.flatnonzero(np.isfinite(exact.mean).any(axis=1)).tolist()
    return tuple(m for m in known if misses_average(m) or (m in exact.given and misses_estimate(m)))


def _is_far(estimate: Figure, rows: int, mean: Array) -> bool:
    """The average of a skewed output strays further than a normal one, and more so on few rows."""
    errors = min(CONTRADICTION_BASE + CONTRADICTION_SKEW / np.sqrt(rows), CONTRADICTION)
    allowed = errors * estimate.standard_error
    return bool(np.any(np.abs(estimate.value - mean) > allowed + 1e-9 * np.abs(mean)))
