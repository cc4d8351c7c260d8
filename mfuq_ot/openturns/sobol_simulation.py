"""Sobol' indices to a given width of their intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
from openturns import SobolSimulationAlgorithm as HostAlgorithm

from ..study.study import Study
from .base import normal_law
from .simulation import Simulation, ratio


class SobolSimulationAlgorithm(Simulation, HostAlgorithm):
    """``SobolSimulationAlgorithm(distribution, model, estimator, lowFidelity=None, costs=None)``.

    The budget is what ``MaximumOuterSampling * ExperimentSize * (d + 2)`` fine runs cost. With
    cheap models the terms are those of `mfuq_ot.estimate_sobol`, whichever the estimator.
    """

    _own_keywords = ("recipe",)
    _function: Any = None  # the host has no getter for it

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if len(arguments) > 1:
            self._function = ot.Function(arguments[1])

    def _prepare(self) -> Study | None:
        fidelities = None if self._function is None else self._fidelities(self._function)
        return (
            None if fidelities is None else self._study(fidelities, self.getDistribution(), "sobol")
        )

    def _runs_in_step(self) -> int:
        return int(self.getExperimentSize() * (self.getDistribution().getDimension() + 2))

    def _distance(self, result: Any) -> float:
        level = 1 - self.getIndexQuantileLevel()
        widths = [np.diff(one.confidence_interval(level), axis=0) for one in _aggregated(result)]
        return ratio(np.nan_to_num(widths, nan=np.inf), self.getIndexQuantileEpsilon())

    def _history_row(self, result: Any) -> list[float]:
        first, total = _aggregated(result)
        return [*first.value, *total.value, *first.standard_error**2, *total.standard_error**2]

    def _make_result(self, result: Any, steps: int) -> Any:
        laws = [
            normal_law(one.value, one.standard_error, result.input_names)
            for one in _aggregated(result)
        ]
        return ot.SobolSimulationResult(*laws, steps, self.getExperimentSize(), self.getBlockSize())


def _aggregated(result: Any) -> tuple[Any, Any]:
    return result.aggregated_first_order, result.aggregated_total_order
