"""The probability of an event, in place of the host's sampling, importance sampling and subsets."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot
from openturns import PostAnalyticalImportanceSampling as HostPostAnalytical
from openturns import ProbabilitySimulationAlgorithm as HostAlgorithm
from openturns import SubsetSampling as HostSubsets

from .._arrays import Array
from ..core.event import Event, WithStart, holds, on_responses, responses_of
from ..errors import InputError
from ..models.from_openturns import class_of, to_sample
from ..study.study import Study
from .base import PLAIN_EXPERIMENTS
from .job import Job
from .mean_point import with_mean_point
from .of_events import OfEvents
from .simulation import Request, ratio

# Policy: the points drawn where the script expects the event, from which guided runs start.
_STARTING_ROWS = 256
# Policy: the fine runs that pay for the pilot, the trial of cheap models and one weighted stage.
_FEWEST_GUIDED_RUNS = 80


class _Probability(OfEvents):
    _keeps_sample = False
    _condition: dict[str, Any]

    def _prepare(self) -> Request | None:
        request = self._event_request(self.getEvent())
        if request is None or not self._can_stand_in(request.job):
            return None
        self._condition, inputs = request.keywords, self._starting_inputs(request.distribution)
        if inputs is None:
            return request
        is_possible = np.array(request.distribution.computePDF(to_sample(inputs))).ravel() > 0
        start = WithStart(request.keywords["threshold"], inputs[is_possible])
        return replace(request, keywords=request.keywords | {"threshold": start})

    def _can_stand_in(self, job: Job) -> bool:
        """Ordinary rows would do worse than the host's method for rare events, so it must guide."""
        if self._declines_unguided(job, "its way of sampling", "sampling", "fine_runs"):
            return False
        is_small = "budget" not in job.options and self._sample_size() < _FEWEST_GUIDED_RUNS
        if is_small or job.options.get("rounds") == 1:
            remedy = f"Allow {_FEWEST_GUIDED_RUNS} runs and two rounds, or more"
            self._decline(job.function, "it leaves no room for guided runs", remedy)
            return False
        return True

    def _attributes(self) -> dict[str, Any]:
        """The attributes without the condition, which cannot be pickled and each run makes anew."""
        attributes = super()._attributes()
        return {name: value for name, value in attributes.items() if name != "_condition"}

    def _starting_inputs(self, distribution: Any) -> Array | None:
        """Points where the script expects the event."""
        return None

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
        event = with_mean_point(self.getEvent(), result)
        return ot.ProbabilitySimulationResult(event, value, variance, steps, self.getBlockSize())

    def _fine_runs(self, study: Study) -> tuple[Array, Array, Array] | None:
        """The inputs, the outputs and the indicator of the fine runs, if they are to be kept."""
        runs = study.fine_runs() if self._keeps_sample else None
        if runs is None:
            return None
        event, outputs = self._condition["threshold"], runs.outputs[0]
        if not isinstance(event, Event):
            event = Event(0, self._condition["operator"], event)
        responses, event = on_responses(event, (), outputs.shape[1])
        return runs.inputs, outputs, holds([event], responses_of(responses, outputs))


class ProbabilitySimulationAlgorithm(_Probability, HostAlgorithm):
    """``ProbabilitySimulationAlgorithm(event, ..., lowFidelity=None, costs=None, **options)``.

    The cheap models stand for the event's function; for a union or an intersection, for its
    functions side by side. The budget is what ``MaximumOuterSampling * BlockSize`` fine runs cost.
    The runs are guided to a rare event, and an importance distribution says where to look first.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if len(arguments) == 1 and type(arguments[0]) is HostAlgorithm:
            self._keeps_sample = True  # it has no getter to say otherwise

    def setKeepSample(self, keepSample: bool) -> None:
        """As the host's. The sample is that of the fine runs, guided ones included."""
        super().setKeepSample(keepSample)
        self._keeps_sample = keepSample

    def _prepare(self) -> Request | None:
        kind = class_of(self.getExperiment())
        if kind not in (*PLAIN_EXPERIMENTS, "ImportanceSamplingExperiment"):
            self._decline(self.getEvent(), f"it draws by a {kind}", "Leave the experiment out")
            return None
        return super()._prepare()

    def _can_stand_in(self, job: Job) -> bool:
        kind = class_of(self.getExperiment())
        if kind == "ImportanceSamplingExperiment":
            return super()._can_stand_in(job)
        return kind == "MonteCarloExperiment" or not self._declines_unguided(job, f"a {kind}")

    def _starting_inputs(self, distribution: Any) -> Array | None:
        if class_of(self.getExperiment()) != "ImportanceSamplingExperiment":
            return None
        experiment = self.getExperiment()
        experiment.setSize(_STARTING_ROWS)
        generator = ot.RandomGenerator.GetState()
        try:  # a seed of its own, so that rng= alone decides the study
            ot.RandomGenerator.SetSeed(0)
            return np.array(experiment.generateWithWeights()[0])
        finally:
            ot.RandomGenerator.SetState(generator)

    def _members(self) -> dict[str, Any]:
        return {"event_": self.getEvent(), "keepSample_": bool(self._keeps_sample)}

    def _kept_runs(self, study: Study) -> dict[str, Any]:
        if (runs := self._fine_runs(study)) is None:
            return {}
        return {"inputSample_": to_sample(runs[0]), "outputSample_": to_sample(runs[2])}


