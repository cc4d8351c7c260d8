"""The inputs of the runs that teach the guide. They enter no estimate, so they need no density."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._scipy import special
from ...sampling.sequence import next_levels, sobol_engine
from ..guide import Guide
from ..mixture import spread_out
from ..score_space import ScoreSpace
from .search import REACH_PER_INDEX, Survey, tempered

NEGLIGIBLE_FACTOR = 30.0  # a region with this much less probability than the event is not sought
EXPLORING_SPREAD = 1.5  # exploring doubts the guide this much more than it does itself
EXPLORING_POWER = 0.7  # and flattens the doubts, so that lesser regions get runs too

_CANDIDATES = 4  # for each run, from which those furthest apart are taken


def far_inputs(
    space: ScoreSpace, guide: Guide, index: float, rows: int, rng: np.random.Generator
) -> Array:
    """Points in all directions, out to where an event of this reliability index could lie."""
    dimension = space.dimension
    levels = next_levels(sobol_engine(dimension + 1, rng), _CANDIDATES * rows)
    directions = special.ndtri(levels[:, 1:])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # Beyond the first radius lies too little probability to matter. But in many dimensions only
    # points at the second often pass a plane at that index, and so show that it is there.
    outermost = np.sqrt(special.chdtri(dimension, special.ndtr(-index) / NEGLIGIBLE_FACTOR))
    passing = max(outermost, index / REACH_PER_INDEX * np.sqrt(dimension))
    radii = np.interp(
        levels[:, 0], [0, 0.15, 0.7, 1], [0.4 * outermost, 0.65 * outermost, outermost, passing]
    )
    scores = np.clip(directions * radii[:, None], -index - 1.5, index + 1.5)
    inputs = space.inputs(scores, rng)
    return inputs[:rows] if space.is_mapped and dimension > 4 else _apart(guide, inputs, rows)


def edge_inputs(found: Survey, guide: Guide, rows: int, rng: np.random.Generator) -> Array:
    """Points that are both likely and in doubt, and lie apart from each other and earlier runs."""
    count = min(_CANDIDATES * rows, len(found.margins) // 2)
    log_doubts = found.pool.log_weights + special.log_ndtr(
        -np.abs(found.margins.T) / EXPLORING_SPREAD
    )
    each = [tempered(EXPLORING_POWER * one, count)[0] for one in log_doubts]
    chances = np.sqrt(found.doubt() + 0.01) @ np.array(each)
    # Gumbel's trick: a weighted draw without replacement.
    keys = np.log(chances + 1e-300) + rng.gumbel(size=len(chances))
    return _apart(guide, found.pool.inputs[np.argsort(-keys)[: max(count, rows)]], rows)


def _apart(guide: Guide, inputs: Array, rows: int) -> Array:
    coordinates = guide.learners.logarithmic
    return inputs[spread_out(coordinates(inputs).T, rows, coordinates(guide.lessons.inputs).T)]
