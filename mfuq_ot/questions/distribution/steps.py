"""The terms whose means are values of a distribution function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, divide
from ...ladder.rows import MOST_TRAINING_ROWS, Rows
from ...ladder.terms import FEWEST_NEIGHBOURS, Term

# Format: the half width of the triangular kernel, in its standard deviations.
REACH = np.sqrt(6.0)
# Calibration: the number of fine rows to this power is how many measure the residual near a knot.
NEIGHBOUR_POWER = 0.7
# Calibration: the ranks that a ramp gains on each side for every run on the wrong side of an atom.
RAMP_RANKS = 1.5


def smooth_step(distance: Array) -> Array:
    """The distribution function of the triangular kernel on [-1, 1]. It overwrites `distance`."""
    np.clip(distance, -1.0, 1.0, out=distance)
    factor = np.abs(distance)
    factor *= -0.5
    factor += 1.0
    distance *= factor
    distance += 0.5
    return distance


@dataclass(frozen=True)
class SmoothSteps(Term):
    """For each output and knot, the indicator of a value below the knot, smoothed by a kernel.

    `knots` is ``(p, knots)``. `widths` is ``(rungs, p, knots)``: the kernel's standard deviation,
    which for a prediction also holds its residual's.
    """

    knots: Array
    widths: Array

    @property
    def columns(self) -> int:
        return int(self.knots.shape[1])

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        distance = self.knots - values[:, :, None]
        distance *= 1 / (REACH * np.maximum(self.widths[rung], 1e-150))
        return smooth_step(distance).reshape(len(values), -1)


def residuals_near(knots: Array, on_fine_rows: Sequence[Array]) -> Array:
    """``(rungs, p, knots)``: the root mean squared residual on the rows nearest each knot."""
    fine, *predictions = (values[:MOST_TRAINING_ROWS, :, None] for values in on_fine_rows)
    count = min(max(FEWEST_NEIGHBOURS, int(len(fine) ** NEIGHBOUR_POWER)), len(fine))
    residuals = [np.zeros(knots.shape)]
    for predicted in predictions:
        distance = np.abs(predicted - knots)
        near = distance <= np.partition(distance, count - 1, axis=0)[count - 1]
        residuals.append(np.sqrt(((fine - predicted) ** 2 * near).sum(axis=0) / near.sum(axis=0)))
    return np.array(residuals)


@dataclass(frozen=True)
class AtomSteps(Term):
    """For one output, the indicator of a value at or below each threshold, with no smoothing.

    A prediction scatters about an atom, so its step is placed by rank and not by value. `ramps` is
    ``(rungs - 1, 3, thresholds)``: the predictions at which the term is 1, a half and 0.
    """

    thresholds: Array
    ramps: Array

    @property
    def columns(self) -> int:
        return len(self.thresholds)

    def __call__(self, rung: int, rows: Rows, values: Array) -> Array:
        if rung == 0:
            return (values <= self.thresholds).astype(float)
        low, middle, high = self.ramps[rung - 1]
        span = np.where(values <= middle, middle - low, high - middle)
        return np.clip(0.5 + divide(middle - values, 2 * span), 0.0, 1.0)

    def unseen_variance(self, predicted: Array) -> Array:
        return (predicted * (1 - predicted)).mean(axis=0)


def fit_atom_steps(thresholds: Array, on_fine_rows: Sequence[Array]) -> AtomSteps:
    """Each ramp spans the ranks over which the predictions put the runs on the wrong side."""
    fine, *predictions = (values[:MOST_TRAINING_ROWS, 0] for values in on_fine_rows)
    is_below, ramps = fine[:, None] <= thresholds, []
    count, ranks = is_below.sum(axis=0), np.arange(len(fine))
    for predicted in predictions:
        order = np.argsort(predicted, kind="stable")
        reach = 1 + RAMP_RANKS * (is_below[order] != (ranks[:, None] < count)).sum(axis=0)
        ramps.append(np.interp(count - 0.5 + np.outer([-1, 0, 1], reach), ranks, predicted[order]))
    return AtomSteps(thresholds, np.array(ramps))
