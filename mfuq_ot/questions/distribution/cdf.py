"""Estimating each output's distribution function.

With raw indicators, the few runs on which a prediction falls on the wrong side of a threshold would
decide its correction. So the outputs are put on the normal scores of a `Reference`, and the
telescoping sum estimates the distribution function there, smoothed by a kernel, at some knots. The
reference has a normal distribution on that scale, so what the kernel does to it is known, and is
undone. At an atom the indicators stay raw, and no kernel reaches across one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, divide, normal_density
from ..._scipy import optimize, special
from ...ladder.adjustments import Adjustment
from ...ladder.adjustments.floors import copy_floor
from ...ladder.rows import FOLDS, MOST_TRAINING_ROWS, Rows
from ...ladder.sum import telescoping_sum
from ...ladder.telescope import Telescope
from ...ladder.terms import FEWEST_NEIGHBOURS, Term
from .reference import Reference, best_rungs, make_reference
from .table import DistributionTable

# Calibration: one deviation of the kernel spans this many times the root of the fine rows, but at
# most so many normal scores, since a wider kernel would bring the body's errors into a tail.
KERNEL_ROWS, WIDEST_KERNEL = 0.7, 0.5
# Calibration: this share of a residual's variance may be common to all inputs with one output.
UNAVERAGED_RESIDUAL = 0.25
# Calibration: the variance of a raw indicator less a smooth one, for a kernel of unit mass.
DETAIL_VARIANCE = 0.4
# Calibration: the variance, in squared rows, of an atom's edge, which lies between two runs.
UNSEEN_AT_ATOM = 0.5
# Calibration: a tail keeps this share of its expected mass at a knot, and so many rows at an atom.
LEAST_SHARE, LEAST_ROWS = 1 / 8, 0.25
# Limit: the free rows of a smooth term, which needs fewer than a raw indicator.
SMOOTH_FREE_ROWS = 2**15
# Limit: for time and memory, each of many outputs gets fewer free rows, entries and knots.
FREE_VALUES, TABLE_VALUES, KNOT_VALUES, CHUNK_VALUES = 2**21, 2**21, 2**12, 2**22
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


class Knots(NamedTuple):
    """Estimates at some scores of the reference: the true scores there, and their variances."""

    places: Array
    scores: Array
    variances: Array
    degrees_of_freedom: Array


def estimate_distribution(telescope: Telescope) -> DistributionTable:
    rows, outputs = telescope.outputs.shape
    telescope = telescope.thinned(FREE_VALUES // outputs)
    entries = int(np.clip(TABLE_VALUES // outputs, 128, 2048)) + 1
    grid = np.linspace(1, -1, entries) * special.ndtri(0.5 / max(len(telescope.free), rows))
    count = np.clip(KNOT_VALUES // outputs, 12, min(2.5 * np.sqrt(rows), 64)) // 2
    places = np.linspace(1, -1, 2 * int(count) + 1) * special.ndtri(1 / max(rows, 4))
    step = max(CHUNK_VALUES // (max(telescope.longest, len(telescope.free) // 8) * 64), 1)
    parts = [
        _tables(telescope.of_outputs(slice(start, start + step)), grid, places)
        for start in range(0, outputs, step)
    ]
    return DistributionTable(*map(np.concatenate, zip(*parts)))


def _tables(telescope: Telescope, grid: Array, places: Array) -> tuple[Array, ...]:
    """The fields of the table, for a few outputs."""
    references = [
        make_reference(telescope, output, rung, special.ndtr(grid))
        for output, rung in enumerate(best_rungs(telescope))
    ]
    rows, smooth = [], _smooth_knots(telescope, references, grid, places)
    for output, (reference, knots) in enumerate(zip(references, smooth)):
        if len(reference.atom_entries):
            raw = _atom_knots(telescope.of_outputs(slice(output, output + 1)), reference, grid)
            knots = Knots(*np.hstack([knots, raw]))
        rows.append(_row_of_table(reference, knots, grid))
    return tuple(map(np.array, zip(*rows)))


def _to_scores(values: Array, references: list[Reference], grid: Array) -> Array:
    """The values' normal scores. A value that several entries share gets the middle of theirs."""
    scores = np.empty(values.shape)
    for output, reference in enumerate(references):
        knots, first, counts = np.unique(reference.quantiles, return_index=True, return_counts=True)
        middle = (grid[first] + grid[first + counts - 1]) / 2
        scores[..., output] = np.interp(values[..., output], knots, middle)
    scores[np.isnan(values)] = np.nan
    return scores


