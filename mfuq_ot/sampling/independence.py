"""Whether given inputs are draws from the distribution, and independent of each other."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .designs import Design, pick_freeze

# Calibration: the true draws with which given inputs are compared, and the risk of refusing given
# inputs that are true draws too.
REFERENCE_DRAWS = 4096
RISK = 1e-6


def is_laid_out_as(inputs: Array, design: Design) -> bool:
    """Whether the inputs are whole rows of a design, listed point by point."""
    if len(inputs) % design.points:
        return False
    points = inputs.reshape(design.points, -1, inputs.shape[1])
    return np.allclose(design.points_from(points[: design.draws]), points, rtol=1e-9, atol=0)


def pick_freeze_layout(inputs: Array) -> Design | None:
    """The pick-freeze design of single inputs that these are laid out as, if they are."""
    dimension = inputs.shape[1]
    # Constant inputs would fit any layout.
    if len(np.unique(inputs[:64], axis=0)) < min(len(inputs), 4):
        return None
    for second_order in (True, False):
        design = pick_freeze(dimension, [[i] for i in range(dimension)], second_order=second_order)
        if is_laid_out_as(inputs, design):
            return design
    return None


def excess_ties(given: Array, draw: Callable[[int], Array]) -> tuple[int, int] | None:
    """The first input whose values repeat far more than those of true draws, and its repeats.

    `draw` makes independent draws to compare with. They are rounded as the given values are, so
    that neither rounding nor a discrete input counts as evidence.
    """
    reference = None
    for column, values in enumerate(given.T):
        ties = len(values) - len(np.unique(values))
        if ties > len(values) / 20:
            reference = draw(len(given)) if reference is None else reference
            drawn = reference[:, column]
            expected = len(drawn) - len(np.unique(_rounded_like(drawn, values)))
            # A count of distinct values has at most the variance of a Poisson count.
            spread = np.sqrt(2 * min(expected, len(drawn) - expected) + 1)
            if ties > expected + len(values) / 20 + 5 * spread:
                return column, ties
    return None


def _rounded_like(drawn: Array, values: Array) -> Array:
    """The draws, rounded to the fewest decimals and significant digits that hold all the values."""
    steps = np.diff(np.unique(values))
    if len(steps) > 3 and np.allclose(
        multiples := steps / steps.min(), np.rint(multiples), rtol=0, atol=1e-9
    ):
        drawn = np.rint(drawn / steps.min()) * steps.min()  # they lie on a grid
    for significant in (False, True):
        for digits in range(0 if significant else -8, 13):
            if np.allclose(_round(values, digits, significant), values, rtol=1e-14, atol=0):
                drawn = _round(drawn, digits, significant)
                break
    return drawn


def _round(values: Array, digits: int, significant: bool) -> Array:
    leading = np.floor(np.log10(np.maximum(np.abs(values), 1e-280))) if significant else 0.0
    scale = 10.0 ** (digits - leading)
    return np.rint(values * scale) / scale


def first_misfit(given: Array, reference: Array) -> tuple[int, float] | None:
    """The first input whose values plainly follow another law, and the gap between the CDFs."""
    # The bound of Dvoretzky, Kiefer and Wolfowitz, shared among the inputs.
    spread = 1 / len(given) + 1 / len(reference)
    bound = np.sqrt(np.log(2 / RISK * given.shape[1]) / 2 * spread)
    for column, (values, drawn) in enumerate(zip(np.sort(given.T), np.sort(reference.T))):
        cuts = np.concatenate([drawn, values])
        cuts += 1e-6 * (drawn[-1] - drawn[0] + 1e-3 * abs(drawn[0]))
        drawn_cdf = np.searchsorted(drawn, cuts, "right") / len(drawn)
        given_cdf = np.searchsorted(values, cuts, "right") / len(values)
        if (gap := np.abs(drawn_cdf - given_cdf).max()) > bound:
            return column, float(gap)
    return None
