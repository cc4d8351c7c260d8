"""The search for an event on the emulator, by cross-entropy, and the inputs that explore it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..._arrays import Array, divide
from ..._scipy import special
from ...sampling.sequence import next_levels, sobol_engine
from ..guide import Guide, Prediction
from ..mixture import Mixture, Pool, ScoreSpace, fit_mixture, spread_out
from ..sought import SMALLEST_PROBABILITY, Sought

# Policy: a search's free rows in each step, and its steps, which reach 1e-10 in many dimensions.
SEARCH_ROWS, SEARCH_STEPS = 2**12, 8
# Policy: each step keeps so many effective rows, since fewer lose regions.
SEARCH_ELITE = 150
# Policy: weights that need tempering to no lower power than this have found the event.
SETTLED_POWER = 0.7
# Policy: the free rows of an estimate, whose own error is then about half a percent.
POOL_ROWS = 2**16
# Limit: the values of a pool's inputs, which take 64 MB.
POOL_VALUES = 2**23
# Policy: the search looks no nearer and no further than these reliability indices.
SEARCHED_INDICES = 2.0, 6.0
# Policy: the widest scores have a deviation this many times below the reliability index, so 7% of
# them pass a plane there; before any index is known, they have the first reach.
REACH_PER_INDEX, FIRST_REACH = 1.5, 3.0
# Policy: a region with this many times less probability than the event is not sought.
NEGLIGIBLE_FACTOR = 30.0
# Policy: exploring widens the guide's errors and flattens its doubts, so lesser regions get runs.
EXPLORING_SPREAD, EXPLORING_POWER = 1.5, 0.7
# Policy: the points drawn for each exploring run, of which those furthest apart are taken.
_CANDIDATES = 4


@dataclass(frozen=True, eq=False)
class Survey:
    """The emulator's view of the events, on a pool from `mixture`.

    `margins` is ``(rows, events)``. For quantiles, `sought` has the latest guesses.
    """

    mixture: Mixture
    pool: Pool
    prediction: Prediction
    sought: Sought
    margins: Array

    @property
    def probabilities(self) -> Array:
        return np.maximum(self.pool.weights @ special.ndtr(self.margins), SMALLEST_PROBABILITY)

    def doubt(self, margins: Array | None = None) -> Array:
        """Each event's relative error from one fine run in the best place, as the guide sees it."""
        chances = special.ndtr(-np.abs(self.margins if margins is None else margins))
        return divide(self.pool.weights @ np.sqrt(chances * (1 - chances)), self.probabilities)

    @property
    def reliability_index(self) -> float:
        """The rarest event's index, within the range in which a search should look."""
        return float(np.clip(-special.ndtri(min(self.probabilities.min(), 0.5)), *SEARCHED_INDICES))


def pool_rows(wanted: float, dimension: int) -> int:
    """A power of two that fits in memory."""
    return 1 << int(np.log2(max(min(wanted, POOL_VALUES / dimension), SEARCH_ROWS)))


def survey(
    space: ScoreSpace, guide: Guide, sought: Sought, mixture: Mixture, rows: int, rng: Generator
) -> Survey:
    pool = space.pool(mixture, rows, rng)
    prediction = guide(pool.inputs)
    if sought.tails is not None:
        sought = sought.at(prediction.thresholds(sought, pool.weights, np.ones(1)))
    return Survey(mixture, pool, prediction, sought, prediction.margins(sought.events))


