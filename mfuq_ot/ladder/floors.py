"""Floors under the variance, for what the runs cannot show."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .adjustments import Adjustment
from .levels import Level
from .telescope import Telescope
from .terms import Moment, Term

# Calibration: this many rows that no run has shown are allowed for, as by Agresti and Coull.
UNSEEN_ROWS = 2.0
# Calibration: the error past the runs, in residuals. Without it, 92% of kurtoses are covered.
FAR_RESIDUALS = 3.0
# Limit: the free rows that borrow a residual: their values in all, and the fewest and most rows.
BORROWING_VALUES, BORROWING_ROWS = 2**18, (64, 2**14)
# Format: the relative rounding error of a sum; and the precision of the Sobol' points and of the
# hosts' quantiles, as a share of the spread.
ROUNDING, MAP_ERROR = 4 * np.finfo(float).eps, 1e-10


def _first_rung(telescope: Telescope) -> Array:
    """Its predictions on the first of its own rows."""
    free, count = telescope.free, _borrowing_rows(telescope.outputs.shape[1])
    if telescope.rungs:
        return telescope.rungs[0][:count]
    return free.basis.expand(free.components[:count])


def with_borrowed_residuals(telescope: Telescope, residuals: Array) -> tuple[Array, Array]:
    """The first rung on the first of its own rows; and the same with a random residual added."""
    predicted = _first_rung(telescope)
    donors = np.random.default_rng(0).integers(len(residuals), size=len(predicted))
    return predicted, predicted + residuals[donors]


def borrowed_variance(telescope: Telescope, level: Level, term: Term) -> Array:
    """The variance of the term's difference, if the level's residuals could occur on any row.

    Few fine runs seldom lie where a term is steep, as a square is in a tail or a step at its edge.
    """
    before, after = with_borrowed_residuals(telescope, level.upper[:, 0] - level.lower)
    rows = telescope.free.rows[: len(before)]
    return (term(level.lower_rung, rows, after) - term(level.lower_rung, rows, before)).var(axis=0)


def beyond_runs(telescope: Telescope, term: Term) -> Array:
    """The variance from one error in common to all the predictions past the extreme fine row."""
    held_out, residuals = telescope.on_fine_rows[1], telescope.outputs - telescope.on_fine_rows[1]
    predicted = _first_rung(telescope)
    rows, error = telescope.free.rows[: len(predicted)], np.sqrt((residuals**2).mean(axis=0))
    unmoved, shifts = term(1, rows, predicted), []
    for sign, edge in (-1, held_out.min(axis=0)), (1, held_out.max(axis=0)):
        moved = predicted + sign * FAR_RESIDUALS * error * (sign * (predicted - edge) > 0)
        shifts.append((term(1, rows, moved) - unmoved).mean(axis=0))
    return np.square(shifts).sum(axis=0)


def disagreement(telescope: Telescope, term: Term) -> Array | float:
    """The variance of the term from one fold's fit to another's, on free rows.

    It exceeds the held-out residual's where the fits agree near the runs and part beyond them.
    """
    if telescope.rearranged is None:
        return 0.0
    free = telescope.free
    first = slice(
        min(_borrowing_rows(len(free.basis.centre)), len(telescope.rearranged), len(free))
    )
    other = replace(free, components=telescope.rearranged)
    return (free.terms(term, first) - other.terms(term, first)).var(axis=0) / 2


def _borrowing_rows(outputs: int) -> int:
    return int(np.clip(BORROWING_VALUES // outputs, *BORROWING_ROWS))


def rounding_error(size: Array, spread: Array) -> Array:
    """The rounding error of the mean of values of this size and standard deviation."""
    return ROUNDING * np.abs(size) * (spread > 0) + MAP_ERROR * spread


def unseen_variance(telescope: Telescope) -> float:
    """The variance of a mean from rows that no run has shown, each of which differs by 1."""
    rows = UNSEEN_ROWS * (Adjustment.UNSEEN_ROWS in telescope.adjustments)
    return rows / len(telescope.outputs) ** 2


def moment_floor(telescope: Telescope, term: Moment) -> Array:
    """Rounding error; and for a copied model, unseen rows that differ by a standard deviation."""
    spread = telescope.outputs.std(axis=0) * (np.ptp(telescope.outputs, axis=0) > 0)
    floor = (rounding_error(term.centre, spread) * spread ** (term.power - 1)) ** 2
    if telescope.is_copied:
        terms = term.of_runs(telescope.fine_rows, telescope.replicas)
        floor += unseen_variance(telescope) * (spread > 0) * terms.var(axis=0)
    return floor
