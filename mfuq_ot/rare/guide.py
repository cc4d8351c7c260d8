"""The predictions that say where an event is likely, and where it is in doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from ..core.event import Event, combined, conditions, holds
from ..emulators.edge import EdgeFit, EdgeRuns, fit_edge
from ..emulators.learners import LearningSetup
from ..emulators.warps import Warp
from ..ladder.rows import FEWEST_CHEAP_ROWS
from .sought import Sought

# Limit: the cheap runs that teach the guide as implied fine values; each slows its predictions.
MOST_IMPLIED_ROWS = 384
# Policy: a guide with a smaller held-out error needs no cheap model.
NO_HELP_NEEDED = 1e-5
# Policy: a cheap model that leaves more than this share of the error does not repay its stage.
HELPFUL_EDGE_RATIO = 0.5
# Calibration: a run in the event that is predicted so many errors outside it raises a doubt.
SURPRISING_MARGIN = 6.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """`means` and `spreads` are ``(responses, n)``, each on the scale of its warp."""

    means: Array
    spreads: Array
    warps: Sequence[Warp]

    def margins(self, events: Sequence[Event]) -> Array:
        """``(n, events)``: by how many of its own errors a prediction lies inside an event."""

        def margin(column: int, operator: str, threshold: float) -> Array:
            distance = self.means[column] - self.warps[column](np.array(threshold))
            return (distance if operator[0] == ">" else -distance) / self.spreads[column]

        return np.clip(np.transpose([combined(event, margin) for event in events]), -1e12, 1e12)

    def thresholds(self, sought: Sought, weights: Array, factors: Array) -> Array:
        """``(events, factors)``: the quantiles at these multiples of each tail, errors included."""
        assert sought.tails is not None
        scatter, rows = np.random.default_rng(0).standard_normal(len(weights)), []
        for event, tail in zip(sought.events, sought.tails):
            column, operator, _ = next(conditions(event))
            values = self.means[column] + scatter * self.spreads[column]
            order = np.argsort(-values if operator == ">" else values)
            places = np.searchsorted(np.cumsum(weights[order]), tail * factors)
            rows.append(self.warps[column].inverse(values[order.take(places, mode="clip")]))
        return np.array(rows)


@dataclass(frozen=True, eq=False)
class Lessons:
    """The runs to learn from, as responses ``(n, k)``. NaN marks one that is missing.

    `cheap` has a cheap model's at the fine `inputs`, and `more_cheap` those at `more_inputs`.
    """

    inputs: Array
    fine: Array
    cheap: Array
    more_inputs: Array
    more_cheap: Array


@dataclass(frozen=True, eq=False)
class Guide:
    """Fits of each response. Gaussian processes are tried if it `is_thorough`."""

    learners: LearningSetup
    lessons: Lessons
    sought: Sought
    is_thorough: bool
    is_noisy: bool = False

    def __call__(self, inputs: Array) -> Prediction:
        """The prediction from the inputs alone."""
        prediction = _prediction(self._emulators, [fit(inputs) for fit in self._emulators])
        if not self.is_helped:
            return prediction
        left = self.spreads_with_cheap(inputs, prediction)
        return replace(prediction, spreads=np.hypot(prediction.spreads, left))

    def with_cheap(self, inputs: Array, cheap: Array) -> Prediction:
        """The prediction from the inputs and the responses of a cheap model that helps."""
        pairs = [fit(inputs, values) for fit, values in zip(self._helped, cheap.T)]
        return _prediction(self._helped, pairs)

    def spreads_with_cheap(self, inputs: Array, prediction: Prediction) -> Array:
        """The errors that would be left after a cheap run, on the scale of this prediction."""
        left = []
        for fit, warp, mean in zip(self._helped, prediction.warps, prediction.means):
            centre, spread = fit.warp(warp.inverse(mean)), fit.spread(inputs)
            low, high = (warp(fit.warp.inverse(centre + sign * spread)) for sign in (-1, 1))
            left.append((high - low) / 2)
        return np.maximum(np.nan_to_num(left), 1e-6 * prediction.spreads)

    @property
    def learner(self) -> str:
        return "; ".join(dict.fromkeys(fit.learner for fit in self._emulators))

    @property
    def is_exact(self) -> bool:
        return _error(self._direct) < NO_HELP_NEEDED

    @cached_property
    def is_helped(self) -> bool:
        """Whether the cheap model's responses improve the predictions."""
        if len(self._paired) < FEWEST_CHEAP_ROWS or self.is_exact:
            return False
        return _error(self._helped) < HELPFUL_EDGE_RATIO * _error(self._direct)

    def surprises(self) -> Array:
        """For each event, its runs that a fit without them puts far outside it."""
        fits, rows = (self._helped, self._paired) if self.is_helped else (self._direct, slice(None))
        held_out = _prediction(fits, [(fit.held_out, fit.held_out_spread) for fit in fits])
        margins = held_out.margins(self.sought.events)
        is_inside = holds(self.sought.events, self.lessons.fine[rows])
        return (is_inside & (margins < -SURPRISING_MARGIN)).sum(axis=0)

    def _fits(self, inputs: Array, values: Array, cheap: Array | None = None) -> list[EdgeFit]:
        fits = []
        for k, fine in enumerate(values.T):
            feature = None if cheap is None else cheap[:, k]
            runs = EdgeRuns(inputs, fine, self.sought.thresholds_of(k), feature, self.is_noisy)
            fits.append(fit_edge(self.learners, runs, is_thorough=self.is_thorough))
        return fits

    @cached_property
    def _paired(self) -> Array:
        return np.flatnonzero(~np.isnan(self.lessons.cheap[:, 0]))

    @cached_property
    def _direct(self) -> list[EdgeFit]:
        return self._fits(self.lessons.inputs, self.lessons.fine)

    @cached_property
    def _helped(self) -> list[EdgeFit]:
        lessons, rows = self.lessons, self._paired
        return self._fits(lessons.inputs[rows], lessons.fine[rows], lessons.cheap[rows])

    @cached_property
    def _emulators(self) -> list[EdgeFit]:
        """Where the cheap model helps, its other runs teach too, as the fine values they imply."""
        lessons = self.lessons
        if not (self.is_helped and len(lessons.more_inputs)):
            return self._direct
        implied = self.with_cheap(lessons.more_inputs, lessons.more_cheap)
        values = np.transpose([warp.inverse(y) for warp, y in zip(implied.warps, implied.means)])
        rows = instructive(self.sought, values, MOST_IMPLIED_ROWS)
        inputs = np.vstack([lessons.inputs, lessons.more_inputs[rows]])
        return self._fits(inputs, np.vstack([lessons.fine, values[rows]]))


def _prediction(fits: Sequence[EdgeFit], pairs: Sequence[tuple[Array, Array]]) -> Prediction:
    means, spreads = np.swapaxes(pairs, 0, 1)
    return Prediction(means, spreads, [fit.warp for fit in fits])


def _error(fits: Sequence[EdgeFit]) -> float:
    return sum(fit.error for fit in fits)


def instructive(sought: Sought, responses: Array, most: int) -> Array:
    """At most so many rows: half of them nearest an event's edge, and half from all alike."""
    if len(responses) <= most:
        return np.arange(len(responses))
    scales = np.median(np.abs(responses - np.median(responses, axis=0)), axis=0) + 1e-300
    as_seen = Prediction(responses.T, scales[:, None], [Warp()] * len(scales))
    margins = as_seen.margins(sought.events)
    # A run inside a rare event says more than one equally far outside.
    nearest = np.argsort(np.maximum(margins / 4, -margins).min(axis=1), kind="stable")[:most]
    near = nearest[np.random.default_rng(0).permutation(most)[: most // 2]]
    others = np.setdiff1d(np.arange(len(responses)), near)
    return np.union1d(near, others[np.linspace(0, len(others) - 1, most // 2).astype(int)])
