"""The error in the tails, where the fits extrapolate and no held-out row can check them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Array
from ...core.figure import Figure
from ..rows import FOLDS, Rows
from ..terms import Term
from . import Adjustment

if TYPE_CHECKING:
    from ..telescope import Telescope

# Calibration: a mean gets this share of the jackknife's variance, which takes one odd fit for an
# error of all the fits.
TAIL_VARIANCE = 0.7
# Calibration: the degrees of freedom of the allowance for tails, which is itself a rough guess.
TAIL_DEGREES_OF_FREEDOM = 3.0


@dataclass(frozen=True)
class Tails:
    """Each fold's emulator on the free rows that lie further out than the fine runs reach.

    The fit that lacks the outermost run shows how much depends on that run: a jackknife. There is
    one set of rows for the inputs, and one for each end of the first components.
    """

    components: Array  # (sets, folds, rows, k)
    share: float  # of the distribution, in each set
    places: Array  # (sets, rows): the rows' positions among the free rows


def tail_error(telescope: Telescope, term: Term, size: int) -> Figure:
    """`size` values of zero, with the variance of the set on which the folds differ most."""
    tails, free = telescope.tails, telescope.free
    variance = np.zeros(size)
    if tails is not None and Adjustment.TAILS in telescope.adjustments:
        for by_fold, places in zip(tails.components, tails.places):
            rows = Rows(0 * places, places, free.rows.source)
            means = [term(free.rung, rows, free.basis.expand(fit)).mean(axis=0) for fit in by_fold]
            variance = np.maximum(variance, np.var(means, axis=0) * (FOLDS - 1) * tails.share**2)
        variance *= TAIL_VARIANCE if term.is_linear else 1.0
    return Figure(0 * variance, variance, np.full(len(variance), TAIL_DEGREES_OF_FREEDOM))
