"""Choosing the rows that correct the guide from a pool, each with a known probability."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, divide
from ..._scipy import special
from ..sought import SMALLEST_PROBABILITY
from ..weighted import Totals, Weighting

# Policy: the control rises from 0 to 1 over so many errors on each side of the edge.
CONTROL_REACH = 1.2
# Policy: this share of the correcting rows follows the guide's doubt, and the rest its ranking.
DOUBT_SHARE = 0.6
# Policy: rows within this share of the event's probability from its edge are all favoured alike.
NEAREST_TO_EDGE = 0.02
# Policy: this share of the correcting rows goes to any point of the pool alike.
EVERYWHERE_SHARE = 0.04


def controls_of(margins: Array) -> Array:
    """A soft indicator. It is exactly 0 well outside, where nearly all the probability lies."""
    return np.clip(0.5 + margins / (2 * CONTROL_REACH), 0.0, 1.0)


def choose(
    weights: Array,
    margins: Array,
    controls: Array,
    known: Totals,
    rows: int,
    plain_share: float,
    rng: np.random.Generator,
) -> tuple[Array, Weighting]:
    """The chosen rows of a pool with these `weights`, and what makes them an estimate.

    `margins` are those of the events that the choice is to serve. `plain_share` of the rows go
    wherever the distribution does.
    """
    guided = np.array([_best_density(weights, column) for column in margins.T])
    guided = np.sqrt(np.mean(guided**2, axis=0))
    density = (1 - plain_share - EVERYWHERE_SHARE) * guided / guided.sum()
    density += EVERYWHERE_SHARE / len(weights)
    chances = _capped(density + plain_share * weights / weights.sum(), rows)
    # Systematic sampling along the margin, which spreads the rows evenly across the edge.
    order = np.argsort(margins.max(axis=1), kind="stable")
    places = np.searchsorted(np.cumsum(chances[order]), np.arange(rows) + rng.random())
    chosen = rng.permutation(order[np.unique(np.minimum(places, len(order) - 1))])
    raised = weights[chosen] / chances[chosen]
    return chosen, Weighting(known, raised, chances[chosen], controls[chosen], plain_share * rows)


def _best_density(weights: Array, margins: Array) -> Array:
    """A part by the guide's own doubt, and a part that trusts only its ranking of the points."""
    probability = max(weights @ special.ndtr(margins), SMALLEST_PROBABILITY)
    chances = special.ndtr(-np.abs(margins))
    doubts = weights * np.sqrt(chances * (1 - chances))
    order, nearer = np.argsort(-margins, kind="stable"), np.empty(len(weights))
    nearer[order] = np.cumsum(weights[order]) - weights[order] / 2
    # Each factor of the distance from the edge, in probability, gets about as many rows.
    distance = np.abs(nearer / probability - 1)
    nearest = np.clip(doubts.sum() / probability / 2, NEAREST_TO_EDGE, 0.5)
    ranked = weights / (distance + nearest) / np.sqrt(1 + distance)
    share = DOUBT_SHARE * min(np.sqrt(doubts.sum() / probability / 0.1), 1.0)
    return share * divide(doubts, doubts.sum()) + (1 - share) * ranked / ranked.sum()


def _capped(density: Array, rows: int) -> Array:
    """Probabilities in proportion to the density, none above 1, that sum to `rows`."""
    ordered = np.sort(density)[::-1]
    scales = (rows - np.arange(rows)) / np.cumsum(ordered[::-1])[::-1][:rows]
    fits = scales * ordered[:rows] <= 1 + 1e-12
    return np.minimum(density * scales[np.argmax(fits)], 1.0)
