"""The host's four estimators of Sobol' indices."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from openturns import SobolIndicesExperiment as HostExperiment

from .. import _checks
from ..errors import InputError, InputTypeError, warn
from ..models.runs import TimedRuns
from ..study.estimates import estimate_sobol
from .base import DropIn, normal_law, study_arguments
from .function import Fidelities, MfuqCarrier
from .wrapping import warn_of_fallback


class SobolIndicesExperiment(HostExperiment):
    """The host's design, which remembers its distribution for an estimator that is given it."""

    def generate(self) -> Any:
        design = super().generate()
        design._mfuq_origin = (
            self.getWeightedExperiment().getDistribution(),
            MfuqCarrier.evaluations,
        )
        return design


def _or_hosts(getter: Callable[..., Any]) -> Callable[..., Any]:
    """Leave a getter to the host's class when there is no multifidelity result."""

    @functools.wraps(getter)
    def get(self: _Estimator, *arguments: Any, **keywords: Any) -> Any:
        if self._full_result is None:
            hosts = getattr(super(_Estimator, self), getter.__name__)
            return hosts(*arguments, *keywords.values())  # it takes no keywords
        return getter(self, *arguments, **keywords)

    return get


class _Estimator(DropIn):
    """Takes the host's constructors, with ``lowFidelity=``, ``costs=`` and ``distribution=``.

    With a model, the budget is what the host's design would cost. With ``(inputDesign,
    outputDesign, size)`` those runs are kept, and by default as much again is spent on cheap ones.
    With cheap models all four classes use the terms of `mfuq_ot.estimate_sobol`.
    """

    _own_keywords = ("recipe",)
    _distribution: Any = None

    def __init__(
        self,
        *arguments: Any,
        lowFidelity: Any = None,
        costs: Any = None,
        distribution: Any = None,
        **options: Any,
    ) -> None:
        is_copy = self._adopt(arguments, lowFidelity, costs, options)
        self._distribution = self._distribution if distribution is None else distribution
        ran = not is_copy and len(arguments) > 1 and self._estimate(*arguments)
        host: Any = super()
        host.__init__(*(() if ran else arguments))

    def _estimate(self, first: Any, second: Any, *rest: Any) -> bool:
        """Run multifidelity if there is cause to. False leaves it to the host."""
        if isinstance(first, ot.Distribution | ot.DistributionImplementation) and rest:
            distribution, size, model, flags = first, second, rest[0], rest[1:]
        elif hasattr(first, "generate"):
            if isinstance(first, HostExperiment):
                return self._from_experiment(first.getWeightedExperiment(), second, rest)
            return self._from_experiment(first, second, rest)
        else:
            return len(rest) == 1 and self._from_design(first, second, rest[0])
        fidelities = self._fidelities(model)
        if fidelities is not None:
            runs = _checks.whole("size", size, 1) * _points(distribution.getDimension(), any(flags))
            self._run(fidelities, distribution, runs, second_order=any(flags))
        return fidelities is not None

    def _from_experiment(self, experiment: Any, model: Any, flags: tuple[Any, ...]) -> bool:
        if not self._estimate(experiment.getDistribution(), experiment.getSize(), model, *flags):
            return False
        if not repr(experiment).startswith("class=MonteCarloExperiment"):
            warn(
                "The experiment gave its distribution and size only: multifidelity rows are drawn "
                "by plain Monte Carlo. Pass a MonteCarloExperiment to say so."
            )
        return True

    def _from_design(self, inputs: Any, outputs: Any, size: int) -> bool:
        function, seconds = getattr(outputs, "_mfuq_call", (None, None))
        distribution, evaluations = getattr(inputs, "_mfuq_origin", (None, None))
        distribution = distribution if self._distribution is None else self._distribution
        fidelities = self._fidelities(function)
        if fidelities is None or len(fidelities.models) == 1:
            if function is None and evaluations not in (None, MfuqCarrier.evaluations):
                warn_of_fallback("the outputs of the design came from a wrapper, or were changed")
            return False
        if distribution is None:
            if self._cheap:
                raise InputError(
                    "Cheap runs need new inputs, and a design does not give them. Pass "
                    "distribution=."
                )
            warn_of_fallback("the design does not give its distribution", "Pass distribution=")
            return False
        runs = TimedRuns(
            np.array(inputs), np.array(outputs), {} if seconds is None else {0: seconds}
        )
        size = _checks.whole("size", size, 1)
        dimension = runs.inputs.shape[1]
        second_order = dimension == 2 or (dimension > 2 and len(runs) == size * (2 * dimension + 2))
        if len(runs) != size * _points(dimension, second_order):
            raise InputError(
                f"The design has {len(runs)} rows, which is not {size} times d + 2 or 2 d + 2 for "
                f"d = {dimension}. Pass the size that SobolIndicesExperiment was given."
            )
        self._run(fidelities, distribution, len(runs), second_order=second_order, fine_runs=runs)
        return True

    def _run(self, fidelities: Fidelities, distribution: Any, runs: int, **more: Any) -> None:
        ensemble, options = study_arguments(fidelities, distribution, runs)
        self._full_result = estimate_sobol(ensemble, **options | more)

    def setDesign(self, inputDesign: Any, outputDesign: Any, size: int) -> None:
        """As the host's. With cheap models, their runs are added to the new design."""
        self._full_result = None
        if not self._from_design(inputDesign, outputDesign, size):
            host: Any = super()
            host.setDesign(inputDesign, outputDesign, size)

    def _of_output(self, order: str, index: int) -> Any:
        values = getattr(self._full_result, order).value
        if len(values) < len(self._full_result.mean.value):
            raise InputError(
                "The output is a field, which has only aggregated indices. Call "
                "getAggregatedFirstOrderIndices(), or pass getMarginal(i) of the function."
            )
        return values[_checks.index("marginalIndex", index, len(values))]

    @_or_hosts
    def getFirstOrderIndices(self, marginalIndex: int = 0) -> Any:
        return ot.Point(self._of_output("first_order", marginalIndex).tolist())

    @_or_hosts
    def getTotalOrderIndices(self, marginalIndex: int = 0) -> Any:
        return ot.Point(self._of_output("total_order", marginalIndex).tolist())

    @_or_hosts
    def getSecondOrderIndices(self, marginalIndex: int = 0) -> Any:
        if self._full_result.second_order is None:
            raise InputTypeError(
                "Second-order indices were not asked for. Pass True for computeSecondOrder."
            )
        return ot.SymmetricMatrix(self._of_output("second_order", marginalIndex).tolist())

    @_or_hosts
    def getAggregatedFirstOrderIndices(self) -> Any:
        return ot.Point(self._full_result.aggregated_first_order.value.tolist())

    @_or_hosts
    def getAggregatedTotalOrderIndices(self) -> Any:
        return ot.Point(self._full_result.aggregated_total_order.value.tolist())

    def _interval(self, estimate: Any) -> Any:
        low, high = estimate.confidence_interval(self.getConfidenceLevel())
        return ot.Interval(low.tolist(), high.tolist())

    @_or_hosts
    def getFirstOrderIndicesInterval(self) -> Any:
        return self._interval(self._full_result.aggregated_first_order)

    @_or_hosts
    def getTotalOrderIndicesInterval(self) -> Any:
        return self._interval(self._full_result.aggregated_total_order)

    def _law(self, estimate: Any) -> Any:
        return ot.Distribution(
            normal_law(estimate.value, estimate.standard_error, self._full_result.input_names)
        )

    @_or_hosts
    def getFirstOrderIndicesDistribution(self) -> Any:
        return self._law(self._full_result.aggregated_first_order)

    @_or_hosts
    def getTotalOrderIndicesDistribution(self) -> Any:
        return self._law(self._full_result.aggregated_total_order)

    @_or_hosts
    def draw(self, *marginalIndex: int) -> Any:
        """The aggregated indices with their intervals, or those of one output."""
        if marginalIndex:
            parts = [
                self.getFirstOrderIndices(*marginalIndex),
                self.getTotalOrderIndices(*marginalIndex),
            ]
        else:
            parts = [self.getAggregatedFirstOrderIndices(), self.getAggregatedTotalOrderIndices()]
            parts += [self.getFirstOrderIndicesInterval(), self.getTotalOrderIndicesInterval()]
        graph = ot.SobolIndicesAlgorithm.DrawSobolIndices(
            list(self._full_result.input_names), *parts
        )
        graph.setTitle(f"Sobol' indices - multifidelity {self.getClassName()}")
        return graph


def _points(dimension: int, second_order: bool) -> int:
    return 2 + dimension * (2 if second_order and dimension > 2 else 1)


class SaltelliSensitivityAlgorithm(_Estimator, ot.SaltelliSensitivityAlgorithm):
    __doc__ = _Estimator.__doc__


class JansenSensitivityAlgorithm(_Estimator, ot.JansenSensitivityAlgorithm):
    __doc__ = _Estimator.__doc__


class MartinezSensitivityAlgorithm(_Estimator, ot.MartinezSensitivityAlgorithm):
    __doc__ = _Estimator.__doc__


class MauntzKucherenkoSensitivityAlgorithm(_Estimator, ot.MauntzKucherenkoSensitivityAlgorithm):
    __doc__ = _Estimator.__doc__
