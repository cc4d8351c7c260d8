"""The bounds that a level's sorted values set on a smooth estimate of their quantiles."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, normal_density
from ..._scipy import special
from .grid import at_scores, on_grid

# Calibration: a tail ends at the last run if the outermost so many gaps between the sorted values
# are this many times narrower than the smooth estimate has them, as where an output nears a bound.
OUTER_GAPS, CROWDED = 3, 20.0
# Calibration: a prediction refutes a bound that it passes by this many of its largest residuals.
BEYOND_DOUBT = 100.0


def within_slack(
    grid: Array, quantiles: Array, scores: Array, slack: Array, values: Array
) -> Array:
    """The quantiles, moved just enough to put each of the `values` within slack of its score."""
    raised = _at_least(grid, quantiles, _moved(scores, slack), values)
    return _at_most(grid, raised, _moved(scores, -slack), values)


def _at_least(grid: Array, quantiles: Array, scores: Array, values: Array) -> Array:
    """The quantiles, raised to the line through the rising `values` at these `scores`.

    Beyond the last they keep their shape, since a flat stretch would be an atom.
    """
    scores = np.minimum.accumulate(scores[:, ::-1], axis=1)[:, ::-1]
    beyond = np.maximum(quantiles - at_scores(scores[:, -1:], grid, quantiles), 0.0)
    bounds = on_grid(grid, scores, values) + beyond
    return np.where(grid < scores[:, :1], quantiles, np.maximum(quantiles, bounds))


def _at_most(grid: Array, quantiles: Array, scores: Array, values: Array) -> Array:
    mirrored = (-array[:, ::-1] for array in (quantiles, scores, values))
    return -_at_least(grid, *mirrored)[:, ::-1]


def _moved(scores: Array, steps: Array) -> Array:
    """The scores after steps that are taken in probability, as a count of rows errs."""
    side = np.where(scores > 0, -1.0, 1.0)
    tails = special.ndtr(side * scores) + side * steps * normal_density(scores)
    return np.where(steps, side * special.ndtri(np.clip(tails, 1e-15, 1 - 1e-15)), scores)


def to_edges(scores: Array, least: Array, greatest: Array, values: Array, is_atom: Array) -> Array:
    """The scores, with the first and the last row of an atom moved halfway to their neighbours.

    If the lower rung has an atom there too, that is its edge.
    """
    before, after = greatest[:, :-1], least[:, 1:]
    edges = np.where(before <= after, before + after, scores[:, :-1] + scores[:, 1:]) / 2
    moved, is_edge = scores.copy(), np.diff(values) > 0
    np.copyto(moved[:, :-1], edges, where=is_edge & is_atom[:, :-1])
    np.copyto(moved[:, 1:], edges, where=is_edge & is_atom[:, 1:])
    return moved


def with_outer_bounds(
    grid: Array, smooth: Array, scores: Array, values: Array, lower: Array, residuals: Array
) -> Array:
    """The `smooth` quantiles, cut short beyond the extreme `values` where those show a bound.

    They may repeat or crowd there. Zero is a bound if they and the `lower` quantiles keep a sign.
    Counts that taper off show none, unless they end at zero. A prediction that passes such a bound
    by far more than any of its `residuals` is believed.
    """
    inner = min(OUTER_GAPS, values.shape[1] - 1)
    for sign, end, next_in, inside in (-1, 0, 1, inner), (1, -1, -2, -1 - inner):
        extreme, outer = values[:, [end]], [inside, end]
        seen, expected = (
            np.diff(values[:, outer]),
            np.diff(at_scores(scores[:, outer], grid, smooth)),
        )
        is_open = (CROWDED * seen * sign >= expected * sign) & (extreme != values[:, [next_in]])
        is_extreme = values == extreme
        second = sign * np.where(is_extreme, -np.inf, sign * values).max(axis=1, keepdims=True)
        tapers = is_extreme.sum(axis=1) < (values == second).sum(axis=1)
        is_open |= tapers[:, None] & (extreme != 0)
        beyond = np.maximum(sign * (smooth - extreme), 0.0)
        beyond *= is_open | (beyond > BEYOND_DOUBT * np.abs(residuals).max(axis=1, keepdims=True))
        ratio = np.minimum(special.ndtr(-sign * grid) / special.ndtr(-sign * scores[:, [end]]), 1.0)
        room = np.maximum(-sign * extreme * (1 - ratio), sign * (lower - extreme))
        keeps_sign = (sign * extreme < 0) & (sign * lower < 0)
        beyond = np.where(keeps_sign, np.minimum(beyond, room), beyond)
        smooth = np.where(sign * smooth > sign * extreme, extreme + sign * beyond, smooth)
    return np.sort(smooth, axis=1)
