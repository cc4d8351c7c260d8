"""The loop that every estimate runs: plan a stage, run it, store it, take it in."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..allocation.solving import check_count
from ..core import rounds
from ..core.estimator import Amendment, Step, given_costs
from ..core.notes import Kind, Note
from ..core.settings import GivenRuns
from ..errors import InputError, MfuqError, StoreError, warn
from ..execution.backends import Backend, pool_width
from ..execution.evaluation import Outcome
from ..execution.local_processes import make_backend
from ..execution.own_programs import programs_guarded
from ..execution.pacing import Pacing, can_shorten, in_slices
from ..execution.repeating import repeat_runs
from ..execution.runner import ModelRunner
from ..execution.scheduler import Scheduler
from ..execution.stage import StageState
from ..ladder.question import Question
from ..models.member import Member
from ..models.resolved import ResolvedEnsemble
from ..sampling.stages import Stage
from ..storage.ensemble_store import EnsembleStore, fine_runs
from ..storage.model_fingerprint import fingerprint
from ..storage.store import Store
from ..storage.stored_models import Repeat
from .build_result import build_result
from .choose import read_choice
from .progress import Progress
from .store_checks import are_unchanged, note_fingerprints, open_store, start_store

# Limit: the values of the fine runs that an error carries. Its study has them all.
ERROR_VALUES = 2**22


class Engine:
    """One study. Between sessions it holds no process and no lock.

    `state` is the stage that is under way, if one is.
    """

    def __init__(
        self, ensemble: ResolvedEnsemble, question: Question, options: Mapping[str, Any]
    ) -> None:
        self.ensemble, self._choice = ensemble, read_choice(ensemble, question, options)
        approach = self._choice.approach(())
        self.settings = settings = approach.settings
        self.store = Store(settings.store)
        self._resources = contextlib.ExitStack()  # of the present session
        self._backend: Backend | None = None
        self._progress: Progress | None = None
        self._depth = 0
        self._is_loaded = settings.store is None
        self._repeated: dict[tuple[int, int, str], Repeat] = {}
        self._reset(list(range(len(ensemble.members))), settings.entropy, ())
        if self.runner.size is None:
            approach.check_outputs(None)
        if ensemble.costs is not None and settings.target.budget and not settings.target.tolerances:
            check_count(np.minimum(self.budget / ensemble.costs, settings.rules.max_runs))

    def _reset(self, numbers: list[int], entropy: int, store_notes: Sequence[str]) -> None:
        """Start from no runs, with the store's number for each model."""
        store = EnsembleStore(self.store, numbers)
        self._stages = deque(store.stages())  # the one under way, then those stored after it
        approach = self._choice.approach(self._stages)
        self.settings = settings = approach.settings
        given, policy = settings.given, settings.execution.policy
        self.runner = ModelRunner(self.ensemble, store, policy, approach.check_outputs)
        if given is not None:
            for model, values in given.outputs.items():
                self.runner.learn_shape(model, values.shape[1:])
            self.runner.counts.take_over(given.seconds, len(given.inputs))
        self.estimator, self._notes = self._choice.estimator(self.runner, entropy, self._stages)
        if given is not None:
            self._notes += [Note(Kind.GIVEN_RUNS, text) for text in given.notes]
        self._notes += [Note(Kind.STORE, text) for text in store_notes]
        self._store_notes, self._entropy = store_notes, entropy
        self.state: StageState | None = None
        self.stop_reason = "running"

    @property
    def budget(self) -> float:
        """In the unit of the costs; infinite if there is none."""
        return self.settings.target.budget_in_cost(float(self.runner.costs[0]))

    @contextlib.contextmanager
    def session(self, *, is_brief: bool = False) -> Iterator[None]:
        """Hold the store and the workers. An error leaves with the finished runs attached."""
        self._depth += 1
        try:
            if self._depth == 1:
                self._resources.callback(self.store.close)
                has_jobs = any(member.external for member in self.ensemble.members)
                self._is_loaded &= not self.store.open(waits=has_jobs, is_brief=is_brief)
            if not self._is_loaded:
                self._load()
            yield
            self.runner.commit()
        except BaseException as error:
            self._leave_with(error)
            raise
        finally:
            self._depth -= 1
            if not self._depth:
                self._backend = self._progress = None
                self._resources.close()

    def _leave_with(self, error: BaseException) -> None:
        if self._is_loaded and self.store.is_open and not isinstance(error, StoreError):
            try:
                self.runner.commit()
            except StoreError as failure:
                error.add_note(str(failure))
        if isinstance(error, MfuqError) and error.runs is None:
            with contextlib.suppress(StoreError):
                error.runs = fine_runs(self.store, ERROR_VALUES)
        if isinstance(error, KeyboardInterrupt) and self._depth == 1 and self.store.path:
            error.add_note(f"{self.store.path} keeps the finished runs. The same call resumes.")
            self._is_loaded = False  # it may have struck between two steps of the bookkeeping

    def _load(self) -> None:
        """Take up what the store holds."""
        self._is_loaded = False
        if self.store.stages():
            numbers, notes = open_store(self.store, self.ensemble, self.settings, self._repeat)
            self._reset(numbers, int(self.store.get("study")["entropy"]), notes)
            self.runner.restore_counts()
            self.take_in()
        self._is_loaded = True

    def _repeat(self, member: Member, number: int, runs: int, is_edited: bool) -> Repeat:
        """What one study has checked by running, it does not check again."""
        key = member.index, number, fingerprint(member.adapter.describe()).digest
        if key in self._repeated:
            return self._repeated[key]
        outcome = repeat_runs(
            member,
            self.store,
            number,
            runs=runs,
            is_edited=is_edited,
            skips_given=self.settings.given is not None,
            entropy=int(self.store.get("study")["entropy"]),
            backend=self._workers(),
            policy=self.settings.execution.policy,
        )
        if outcome.objection is None:
            self._repeated[key] = outcome
        return outcome

    def _workers(self) -> Backend:
        if self._backend is None:
            execution = self.settings.execution
            needs_process = execution.policy.timeout is not None
            self._backend = make_backend(
                execution.workers, execution.executor, needs_process=needs_process
            )
            self._resources.callback(self._backend.close)
            if self._backend.copies_models:
                _check_generators(self.ensemble)
            else:
                self._resources.enter_context(programs_guarded())
        return self._backend

    def step(self, max_cost: float | None = None, *, confirm: bool = False) -> bool:
        """Run one stage, or all of it that Python can run. False if nothing is left to do."""
        is_described = self.store.path is not None and self.store.get("models") is not None
        if is_described and not are_unchanged(self.store, self.ensemble, self.runner.store.numbers):
            self.runner.commit()
            self._load()
        if self.state is None:
            execution = self.settings.execution
            self.runner.workers = pool_width(execution.workers, execution.executor)
            planned = self._plan(max_cost, confirm=confirm)
            if isinstance(planned, str):
                self.stop_reason = planned
                if self._progress is not None:
                    self._progress.finish()
                return False
            self._begin(planned)
        if self.state is not None:
            try:
                self._run(self.state)
            finally:
                if self.store.path is not None:
                    note_fingerprints(self.store, self.ensemble, self.runner.store.numbers)
            self.take_in()
        return True

    def _plan(self, max_cost: float | None, *, confirm: bool) -> Step:
        planned = self.estimator.plan(max_cost, confirm=confirm)
        return rounds.counted(planned, self.runner, self.settings)

    def _begin(self, planned: Stage | Amendment) -> None:
        self.stop_reason = "running"
        if self.store.path is not None and not self.store.stages():
            start_store(self.store, self.ensemble, self.settings)
        if isinstance(planned, Amendment):
            planned.write()
            counts = self.runner.counts
            self._reset(self.runner.store.numbers, self._entropy, self._store_notes)
            self.runner.counts = counts
            self.runner.check_shapes(counts.shapes)
        else:
            planned = replace(planned, costs=given_costs(self.runner))
            if self._is_paced:
                planned = in_slices(planned, self.runner.costs, self.budget)
            self.runner.store.add_stage(planned)
            self._stages.append(planned)
        self.take_in()

    def take_in(self) -> None:
        """Hand the estimator each stage that is complete, and stop at the first that is not."""
        while self._stages:
            self.state = self.state or self.estimator.begin(self._stages[0])
            if not self.state.is_complete:
                return
            state, self.state = self.state, None
            self.estimator.absorb(self._stages.popleft(), state)

    def catch_up(self) -> None:
        """Finish the stored stages before the last, as far as Python can run them."""
        while len(self._stages) > 1:
            waiting = self._stages[0].number
            self.step()
            if self._stages and self._stages[0].number == waiting:
                return

    def look_ahead(self) -> None:
        """Find out whether the study is finished, and run nothing."""
        planned = self._plan(None, confirm=False)
        self.stop_reason = planned if isinstance(planned, str) else "running"

    def _run(self, state: StageState) -> None:
        given, runner = self.settings.given, self.runner
        if given is not None and not state.stage.is_copy:
            _enter_given_runs(state, given)
        if self._progress is None:
            self._progress = Progress(self.settings.execution.progress)
            self._resources.callback(self._progress.close)
        progress, budget, ledger = self._progress, self.budget, self.estimator.ledger
        planned = ledger.evaluations - ledger.reused
        for request in state.stage.requests:
            each = np.array(request.replicas, dtype=int) * request.rows * state.work.points
            planned[list(request.group)] += each

        def advance() -> None:
            if progress.is_shown:
                costs = np.nan_to_num(runner.costs)
                total = budget if np.isfinite(budget) else planned @ costs
                progress.show((runner.counts.tried - ledger.reused) @ costs, total)

        pacing = None
        if self._is_paced and can_shorten(state):
            begun = (runner.counts.tried - ledger.evaluations) @ np.nan_to_num(runner.costs)
            pacing = Pacing(state, self.estimator.budget_left - max(begun, 0.0))
        Scheduler(state, self._workers(), advance).run(pacing.batches() if pacing else None)
        if pacing is not None and not state.is_complete:
            state.shorten(pacing.kept)
            self._stages[0] = self._stages[0].shortened(pacing.kept)

    @property
    def _is_paced(self) -> bool:
        return self.settings.target.is_in_seconds(costs_measured=self.ensemble.costs is None)

    def result(self, *, quiet: bool) -> Any:
        if not self.estimator.has_estimate:
            raise InputError(
                "The study has no estimate yet, as its pilot is not complete. Go on with it."
            )
        reason = self.stop_reason
        notes = [rounds.TOLERANCE_NOT_MET, *self._notes] if reason == "rounds" else self._notes
        answer, question = self.estimator.answer(reason), self._choice.question
        result, warnings = build_result(answer, question, self.runner, reason, notes)
        if not quiet:
            for text in warnings:
                warn(text)
        return result


def _check_generators(ensemble: ResolvedEnsemble) -> None:
    for member in ensemble.members:
        is_unseeded = member.stochastic and not member.adapter.takes_generator
        if is_unseeded and fingerprint(member.adapter.describe()).holds_generator:
            warn(
                f"The stochastic {member.label} keeps a random generator of its own. Its copies in "
                "other processes may all draw the same noise, which makes the error bar too "
                "small. Give the function a parameter rng, and draw from that."
            )


def _enter_given_runs(state: StageState, given: GivenRuns) -> None:
    for model in state.stage.given:
        if not state.is_complete and model in given.outputs:
            batch, values = state.batch(0, 0, given.inputs), given.outputs[model]
            if batch.missing[model].any():
                flat = values.reshape(len(values), -1)
                state.accept(batch, Outcome(model, np.arange(len(flat)), flat, values.shape[1:]))
