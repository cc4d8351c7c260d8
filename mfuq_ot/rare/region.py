"""Where in the inputs an event lies: its mean point, and each input's importance."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, divide
from ..core.figure import Figure
from .weighted import Totals, totals_of

CLEAR_SPREAD = 2.0  # standard errors by which a score's variance must pass 1 to count as importance


def features_of(space: Any, inputs: Array) -> Array:
    """``(n, 3 d)``: the inputs, their own normal scores in a `ScoreSpace`, and those squared."""
    scores = space.own_scores(inputs)
    return np.hstack([inputs, scores, scores**2])


def of_ordinary_rows(indicators: Array, features: Array) -> Totals:
    return totals_of(indicators / len(indicators), np.ones(len(indicators)), features)


def region(totals: Totals, hits: Array) -> tuple[Figure, Array]:
    """The mean point and the importances, each ``(events, d)``; NaN with under two runs inside.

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
    return mean, divide(parts, parts.sum(axis=1, keepdims=True), np.nan)
