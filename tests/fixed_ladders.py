"""Ladders whose predictions are fixed and deliberately wrong. They need no fit."""

import numpy as np
from scipy import stats

import mfuq_ot as mf
from mfuq_ot.emulators.reduced_basis import ReducedBasis
from mfuq_ot.ladder.adjustments import DEFAULT
from mfuq_ot.ladder.levels import FreeRows
from mfuq_ot.ladder.rows import Rows, block_size, folds
from mfuq_ot.ladder.telescope import Telescope
from mfuq_ot.models.distributions import make_sampler
from mfuq_ot.results.estimate import estimate_fields
from mfuq_ot.sampling.sequence import PointSequence

UNIT_SQUARE = make_sampler([stats.uniform()] * 2)


def fine(x):
    """Its law is the triangular one on [0, 2]."""
    return x[:, :1] + x[:, 1:]


FINE_LAW = stats.triang(0.5, scale=2)


def from_cheap(x, fold):
    """Too high, too flat and rough, and in another way for each fold."""
    return 0.2 + 0.95 * fine(x) + 0.2 * np.sin(x @ [[2311.0], [1709.0]] + fold[:, None])


def from_inputs(x, fold):
    """Too low, bent, and rough in a way of its own."""
    return (
        1.1 * x[:, :1]
        + 0.6 * x[:, 1:] ** 2
        + 0.2 * np.sin(x @ [[1301.0], [-2903.0]] - fold[:, None])
    )


def law_of(seed, *, is_even):
    return PointSequence(UNIT_SQUARE, seed, is_even=is_even)


def wrong_telescope(law, rows=(64, 256, 1024), adjustments=DEFAULT, extra=None, **fields):
    """With so many fine, cheap and free `rows`. `extra` holds more inputs, and their weights."""
    inputs, fold = law(0, rows[2]), folds(rows[2], block_size(rows[0]))
    fine_inputs, fine_fold, weights = inputs[: rows[0]], fold[: rows[0]], np.ones(rows[0])
    if extra is not None:
        fine_inputs, weights = np.vstack([fine_inputs, extra[0]]), np.r_[weights, extra[1]]
        fine_fold = np.r_[fine_fold, folds(len(extra[0]), 1)]
    outputs, basis = fine(fine_inputs), ReducedBasis(np.zeros(1))
    return Telescope(
        replicas=outputs[:, None],
        fine_rows=Rows.first_of(fine_inputs, fine_fold),
        weights=weights,
        is_extra=np.arange(len(outputs)) >= rows[0],
        on_fine_rows=[outputs, *(h(fine_inputs, fine_fold) for h in (from_cheap, from_inputs))],
        rungs=[from_cheap(inputs[: rows[1]], fold[: rows[1]])],
        free=FreeRows(basis, 2, from_inputs(inputs, fold), Rows.first_of(law, fold)),
        longest=rows[1],
        dimension=2,
        is_even=law.is_even,
        adjustments=adjustments,
        **fields,
    )


def as_estimate(figure):
    return mf.Estimate(**estimate_fields("figure", figure))
