"""The host's simulation loop, with a stage of the study in place of each block."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ..errors import InputTypeError
from ..study.study import Study
from .base import DropIn, study_arguments
from .function import Fidelities, holds_carrier
from .wrapping import warn_of_fallback


class Simulation(DropIn):
    """A subclass says what to estimate, when to stop, and how the host's result is built."""

    _progress_callback: Callable[[float], Any] | None = None
    _stop_callback: Callable[[], Any] | None = None
    _host_result: Any = None

    def __init__(
        self, *arguments: Any, lowFidelity: Any = None, costs: Any = None, **options: Any
    ) -> None:
        host: Any = super()
        host.__init__(*arguments)
        self._adopt(arguments, lowFidelity, costs, options)

    def _prepare(self) -> Study | None:
        """The study to run, or None for the host's own run."""
        raise NotImplementedError

    def _runs_in_step(self) -> int:
        """The fine runs of one outer step of the host."""
        return int(self.getBlockSize())

    def _distance(self, result: Any) -> float:
        """The error over what the nearest criterion allows; at most 1 to stop."""
        raise NotImplementedError

    def _history_row(self, result: Any) -> list[float]:
        """The estimates, then their variances, with -1 for zero as the host has it."""
        variances = result.standard_error**2
        return [*result.value, *np.where(variances > 0, variances, -1.0)]

    def _make_result(self, result: Any, steps: int) -> Any:
        raise NotImplementedError

    def _finish(self, study: Study) -> None:
        """Take anything else from a finished study."""

    def _study(
        self, fidelities: Fidelities, distribution: Any, statistic: str, **more: Any
    ) -> Study:
        runs = self.getMaximumOuterSampling() * self._runs_in_step()
        ensemble, options = study_arguments(fidelities, distribution, runs)
        return Study(ensemble, statistic, **options | more)

    def _parts_of(self, vector: Any, *, always: bool = False) -> tuple[Fidelities, Any] | None:
        """The models and the input distribution of a composite vector or an event on one."""
        try:
            function, distribution = vector.getFunction(), vector.getAntecedent().getDistribution()
        except RuntimeError:
            if not (always and not self._cheap):
                self._decline(vector, "it is not a function of inputs with a distribution")
                return None
            distribution = vector.getDistribution()
            function = ot.IdentityFunction(distribution.getDimension())
        fidelities = self._fidelities(function, always=always)
        return None if fidelities is None else (fidelities, distribution)

    def _decline(self, vector: Any, why: str) -> None:
        """Refuse what was asked for outright; warn of what only the function brought along."""
        if self._cheap or self._options:
            raise InputTypeError(
                f"This algorithm cannot run multifidelity: {why}. Use a threshold event or a "
                "CompositeRandomVector of a RandomVector(distribution), sampled by plain Monte "
                "Carlo."
            )
        if holds_carrier(vector):
            warn_of_fallback(why)

    def setProgressCallback(self, callback: Callable[[float], Any]) -> None:
        """As the host's; it is called after each stage, with the percentage of the budget spent."""
        host: Any = super()
        host.setProgressCallback(callback)
        self._progress_callback = callback

    def setStopCallback(self, callback: Callable[[], Any]) -> None:
        """As the host's; it is called after each stage."""
        host: Any = super()
        host.setStopCallback(callback)
        self._stop_callback = callback

    def getResult(self) -> Any:
        """The host's own type of result."""
        host: Any = super()
        return (
            host.getResult()
            if self._host_result is None
            else type(self._host_result)(self._host_result)
        )

    def run(self) -> None:
        """Run afresh, until a criterion is met or the sample size, as a budget, is spent."""
        self._full_result = self._host_result = None
        study = self._prepare()
        if study is None:
            host: Any = super()
            host.run()
            return
        start, rows = time.perf_counter(), []
        with study:
            reason, limit, confirm = None, None, False
            while reason is None:
                result = study.preview()
                if result is not None:
                    rows.append([*self._history_row(result), self._steps(result)])
                    distance = self._distance(result)
                    reason = self._reason_to_stop(
                        study, result, distance, time.perf_counter() - start
                    )
                    limit = self._next_cost(study, result, distance, time.perf_counter() - start)
                    confirm = distance <= 1
                if reason is None and not study.step(limit, confirm=confirm):
                    break
            result = study.result()
            self._finish(study)
        history = ot.Full()
        history.setDimension(len(rows[0]))
        history.store(ot.Sample(np.nan_to_num(rows)))
        self.setConvergenceStrategy(history)
        is_cut_short = reason is not None and result.stop_reason == "running"
        self._full_result = replace(result, stop_reason=reason) if is_cut_short else result
        self._host_result = self._make_result(result, max(1, math.ceil(self._steps(result) - 1e-9)))
        self._host_result.setTimeDuration(time.perf_counter() - start)

    def _steps(self, result: Any) -> float:
        """The cost so far, in the host's outer steps."""
        return float(result.cost / (result.costs[0] * self._runs_in_step()))

    def _reason_to_stop(
        self, study: Study, result: Any, distance: float, seconds: float
    ) -> str | None:
        if self._progress_callback is not None:
            self._progress_callback(min(100.0, 100 * result.cost / study.budget))
        if self._stop_callback is not None and self._stop_callback():
            return "callback"
        if distance <= 1 and result.trusted:
            return "criterion"
        return "time" if 0 < self.getMaximumTimeDuration() <= seconds else None

    def _next_cost(self, study: Study, result: Any, distance: float, seconds: float) -> float:
        """Stages are kept short enough to stop near a criterion, a callback or the time limit."""
        growth = float(np.clip(min(distance, 10.0) ** 2 * 1.05 - 1, 0.1, 2.0))
        if self.getMaximumTimeDuration() > 0:
            growth = min(growth, max(0.7 * (self.getMaximumTimeDuration() / seconds - 1), 0.05))
        watched = self._stop_callback is not None or self._progress_callback is not None
        return float(min(growth * result.cost, study.budget / 10 if watched else np.inf))


def ratio(error: Any, bound: Any) -> float:
    """The largest error over its bound. A bound of zero is off."""
    return float(np.max(np.asarray(error) / bound)) if np.all(np.asarray(bound) > 0) else np.inf
