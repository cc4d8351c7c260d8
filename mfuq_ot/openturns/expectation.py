"""The mean and the variance of a random vector."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
from openturns import ExpectationSimulationAlgorithm as HostAlgorithm

from .. import _checks
from .._arrays import Array, divide
from ..errors import InputError
from ..models.from_openturns import class_of
from .of_events import OfEvents
from .simulation import Request, ratio
from .vectors import SquaredDeviations, composite_parts

_NORMS: dict[str, Any] = {
    "NONE": lambda values: np.inf,
    "MAX": np.max,
    "NORM1": np.mean,
    "NORM2": lambda values: np.sqrt(np.mean(values**2)),
}


class _OfVector(OfEvents, HostAlgorithm):
    def _prepare(self) -> Request | None:
        vector = self.getRandomVector()
        request = self._request_for(vector)
        if request is None:
            return None
        for kind in (
            self.getCoefficientOfVariationCriterionType(),
            self.getStandardDeviationCriterionType(),
        ):
            _checks.choice("A criterion type", kind, _NORMS)
        bounds = len(self.getMaximumStandardDeviationPerComponent())
        if bounds not in (0, vector.getDimension()):
            raise InputError(
                f"MaximumStandardDeviationPerComponent has {bounds} values for "
                f"{vector.getDimension()} outputs. Give one for each."
            )
        return request

    def _request_for(self, vector: Any) -> Request | None:
        raise NotImplementedError

    def _distance(self, result: Any) -> float:
        error: Array = result.standard_error
        if not error.any():  # nothing has varied yet, so there is no error bar to meet a bound
            return np.inf
        variation = np.where(error > 0, divide(error, np.abs(result.value), np.inf), 0.0)
        each = np.array(self.getMaximumStandardDeviationPerComponent())
        return min(
            ratio(
                _NORMS[self.getCoefficientOfVariationCriterionType()](variation),
                self.getMaximumCoefficientOfVariation(),
            ),
            ratio(
                _NORMS[self.getStandardDeviationCriterionType()](error),
                self.getMaximumStandardDeviation(),
            ),
            ratio(error, each) if len(each) else np.inf,
        )

    def _members(self) -> dict[str, Any]:
        return {"randomVector_": self.getRandomVector()}

    def _make_result(self, result: Any, steps: int) -> Any:
        value = ot.Point(result.value.tolist())
        made = ot.ExpectationSimulationResult(
            self.getRandomVector(), value, steps, self.getBlockSize()
        )
        made.setVarianceEstimate(ot.Point((result.standard_error**2).tolist()))
        return made


class ExpectationSimulationAlgorithm(_OfVector):
    """``ExpectationSimulationAlgorithm(randomVector, lowFidelity=None, costs=None, **options)``.

    The budget is what ``MaximumOuterSampling * BlockSize`` fine runs cost.

    Examples
    --------
    >>> import openturns as ot
    >>> fine, coarse = (ot.SymbolicFunction("x", formula) for formula in ("exp(x)", "1 + x"))
    >>> vector = ot.CompositeRandomVector(fine, ot.RandomVector(ot.Uniform(0.0, 1.0)))
    >>> algo = ExpectationSimulationAlgorithm(vector, lowFidelity=[coarse], costs=[1, 0.001])
    >>> algo.setMaximumCoefficientOfVariation(0.0)
    >>> algo.run()
    >>> round(algo.getResult().getExpectationEstimate()[0], 1)
    1.7
    """

    def _request_for(self, vector: Any) -> Request | None:
        """The mean of an event is its probability."""
        if vector.isEvent():
            return self._event_request(vector)
        if (parts := composite_parts(vector)) is None:
            self._decline_vector(vector, "A CompositeRandomVector")
            return None
        job = self._job(parts[0])
        return None if job is None else Request(job, parts[1], "mean", {}, vector.getDescription())


class VarianceSimulationAlgorithm(_OfVector):
    """The variance of each output, with the settings of `ExpectationSimulationAlgorithm`.

    The variance is the expectation of the squared deviation, so the result is an
    ``ot.ExpectationSimulationResult``: ``getExpectationEstimate()`` is the output's variance, and
    ``getVarianceEstimate()`` is, as always in the host, the variance of that estimate.
    """

    def _request_for(self, vector: Any) -> Request | None:
        parts = None if vector.isEvent() else composite_parts(vector)
        if parts is None and class_of(vector) == "UsualRandomVector" and not self._cheap:
            parts = ot.IdentityFunction(vector.getDimension()), vector.getDistribution()
        if parts is None:
            self._decline_vector(vector, "A CompositeRandomVector")
            return None
        job = self._job(parts[0], always=True)
        names = vector.getDescription()
        return None if job is None else Request(job, parts[1], "variance", {}, names)

    def _run_as_host(self) -> None:
        """The host has no such class, but its loop can average the squared deviations."""
        vector = self.getRandomVector()
        self._set_members({"randomVector_": ot.RandomVector(SquaredDeviations(vector))})
        try:
            super()._run_as_host()
        finally:
            result = self.getResult()
            result.setRandomVector(vector)
            self._set_members({"randomVector_": vector, "result_": result})

    def getClassName(self) -> str:
        return "VarianceSimulationAlgorithm"

    def drawVarianceConvergence(self, marginalIndex: int = 0, level: float = 0.95) -> Any:
        """The estimate and its interval after each stage."""
        graph = self.drawExpectationConvergence(marginalIndex, level)
        graph.setTitle(graph.getTitle().replace("Expectation", "Variance"))
        return graph
