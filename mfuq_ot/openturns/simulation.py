"""The host's simulation loop, with a stage of the study in place of its blocks."""

from __future__ import annotations

import contextlib
import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import openturns as ot

from ..core.event import WithStart
from ..errors import InfeasibleError, warn
from ..ladder.averages import FEWEST_AVERAGED_ROWS
from ..ladder.planning.pilot import LADDER_PILOT_ROWS
from ..ladder.trust import TRUSTED_ROWS
from ..results.base import BaseResult
from ..results.result import Result
from ..study.study import Study
from .base import DropIn, is_below_pilot
from .host_state import set_members
from .job import Job
from .pacing import Pacing
from .vectors import obstacle_in

# With any of these, the keywords and not the drop-in decide on the pilot.
_SET_THE_PILOT = {"pilot", "fine_runs", "covariance", "max_group_size", "recipe"}
# Policy: the most that the cheap models may cost beside a short pilot, in fine runs.
_FIRST_STAGE = 2.0


@dataclass(frozen=True)
class Request:
    """A study to run: its models, its inputs, its statistic with that one's keywords, its names."""

    job: Job
    distribution: Any
    statistic: str
    keywords: dict[str, Any]
    output_names: Any

    @property
    def plain_threshold(self) -> float | None:
        """The threshold of an event on a single output, and None for any other statistic."""
        threshold = self.keywords.get("threshold")
        threshold = threshold.threshold if isinstance(threshold, WithStart) else threshold
        return threshold if isinstance(threshold, float) else None


@dataclass(eq=False)
class Progress:
    """What a run has to show so far.

    Attributes
    ----------
    start : float
        On the clock of ``time.perf_counter``.
    result
        Of the finished stages, or None.
    steps : int
        Its cost, in the host's outer steps.
    history : list
        The host's convergence history, with one row for each stage.
    kept : dict
        The members of the host's object that hold a sample.
    """

    start: float
    result: Any = None
    steps: int = 0
    history: list[list[float]] = field(default_factory=list)
    kept: dict[str, Any] = field(default_factory=dict)


