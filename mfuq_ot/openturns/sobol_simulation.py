"""Sobol' indices to a given width of their intervals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import openturns as ot
from openturns import SobolSimulationAlgorithm as HostAlgorithm

from .base import normal_law
from .simulation import Request, Simulation, ratio


class SobolSimulationAlgorithm(Simulation, HostAlgorithm):
    """``SobolSimulationAlgorithm(distribution, model, estimator, lowFidelity=None, costs=None)``.

    The budget is what ``MaximumOuterSampling * ExperimentSize * (d + 2)`` fine runs cost. With
    cheap models the terms are those of `mfuq_ot.estimate_sobol`, whichever the estimator.
    """

    _own_keywords = ("groups", "recipe")
    _has_own_size = False
    _function: Any = None  # the host has no getter for it

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if len(arguments) > 1:
            self._function = ot.Function(arguments[1])

    def setExperimentSize(self, experimentSize: int) -> None:
        """As the host's. The criterion is then tested only after whole experiments."""
        super().setExperimentSize(experimentSize)
        self._has_own_size = True

    def _prepare(self) -> Request | None:
        if self._function is None or repr(self._function) not in repr(self):
            self._decline(
                self,
                "it is a copy of the host's algorithm, which does not give its model",
                "Build it from the distribution, the model and the estimator",
            )
            return None
        job = self._job(self._function)
        names = self._function.getOutputDescription()
        return None if job is None else Request(job, self.getDistribution(), "sobol", {}, names)

    def _runs_between_criteria(self) -> int:
        return self._runs_in_step() if self._has_own_size else self._runs_in_block()

    def _members(self) -> dict[str, Any]:
        return {"distribution_": self.getDistribution(), "model_": self._function}

    def _runs_in_step(self) -> int:
        return int(self.getExperimentSize() * (self.getDistribution().getDimension() + 2))

    def _distance(self, result: Any) -> float:
        level = 1 - self.getIndexQuantileLevel()
        widths = [np.diff(kind.confidence_interval(level), axis=0) for kind in _aggregated(result)]
        return ratio(np.nan_to_num(widths, nan=np.inf), self.getIndexQuantileEpsilon())

    def _history_row(self, result: Any) -> list[float]:
        first, total = _aggregated(result)
        parts = first.value, total.value, first.standard_error**2, total.standard_error**2
        spare = self.getDistribution().getDimension() - len(first.value)  # groups are fewer
        return list(np.pad(parts, ((0, 0), (0, spare))).ravel())

    def _make_result(self, result: Any, steps: int) -> Any:
        laws = [
            normal_law(order.value, order.standard_error, result.input_names)
            for order in _aggregated(result)
        ]
        size = self.getExperimentSize()
        if not self._has_own_size:  # it may have stopped well inside an experiment
            size = min(size, math.ceil(size * self._steps(result) / steps - 1e-6))
        return ot.SobolSimulationResult(*laws, steps, size, self.getBlockSize())


def _aggregated(result: Any) -> tuple[Any, Any]:
    return result.aggregated_first_order, result.aggregated_total_order
