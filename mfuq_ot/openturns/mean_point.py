"""Making the host's result give the right mean point and importance factors.

The host takes both from the plain mean of a ``MemoizeFunction``'s history in the event. Guided runs
need their weights. So the result gets an equal event whose history is the one estimated point.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from .events import system_event
from .vectors import threshold_of


def with_mean_point(event: Any, result: Any) -> Any:
    """No model runs. With no estimate of the point the history is empty, so the getters raise."""
    if threshold_of(event) is not None:
        function, antecedent = event.getFunction(), event.getAntecedent()
        comparison, threshold = event.getOperator(), event.getThreshold()
    else:
        system = system_event(event)
        assert system is not None
        function, antecedent = system.indicator, ot.RandomVector(system.distribution)
        comparison, threshold = ot.Greater(), 0.5
    # The inner layer keeps the new history apart from any that the script's function has.
    recorded = ot.MemoizeFunction(ot.ComposedFunction(ot.IdentityFunction(1), function))
    if result.mean_point is not None and np.isfinite(result.mean_point.value).all():
        point = result.mean_point.value.tolist()
        inside = np.nextafter(threshold, np.inf if str(comparison)[0] == ">" else -np.inf)
        recorded.addCacheContent(point, [[inside]])
        recorded(point[0])
        recorded.clearCache()
    recorded.disableCache()
    made = ot.ThresholdEvent(ot.CompositeRandomVector(recorded, antecedent), comparison, threshold)
    made.setDescription(event.getDescription())
    made.setName(event.getName())
    return made
