"""A probability in the terms of reliability analysis."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide, frozen
from .._report import Table, to_precision
from .._scipy import special
from .estimate import TABULATED_LEVELS, Estimate, IntervalEnds, cells_of, part_of

MOST_SHOWN_EVENTS, MOST_SHOWN_INPUTS = 4, 10


def reliability_index(probability: Estimate) -> Estimate:
    """It is infinite for a probability of 0 or 1, and one end of its interval is then the bound."""
    value = -special.ndtri(np.clip(probability.value, 0.0, 1.0))
    low, high = zip(*map(probability.confidence_interval, TABULATED_LEVELS))
    density = np.exp(-(value**2) / 2) / np.sqrt(2 * np.pi)
    return Estimate(
        value=frozen(value),
        standard_error=frozen(divide(probability.standard_error, density, np.inf)),
        degrees_of_freedom=probability.degrees_of_freedom,
        ends=IntervalEnds(
            levels=frozen(TABULATED_LEVELS),
            low=frozen(-special.ndtri(high)),
            high=frozen(-special.ndtri(low)),
        ),
    )


def of_regions(index: Estimate, mean_point: Estimate, importance: Array) -> list[str | Table]:
    """For each event that runs have met: its index, and its most important inputs."""
    (events, inputs), parts = mean_point.labels, list[str | Table]()
    for k in range(len(events) if len(events) <= MOST_SHOWN_EVENTS else 0):
        if np.isfinite(importance[k]).all() and np.isfinite(index.value[k]):
            value, _, interval = cells_of(part_of(index, [k]))[0]
            whose = f" of {events[k]}" * (len(events) > 1)
            parts.append(f"Reliability index{whose}: {value}, with the 95% interval {interval}.")
            rows = [
                [
                    inputs[j],
                    to_precision(mean_point.value[k, j], mean_point.standard_error[k, j]),
                    f"{importance[k, j]:.1%}",
                ]
                for j in np.argsort(-importance[k], kind="stable")[:MOST_SHOWN_INPUTS]
            ]
            parts.append(Table(["input", "mean in the event", "importance"], rows))
    return parts
