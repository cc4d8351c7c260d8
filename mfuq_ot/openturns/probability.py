"""The probability of a threshold event."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
from openturns import ProbabilitySimulationAlgorithm as HostAlgorithm

from ..models.from_openturns import class_of, to_function, to_sample
from ..statistics.probability import OPERATORS
from ..study.study import Study
from .simulation import Request, Simulation, ratio
from .vectors import composite_parts, threshold_of
from .wrapping import Found


class ProbabilitySimulationAlgorithm(Simulation, HostAlgorithm):
    """``ProbabilitySimulationAlgorithm(event, ..., lowFidelity=None, costs=None, **options)``.

    The cheap models stand for the event's function. The budget is what
    ``MaximumOuterSampling * BlockSize`` fine runs cost. Only a Monte Carlo experiment and a
    threshold event can run multifidelity.
    """

    _keeps_sample = False
    _recorded_event: Any = None

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if len(arguments) == 1 and type(arguments[0]) is HostAlgorithm:
            self._keeps_sample = True  # it has no getter to say otherwise

    def setKeepSample(self, keepSample: bool) -> None:
        """As the host's. The sample is that of the fine runs."""
        super().setKeepSample(keepSample)
        self._keeps_sample = keepSample

    def _prepare(self) -> Request | None:
        event = self.getEvent()
        if (kind := class_of(self.getExperiment())) != "MonteCarloExperiment":
            self._decline(event, f"it draws by a {kind}", "Leave the experiment out")
            return None
        condition, parts = threshold_of(event), composite_parts(event)
        if condition is None or parts is None:
            self._decline_vector(event, "A ThresholdEvent on a CompositeRandomVector")
            return None
        job = self._job(parts[0])
        if job is None:
            return None
        self._recorded_event = _on_memoized_model(event, job.found)
        return Request(job, parts[1], "probability", condition, event.getDescription())

    def _members(self) -> dict[str, Any]:
        return {"event_": self.getEvent(), "keepSample_": bool(self._keeps_sample)}

    def _distance(self, result: Any) -> float:
        value, error = result.value[0], result.standard_error[0]
        if not 0 < value < 1:
            return np.inf
        return min(
            ratio(error / value, self.getMaximumCoefficientOfVariation()),
            ratio(error, self.getMaximumStandardDeviation()),
        )

    def _make_result(self, result: Any, steps: int) -> Any:
        value, variance = float(result.value[0]), float(result.standard_error[0] ** 2)
        event = self.getEvent() if self._recorded_event is None else self._recorded_event
        return ot.ProbabilitySimulationResult(event, value, variance, steps, self.getBlockSize())

    def _kept_runs(self, study: Study) -> dict[str, Any]:
        runs = study.fine_runs() if self._keeps_sample else None
        if runs is None:
            return {}
        event = self.getEvent()
        is_met = OPERATORS[str(event.getOperator())](runs.outputs[0], event.getThreshold())
        return {"inputSample_": to_sample(runs.inputs), "outputSample_": to_sample(is_met)}


def _on_memoized_model(event: Any, found: Found | None) -> Any:
    """The same event on the fine model, if that keeps a history which the script's function hides.

    The host's result reads its importance factors from the history of the event's function.
    """
    if found is None or found.wraps or found.is_cached or found.fine is None:
        return None
    if class_of(found.fine) != "MemoizeEvaluation":
        return None
    vector = ot.CompositeRandomVector(to_function(found.fine), event.getAntecedent())
    return ot.ThresholdEvent(vector, event.getOperator(), event.getThreshold())
