"""What guided runs are to find: the probabilities of some events, or some far quantiles."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..core.event import (
    Event,
    Margin,
    Response,
    conditions,
    holds,
    responses_of,
)

# Policy: if an event holds on more than this share of the first rows, its opposite is sought.
NEAR_CERTAIN = 0.8
# Limit: the responses of a guide, since each has its own fits in every round.
MOST_RESPONSES = 6
# Limit: the same for one event, whose conditions are otherwise learned as one kinked margin.
MOST_RESPONSES_OF_EVENT = 32
# Format: the hosts' quantile functions lose their digits not far beyond this probability.
SMALLEST_PROBABILITY = 1e-10
# Format: the outputs at which the functions of an event are compared, and what marks their digest.
PROBES, _DIGEST_MARK = 96, " functions "


@dataclass(frozen=True, eq=False)
class Sought:
    """Its `events` read the columns that its `responses` give.

    Attributes
    ----------
    label : str
        Equal wherever the same is sought. Stores hold it.
    is_flipped : (events,) array of bool
        Whether an event here is the opposite of the one that was asked for, which is near certain.
    tails : (events,) array or None
        For quantiles, the probability of each event. Its threshold is then only a guess.
    """

    responses: tuple[Response, ...]
    events: tuple[Event, ...]
    label: str
    is_flipped: Array
    tails: Array | None = None

    def has_label(self, label: str) -> bool:
        """Stores of format 2 may hold a label with no digest of the event's functions."""
        return label in (self.label, self.label.rpartition(_DIGEST_MARK)[0])

    def of_outputs(self, outputs: Array, *, may_fail: bool = False) -> Array:
        return responses_of(self.responses, outputs, may_fail=may_fail)

    def off_thresholds(self, responses: Array) -> Array:
        """The responses of runs, with a gap opened where they lie on a threshold, as flags do.

        A guide would otherwise be in doubt wherever it predicts that value. No run changes sides.
        """
        parts = {condition for event in self.events for condition in conditions(event)}
        moved = responses.copy()
        for column, values in enumerate(responses.T if self.tails is None else ()):
            edges = {(limit, op in (">", "<=")) for at, op, limit in parts if at == column}
            if len(edges) != 1:
                continue
            threshold, is_tie_below = edges.pop()
            distances = values - threshold
            sign = 1.0 if is_tie_below else -1.0
            if np.count_nonzero(distances == 0) > 1:
                is_across = sign * distances > 0
                sizes = np.abs(distances[is_across if is_across.any() else distances != 0])
                gap = np.median(sizes) if len(sizes) else abs(threshold) or 1.0
                moved[~is_across, column] -= sign * gap
        return moved

    def thresholds_of(self, column: int) -> Array:
        parts = (condition for event in self.events for condition in conditions(event))
        return np.unique([threshold for output, _, threshold in parts if output == column])

    @property
    def thresholds(self) -> Array:
        """The threshold of each event's first condition, which for a quantile is its only one."""
        return np.array([next(conditions(event))[2] for event in self.events])

    def at(self, thresholds: Array) -> Sought:
        """A copy with other guesses of the quantiles. An event may get a row of several."""
        if self.tails is None:
            return self
        sides = [next(conditions(event))[:2] for event in self.events]
        rows = zip(sides, np.reshape(thresholds, (len(sides), -1)))
        events = [Event(*side, guess) for side, row in rows for guess in row]
        return replace(self, events=tuple(events))


def of_events(responses: Sequence[Response], events: Sequence[Event], outputs: Array) -> Sought:
    """`outputs` are those of the first ordinary runs."""
    positions = [response if isinstance(response, int) else None for response in responses]
    label = json.dumps([positions, *map(str, events)])
    values = responses_of(responses, outputs)
    digest = _digest([each for each in responses if callable(each)], outputs)
    is_flipped = holds(events, values).mean(axis=0) > NEAR_CERTAIN
    events = [~event if flips else event for event, flips in zip(events, is_flipped)]
    if len(responses) > MOST_RESPONSES_OF_EVENT:
        margin = Margin(tuple(responses), events[0], values.std(axis=0))
        responses, events = [margin], [Event(0, ">", 0.0)]
    label += str(is_flipped.tolist()) + digest
    return Sought(tuple(responses), tuple(events), label, is_flipped)


def _digest(functions: Sequence[Response], outputs: Array) -> str:
    """Tells functions apart by their values, near the first two runs and far from them.

    That holds for the same function in other words, and after an upgrade of Python.
    """
    if not functions:
        return ""
    first, step = outputs[0], np.abs(outputs[min(len(outputs), 2) - 1] - outputs[0])
    step = np.where(step > 0, step, np.abs(first) + (first == 0))
    rows, columns = np.ogrid[1 : PROBES + 1, 1 : len(first) + 1]
    turns = rows * np.sqrt(columns + 0.5) % 1
    probes = first + step * (2 * turns - 1) * 2.0 ** (rows % 12 - 2)
    words = []
    for probe in [*outputs[:2], *probes]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values = responses_of(functions, np.tile(probe, (2, 1)), may_fail=True)[0]
        except Exception:  # noqa: BLE001 (a function may refuse outputs that no run could give)
            values = np.array([np.nan])
        words += [f"{value + 0.0:.7g}" for value in values]
    return _DIGEST_MARK + hashlib.sha256(" ".join(words).encode()).hexdigest()[:16]


def of_quantiles(levels: Array, outputs: Array) -> Sought:
    """An event for each level and output, the outputs fastest."""
    events = [
        Event(column, ">", values.max()) if level > 0.5 else Event(column, "<", values.min())
        for level in levels
        for column, values in enumerate(outputs.T)
    ]
    tails = np.repeat(np.minimum(levels, 1 - levels), outputs.shape[1])
    label, is_flipped = json.dumps(levels.tolist()), np.zeros(len(events), dtype=bool)
    return Sought(tuple(range(outputs.shape[1])), tuple(events), label, is_flipped, tails)
