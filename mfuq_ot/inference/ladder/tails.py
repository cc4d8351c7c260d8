"""The error in the tails, where the fits extrapolate and no held-out row can check them."""

from __future__ import annotations

import numpy as np

from ... import _tuning
from ..._arrays import divide
from .averages import Average
from .emulator_rows import EmulatorRows
from .runs import LadderRuns
from .terms import Term


class Tails:
    """Each fold's emulator on the free rows that lie further out than the fine runs reach.

    There is one set of rows for the inputs, and one for each end of the first components. The
    fit that lacks the outermost run shows how much depends on that run: a jackknife.
    """

    def __init__(self, runs: LadderRuns, emulator: EmulatorRows, fine_rows: int) -> None:
        self._predictors = predictors = emulator.predictors
        size = min(len(emulator), _tuning.TAIL_ROWS * fine_rows)
        count, inputs = max(size // fine_rows, 1), runs.points(0, size)
        distance = np.abs(divide(inputs - inputs.mean(axis=0), inputs.std(axis=0))).max(axis=1)
        scores = [
            distance,
            *(
                sign * one
                for one in emulator.components[:size, : _tuning.THOROUGH_COMPONENTS].T
                for sign in (1, -1)
            ),
        ]
        self._share, self._sets = count / size, []
        for score in scores:
            points = inputs[np.argpartition(-score, count - 1)[:count]]
            folds = range(_tuning.FOLDS)
            self._sets.append([predictors.components(0, points, fine_fold=fold) for fold in folds])

    def error(self, term: Term) -> Average:
        """An average of value zero, with the variance of the set on which the folds differ most."""
        predictors, variances = self._predictors, []
        for by_fold in self._sets:
            level, fold = len(predictors.models) + 1, np.zeros(len(by_fold[0]), dtype=int)
            means = [
                term(level, fold, predictors.basis.expand(one)).mean(axis=0) for one in by_fold
            ]
            variances.append(np.var(means, axis=0) * (_tuning.FOLDS - 1) * self._share**2)
        variance = np.max(variances, axis=0) * (_tuning.TAIL_VARIANCE if term.is_linear else 1.0)
        degrees = np.full(len(variance), _tuning.TAIL_DEGREES_OF_FREEDOM)
        return Average(0 * variance, variance, degrees, np.zeros((0, len(variance))))
