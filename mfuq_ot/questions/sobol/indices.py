"""Sobol' indices of the fine model from those of its emulator ``G``, with no special runs.

With the held-out residual ``e`` of the emulator, and the part ``G_u`` of it that an index measures,

    V_u(fine model) = V_u(G) + 2 E[G_u e] + V_u(e)    (equation (10) of docs/default-estimator.md)

The first term is free. The second is a telescoping sum over the rows of the fine and the cheap
models. The third lies between 0 and the variance of ``e``, which the same rows measure. A guess of
it goes into the value, and its whole range into the interval.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, divide
from ...core.figure import Figure, total
from ...core.runs import mean_of_replicas, noise_variance, replica_counts
from ...ladder.adjustments import Adjustment
from ...ladder.averages import after_repeated_looks, by_blocks, of_replicates, of_residuals
from ...ladder.fit import Ladder
from ...ladder.levels import Level
from ...ladder.rows import FOLDS
from ...ladder.telescope import Telescope
from .emulated import EmulatedIndices, effects, emulated_indices
from .layout import IndexLayout

# Policy: the emulator's pick-freeze rows times the share that it leaves, which then dominates.
PICK_FREEZE_ROWS_PER_SHARE = 16.0
# Policy: the draws for a conditional mean of the emulator; more would cut the error by under 6%.
INNER_DRAWS = 16
# Calibration: the weight of the folds' disagreement in the guess of a residual's indices. It is
# below 1, since the folds also share some errors.
DISAGREEMENT_WEIGHT = 0.7
# Calibration: the share of a residual that single inputs explain, and the inputs in a usual term.
ADDITIVE_RESIDUAL, INTERACTING_IN_RESIDUAL = 0.2, 2.5
# Calibration: the fine model's variance is taken to be at least this share of the emulator's.
LEAST_VARIANCE_SHARE = 0.25
# Calibration: on Sobol' points, the share by which the held-out residuals' correction is too large.
SHRINKAGE = 0.45
# Calibration: an index's least error; an emulator that reproduces every run may still not be exact.
LEAST_INDEX_ERROR = 1e-6
# Limit: the emulator's evaluations for its indices (half for each correction), and inputs drawn.
MOST_EVALUATIONS, MOST_DRAWN_INPUTS = 2**18, 2**22


@dataclass(frozen=True)
class Indices:
    """Arrays are ``(indices, targets)``, and NaN for a constant target.

    Attributes
    ----------
    value, variance, degrees_of_freedom
        The estimates, and their sampling errors.
    free_variance
        The part of `variance` that more evaluations of the emulator would remove.
    below, above
        How far the true index may lie from the value, since the residual's own is not known.
    unexplained, range_error : (targets,) arrays
        The share of the variance that the emulator leaves, and the relative standard error of that.
    row_variance : float
        What one row of plain pick-freeze sampling would leave, summed over the indices.
    run_variance : float
        The same for the cost of one fine run.
    """

    value: Array
    variance: Array
    degrees_of_freedom: Array
    free_variance: Array
    below: Array
    above: Array
    unexplained: Array
    range_error: Array
    row_variance: float
    run_variance: float

    @property
    def outputs(self) -> slice:
        """The targets less the sum over several outputs."""
        return slice(max(self.value.shape[1] - 1, 1))

    @property
    def squared_error(self) -> Array:
        """The variance, with the residual's own index as an error of half its furthest reach."""
        return self.variance + (np.maximum(self.below, self.above) / 2) ** 2


