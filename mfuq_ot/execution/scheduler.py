"""Handing a stage's runs to a backend: dear ones first, cheap ones in whole batches."""

from __future__ import annotations

import heapq
import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..errors import MfuqError
from .backends import Backend, Lost
from .batches import Finished, run_batch
from .evaluation import Outcome, evaluate
from .failures import Failure, failure_of, late, pause_after
from .pieces import Cutter
from .stage import OPEN_VALUES, Batch, StageState
from .task import Shared, Task


@dataclass(frozen=True, eq=False)
class _Job:
    """A piece of an open batch, or with no model a whole batch.

    A piece that `is_cut` is half of a call that never answered, and is run as it is.
    """

    request: int
    index: int
    model: int | None = None
    positions: Array | None = None
    tries: int = 0
    is_cut: bool = False


class Scheduler:
    """Runs all that Python can run of a stage. `advance` is called after each task."""

    def __init__(self, state: StageState, backend: Backend, advance: Callable[[], None]) -> None:
        self._state, self._backend, self._advance = state, backend, advance
        self._runner, self._requests = state.runner, state.stage.requests
        self._cutter = Cutter(state, backend)
        self._running: set[_Job] = set()
        self._again: deque[_Job] = deque()
        self._paused: list[tuple[float, int, _Job]] = []  # a heap of retries, by when they are due
        self._order = itertools.count()
        self._shared_work: dict[int, Shared] = {}

    def run(self, batches: Iterable[tuple[int, int]] | None = None) -> None:
        """Run the `batches`, each a request and an index; by default all, the dearest first."""
        for batch in self._state.open.values():
            batch.waiting = {model: missing.copy() for model, missing in batch.missing.items()}
        self._drive(self._probes())
        self._drive(self._jobs(self._dearest_first() if batches is None else batches))

    def _drive(self, jobs: Iterator[_Job | None]) -> None:
        """Keep the backend fed. After an error, start nothing, but keep what is still running."""
        error: MfuqError | None = None
        while True:
            while self._paused and self._paused[0][0] <= time.monotonic():
                self._again.appendleft(heapq.heappop(self._paused)[2])
            while error is None and len(self._running) < self._backend.in_flight:
                job = self._next_again() if self._again else next(jobs, None)
                if job is None:
                    break
                try:
                    self._submit(job)
                except MfuqError as raised:
                    error = raised
                    self._backend.cancel_waiting()
            if not self._running and (error is not None or not self._paused):
                break
            finished = self._backend.collect()
            if finished is not None:
                self._running.remove(finished[0])
                try:
                    self._receive(*finished)
                except MfuqError as raised:
                    error = error or raised
                    self._backend.cancel_waiting()
            if finished is not None and finished[0].model == 0 and self._backend.is_here:
                self._runner.commit()  # nothing can be written while the next run lasts
            else:
                self._runner.commit_if_due()
        if error is not None:
            raise error

    def _probes(self) -> Iterator[_Job]:
        """One run of each cheap model that has not been run, before any dear run is risked."""
        seen = {0, *np.flatnonzero(self._runner.counts.tried).tolist()}
        for r, request in enumerate(self._requests):
            index = next(self._state.unfinished(r), None)
            if index is None:
                continue
            for model in sorted(set(request.group) - seen, key=self._cost):
                seen.add(model)
                if not (self._runner.members[model].external or self._state.is_finished(r, index)):
                    yield from self._pieces(self._state.batch(r, index), model, most=1)

    def _cost(self, model: int) -> float:
        cost = self._runner.costs[model]
        return 1.0 / (1 + model) if np.isnan(cost) else float(cost)

    def _dearest_first(self) -> Iterator[tuple[int, int]]:
        dearest = [max(map(self._cost, request.group), default=0.0) for request in self._requests]
        for r in sorted(range(len(dearest)), key=lambda r: -dearest[r]):
            yield from ((r, index) for index in self._state.unfinished(r))

    def _jobs(self, batches: Iterable[tuple[int, int]]) -> Iterator[_Job | None]:
        """The jobs, and None while too much is open. If none runs then, the rest await the user."""
        state = self._state
        for r, index in batches:
            is_open = (r, index) in state.open
            while not is_open and index > state.merged[r] and self._is_crowded():
                yield None
            if not is_open and self._cutter.runs_whole(r, index):
                yield _Job(r, index)
                continue
            batch = state.batch(r, index)
            for model in sorted(batch.replicas, key=self._cost, reverse=True):
                if not self._runner.members[model].external:
                    yield from self._pieces(batch, model)

    def _is_crowded(self) -> bool:
        state = self._state
        is_ahead = state.work.reduce is not None and len(state.early) > 4 * self._backend.in_flight
        return is_ahead or state.open_values > OPEN_VALUES

    def _pieces(self, batch: Batch, model: int, most: int | None = None) -> Iterator[_Job]:
        left = np.flatnonzero(batch.waiting[model])
        while len(left):
            positions, left = self._cutter.cut(batch, model, left, most)
            batch.waiting[model][positions] = False
            yield _Job(batch.request, batch.index, model, positions)
            if most:
                return

    def _next_again(self) -> _Job:
        """The next job that came back unfinished, cut to what its runs are now known to take."""
        job = self._again.popleft()
        if job.model is None or job.positions is None or job.is_cut:
            return job
        batch = self._state.open[job.request, job.index]
        first, rest = self._cutter.cut(batch, job.model, job.positions)
        if len(rest):
            self._again.appendleft(replace(job, positions=rest))
        return replace(job, positions=first)

    def _submit(self, job: _Job) -> None:
        state, runner = self._state, self._runner
        if job.model is None or job.positions is None:
            request = self._requests[job.request]
            if job.request not in self._shared_work:
                work = state.work.only(request.group)
                self._shared_work[job.request] = Shared(work, "The ensemble")
            arguments = request, job.index, dict(runner.counts.shapes)
            task = Task(run_batch, self._shared_work[job.request], *arguments)
        else:
            batch = state.open[job.request, job.index]
            piece = self._cutter.piece(batch, job.model, job.positions, job.tries)
            task = Task(evaluate, runner.shared_models[job.model], piece, state.work.policy)
        self._backend.submit(job, task)
        self._running.add(job)

    def _receive(self, job: _Job, result: Outcome | Finished | Lost | None) -> None:
        if isinstance(result, Outcome):
            self._accept(job, result)
        elif isinstance(result, Finished) and result.summary is not None:
            self._accept_whole(job, result)
        elif isinstance(result, Finished):
            # Something went wrong in there. Take what was finished, and go on piece by piece.
            batch = self._state.batch(job.request, job.index)
            for outcome in result.outcomes:
                self._accept(job, outcome)
            self._split(batch)
        elif isinstance(result, Lost):
            self._recover(job, result)

    def _accept(self, job: _Job, outcome: Outcome) -> None:
        batch, done = self._state.open[job.request, job.index], len(outcome.positions)
        retried = [failure for failure in outcome.failures if failure.kind != "shape"]
        if retried and job.tries < self._state.work.policy.retries:
            positions = np.array([failure.position for failure in retried])
            batch.waiting[outcome.model][positions] = False
            retry = _Job(job.request, job.index, outcome.model, positions, job.tries + 1)
            due = time.monotonic() + pause_after(job.tries)
            heapq.heappush(self._paused, (due, next(self._order), retry))
            outcome = outcome.without(retried)
        self._state.accept(batch, outcome)
        self._advance()
        if outcome.interrupted:
            raise KeyboardInterrupt
        if job.positions is not None:
            unanswered, rest = np.split(job.positions[done:], [outcome.unanswered])
            halves = (half for half in np.array_split(unanswered, 2) if len(half))
            self._again.extend(replace(job, positions=half, is_cut=True) for half in halves)
            if len(rest):
                self._again.append(replace(job, positions=rest))

    def _accept_whole(self, job: _Job, finished: Finished) -> None:
        state, request = self._state, self._requests[job.request]
        for outcome, replicas in zip(finished.outcomes, request.replicas):
            self._runner.counts.enter(outcome)

            def point_at(position: int, replicas: int = replicas) -> Array:
                return state.work.draw(request, job.index)[position // replicas]

            self._runner.judge(outcome.model, outcome.failures, state.work.policy, point_at)
            self._advance()
        if len(finished.outcomes[0].positions) >= 1024:
            self._runner.counts.share_out(finished.overhead, request.group)
        state.accept_whole(job.request, job.index, finished)

    def _split(self, batch: Batch) -> None:
        for model in batch.replicas:
            self._again.extend(self._pieces(batch, model))

    def _recover(self, job: _Job, lost: Lost) -> None:
        """Blame the call in which a process died. If it had several runs, halve them."""
        if job.model is None or job.positions is None:
            self._split(self._state.batch(job.request, job.index))
            return
        start, stop = lost.call if lost.call[1] else (0, len(job.positions))
        if start:  # these had finished, and died with the process
            self._again.append(replace(job, positions=job.positions[:start]))
        job = replace(job, positions=job.positions[start:])
        timeout = self._state.work.policy.timeout
        assert job.model is not None
        assert job.positions is not None
        outcome = Outcome(job.model, job.positions[:0], values=None, shape=None, repeats=start)
        failure = Failure(int(job.positions[0]), "crash", lost.cause)
        if lost.late and timeout is not None:
            failure = failure_of(failure.position, late(timeout))
            outcome.seconds = timeout * (stop - start)
        if stop - start == 1:
            outcome.positions, outcome.failures = job.positions[:1], [failure]
        else:
            outcome.unanswered, outcome.repeats = stop - start, stop
        self._accept(job, outcome)