class PostAnalyticalImportanceSampling(_Probability, HostPostAnalytical):
    """``PostAnalyticalImportanceSampling(analyticalResult, lowFidelity=None, costs=None, ...)``.

    The runs start around the design point, and also find any other failure region. The budget is
    what ``MaximumOuterSampling * BlockSize`` fine runs cost.
    """

    def _starting_inputs(self, distribution: Any) -> Array | None:
        centre = np.array(self.getAnalyticalResult().getStandardSpaceDesignPoint())
        shifts = np.random.default_rng(0).standard_normal((_STARTING_ROWS, len(centre)))
        shifts[0] = 0.0
        transformation = distribution.getInverseIsoProbabilisticTransformation()
        return np.array(transformation(to_sample(centre + shifts)))

    def _members(self) -> dict[str, Any]:
        return {"event_": self.getEvent(), "analyticalResult_": self.getAnalyticalResult()}


class SubsetSampling(_Probability, HostSubsets):
    """``SubsetSampling(event, ..., lowFidelity=None, costs=None, **options)``.

    With cheap models or any such keyword, guided runs take the place of the subsets, and the result
    shows one step. The budget is what one of the host's steps costs, which is
    ``MaximumOuterSampling * BlockSize`` fine runs. The settings of the chains have no effect.
    """

    _runs: tuple[Array, Array, Array] | None = None

    def setKeepSample(self, keepSample: bool) -> None:
        """As the host's. The sample of step 0 is that of all the fine runs."""
        super().setKeepSample(keepSample)
        self._keeps_sample = keepSample

    def getInputSample(self, *arguments: int) -> Any:
        """As the host's, of a step and a selection."""
        if self._full_result is None:
            return super().getInputSample(*arguments)
        return self._kept(0, *arguments)

    def getOutputSample(self, *arguments: int) -> Any:
        """As the host's, of a step and a selection."""
        if self._full_result is None:
            return super().getOutputSample(*arguments)
        return self._kept(1, *arguments)

    def _kept(self, part: int, step: int, select: int = HostSubsets.BOTH) -> Any:
        if self._runs is None or step:
            raise InputError(
                f"There is no sample of step {step}. A multifidelity run has the one step 0, and "
                "keeps its sample only after setKeepSample(True)."
            )
        is_inside = self._runs[2][:, 0]
        chosen = {HostSubsets.EVENT0: ~is_inside, HostSubsets.EVENT1: is_inside}
        return to_sample(self._runs[part][chosen.get(select, slice(None))])

    def _kept_runs(self, study: Study) -> dict[str, Any]:
        self._runs = self._fine_runs(study)
        return {}

    def _members(self) -> dict[str, Any]:
        members = {"event_": self.getEvent(), "keepSample_": bool(self._keeps_sample)}
        if (result := self._full_result) is None:
            return members
        condition = self._condition["threshold"]
        return members | {
            "numberOfSteps_": 1,
            "thresholdPerStep_": ot.Point([0.0 if isinstance(condition, Event) else condition]),
            "gammaPerStep_": ot.Point(1),
            "probabilityEstimatePerStep_": ot.Point(result.value.tolist()),
            "coefficientOfVariationPerStep_": ot.Point([_variation(result)]),
        }


def _variation(result: Any) -> float:
    """The coefficient of variation: -1 where it is not defined, as in the host."""
    return float(result.standard_error[0] / result.value[0]) if result.value[0] > 0 else -1.0
