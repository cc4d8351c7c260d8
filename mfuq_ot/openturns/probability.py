"""The probability of a threshold event."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
from openturns import ProbabilitySimulationAlgorithm as HostAlgorithm

from ..errors import InputTypeError
from ..models.from_openturns import to_sample
from ..statistics.probability import OPERATORS
from ..study.study import Study
from .simulation import Simulation, ratio


class ProbabilitySimulationAlgorithm(Simulation, HostAlgorithm):
    """``ProbabilitySimulationAlgorithm(event, ..., lowFidelity=None, costs=None, **options)``.

    The cheap models stand for the event's function. The budget is what
    ``MaximumOuterSampling * BlockSize`` fine runs cost. Only a Monte Carlo experiment and a
    threshold event can run multifidelity.
    """

    _keeps_sample = False
    _samples: tuple[Any, Any] | None = None

    def _prepare(self) -> Study | None:
        event, self._samples = self.getEvent(), None
        try:
            self._operator, self._threshold = str(event.getOperator()), event.getThreshold()
        except RuntimeError:
            self._operator = ""
        if self._operator not in OPERATORS:
            self._decline(event, "the event is not an output above or below a threshold")
            return None
        if not repr(self.getExperiment()).startswith("class=MonteCarloExperiment"):
            self._decline(event, "the experiment is not plain Monte Carlo")
            return None
        parts = self._parts_of(event)
        return parts and self._study(
            *parts, "probability", threshold=self._threshold, operator=self._operator
        )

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
        return ot.ProbabilitySimulationResult(
            self.getEvent(), value, variance, steps, self.getBlockSize()
        )

    def _finish(self, study: Study) -> None:
        runs = study.fine_runs() if self._keeps_sample else None
        if runs is not None:
            events = OPERATORS[self._operator](runs.outputs[0], self._threshold)
            self._samples = to_sample(runs.inputs), to_sample(events)

    def setKeepSample(self, keep: bool) -> None:
        """Keep the inputs and indicators of the fine runs."""
        super().setKeepSample(keep)
        self._keeps_sample = keep

    def getInputSample(self) -> Any:
        """The inputs of the fine runs."""
        return super().getInputSample() if self._full_result is None else self._sample(0)

    def getOutputSample(self) -> Any:
        """The fine model's indicator at those inputs."""
        return super().getOutputSample() if self._full_result is None else self._sample(1)

    def _sample(self, side: int) -> Any:
        if self._samples is None:
            raise InputTypeError("No sample was kept. Call setKeepSample(True) before run().")
        return ot.Sample(self._samples[side])