class Simulation(DropIn):
    """A subclass says what to estimate, when to stop, and how the host's result is built."""

    _progress_callback: Callable[[float], Any] | None = None
    _stop_callback: Callable[[], Any] | None = None
    _has_own_block = False

    def __init__(
        self, *arguments: Any, lowFidelity: Any = None, costs: Any = None, **options: Any
    ) -> None:
        host: Any = super()
        host.__init__(*arguments)
        self._adopt(arguments, lowFidelity, costs, options)

    def _prepare(self) -> Request | None:
        """The study to run, or None for the host's own run."""
        raise NotImplementedError

    def _runs_in_step(self) -> int:
        """The fine runs of one outer step of the host."""
        return self._runs_in_block()

    def _runs_in_block(self) -> int:
        return int(self.getBlockSize())

    def _runs_between_criteria(self) -> int:
        return self._runs_in_step()

    def _distance(self, result: Any) -> float:
        """The error over what the nearest criterion allows; at most 1 to stop."""
        raise NotImplementedError

    def _history_row(self, result: Any) -> list[float]:
        """The estimates, then their variances, with -1 for zero as the host has it."""
        variances = result.standard_error**2
        return [*result.value, *np.where(variances > 0, variances, -1.0)]

    def _make_result(self, result: Any, steps: int) -> Any:
        raise NotImplementedError

    def _members(self) -> dict[str, Any]:
        """The members of the host's object that have no getter and setter."""
        raise NotImplementedError

    def _kept_runs(self, study: Study) -> dict[str, Any]:
        """The members that hold a sample, if the host's object keeps one."""
        return {}

    def _decline_vector(self, vector: Any, supported: str) -> None:
        remedy = f"{supported} of a RandomVector(distribution) can run multifidelity"
        self._decline(vector, obstacle_in(vector), remedy)

    def setBlockSize(self, blockSize: int) -> None:
        """As the host's: the points in one call of the fine model, and between chances to stop."""
        host: Any = super()
        host.setBlockSize(blockSize)
        self._has_own_block = True

    def setMaximumTimeDuration(self, maximumTimeDuration: float) -> None:
        """As the host's, in seconds."""
        host: Any = super()
        host.setMaximumTimeDuration(maximumTimeDuration)
        importlib.import_module("scipy.stats")  # its second of loading would count against the run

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

    def run(self) -> None:
        """Run afresh, until a criterion is met or the sample size, as a budget, is spent."""
        self._full_result = None
        request = self._prepare() if self.getMaximumOuterSampling() else None
        is_carried = request is not None and request.job.carried is not None
        with contextlib.nullcontext() if is_carried else self._watching_for_hidden_models(self):
            if request is None or not self._try_study(request):
                self._run_as_host()

    def _try_study(self, request: Request) -> bool:
        generator = ot.RandomGenerator.GetState()
        try:
            self._run_study(request)
        except InfeasibleError:
            if not is_below_pilot(request.job, generator):
                raise
            self._full_result = None
        finally:
            request.job.update_counters()
        return self._full_result is not None

    def _run_as_host(self) -> None:
        host: Any = super()
        host.run()

    def _run_study(self, request: Request) -> None:
        progress, job = Progress(time.perf_counter()), request.job
        try:
            pacing, study, limit = self._set_up(request)
            with study:
                reason = self._run_stages(job, study, pacing, limit, progress)
                result = study.result()
                progress.kept = self._kept_runs(study)
            if reason is not None and result.stop_reason == "running":
                result = replace(result, stop_reason=reason)
            self._note(progress, result, pacing)
        finally:  # the host too keeps the estimate so far when it is interrupted
            self._show(progress)
        if reason == "time" and len(progress.history) == 1 and not _leaves_pilot_open(job):
            self._warn_of_long_pilot(job, time.perf_counter() - progress.start)

    def _run_stages(
        self, job: Job, study: Study, pacing: Pacing, limit: float | None, progress: Progress
    ) -> str | None:
        """The reason to stop, unless the study comes to its own end."""
        reason, confirm = None, False
        while True:
            result = study.preview()
            job.update_counters(result)
            if result is not None:
                progress.history.append([*self._history_row(result), self._steps(result)])
                self._note(progress, result, pacing)
                is_told_to = self._call_back(study, pacing, progress)
                spent, distance = result.cost / result.costs[0], self._distance(result)
                seconds = time.perf_counter() - progress.start
                is_met = distance <= 1 and _may_stop(result)
                reason = pacing.reason_to_stop(spent, seconds, is_met=is_met, is_told_to=is_told_to)
                runs, confirm = pacing.next_stage(spent, seconds, distance)
                limit = runs * result.costs[0]
            if reason is not None or not _step(study, limit, confirm):
                return reason

    def _set_up(self, request: Request) -> tuple[Pacing, Study, float | None]:
        """The pacing, the study, and a limit on the cheap models' pilot if that must be short."""
        job, block = request.job, self._runs_in_block()
        ensemble, options = job.arguments(
            request.distribution,
            self._sample_size(),
            block=block if self._has_own_block or block > 1 else None,
            threshold=request.plain_threshold,
            output_names=request.output_names,
        )
        is_free = _leaves_pilot_open(job)
        is_steered = is_free and self._stop_callback is not None
        pacing = Pacing(
            block, self._runs_between_criteria(), self.getMaximumTimeDuration(), is_steered
        )
        limit = None
        if (is_steered or (is_free and pacing.time_limit > 0)) and block < LADDER_PILOT_ROWS:
            options["pilot"] = max(FEWEST_AVERAGED_ROWS, len(ensemble.models) + 2)
            limit = None if ensemble.costs is None else _FIRST_STAGE * ensemble.costs[0]
        self._warn_of_unseen_counter(job)
        return pacing, Study(ensemble, request.statistic, **options | request.keywords), limit

    def _warn_of_unseen_counter(self, job: Job) -> None:
        if self._stop_callback is not None and job.runs_elsewhere and job.carried is None:
            warn(
                "The fine model runs in other processes, so a stop callback cannot see these runs "
                "in its call counter. Put the models in a MultiFidelityFunction, which counts them."
            )

    def _warn_of_long_pilot(self, job: Job, seconds: float) -> None:
        is_usual = self._runs_in_block() < LADDER_PILOT_ROWS and "pilot" not in job.options
        if is_usual and seconds > 2 * self.getMaximumTimeDuration() + 1:
            warn(
                f"The run took {seconds:.3g} s, since MaximumTimeDuration does not cut the first "
                "stage of this method short. Pass a small pilot=, or use the default method."
            )

    def _call_back(self, study: Study, pacing: Pacing, progress: Progress) -> bool:
        """Whether the stop callback says so. Either callback may also change the run's limits."""
        if self._stop_callback is None and self._progress_callback is None:
            return False
        result, size = progress.result, self._sample_size()
        progress.kept = self._kept_runs(study)
        self._show(progress)
        if self._progress_callback is not None:
            self._progress_callback(min(100.0, 100 * result.cost / study.budget))
        is_told_to = self._stop_callback is not None and bool(self._stop_callback())
        budget = study.budget / result.costs[0]
        pacing.longest, pacing.time_limit = budget / 10, self.getMaximumTimeDuration()
        if self._sample_size() != size:
            pacing.most = self._sample_size()
            if pacing.most > max(size, budget):
                warn(
                    "A callback has raised the sample size, but the budget is fixed when a run "
                    "starts. Set the largest size before run(), and let a callback stop the run."
                )
        return is_told_to

    def _sample_size(self) -> int:
        return int(self.getMaximumOuterSampling() * self._runs_in_step())

    def _steps(self, result: Any) -> float:
        """The cost so far, in the host's outer steps."""
        return float(result.cost / (result.costs[0] * self._runs_in_step()))

    def _note(self, progress: Progress, result: Any, pacing: Pacing) -> None:
        progress.result = result
        progress.steps = pacing.blocks(result.cost / result.costs[0], self._runs_in_step())

    def _show(self, progress: Progress) -> None:
        """Put the result so far, if there is one, where the host's getters find it."""
        self._full_result = progress.result
        members, history = self._members(), self.getConvergenceStrategy()
        history.clear()
        if progress.history:
            history.setDimension(len(progress.history[0]))
            history.store(ot.Sample(np.nan_to_num(progress.history)))
        self.setConvergenceStrategy(history)
        if progress.result is not None:
            made = self._make_result(progress.result, progress.steps)
            made.setTimeDuration(time.perf_counter() - progress.start)
            members |= progress.kept | {"result_": made}
        self._set_members(members)

    def _set_members(self, members: dict[str, Any]) -> None:
        set_members(self, members)
        if self._progress_callback is not None:
            self.setProgressCallback(self._progress_callback)
        if self._stop_callback is not None:
            self.setStopCallback(self._stop_callback)


