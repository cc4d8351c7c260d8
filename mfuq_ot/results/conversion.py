"""From the figures of inference to the estimates that results hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import frozen
from ..groups.statistics.base import Figures
from ..ladder.averages import Average
from ..questions.distribution.bands import Band
from .estimate import TABULATED_LEVELS, IntervalEnds

_BOUNDS = {
    "probability": (0.0, 1.0),
    "variance": (0.0, np.inf),
    "kurtosis": (1.0, np.inf),
    "correlation": (-1.0, 1.0),
}


def estimate_fields(name: str, figures: Figures | Average | Band) -> dict[str, Any]:
    """The keywords of an `Estimate` of the statistic of this name."""
    from scipy.special import stdtrit

    fields = {
        "value": frozen(figures.value),
        "degrees_of_freedom": frozen(figures.degrees_of_freedom),
        "bounds": _BOUNDS.get(name, (-np.inf, np.inf)),
    }
    if not isinstance(figures, Band):
        return fields | {"standard_error": frozen(np.sqrt(figures.variance))}
    degrees = np.minimum(figures.degrees_of_freedom, 1e12)
    low, high = zip(*(figures.ends(stdtrit(degrees, (1 + one) / 2)) for one in TABULATED_LEVELS))
    ends = IntervalEnds(levels=frozen(TABULATED_LEVELS), low=frozen(low), high=frozen(high))
    return fields | {"standard_error": frozen(figures.standard_error), "ends": ends}
