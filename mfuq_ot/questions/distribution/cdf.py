"""Estimating each output's distribution function.

The free rows give the emulator's quantiles. Each level of the ladder then maps the quantiles of its
lower rung to those of its upper one, until they are the fine model's. The errors of the levels add
up as normal scores, which a rising map leaves as they are.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, divide, normal_density
from ..._scipy import special
from ...core.figure import Figure, total
from ...ladder.averages import EVEN_DEGREES_OF_FREEDOM, after_repeated_looks
from ...ladder.floors import unseen_variance
from ...ladder.levels import Level
from ...ladder.rows import FOLDS
from ...ladder.sum import SEEN_SHARE
from ...ladder.telescope import Telescope
from .grid import at_scores
from .mapping import Pairs, map_quantiles
from .support import find_support, in_atoms
from .table import DistributionTable

# Limit: for time and memory, each of many outputs gets fewer free rows and entries.
FREE_VALUES, TABLE_VALUES, CHUNK_VALUES = 2**21, 2**21, 2**19
# Policy: the entries of a table: the fewest, the usual number, and those for each fine row.
FEWEST_ENTRIES, USUAL_ENTRIES, ENTRIES_PER_ROW = 64, 2048, 8


def estimate_distribution(telescope: Telescope) -> DistributionTable:
    rows, outputs = telescope.outputs.shape
    telescope = telescope.thinned(FREE_VALUES // outputs)
    most, size = max(USUAL_ENTRIES, ENTRIES_PER_ROW * rows), max(len(telescope.free), rows)
    entries = int(np.clip(TABLE_VALUES // outputs, FEWEST_ENTRIES, most)) + 1
    grid, step = np.linspace(1, -1, entries) * special.ndtri(0.5 / size), CHUNK_VALUES // size or 1
    parts = [
        _table(telescope.of_outputs(slice(start, start + step)), grid, outputs)
        for start in range(0, outputs, step)
    ]
    return DistributionTable(*map(np.concatenate, zip(*parts)))


def _table(telescope: Telescope, grid: Array, outputs: int) -> DistributionTable:
    """The table of a few of so many `outputs`, which are the telescope's components."""
    free, of_free = _of_free_rows(telescope.free.components, grid)
    # For each rung: its quantiles, and the levels' errors in them. A level's is by its place here.
    levels = [*telescope.cheap_levels[::-1], *telescope.fine_levels]
    errors = [of_free]
    known = {telescope.free.rung: (free, {0: np.ones((len(free), 1))})}
    values, factors = np.zeros(free.shape), dict[int, Array | float]()
    for level in levels:
        lower, inherited = known[level.lower_rung]
        mapped = map_quantiles(grid, lower, _pairs(level), outputs)
        inherited = {place: mapped.correlation * part for place, part in inherited.items()}
        inherited[len(errors)] = np.ones((len(free), 1))
        errors.append(Figure(0 * free, mapped.variance, mapped.degrees_of_freedom))
        known[level.rung] = mapped.quantiles, inherited
        if level.rung == 0:
            values += (level.share if factors else 1.0) * (mapped.quantiles - values)
            for place, part in inherited.items():
                factors[place] = factors.get(place, 0.0) + level.share * part
    error = total([errors[place].times(factor) for place, factor in factors.items()])
    error = after_repeated_looks(error, telescope.adjustments)
    unseen = telescope.is_copied * unseen_variance(telescope) / normal_density(grid) ** 2

    runs, spacing = np.sort(telescope.runs.T, axis=1), grid[1] - grid[0]
    is_discrete = (np.diff(runs, axis=1) == 0).any(axis=1) | (runs == runs.round()).all(axis=1)
    for output in np.flatnonzero(is_discrete):
        support = find_support(runs[output])
        values[output], is_discrete[output] = support.snap(values[output]), support.is_discrete
    of_grid = np.where(is_discrete, spacing / 2, spacing**2 / 4)[:, None] ** 2
    scores, deviation = np.tile(grid, (len(values), 1)), np.sqrt(error.variance + unseen + of_grid)
    return DistributionTable(values, scores, deviation, error.degrees_of_freedom, is_discrete)


