"""The predictions that say where an event is likely, and where it is in doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from ..core.event import Event, combined, holds
from ..emulators.edge import EdgeFit, EdgeRuns, fit_edge
from ..emulators.learners import Learners
from ..emulators.warps import Warp
from ..ladder.rows import FEWEST_CHEAP_ROWS
from .sought import Sought

MOST_IMPLIED_ROWS = 384  # and so many cheap runs, as the fine values that they imply
NO_HELP_NEEDED = 1e-5  # nor does it need a cheap model
HELPFUL_EDGE_RATIO = 0.5  # a cheap model that cuts the error by less does not repay its stage
SURPRISING_MARGIN = 6.0  # errors; a run in the event that is predicted further outside is a warning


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

    def quantiles(self, column: int, weights: Array, tails: Array, *, is_upper: bool) -> Array:
        """The response's values that leave these probabilities beyond them, errors included."""
        scatter = np.random.default_rng(0).standard_normal(len(weights))
        values = self.means[column] + scatter * self.spreads[column]
        order = np.argsort(-values if is_upper else values)
        places = np.minimum(np.searchsorted(np.cumsum(weights[order]), tails), len(order) - 1)
        return self.warps[column].inverse(values[order[places]])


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

    learners: Learners
    lessons: Lessons
    sought: Sought
    is_thorough: bool

    def __call__(self, inputs: Array) -> Prediction:
        """From the inputs alone."""
        means, spreads = np.swapaxes([fit(inputs) for fit in self._emulators], 0, 1)
        found = Prediction(means, spreads, [fit.warp for fit in self._emulators])
        if not self.is_helped:
            return found
        return replace(found, spreads=np.hypot(spreads, self.spreads_with_cheap(inputs, found)))

    def with_cheap(self, inputs: Array, cheap: Array) -> Prediction:
        """From the inputs and the cheap model's responses there. It must help."""
        pairs = [fit(inputs, values) for fit, values in zip(self._helped, cheap.T)]
        means, spreads = np.swapaxes(pairs, 0, 1)
        return Prediction(means, spreads, [fit.warp for fit in self._helped])

    def spreads_with_cheap(self, inputs: Array, prediction: Prediction) -> Array:
        """The errors that would be left after a cheap run, on the scale of this prediction."""
        found = []
        for fit, warp, mean in zip(self._helped, prediction.warps, prediction.means):
            centre, spread = fit.warp(warp.inverse(mean)), fit.spread(inputs)
            low, high = (warp(fit.warp.inverse(centre + sign * spread)) for sign in (-1, 1))
            found.append((high - low) / 2)
        return np.maximum(np.nan_to_num(found), 1e-6 * prediction.spreads)

    @property
    def learner(self) -> str:
        return "; ".join(dict.fromkeys(fit.learner for fit in self._emulators))

    @property
    def is_exact(self) -> bool:
        return self._error(self._direct) < NO_HELP_NEEDED

    @cached_property
    def is_helped(self) -> bool:
        """Whether the cheap model's responses improve the predictions."""
        if len(self._paired) < FEWEST_CHEAP_ROWS or self.is_exact:
            return False
        return self._error(self._helped) < HELPFUL_EDGE_RATIO * self._error(self._direct)

    def surprises(self) -> Array:
        """For each event, its runs that a fit without them puts far outside it."""
        fits, rows = (self._helped, self._paired) if self.is_helped else (self._direct, slice(None))
        means, spreads = np.swapaxes([(fit.held_out, fit.held_out_spread) for fit in fits], 0, 1)
        events = self.sought.events
        margins = Prediction(means, spreads, [fit.warp for fit in fits]).margins(events)
        is_inside = holds(events, self.lessons.fine[rows])
        return (is_inside & (margins < -SURPRISING_MARGIN)).sum(axis=0)

    @staticmethod
    def _error(fits: Sequence[EdgeFit]) -> float:
        return sum(fit.error for fit in fits)

    def _fits(self, inputs: Array, values: Array, cheap: Array | None = None) -> list[EdgeFit]:
        return [
            fit_edge(
                self.learners,
                EdgeRuns(
                    inputs,
                    one,
                    self.sought.thresholds_of(k),
                    None if cheap is None else cheap[:, k],
                ),
                is_thorough=self.is_thorough,
            )
            for k, one in enumerate(values.T)
        ]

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
        values = np.transpose(
            [warp.inverse(one) for warp, one in zip(implied.warps, implied.means)]
        )
        rows = instructive(self.sought, values, MOST_IMPLIED_ROWS)
        inputs = np.vstack([lessons.inputs, lessons.more_inputs[rows]])
        return self._fits(inputs, np.vstack([lessons.fine, values[rows]]))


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