def _smooth_knots(
    telescope: Telescope, references: list[Reference], grid: Array, places: Array
) -> list[Knots]:
    """For each output, the knots whose kernels reach no atom."""
    rows, thinned = len(telescope.outputs), telescope.thinned(SMOOTH_FREE_ROWS)
    scored = thinned.mapped(lambda values: _to_scores(values, references, grid))
    knots = np.broadcast_to(places, (len(references), len(places)))
    residuals = residuals_near(knots, scored.on_fine_rows)
    # A kernel spans some rows, and any ties that are too few to be an atom.
    ties = [[reference.support.tied_share] for reference in references]
    shares = np.maximum(KERNEL_ROWS / np.sqrt(rows), ties)
    kernel = np.minimum(shares / normal_density(places), WIDEST_KERNEL)
    below = telescoping_sum(scored, SmoothSteps(knots, np.hypot(kernel, residuals))).figure
    arrays = below.value, below.variance, below.degrees_of_freedom
    value, variance, degrees = np.reshape(arrays, (3, *kernel.shape))

    expected = _smoothed_normal(knots, kernel)
    value = np.clip(value, LEAST_SHARE * expected, 1 - LEAST_SHARE * (1 - expected))
    stretch = np.hypot(1.0, kernel)
    scores = knots + (special.ndtri(value) - special.ndtri(expected)) * stretch
    variance = variance + copy_floor(telescope)
    variance *= (stretch / normal_density(special.ndtri((value + expected) / 2))) ** 2
    kept = []
    for output, reference in enumerate(references):
        residual = residuals[reference.rung, output] if reference.rung else np.inf
        missed = _missed_detail(telescope, places, kernel[output], residual)
        sampled = _sampling_variance(reference, places, kernel[output])
        whole = variance[output] + missed + sampled
        inverse = variance[output] ** 2 / degrees[output] + sampled**2 / (FOLDS - 1)
        steadier = np.minimum(divide(whole**2, inverse, np.inf), max(rows, 2))
        ends = grid[reference.atom_entries][:, :, None]
        reach = REACH * kernel[output]
        is_clear = np.all((places + reach < ends[:, 0]) | (places - reach > ends[:, 1]), axis=0)
        kept.append(Knots(*np.array([places, scores[output], whole, steadier])[:, is_clear]))
    return kept


def _smoothed_normal(knots: Array, kernel: Array) -> Array:
    """The smooth step's mean for a standard normal value, as a second difference."""

    def integral(z: Array) -> Array:
        return ((z**2 + 1) * special.ndtr(z) + z * normal_density(z)) / 2

    reach = REACH * kernel
    return (integral(knots + reach) - 2 * integral(knots) + integral(knots - reach)) / reach**2


def _missed_detail(
    telescope: Telescope, places: Array, kernel: Array, residual: Array | float
) -> Array:
    """The variance of a score that is due to detail finer than the kernel, which no run corrects.

    The reference misses such detail by about its residual, or by less where that averages out over
    many inputs, but by no more than raw indicators would.
    """
    if Adjustment.MISSED_DETAIL not in telescope.adjustments:
        return np.zeros(len(places))
    share = UNAVERAGED_RESIDUAL + (1 - UNAVERAGED_RESIDUAL) / telescope.dimension
    of_indicators = DETAIL_VARIANCE * np.minimum(residual, kernel) / normal_density(places)
    return np.minimum(share * np.square(residual), of_indicators / len(telescope.outputs))


def _sampling_variance(reference: Reference, places: Array, kernel: Array) -> Array:
    """A score's variance from the reference's own rows: by their blocks, or as if independent."""
    if not reference.rung:
        return np.zeros(len(places))
    density, size = normal_density(places), len(reference.sample) // FOLDS * FOLDS
    blocks = np.sort(reference.sample[:size].reshape(FOLDS, -1), axis=1)
    thresholds = np.quantile(reference.sample, special.ndtr(places))
    counts = np.array([block.searchsorted(thresholds) for block in blocks])
    of_blocks = (counts.var(axis=0, ddof=1) + 1 / 6) * FOLDS / (size * density) ** 2
    return np.minimum(of_blocks, kernel / density / size)


def _atom_knots(telescope: Telescope, reference: Reference, grid: Array) -> Knots:
    """The knots at both ends of each atom. An end of the distribution needs none."""
    atoms, runs = reference.quantiles[reference.atom_entries[:, 0]], telescope.runs
    thresholds = np.transpose([np.nextafter(atoms, -np.inf), atoms]).ravel()
    is_inside = (runs.min() <= thresholds) & (thresholds < runs.max())
    if not is_inside.any():
        return Knots(*np.zeros((4, 0)))
    rows = len(telescope.outputs)
    steps = fit_atom_steps(thresholds[is_inside], telescope.on_fine_rows)
    below = telescoping_sum(telescope.thinned(SMOOTH_FREE_ROWS), steps).figure
    scores = special.ndtri(np.clip(below.value, LEAST_ROWS / rows, 1 - LEAST_ROWS / rows))
    unseen = UNSEEN_AT_ATOM * (Adjustment.UNSEEN_EVENTS in telescope.adjustments)
    variances = (below.variance + unseen / rows**2) / normal_density(scores) ** 2
    places = grid[reference.atom_entries.ravel()[is_inside]]
    return Knots(places, scores, variances, below.degrees_of_freedom)


def _row_of_table(reference: Reference, knots: Knots, grid: Array) -> tuple[Array | bool, ...]:
    """Between and beyond the knots, the scores follow the reference's."""
    support, spacing = reference.support, grid[1] - grid[0]
    values = support.snap(reference.quantiles)
    if not len(knots.places):  # a constant
        return values, grid, 0 * grid, np.full(len(grid), 1e6), support.is_discrete
    places, scores, variances, degrees = np.array(knots)[:, np.argsort(knots.places, kind="stable")]
    variances = variances + (spacing / 2 if support.is_discrete else spacing**2 / 4) ** 2
    scores = optimize.isotonic_regression(scores, weights=1 / variances).x
    scores = np.maximum.accumulate(grid + np.interp(grid, places, scores - places))
    errors = np.interp(grid, places, np.sqrt(variances))
    return values, scores, errors, np.interp(grid, places, degrees), support.is_discrete
