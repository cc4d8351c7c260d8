"""Floors under the variance, for what the runs cannot show."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Array, divide
from ..levels import LevelTerms
from ..terms import Moment, Term
from . import Adjustment

if TYPE_CHECKING:
    from ..telescope import Telescope

# Calibration: this many rows that no run has shown are allowed for, as by Agresti and Coull.
UNSEEN_EVENTS = 2.0
# Calibration: predictions that leave over this share of the variance cannot rule out unseen events.
POOR_SHARE = 0.01
# Calibration: a residual has at least this share of the variance that its term implies. The rows
# may show less, by chance.
IMPLIED_SHARE = 0.5
# Format: the relative rounding error of a sum; and the precision of the Sobol' points and of the
# hosts' quantiles, as a share of the spread.
ROUNDING, MAP_ERROR = 4 * np.finfo(float).eps, 1e-10


def implied_variance(telescope: Telescope, term: Term, cheap: list[LevelTerms]) -> Array | float:
    """The least variance of one fine row's residual, from the first rung on all its rows."""
    first = cheap[0].upper if cheap else telescope.free.terms(term, slice(telescope.longest))
    share = IMPLIED_SHARE * (Adjustment.IMPLIED_RESIDUAL in telescope.adjustments)
    return share * term.unseen_variance(first)


def rounding_error(telescope: Telescope, size: Array, spread: Array) -> Array:
    """The rounding error of the mean of values of this size and standard deviation."""
    error = ROUNDING * np.abs(size) * (spread > 0) + MAP_ERROR * spread
    return error * (Adjustment.ROUNDING_FLOOR in telescope.adjustments)


def unseen_rows(telescope: Telescope) -> float:
    """How many rows are allowed to lie where no run has been."""
    return UNSEEN_EVENTS * (Adjustment.UNSEEN_EVENTS in telescope.adjustments)


def copy_floor(telescope: Telescope) -> float:
    """For a model that `is_copied`: the variance of a mean, over that of one unseen row."""
    is_allowed_for = telescope.is_copied and Adjustment.COPY_FLOOR in telescope.adjustments
    return is_allowed_for * UNSEEN_EVENTS / len(telescope.outputs) ** 2


def moment_floor(telescope: Telescope, term: Moment) -> Array:
    """Rounding error; and for a copied model, unseen rows that differ by a standard deviation."""
    spread = telescope.outputs.std(axis=0) * (np.ptp(telescope.outputs, axis=0) > 0)
    floor = (rounding_error(telescope, term.centre, spread) * spread ** (term.power - 1)) ** 2
    if factor := copy_floor(telescope):
        terms = term.of_runs(telescope.fine_rows, telescope.replicas)
        floor += factor * (spread > 0) * terms.var(axis=0)
    return floor


def event_floor(telescope: Telescope, indicators: Array) -> Array:
    """The variance due to events that no row has shown.

    Once the fine runs show both sides, it fades with more events or with a better prediction.
    """
    fine, predicted, *_ = telescope.on_fine_rows
    share = divide(((fine - predicted) ** 2).mean(axis=0), fine.var(axis=0), 1.0)
    rarer = np.minimum(indicators.sum(axis=0), (1 - indicators).sum(axis=0))
    doubt = np.minimum(share / POOR_SHARE, 1.0) / (1 + rarer) ** 2
    doubt = np.where((rarer == 0) | bool(copy_floor(telescope)), 1.0, doubt)
    return unseen_rows(telescope) * (doubt / len(indicators) ** 2 + 1 / len(telescope.free) ** 2)