def _of_free_rows(predictions: Array, grid: Array) -> tuple[Array, Figure]:
    """The emulator's quantiles, and the error of their scores from the scatter of eight blocks."""
    size, density = len(predictions), normal_density(grid)
    by_output = np.ascontiguousarray(predictions.T)
    ordered = np.sort(by_output, axis=1)
    quantiles = at_scores(special.ndtr(grid) * size - 0.5, np.arange(size), ordered)
    # The share of the binomial variance that even points leave is measured in the bulk, where the
    # tail probability is about 0.2. It grows with the root of that probability's inverse.
    thresholds = ordered[:, size // 8 :: size // 4]
    blocks = by_output.reshape(-1, FOLDS, size // FOLDS)
    counts = [(blocks <= at[:, None, None]).sum(axis=2, dtype=np.int32).T for at in thresholds.T]
    shares = np.mean(counts, axis=1) * FOLDS / size
    binomial = (shares * (1 - shares)).sum(axis=0) * size
    evenness = divide(FOLDS * np.var(counts, axis=1, ddof=1).sum(axis=0), binomial)[:, None]
    tail = special.ndtr(-np.abs(grid))
    rows = np.minimum(evenness * (0.2 / tail) ** 0.5, 1.0) * size * tail * (1 - tail) + 1
    variance = rows / (size * density) ** 2
    return quantiles, Figure(
        0 * variance, variance, np.full(variance.shape, EVEN_DEGREES_OF_FREEDOM)
    )


def _pairs(level: Level) -> Pairs:
    upper, lower = np.ascontiguousarray(level.upper[:, 0].T), level.lower.T.copy()
    residuals, (outputs, rows) = upper - lower, upper.shape
    first = lower[:, : len(level.seen)]
    if len(level.seen):  # at an atom, a prediction's place among its like counts, and not its value
        order, is_atom = np.argsort(upper, axis=1), np.empty(upper.shape, dtype=bool)
        np.put_along_axis(is_atom, order, in_atoms(np.take_along_axis(upper, order, 1)), axis=1)
        first += SEEN_SHARE * (level.seen.T - first) * ~is_atom[:, : len(level.seen)]
    order = np.argsort(lower, axis=1, kind="stable")
    upper, lower, residuals = (np.take_along_axis(x, order, 1) for x in (upper, lower, residuals))
    # The k-th least upper value has this rank in the lower rung. Ties keep the lower rung's order.
    ranks = np.argsort(upper, axis=1, kind="stable")
    both = np.maximum(ranks, np.arange(rows)) + rows * np.arange(outputs)[:, None]
    shared = np.bincount(both.ravel(), minlength=both.size).reshape(both.shape).cumsum(axis=1)
    upper = np.take_along_axis(upper, ranks, axis=1)
    if level.upper.shape[1] > 1 or np.ptp(level.weights):
        ran = ~np.isnan(level.upper[:, :, 0])
        weights = (ran * (level.weights / ran.sum(axis=1))[:, None])[ran]
        upper = _weighted_ranks(level.upper[ran].T, weights, rows)
        lower = _weighted_ranks(lower, level.weights[order], rows)
    return Pairs(upper, lower, residuals, 2 * (np.arange(1, rows + 1) - shared))


def _weighted_ranks(values: Array, weights: Array, count: int) -> Array:
    """So many of the weighted values, in order, that each stands for an equal weight."""
    order = np.argsort(values, axis=1, kind="stable")
    totals = np.take_along_axis(np.atleast_2d(weights), order, axis=1).cumsum(axis=1)
    # An offset of a half would tie at every row of two replicas, and always take the lesser.
    shares = (np.arange(count) + 0.5 + np.resize([1e-3, -1e-3], count)) / count
    chosen = np.array([row.searchsorted(shares * row[-1]) for row in totals])
    return np.take_along_axis(values, np.take_along_axis(order, chosen, axis=1), axis=1)
