"""A large sample that has nearly the output's distribution, and gives the scale of normal scores.

It supplies the shape of the distribution between the fine runs. The runs then correct it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _tuning
from ..._arrays import Array, divide
from ..ladder.telescope import Telescope
from .support import Support


@dataclass(frozen=True)
class Reference:
    """The predictions of one `level` on its own rows, each with a residual of a fine run added.

    At level 0 it is the fine runs themselves. `quantiles` are those at the table's normal scores.
    """

    level: int
    sample: Array
    quantiles: Array


def best_levels(telescope: Telescope) -> Array:
    """For each output, the level whose rows show most of the distribution's detail.

    A level misses detail both for its residual and for the few rows that it has.
    """
    fine, *predictions = telescope.levels
    rows = np.array([*map(len, telescope.rungs), len(telescope.emulator)])
    shares = divide(np.var(fine - np.array(predictions), axis=1), fine.var(axis=0), 1.0)
    missed = np.sqrt(shares) / len(fine) + 1 / rows[:, None]
    of_runs = np.full(fine.shape[1], _tuning.POOREST_REFERENCE / len(fine))
    return np.argmin([of_runs, *missed], axis=0)


def make_reference(
    telescope: Telescope, output: int, level: int, support: Support, probabilities: Array
) -> Reference:
    """`telescope` must have its outputs expanded."""
    if level:
        predicted = [*telescope.rungs, telescope.emulator.components][level - 1][:, output]
        runs = telescope.replicas[:, :, output]
        ran = ~np.isnan(runs)
        held_out = np.repeat(telescope.levels[level][:, output], ran.sum(axis=1))
        sample = support.limit(_with_residuals(predicted, held_out, runs[ran], support.atoms))
    else:
        sample = telescope.runs[:, output]
    places = np.arange(len(sample))
    quantiles = np.interp(probabilities * len(sample) - 0.5, places, np.sort(sample))
    return Reference(level, sample, quantiles)


def _with_residuals(predicted: Array, held_out: Array, runs: Array, atoms: Array) -> Array:
    """Each row borrows the residual of a run that had a similar prediction, or that run's atom."""
    order = np.argsort(held_out, kind="stable")
    held_out, runs, size = held_out[order], runs[order], len(runs)
    nearest = np.searchsorted((held_out[1:] + held_out[:-1]) / 2, predicted)
    rng, reach = np.random.default_rng(0), int(size**_tuning.DONOR_POWER) // 2
    donors = np.abs(nearest + rng.integers(-reach, reach + 1, len(nearest)))
    donors = size - 1 - np.abs(size - 1 - donors)
    # Without the factor, the few residuals would each leave a spike in the sample.
    factors = 1 + _tuning.RESIDUAL_JITTER * rng.standard_normal(len(nearest))
    sample = predicted + (runs - held_out)[donors] * factors
    return np.where(np.isin(runs, atoms)[nearest], runs[nearest], sample)
