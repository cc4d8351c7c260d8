"""Where in the inputs an event lies: its mean point, and each input's importance."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide
from ..core.answer import Region
from ..core.figure import Figure
from ..core.reading import drawn_fine_runs
from ..execution.runner import ModelRunner
from ..questions.probability import EventQuestion, ProbabilityQuestion
from .mixture import ScoreSpace
from .weighted import Totals, totals_of

# Limit: no more values of the ordinary runs are read, lest that slow a study of a quick model.
MOST_VALUES = 2**19
# Limit: the events times inputs for which the ordinary runs give a region.
MOST_REGION_VALUES = 2**14
# Calibration: a score's variance counts as importance once it passes 1 by so many standard errors.
CLEAR_SPREAD = 2.0


def features_of(space: ScoreSpace, inputs: Array) -> Array:
    """``(n, 3 d)``: the inputs, their own normal scores, and those squared."""
    scores = space.own_scores(inputs)
    return np.hstack([inputs, scores, scores**2])


def region_of(totals: Totals, hits: Array) -> Region:
    """The region, from the totals of the `features_of` the inputs and the runs in each event.

    An input's importance is the squared mean of its normal score in the event, plus any variance
    beyond 1. On a plane that is FORM's factor, and it also sees regions on opposite sides.
    """
    size = np.where((hits > 1) & (totals.value > 0), totals.value, np.nan)[:, None]
    point, shifts, squares = np.hsplit(totals.moments / size, 3)
    of_point, _, of_squares = np.hsplit(totals.moment_variance / size**2, 3)
    spread = squares - shifts**2 - 1 - CLEAR_SPREAD * np.sqrt(of_squares)
    parts = shifts**2 + np.maximum(spread, 0.0)
    degrees = np.broadcast_to(np.maximum(hits - 1.0, 1.0)[:, None], point.shape)
    inflation = (degrees + 1) / degrees
    mean = Figure(point, of_point * inflation, degrees)
    return Region(mean, divide(parts, parts.sum(axis=1, keepdims=True), np.nan))


def completed_region(
    guided: Region | None, question: ProbabilityQuestion | EventQuestion, runner: ModelRunner
) -> Region | None:
    """An event to which `guided` runs gave no region gets that of the ordinary fine runs."""
    if guided is not None and np.isfinite(guided.mean_point.value).all():
        return guided
    is_field = isinstance(question, ProbabilityQuestion) and question.product is not None
    values = question.tolerance_count(runner.size or 1) * runner.ensemble.dimension
    if is_field or values > MOST_REGION_VALUES:
        return guided
    if (runs := drawn_fine_runs(runner, MOST_VALUES)) is None:
        return guided
    inside, sampler = question.indicators(runs.means(0)), runner.ensemble.sampler
    features = features_of(ScoreSpace(sampler, is_mapped=sampler.has_inverse), runs.inputs)
    totals = totals_of(inside / len(runs), np.ones(len(runs)), features)
    ordinary = region_of(totals, inside.sum(axis=0))
    if guided is None:
        return ordinary
    is_guided = np.isfinite(guided.mean_point.value)
    points = guided.mean_point, ordinary.mean_point
    arrays = np.where(is_guided, *((p.value, p.variance, p.degrees_of_freedom) for p in points))
    return Region(Figure(*arrays), np.where(is_guided, guided.importance, ordinary.importance))
