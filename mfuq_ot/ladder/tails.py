"""The error in the tails, where the fits extrapolate and no held-out row can check them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..core.figure import Figure
from .blocks import FOLDS
from .free_rows import EmulatorRows
from .terms import Term

TAIL_DEGREES_OF_FREEDOM = 3.0  # the allowance for unseen tails is itself a rough guess
TAIL_VARIANCE = 0.7  # of the jackknife's, for a mean: it takes one odd fit for an error of all


@dataclass(frozen=True)
class Tails:
    """Each fold's emulator on the free rows that lie further out than the fine runs reach.

    The fit that lacks the outermost run shows how much depends on that run: a jackknife.

    Attributes
    ----------
    components : (sets, folds, rows, k) array
        There is one set of rows for the inputs, and one for each end of the first components.
    share : float
        Of the distribution, in each set.
    """

    components: Array
    share: float

    def error(self, term: Term, emulator: EmulatorRows) -> Figure:
        """An average of value zero, with the variance of the set on which the folds differ most."""
        fold, variances = np.zeros(self.components.shape[2], dtype=int), []
        for by_fold in self.components:
            outputs = map(emulator.basis.expand, by_fold)
            means = [term(emulator.level, fold, one).mean(axis=0) for one in outputs]
            variances.append(np.var(means, axis=0) * (FOLDS - 1) * self.share**2)
        variance = np.max(variances, axis=0) * (TAIL_VARIANCE if term.is_linear else 1.0)
        degrees = np.full(len(variance), TAIL_DEGREES_OF_FREEDOM)
        return Figure(0 * variance, variance, degrees)