def _leaves_pilot_open(job: Job) -> bool:
    """Whether the drop-in may set the pilot. A named method keeps its pilot, and so its numbers."""
    return job.options.get("method", "auto") == "auto" and not job.options.keys() & _SET_THE_PILOT


def _may_stop(result: BaseResult) -> bool:
    """Like a tolerance, a criterion looks again and again, so a few fine rows must not meet it.

    It does not wait for an output that is constant beside others. A probability waits for the runs
    in the event that give its mean point, as in the host.
    """
    if result.plan.method != "auto":
        return result.trusted
    is_sure = result.trusted
    if isinstance(result, Result):
        is_sure |= bool(result.standard_error.any() and not result.standard_error.all())
        if result.mean_point is not None and np.all(result.value <= 0.5):
            is_sure &= bool(np.isfinite(result.mean_point.value).all())
    return is_sure and result.evaluations[0] >= TRUSTED_ROWS


def _step(study: Study, limit: float | None, confirm: bool) -> bool:
    """Run one stage, raising the limit until one fits. False if the study is finished."""
    while not study.step(limit, confirm=confirm):
        if limit is None or limit >= study.budget:
            return False
        limit *= 4
    return True


def ratio(error: Any, bound: Any) -> float:
    """The largest error over its bound. A bound of zero is off."""
    return float(np.max(np.asarray(error) / bound)) if np.all(np.asarray(bound) > 0) else np.inf
