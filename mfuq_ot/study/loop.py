"""The loop that every estimate runs: plan a stage, run it, take it in."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..allocation.plan import Plan
from ..allocation.solving import check_count
from ..errors import InputError, MfuqError, warn
from ..execution.backends import Backend, make_backend
from ..execution.evaluation import Outcome
from ..execution.runner import ModelRunner
from ..execution.scheduler import Scheduler
from ..execution.stage import StageState
from ..inference.infer import Inference, infer
from ..models.resolved import ResolvedEnsemble
from ..planning.inputs import NewRows
from ..planning.known_covariance import plan_from_covariance
from ..planning.next_stage import next_stage
from ..planning.pilot import fewest_pilot_rows
from ..planning.resources import Resources
from ..sampling.stages import Stage
from ..statistics.base import Statistic
from ..storage.fingerprints import holds_generator
from ..storage.store import Store
from . import identity
from .make_result import build_result
from .options import check_outputs, read_options
from .progress import Progress
from .record import Record


class Engine:
    """One study. Between sessions it holds no process and no lock."""

    def __init__(
        self, ensemble: ResolvedEnsemble, statistic: Statistic, options: Mapping[str, Any]
    ) -> None:
        self.ensemble, self._statistic = ensemble, statistic
        self.settings = settings = read_options(ensemble, statistic, options)
        self._entropy = settings.entropy
        self._backend: Backend | None = None
        self._progress: Progress | None = None
        self._depth = 0
        self._start_afresh()
        if self.runner.size is None:
            check_outputs(settings, statistic, None)
        if ensemble.costs is not None and settings.target.budget and not settings.target.tolerances:
            check_count(
                np.minimum(self.resources().budget / ensemble.costs, settings.rules.max_runs)
            )
        identity.check_given_runs(self.record)
        self._description: dict[str, Any] | None = None
        if settings.store is not None:
            self._description = identity.describe(self.record, self._entropy)

    def _start_afresh(self) -> None:
        check = functools.partial(check_outputs, self.settings, self._statistic)
        self.runner = ModelRunner(self.ensemble, self.settings.execution.policy, check)
        if (given := self.settings.given) is not None:
            for model, values in given.outputs.items():
                self.runner.learn_shape(model, values.shape[1:])
            self.runner.counts.take_over(given.seconds, len(given.inputs))
        self.record = Record(self.runner, self._statistic, self.settings, self._entropy)
        self._inferred: Inference | None = None
        self._first_plan: Plan | None = None
        self.state: StageState | None = None
        self.stop_reason = "running"

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        """Hold the store and the workers. An error leaves with the finished runs attached."""
        self._depth += 1
        try:
            if self._depth == 1 and self.settings.store is not None:
                self._open(Store(self.settings.store))
            yield
        except MfuqError as error:
            error.runs = self.runner.fine_runs()
            raise
        except KeyboardInterrupt as stop:
            if self._depth == 1 and self.runner.store is not None:
                stop.add_note(
                    f"{self.runner.store.path} keeps the finished runs. The same call resumes."
                )
            raise
        finally:
            self._depth -= 1
            if not self._depth:
                for resource in (self._backend, self._progress, self.runner.store):
                    if resource is not None:
                        resource.close()
                self._backend = self._progress = self.runner.store = None

    def _open(self, store: Store) -> None:
        """Take up what the store holds, unless this object wrote all of it."""
        self.runner.store = store
        revision = store.get("revision")
        if revision == self.runner.revision and not (
            store.is_new and (self.state or self.record.stages)
        ):
            return
        if not store.is_new:
            assert self._description is not None
            identity.check_store(store, self._description, self.record)
            self._entropy = int(store.get("study")["entropy"])
        self._start_afresh()
        self.runner.store = store
        if store.is_new:
            return
        self.runner.counts.restore(store.get("ledger"))
        self.runner.check_shapes(self.runner.counts.shapes)
        for stage in store.stages():
            self.state = self.record.begin(stage)
            self.take_in()
        self.runner.revision = revision

    def step(self, max_cost: float | None = None, *, confirm: bool = False) -> bool:
        """Run one stage, or all of it that Python can run. False if nothing is left to do."""
        if self.state is None:
            planned = self._next_stage(max_cost, confirm=confirm)
            if isinstance(planned, str):
                self.stop_reason = planned
                return False
            self._begin(self.record.new_stage(planned))
        assert self.state is not None
        if self.state.stage.given:
            self._enter_given_runs(self.state)
        if self._backend is None or self._progress is None:
            settings = self.settings.execution
            self._progress = Progress(settings.progress)
            needs_process = settings.policy.timeout is not None
            self._backend = make_backend(
                settings.workers, settings.executor, needs_process=needs_process
            )
            if self._backend.copies_models:
                _check_generators(self.ensemble)
        self._run(self.state, self._backend, self._progress)
        self.take_in()
        return True

    def resources(self) -> Resources:
        return Resources(self.record.history(), self.settings.target, self.settings.rules)

    def _plan_from_covariance(self) -> Plan | None:
        resources = self.resources()
        if self._first_plan is None and not resources.needs_pilot:
            self._first_plan = plan_from_covariance(resources)
        return self._first_plan

    def _inference(self) -> Inference:
        if self._inferred is None:
            record, plan = self.record, self._plan_from_covariance()
            self._inferred = infer(self._statistic, record.summaries, record.prior, plan)
        return self._inferred

    def _next_stage(self, max_cost: float | None = None, *, confirm: bool = False) -> NewRows | str:
        plan = self._plan_from_covariance()
        return next_stage(
            self.resources(), self._inference, plan, max_cost=max_cost, confirm=confirm
        )

    def look_ahead(self) -> None:
        """Find out whether the study is finished, and run nothing."""
        planned = self._next_stage()
        self.stop_reason = planned if isinstance(planned, str) else "running"

    def _begin(self, stage: Stage) -> None:
        store = self.runner.store
        if store is not None:
            is_new = store.is_new
            with self.runner.writing(store):
                if is_new and self._description is not None:
                    store.put("study", self._description | {"entropy": str(self._entropy)})
                store.put_stage(stage)
        self.state = self.record.begin(stage)

    def _enter_given_runs(self, state: StageState) -> None:
        assert self.settings.given is not None
        for model, values in self.settings.given.outputs.items():
            if not state.is_complete:
                batch = state.batch(0, 0, self.settings.given.inputs)
                if batch.missing[model].any():
                    flat = values.reshape(len(values), -1)
                    state.accept(
                        batch, Outcome(model, np.arange(len(flat)), flat, values.shape[1:])
                    )

    def _run(self, state: StageState, backend: Backend, progress: Progress) -> None:
        record = self.record
        planned = sum(
            (
                one.rows * self.resources().runs_in_row((one.group, one.replicas))
                for one in state.stage.requests
            ),
            record.evaluations - record.reused,
        )

        def advance() -> None:
            costs = np.nan_to_num(record.costs)
            total = (
                np.nan_to_num(self.resources().budget)
                if self.settings.target.budget
                else planned @ costs
            )
            progress.show((self.runner.counts.tried - record.reused) @ costs, total)

        Scheduler(state, backend, advance).run()

    def take_in(self) -> None:
        """Add the current stage to the record, if all its runs are in."""
        if self.state is not None and self.state.is_complete:
            state, self.state = self.state, None
            self._inferred = None
            self.record.absorb(state)

    @property
    def has_estimate(self) -> bool:
        resources = self.resources()
        fewest = fewest_pilot_rows(resources) if resources.needs_pilot else 1
        return resources.history.fine_rows >= fewest

    def result(self, *, quiet: bool) -> Any:
        if not self.has_estimate:
            raise InputError(
                "The study has no estimate yet, as its pilot is not complete. Go on with it."
            )
        result, doubts = build_result(
            self.record, self.resources(), self._inference(), self.stop_reason
        )
        for doubt in () if quiet else doubts:
            warn(doubt)
        return result


def _check_generators(ensemble: ResolvedEnsemble) -> None:
    for member in ensemble.members:
        if (
            member.stochastic
            and not member.adapter.takes_generator
            and holds_generator(member.adapter.describe())
        ):
            warn(
                f"The stochastic {member.label} keeps a random generator of its own. Its copies in "
                "other processes may all draw the same noise, which makes the error bar too "
                "small. Give the function a parameter rng, and draw from that."
            )
