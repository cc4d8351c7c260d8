"""Adjustments for the dependence between the folds.

In a Sobol' sequence, a held-out row lies in the gap that it leaves among the others, where a fit
errs more than on average. So held-out residuals correct too much, and those of the fits that saw
the row too little. A mixture has less bias and less variance than either.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._arrays import Array, divide
from ..levels import LevelTerms
from ..rows import FOLDS
from ..terms import Term
from . import Adjustment

if TYPE_CHECKING:
    from ..telescope import Telescope

# Calibration: the share of the seen residuals in a mean's correction. The two biases cancel near
# 0.7 on smooth models, and near 0.1 on kinks.
SEEN_SHARE_OF_MEAN = 0.45
# Calibration: the seen share for other terms is less, since a seen row hides the residual's spread.
SEEN_SHARE_OF_OTHER_TERMS = 0.4
# Calibration: the variance of a residual that the fits could follow, over that of independent rows.
# Measured values lie between 0.1 and 0.5.
FITTED_VARIANCE = 0.5
# Calibration: the variance of independent rows grows by this factor, as fits correlate their folds.
LEARNING_INFLATION = 1.4


class SeenRows(NamedTuple):
    """A shift of the sum, its variance, and a factor on the variance of the fine rows' mean."""

    shift: Array | float = 0.0
    variance: Array | float = 0.0
    factor: Array | float = 1.0


def seen_rows(telescope: Telescope, term: Term, fine: LevelTerms) -> SeenRows:
    """Equation (4). The best mixture depends on the model, so a mean's shift is itself in doubt."""
    by_every_fold, adjustments = telescope.by_every_fold, telescope.adjustments
    if by_every_fold is None:
        is_inflated = Adjustment.LEARNING_INFLATION in adjustments and telescope.learns_fine_model
        return SeenRows(factor=LEARNING_INFLATION if is_inflated and not fine.is_even else 1.0)
    size, expand = by_every_fold.shape[1], telescope.free.basis.expand
    rows, residuals = telescope.fine_rows[:size], fine.differences[:size]
    held_out = term(1, rows, expand(by_every_fold[rows.fold, np.arange(size)]))
    moves, squares = np.zeros((2, residuals.shape[1]))
    for components in by_every_fold:
        move = term(1, rows, expand(components)) - held_out
        moves += move.sum(axis=0)
        squares += ((residuals - move) ** 2).sum(axis=0)
    move = moves / (FOLDS - 1) / len(fine.differences) * (Adjustment.SEEN_ROWS in adjustments)
    if not term.is_linear:
        return SeenRows(-SEEN_SHARE_OF_OTHER_TERMS * move)
    doubt = max(SEEN_SHARE_OF_MEAN, 1 - SEEN_SHARE_OF_MEAN) * move
    # What the fits leave even on rows that they saw behaves like independent noise.
    held_out_squares = (residuals**2).sum(axis=0)
    left = np.clip(divide(squares - held_out_squares, (FOLDS - 1) * held_out_squares, 1.0), 0, 1)
    least = FITTED_VARIANCE if Adjustment.FITTED_VARIANCE in adjustments else 1.0
    return SeenRows(-SEEN_SHARE_OF_MEAN * move, doubt**2, least + (1 - least) * np.sqrt(left))
