"""The host's four estimators of Sobol' indices."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from openturns import SobolIndicesExperiment as HostExperiment

from .. import _checks
from .._arrays import Array
from ..errors import InfeasibleError, InputError, InputTypeError, warn
from ..models.from_openturns import class_of
from ..models.runs import TimedRuns
from ..study.api import estimate_sobol
from . import marks
from .base import PLAIN_EXPERIMENTS, DropIn, is_below_pilot
from .host_state import set_members
from .job import Job, warn_of_fallback
from .sobol_members import law_of, members_of, second_order_of


class SobolIndicesExperiment(HostExperiment):
    """The host's design, which remembers its distribution for an estimator that is given it."""

    def generate(self) -> Any:
        design = super().generate()
        experiment = self.getWeightedExperiment()
        law = experiment.getDistribution() if class_of(experiment) in PLAIN_EXPERIMENTS else None
        marks.mark(design, marks.Design(law, marks.calls_so_far(), marks.digest_of(design)))
        return design


def _or_hosts(getter: Callable[..., Any]) -> Callable[..., Any]:
    """Leave a getter to the host's class when there is no multifidelity result."""

    @functools.wraps(getter)
    def get(self: _Estimator, *arguments: Any, **keywords: Any) -> Any:
        if not self._has_own_indices():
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

    _own_keywords = ("groups", "recipe")
    _distribution: Any = None
    _handed = b""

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
        if ran:
            host.__init__()
            self._hand_to_host()
        else:
            functions = [argument for argument in arguments if callable(argument)]
            with self._watching_for_hidden_models(functions):
                host.__init__(*arguments)

    def _estimate(self, first: Any, second: Any, *rest: Any) -> bool:
        """Run multifidelity if there is cause to. False leaves it to the host."""
        if isinstance(first, ot.Distribution | ot.DistributionImplementation) and rest:
            return self._from_model(first, second, rest[0], any(rest[1:]))
        if isinstance(first, HostExperiment):
            return self._from_experiment(first.getWeightedExperiment(), second, any(rest))
        if isinstance(first, ot.WeightedExperiment | ot.WeightedExperimentImplementation):
            return self._from_experiment(ot.WeightedExperiment(first), second, any(rest))
        return len(rest) == 1 and self._from_design(first, second, rest[0])

    def _from_model(self, distribution: Any, size: int, model: Any, second_order: bool) -> bool:
        job = self._job(model)
        if job is None:
            return False
        runs = _checks.whole("size", size, 1) * _points(distribution.getDimension(), second_order)
        is_function = isinstance(job.function, ot.Function)
        names = {"output_names": job.function.getOutputDescription()} if is_function else {}
        return self._run(job, distribution, runs, names, second_order=second_order)

    def _from_experiment(self, experiment: Any, model: Any, second_order: bool) -> bool:
        kind, remedy = class_of(experiment), "Pass a MonteCarloExperiment"
        if kind not in PLAIN_EXPERIMENTS:
            self._decline(model, f"its points come from a {kind}", remedy)
            return False
        distribution, size = experiment.getDistribution(), experiment.getSize()
        ran = self._from_model(distribution, size, model, second_order)
        if ran and kind != "MonteCarloExperiment":
            warn(
                f"The {kind} gave only its distribution and size, as for plain Monte Carlo: the "
                f"study chooses its own points. {remedy} to say so."
            )
        return ran

    def _from_design(self, inputs: Any, outputs: Any, size: int) -> bool:
        origin, source = marks.record_of(inputs), marks.record_of(outputs)
        design = origin if isinstance(origin, marks.Design) else None
        call = source if isinstance(source, marks.Outputs) else None
        # Calls that no marked outputs account for were made inside a wrapper.
        was_called = design is not None and marks.calls_since(design.calls) >= len(inputs)
        if design is not None:
            design.calls = marks.calls_so_far()
        job = self._job(None if call is None else call.function)
        if job is None or len(job.fidelities.models) == 1:
            if call is None and (was_called or marks.is_orphan(outputs)):
                warn_of_fallback(
                    "the outputs came from a wrapper or another process, or were changed",
                    "Pass the cheap models as lowFidelity=, with costs=",
                )
            return False
        distribution = self._distribution
        if distribution is None and design is not None:
            distribution = design.distribution_of(inputs)
        if distribution is None:
            if self._cheap:
                raise InputError(
                    "Cheap runs need new inputs, and a design does not give them. Pass "
                    "distribution=."
                )
            why = "the design does not give its distribution, or was changed since it was drawn"
            warn_of_fallback(why, "Pass distribution=")
            return False

        x, y, size = np.array(inputs), np.array(outputs), _checks.whole("size", size, 1)
        dimension = x.shape[-1]
        second_order = dimension == 2 or len(x) == size * (2 * dimension + 2)
        rows = size * _points(dimension, second_order)
        if dimension == 1 and second_order and len(x) == len(y):
            x, y = x[:rows], y[:rows]  # the last block is the first again
        if len(x) != rows:
            raise InputError(
                f"The design has {len(x)} rows, which is not {size} times d + 2 or 2 d + 2 for "
                f"d = {dimension}. Pass the size that SobolIndicesExperiment was given."
            )
        runs = TimedRuns(x, y, {} if call is None else {0: call.seconds})
        samples = {"input_names": inputs, "output_names": outputs}
        names = {
            kind: sample.getDescription()
            for kind, sample in samples.items()
            if isinstance(sample, ot.Sample)
        }
        return self._run(job, distribution, rows, names, second_order=second_order, fine_runs=runs)

    def _run(self, job: Job, law: Any, runs: int, names: dict[str, Any], **more: Any) -> bool:
        generator = ot.RandomGenerator.GetState()
        ensemble, options = job.arguments(law, runs, **names)
        try:
            self._full_result = estimate_sobol(ensemble, **options | more)
        except InfeasibleError:
            remedy = {"remedy": "Evaluate a larger design"} if "fine_runs" in more else {}
            if not is_below_pilot(job, generator, **remedy):
                raise
        finally:
            job.update_counters(self._full_result)
        return self._full_result is not None

    def setDesign(self, inputDesign: Any, outputDesign: Any, size: int) -> None:
        """As the host's. With cheap models, their runs are added to the new design."""
        if self._full_result is not None:
            set_members(self, {})  # the host would go on giving the aggregated indices
        self._full_result = None
        if self._from_design(inputDesign, outputDesign, size):
            self._hand_to_host()
        else:
            host: Any = super()
            host.setDesign(inputDesign, outputDesign, size)

    def setBootstrapSize(self, bootstrapSize: int) -> None:
        """As the host's. With cheap models the intervals are Student's, whatever the size."""
        host: Any = super()
        host.setBootstrapSize(bootstrapSize)
        self._hand_to_host()

    def setUseAsymptoticDistribution(self, useAsymptoticDistribution: bool) -> None:
        """As the host's. With cheap models the intervals are Student's either way."""
        host: Any = super()
        host.setUseAsymptoticDistribution(useAsymptoticDistribution)
        self._hand_to_host()

    def getMultiFidelityResult(self) -> Any:
        """The full `mfuq_ot.SobolResult`."""
        self._has_own_indices()
        return super().getMultiFidelityResult()

    def _has_own_indices(self) -> bool:
        """Whether a result is held. One that an ``ot.Study`` has overwritten is forgotten."""
        if self._full_result is not None and self._as_the_host_sees() != self._handed:
            self._full_result = None
        return self._full_result is not None

    def _as_the_host_sees(self) -> bytes:
        try:
            return np.array(ot.SobolIndicesAlgorithm(self).getTotalOrderIndices()).tobytes()
        except (RuntimeError, TypeError):  # it has no design
            return b""

    def _hand_to_host(self) -> None:
        """Store the indices in the host's object, so that its copies and studies give them too."""
        if self._full_result is not None:
            set_members(self, members_of(self._full_result, self))
            self._handed = self._as_the_host_sees()

    def _of_output(self, values: Array, index: int) -> list[Any]:
        if len(values) < len(self._full_result.mean.value):
            raise InputError(
                "The output is a field, which has only aggregated indices. Call "
                "getAggregatedFirstOrderIndices(); for one node, put the models in a "
                "MultiFidelityFunction and pass its getMarginal(i)."
            )
        return list(values[_checks.index("marginalIndex", index, len(values))].tolist())

    @_or_hosts
    def getFirstOrderIndices(self, marginalIndex: int = 0) -> Any:
        return ot.Point(self._of_output(self._full_result.first_order.value, marginalIndex))

    @_or_hosts
    def getTotalOrderIndices(self, marginalIndex: int = 0) -> Any:
        return ot.Point(self._of_output(self._full_result.total_order.value, marginalIndex))

    @_or_hosts
    def getSecondOrderIndices(self, marginalIndex: int = 0) -> Any:
        if (pairs := second_order_of(self._full_result)) is None:
            raise InputTypeError(
                "Second-order indices were not asked for. Pass True for computeSecondOrder."
            )
        return ot.SymmetricMatrix(self._of_output(pairs, marginalIndex))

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

    @_or_hosts
    def getFirstOrderIndicesDistribution(self) -> Any:
        return law_of(self._full_result.aggregated_first_order, self._full_result.input_names)

    @_or_hosts
    def getTotalOrderIndicesDistribution(self) -> Any:
        return law_of(self._full_result.aggregated_total_order, self._full_result.input_names)

    @_or_hosts
    def draw(self, *marginalIndex: int) -> Any:
        """The aggregated indices with their intervals, or those of one output."""
        if marginalIndex:
            parts = [self.getFirstOrderIndices(*marginalIndex)]
            parts += [self.getTotalOrderIndices(*marginalIndex)]
        else:
            parts = [self.getAggregatedFirstOrderIndices(), self.getAggregatedTotalOrderIndices()]
            parts += [self.getFirstOrderIndicesInterval(), self.getTotalOrderIndicesInterval()]
        names = list(self._full_result.input_names)
        graph = ot.SobolIndicesAlgorithm.DrawSobolIndices(names, *parts)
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
