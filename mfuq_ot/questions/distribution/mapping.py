"""From the quantiles of one rung to those of the rung above, by the rows that they share.

Sorted, the two rungs' values on those rows pair like quantiles with like. The differences of the
pairs are a noisy view of the shift between the two quantile functions. A Gaussian process along the
normal scores smooths them, and carries them into the tails. Equation numbers are those of
docs/default-estimator.md.

Arrays have a row for each output.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, divide, normal_density
from ..._scipy import special
from .bounds import to_edges, with_outer_bounds, within_slack
from .grid import at_scores, on_grid, scores_of, slopes_of, widest
from .support import in_atoms

# Calibration: the shift's prior, in units of the residual's size: the deviations of a constant, of
# a slope, and of a rough part; and that part's length in scores. The pairs weigh its three sizes.
CONSTANT, SLOPE, ROUGH, ROUGH_LENGTH = 1.0, 0.3, np.array([0.5, 1.5, 4.5]), 4.0
# Calibration: the noise variance of a sorted pair, over the residual's. Sorting removes some.
PAIR_NOISE = 0.4
# Calibration: the residual's size is taken to follow the root of the quantiles' slope, plus this
# share of the mean slope; and its variance to grow by this share of the squared score.
LEAST_SLOPE, TAIL_GROWTH = 0.05, 0.4
# Calibration: the rows that measure a local size: at least so many, and their number to this power.
FEWEST_NEIGHBOURS, NEIGHBOUR_POWER = 12, 0.7
# Calibration: the smooth estimate may stray this many standard errors from the sorted values. Past
# this many rows the slack shrinks, since they show a kink better than a smooth curve does.
SLACK, SLACK_ROWS = 1.5, 128
# Calibration: the variance, in squared rows, of a threshold that lies somewhere between two rows.
BETWEEN_ROWS = 1 / 6
# Calibration: beyond the rows, the shift's variance grows by this factor, and a score's by this
# times the residual's relative size. Without them, the 1% quantile's intervals cover 86%.
FAR_FACTOR, FAR_VARIANCE = 6.0, 0.1
# Calibration: those grow with this power of the score, up to this one, past the last so many rows.
DEPTH_POWER, DEEPEST_SCORE, FEW_ROWS = 8, 2.7, 3.0
# Limit: the groups of pairs that the process is fitted to: in all the outputs, and for each.
GROUPS_IN_ALL, GROUPS = 2**14, (10, 40)
# Limit: the scores at which the process is evaluated. Lines join them.
KNOTS = 85


class Pairs(NamedTuple):
    """A level's two rungs, each sorted by itself; and what its rows show before they are sorted.

    Attributes
    ----------
    residuals : (p, n) array
        The held-out ones, in the order of `lower`.
    crossings : (p, n) array
        For each k, the rows that are among the least k + 1 of one rung, and not of the other.
    """

    upper: Array
    lower: Array
    residuals: Array
    crossings: Array


class Mapped(NamedTuple):
    """The upper rung's quantiles on the grid, and the error that the level adds to their scores.

    `correlation` ``(p, 1)`` is the share of the lower rung's error that they inherit.
    """

    quantiles: Array
    variance: Array
    degrees_of_freedom: Array
    correlation: Array


def map_quantiles(grid: Array, quantiles: Array, pairs: Pairs, outputs: int) -> Mapped:
    """Equations (6) to (9). `quantiles` are the lower rung's, for some of so many `outputs`."""
    upper, rows = pairs.upper, pairs.upper.shape[1]
    left = divide((pairs.residuals**2).mean(axis=1), upper.var(axis=1), 1.0)[:, None]
    correlation = np.sqrt(np.maximum(1 - left, 0.0))
    by_rank = _by_rank(rows)
    least, greatest = by_rank + correlation * (scores_of(pairs.lower, grid, quantiles) - by_rank)
    scores = np.clip(by_rank, least, greatest)

    groups = _Groups.of(by_rank, int(np.clip(GROUPS_IN_ALL // outputs, *GROUPS)))
    centres, slopes = groups.means(scores), slopes_of(grid, quantiles)
    usual = np.average(slopes, axis=1, weights=normal_density(grid))[:, None]
    shape = (LEAST_SLOPE + divide(slopes, usual, 1.0)) ** (correlation**2 / 2)
    shape *= np.sqrt(1 + TAIL_GROWTH * (correlation * grid) ** 2)
    squares = groups.near((pairs.residuals / at_scores(scores, grid, shape)) ** 2)
    size = shape * np.sqrt(on_grid(grid, centres, squares))
    shifts = divide(upper - at_scores(scores, grid, quantiles), at_scores(scores, grid, size))
    shift, of_shift = _posterior(grid, centres, groups.means(shifts), groups.counts, correlation)
    smooth = np.sort(quantiles + size * shift, axis=1)

    is_atom = in_atoms(upper)
    gaps = np.maximum(least[:, 1:] - greatest[:, :-1], 0.0)
    of_ranks, at_atom = _rank_variance(grid, scores, gaps, pairs, groups, is_atom)
    slack = (
        SLACK * np.sqrt(min(SLACK_ROWS / rows, 1) * at_scores(scores, grid, of_ranks)) * ~is_atom
    )
    passed = to_edges(scores, least, greatest, upper, is_atom) if is_atom.any() else scores
    unbounded = with_outer_bounds(grid, smooth, scores, upper, quantiles, pairs.residuals)
    mapped = within_slack(grid, unbounded, passed, slack, upper)
    far = _beyond_rows(grid, rows)
    of_smooth = size**2 * of_shift * (1 + FAR_FACTOR * far)
    of_smooth = divide(of_smooth, slopes_of(grid, smooth) ** 2, np.inf)
    of_smooth += FAR_VARIANCE * far * np.sqrt(1 - correlation**2)
    variance = np.where(at_atom | (mapped != unbounded), of_ranks, np.minimum(of_smooth, of_ranks))
    degrees = np.full(variance.shape, max(groups.neighbours.mean() - 1, 1.0))
    return Mapped(mapped, variance, degrees, correlation)


class _Groups(NamedTuple):
    """Runs of consecutive ranks, evenly spaced in their scores. Few rows are each a group.

    Row g of `kernel` has the weight that each group's rows get in a local mean around group g.
    """

    starts: Array
    counts: Array
    kernel: Array

    @classmethod
    def of(cls, scores: Array, most: int) -> _Groups:
        rows, edges = len(scores), np.linspace(scores[0], scores[-1], most, endpoint=False)
        starts = np.arange(rows) if rows <= most else np.unique(scores.searchsorted(edges))
        counts = np.diff(starts, append=rows)
        middles, reach = starts + counts / 2, max(FEWEST_NEIGHBOURS, rows**NEIGHBOUR_POWER) / 2
        inset = min(reach, rows) / 2
        distances = (np.clip(middles, inset, rows - inset)[:, None] - middles) / reach
        kernel = counts / (1 + distances**2) ** 2
        return cls(starts, counts, kernel / kernel.sum(axis=1, keepdims=True))

    @property
    def neighbours(self) -> Array:
        """The effective number of rows in each local mean."""
        return 1 / (self.kernel**2 @ (1 / self.counts))

    def means(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=1) / self.counts

    def near(self, values: Array) -> Array:
        return self.means(values) @ self.kernel.T


def _rank_variance(
    grid: Array, scores: Array, gaps: Array, pairs: Pairs, groups: _Groups, is_atom: Array
) -> tuple[Array, Array]:
    """Equation (9): the variance of a score that is read from the sorted pairs with no smoothing.

    Also which entries of the grid lie at an atom, or next to one. An atom's edge may be anywhere in
    one of the `gaps` between the rows' scores.
    """
    rows, density = scores.shape[1], normal_density(grid)
    near = groups.near(pairs.crossings / normal_density(_by_rank(rows)))
    crossings = density * on_grid(grid, groups.means(scores), near)
    at_atom = of_edge = np.zeros(1)
    if is_atom.any():
        at_atom = widest(grid, scores, (1 + pairs.crossings) * is_atom)
        edges = np.pad(gaps * (np.diff(pairs.upper) > 0), [(0, 0), (1, 1)])
        of_edge = widest(grid, scores, np.maximum(edges[:, 1:], edges[:, :-1]) * is_atom) ** 2 / 12
    binomial = rows * special.ndtr(grid) * special.ndtr(-grid)
    in_rows = np.minimum(np.maximum(crossings, at_atom - 1), binomial) + BETWEEN_ROWS
    return in_rows / (rows * density) ** 2 + of_edge, at_atom > 0


def _beyond_rows(grid: Array, rows: int) -> Array:
    """About 1 at the 1% quantile if no row is that far out; near 0 in the bulk or among rows.

    Predictions extrapolate there, and err more than the residuals in the bulk suggest.
    """
    depth = np.minimum(np.abs(grid), DEEPEST_SCORE) / special.ndtri(0.99)
    return np.asarray(
        depth**DEPTH_POWER / (1 + (rows * special.ndtr(-np.abs(grid)) / FEW_ROWS) ** 2)
    )


def _by_rank(rows: int) -> Array:
    """Blom's normal scores."""
    return np.asarray(special.ndtri((np.arange(rows) + 0.625) / (rows + 0.25)))


def _posterior(
    grid: Array, centres: Array, shifts: Array, counts: Array, correlation: Array
) -> tuple[Array, Array]:
    """Equation (8): the mean and the variance of the shift on the grid, given the groups' means."""
    knots = np.linspace(grid[0], grid[-1], min(KNOTS, len(grid) // 3))[None]
    # A poor prediction is too narrow by about its residual, so the shift then has a steep slope.
    of_slope = (SLOPE**2 + 1 - correlation**2)[:, :, None]

    def parts(scores: Array) -> tuple[Array, Array]:
        first, second = scores[:, :, None], centres[:, None]
        line = CONSTANT**2 + of_slope * first * second
        return line, np.exp(-np.abs(first - second) / ROUGH_LENGTH)

    (line, rough), (line_at_knots, rough_at_knots) = parts(centres), parts(knots)
    evidence, means, squares = [], [], []
    for variance in ROUGH**2:
        covariance = line + variance * rough + np.diag(PAIR_NOISE / counts)
        inverse, cross = np.linalg.inv(covariance), line_at_knots + variance * rough_at_knots
        weights = inverse @ shifts[:, :, None]
        fit = (shifts * weights[:, :, 0]).sum(axis=1)
        evidence.append(-(fit + np.linalg.slogdet(covariance)[1]) / 2)
        means.append((cross @ weights)[:, :, 0])
        prior = CONSTANT**2 + of_slope[:, 0] * knots**2 + variance
        squares.append(prior - np.einsum("pkg,pkg->pk", cross @ inverse, cross) + means[-1] ** 2)
    chances = special.softmax(evidence, axis=0)[:, :, None]
    mean, square = (chances * means).sum(axis=0), (chances * squares).sum(axis=0)
    return at_scores(grid, knots[0], mean), at_scores(
        grid, knots[0], np.maximum(square - mean**2, 0.0)
    )