def search(space: ScoreSpace, guide: Guide, rng: Generator) -> Survey:
    """The last of a series of pools, each drawn around the events and doubts of the one before."""
    mixture, sought = Mixture(space.dimension, FIRST_REACH), guide.sought
    if not space.is_mapped:
        return survey(space, guide, sought, mixture, pool_rows(POOL_ROWS, space.dimension), rng)
    settled = 0
    for _ in range(SEARCH_STEPS):
        view = survey(space, guide, sought, mixture, SEARCH_ROWS, rng)
        if settled >= 2:
            break
        inside, outside = special.log_ndtr(view.margins.T), special.log_ndtr(-view.margins.T)
        # Far from an event, the margins in errors follow the errors more than the predictions.
        spreads = np.median(view.prediction.spreads, axis=1, keepdims=True)
        margins = replace(view.prediction, spreads=spreads).margins(view.sought.events)
        log_weights, log_chances = view.pool.log_weights, [*inside, *special.log_ndtr(margins.T)]
        events = [tempered(log_weights + row, SEARCH_ELITE) for row in log_chances]
        doubts = [tempered(log_weights + row / 2, SEARCH_ELITE)[0] for row in inside + outside]
        needs = np.minimum(view.doubt(), 1.0)
        target = sum(weights for weights, _ in events) / 2 + needs @ np.array(doubts)
        settled += all(power > SETTLED_POWER for _, power in events)
        reach = max(view.reliability_index / REACH_PER_INDEX, 1.3)
        mixture, sought = fit_mixture(view.pool.scores, target, reach, rng), view.sought
    return view


def tempered(log_weights: Array, fewest: float) -> tuple[Array, float]:
    """Weights that sum to 1, raised to the largest power that leaves `fewest` effective rows."""
    gaps = log_weights - log_weights.max()

    def raised(power: float) -> tuple[Array, bool]:
        weights = np.exp(power * gaps)
        weights /= weights.sum()
        return weights, bool(fewest * (weights @ weights) <= 1)

    weights, is_enough = raised(1.0)
    if is_enough:
        return weights, 1.0
    low, high = -70.0, 0.0  # logarithms of the power
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if raised(np.exp(middle))[1] else (low, middle)
    power = float(np.exp(low))
    return raised(power)[0], power


def far_inputs(space: ScoreSpace, guide: Guide, index: float, rows: int, rng: Generator) -> Array:
    """Points in all directions, out to where an event of this reliability index could lie."""
    dimension = space.dimension
    levels = next_levels(sobol_engine(dimension + 1, rng), _CANDIDATES * rows)
    directions = special.ndtri(levels[:, 1:])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # Beyond the first radius lies too little probability to matter. But in many dimensions only
    # points at the second often pass a plane at that index, and so show that it is there.
    outermost = np.sqrt(special.chdtri(dimension, special.ndtr(-index) / NEGLIGIBLE_FACTOR))
    passing = max(outermost, index / REACH_PER_INDEX * np.sqrt(dimension))
    knots = [0.4 * outermost, 0.65 * outermost, outermost, passing]
    radii = np.interp(levels[:, 0], [0, 0.15, 0.7, 1], knots)
    scores = np.clip(directions * radii[:, None], -index - 1.5, index + 1.5)
    inputs = space.inputs(scores, rng)
    return inputs[:rows] if space.is_mapped and dimension > 4 else _apart(guide, inputs, rows)


def edge_inputs(view: Survey, guide: Guide, rows: int, rng: Generator) -> Array:
    """Points that are both likely and in doubt, and lie apart from each other and earlier runs."""
    count = min(_CANDIDATES * rows, len(view.margins) // 2)
    distances = np.abs(view.margins.T) / EXPLORING_SPREAD
    log_doubts = view.pool.log_weights + special.log_ndtr(-distances)
    each = [tempered(EXPLORING_POWER * row, count)[0] for row in log_doubts]
    chances = np.sqrt(view.doubt() + 0.01) @ np.array(each)
    # Gumbel's trick: a weighted draw without replacement.
    keys = np.log(chances + 1e-300) + rng.gumbel(size=len(chances))
    return _apart(guide, view.pool.inputs[np.argsort(-keys)[: max(count, rows)]], rows)


def _apart(guide: Guide, inputs: Array, rows: int) -> Array:
    coordinates = guide.learners.logarithmic
    return inputs[spread_out(coordinates(inputs).T, rows, coordinates(guide.lessons.inputs).T)]