def estimate_indices(
    ladder: Ladder, telescope: Telescope, layout: IndexLayout, evaluations: int = MOST_EVALUATIONS
) -> Indices:
    """Equation (10), with at most about so many `evaluations` of the emulator."""
    share = ladder.share_left(ladder.on_fine_rows[-1])
    rows = min(evaluations / (2 * len(layout.groups) + 2), MOST_DRAWN_INPUTS / 2 / layout.dimension)
    wanted = np.clip(PICK_FREEZE_ROWS_PER_SHARE / max(share, 1e-12), 1024, 2**13)
    rows = min(rows, wanted * evaluations / MOST_EVALUATIONS)
    draws = ladder.law.pairs(_power_of_two(max(rows, 128)))
    emulated = emulated_indices(ladder.predictors, layout, draws)
    index, centres = emulated.indices.mean(axis=0), emulated.centres
    guess, adjustments = np.full(index.shape, float(layout.is_whole)), telescope.adjustments
    if Adjustment.RESIDUAL_GUESS in adjustments and not layout.is_whole:
        guess = _guess_for_residual(emulated, layout, min(share, 1.0))

    most_rows = _power_of_two(max(evaluations // 2 // (layout.size + 1), 256))
    parts, (left, of_left, added) = [], np.zeros((3, index.shape[1]))
    for whole_level in telescope.fine_levels + telescope.cheap_levels:
        if not (level := whole_level.first(most_rows)).share:
            continue
        crossed, whole, squares = _terms(ladder, layout, centres, level, draws[1], evaluations)
        linear, quadratic = crossed - index * whole[:, None], (guess - index) * squares[:, None]
        if level.rung == 0:
            part = _of_fine_rows(level, layout, linear, quadratic, adjustments)
        else:
            terms = (linear + quadratic).reshape(len(whole), -1)
            part = by_blocks(terms, level.is_even)
        parts.append(part.times(level.share))
        left += level.share * squares.mean(axis=0)
        of_left += level.share**2 * of_replicates(squares).variance
        added += level.share * whole.mean(axis=0)
    noise, of_noise = _noise_in_rows(telescope, layout)
    left = np.maximum(left - noise, 0.0)
    least = np.maximum(left, LEAST_VARIANCE_SHARE * emulated.variance)
    variance = np.maximum(emulated.variance + added + left, least)
    scale = np.broadcast_to(divide(1.0, variance), index.shape).ravel()
    of_noise = ((guess - index) ** 2 * of_noise).ravel()
    correction = total(parts).plus(-((guess - index) * noise).ravel(), of_noise).times(scale)
    free = of_replicates(emulated.indices.reshape(FOLDS, -1))
    figure = after_repeated_looks(total([free, correction]), adjustments)

    unexplained, outputs = divide(left, variance), telescope.outputs
    varies = layout.products(*[np.ptp(outputs, axis=0)] * 2) > 0
    undefined = np.where(varies, 0.0, np.nan)
    reach = unexplained * (not layout.is_whole)
    return Indices(
        value=figure.value.reshape(index.shape) + undefined,
        variance=(figure.variance + LEAST_INDEX_ERROR**2).reshape(index.shape) + undefined,
        degrees_of_freedom=figure.degrees_of_freedom.reshape(index.shape),
        free_variance=free.variance.reshape(index.shape),
        below=guess * reach,
        above=(1 - guess) * reach,
        unexplained=unexplained,
        range_error=np.minimum(divide(np.sqrt(of_left), left), 1.0),
        row_variance=emulated.row_variance,
        run_variance=emulated.row_variance * (2 + len(layout.groups) * (1 + layout.second_order)),
    )


def _power_of_two(most: float) -> int:
    return 1 << int(most).bit_length() - 1


def _guess_for_residual(emulated: EmulatedIndices, layout: IndexLayout, share: float) -> Array:
    """What an emulator misses is mostly interactions, of the inputs that matter.

    It also resembles what its folds disagree on. The larger the `share` of the variance that it
    leaves, the less it knows of either.
    """
    size, (i, j) = len(layout.groups), layout.pairs
    totals = np.maximum(emulated.indices.mean(axis=0)[size : 2 * size], 0.0)
    parts = (1 - share) * divide(totals, totals.sum(axis=0), 1 / size) + share / size
    first_order, total_order = ADDITIVE_RESIDUAL * parts, 1 - (1 - parts) ** INTERACTING_IN_RESIDUAL
    usual = np.concatenate([first_order, total_order, 2 * first_order[i] * parts[j]])
    shown = np.nan_to_num(emulated.of_disagreement - usual)
    return usual + DISAGREEMENT_WEIGHT * (1 - share) * shown


def _of_fine_rows(
    level: Level, layout: IndexLayout, linear: Array, quadratic: Array, adjustments: Adjustment
) -> Figure:
    """The mean of two parts ``(n, indices, targets)``, with the error of their plain mean."""
    figure = of_residuals((linear + quadratic).reshape(len(linear), -1), level.is_even, adjustments)
    if Adjustment.WORST_ROW in adjustments:
        # One fit that explodes on one row would throw every index, so the worst row counts only as
        # much as the second worst.
        residuals = mean_of_replicas(level.upper) - level.lower
        misses = layout.products(residuals, residuals)
        weights = np.minimum(divide(np.sort(misses, axis=0)[-2:][0], misses, 1.0), 1.0)[:, None]
        linear, quadratic = weights * linear, weights * quadratic
    linear, quadratic = linear.mean(axis=0).ravel(), quadratic.mean(axis=0).ravel()
    if Adjustment.SEEN_ROWS in adjustments and level.is_even:
        # Held-out residuals correct too much, so the linear part shrinks, by less than its error.
        error = figure.standard_error
        linear -= np.clip(SHRINKAGE * linear, -error, error)
    return replace(figure, value=linear + quadratic)


def _terms(
    ladder: Ladder,
    layout: IndexLayout,
    centres: Array,
    level: Level,
    draws: Array,
    evaluations: int,
) -> tuple[Array, Array, Array]:
    """One level's weighted part, on each row, in ``2 G_u e``, in ``2 G e`` and in ``e^2``.

    The first has the shape ``(n, indices, targets)``, and the others ``(n, targets)``.
    """
    predictors, inputs, fold = ladder.predictors, level.inputs, level.rows.fold
    upper, lower = mean_of_replicas(level.upper), level.lower
    basis, rows = predictors.basis, len(fold)
    repeats = min(_power_of_two(max(evaluations // 4 / (layout.size + 1) / rows, 1)), INNER_DRAWS)
    others = draws[np.arange(rows * repeats) % len(draws)].reshape(rows, repeats, -1)
    components = predictors.held_out_components(fold, inputs)
    parts = effects(predictors, layout, level.rows, components, others)
    residual, emulator = level.weights[:, None] * (upper - lower), basis.expand(components)
    crossed = [2 * layout.products(basis.span(part), residual) for part in parts]
    whole = 2 * layout.products(basis.span(components - centres[fold]), residual)
    if layout.is_whole:
        crossed = [whole] * len(parts)
    return np.stack(crossed, axis=1), whole, layout.products(upper + lower - 2 * emulator, residual)


def _noise_in_rows(telescope: Telescope, layout: IndexLayout) -> tuple[Array | float, ...]:
    """For each target, the variance that noise leaves in the mean of a row's runs, and its own."""
    counts = replica_counts(telescope.replicas)
    if counts.max() == 1:
        return 0.0, 0.0
    noise = np.sqrt(noise_variance(telescope.replicas, layout.product))
    each = noise**2 if layout.product is not None else layout.products(noise, noise)
    each = each * np.mean(1 / counts)
    return each, 2 * each**2 / (counts - 1).sum()
