"""Handing a stage's runs to a backend: dear ones first, cheap ones in whole batches."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import _tuning
from .._arrays import Array
from ..errors import MfuqError
from .backends import Backend, Lost
from .batches import Finished, run_batch
from .evaluation import Failure, Outcome, Piece, evaluate, noisy_part, timeout_cause
from .stage import OPEN_VALUES, Batch, StageState
from .task import Shared, Task


@dataclass(frozen=True, eq=False)
class _Job:
    """A piece of an open batch, or with no model a whole batch."""

    request: int
    index: int
    model: int | None = None
    positions: Array | None = None
    tries: int = 0


class Scheduler:
    """Runs all that Python can run of a stage. `advance` is called after each task."""

    def __init__(self, state: StageState, backend: Backend, advance: Callable[[], None]) -> None:
        self._state, self._backend, self._advance = state, backend, advance
        self._runner, self._requests = state.runner, state.stage.requests
        self._running: set[_Job] = set()
        self._again: deque[_Job] = deque()
        self._shared_work: dict[int, Shared] = {}

    def run(self) -> None:
        for batch in self._state.open.values():
            batch.waiting = {model: missing.copy() for model, missing in batch.missing.items()}
        self._drive(self._probes())
        self._drive(self._jobs())

    def _drive(self, jobs: Iterator[_Job | None]) -> None:
        """Keep the backend fed. After an error, start nothing, but keep what is still running."""
        error: MfuqError | None = None
        while True:
            while error is None and len(self._running) < self._backend.in_flight:
                job = self._next_again() if self._again else next(jobs, None)
                if job is None:
                    break
                try:
                    self._submit(job)
                except MfuqError as raised:
                    error = raised
                    self._backend.cancel_waiting()
            if not self._running:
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
            for index in list(self._state.unfinished(r))[:1] if set(request.group) - seen else ():
                for model in sorted(set(request.group) - seen, key=self._cost):
                    seen.add(model)
                    if not self._runner.members[model].external and not self._state.is_finished(
                        r, index
                    ):
                        yield from self._pieces(self._state.batch(r, index), model, most=1)

    def _cost(self, model: int) -> float:
        cost = self._runner.costs[model]
        return 1.0 / (1 + model) if np.isnan(cost) else float(cost)

    def _jobs(self) -> Iterator[_Job | None]:
        """Yields None while too much is open; if nothing runs then, the rest waits for the user."""
        state = self._state
        dearest = [max(map(self._cost, request.group), default=0.0) for request in self._requests]
        for r in sorted(range(len(dearest)), key=lambda r: -dearest[r]):
            for index in state.unfinished(r):
                is_open = (r, index) in state.open
                while not is_open and index > state.merged[r] and self._is_crowded():
                    yield None
                if not is_open and self._runs_whole(r, index):
                    yield _Job(r, index)
                    continue
                batch = state.batch(r, index)
                for model in sorted(batch.replicas, key=self._cost, reverse=True):
                    if not self._runner.members[model].external:
                        yield from self._pieces(batch, model)

    def _is_crowded(self) -> bool:
        state = self._state
        return state.open_values > OPEN_VALUES or len(state.early) > 4 * self._backend.in_flight

    def _runs_whole(self, r: int, index: int) -> bool:
        """Whether a batch is quick enough to be drawn, run and summarised as one task."""
        request, work = self._requests[r], self._state.work
        if work.reduce is None or self._runner.policy.timeout is not None:
            return False
        # A worker that draws must first import the distribution's library, which takes a second.
        if not (self._backend.is_here or (work.sampler.portable and request.batches > 1)):
            return False
        seconds = self._runner.counts.seconds_per_run()[list(request.group)]
        points = request.rows_in(index) * work.points
        if 0 in request.group and not (seconds[0] < _tuning.TRIVIAL_RUN and points >= 1024):
            return False
        if 0 in request.group and self._saves_singly(0):
            return False
        return bool(points * (seconds @ request.replicas) < _tuning.WHOLE_BATCH_TASK)

    def _saves_singly(self, model: int) -> bool:
        """Whether any one run may be slow and worth saving, however quick the others were."""
        is_stored = not self._runner.store.is_temporary
        return is_stored and model == 0 and not self._runner.members[0].vectorized

    def _pieces(self, batch: Batch, model: int, most: int | None = None) -> Iterator[_Job]:
        left = np.flatnonzero(batch.waiting[model])
        while len(left):
            positions, left = self._cut(batch, model, left, most)
            batch.waiting[model][positions] = False
            yield _Job(batch.request, batch.index, model, positions)
            if most:
                return

    def _next_again(self) -> _Job:
        """The next job that came back unfinished, cut to what its runs are now known to take."""
        job = self._again.popleft()
        if job.model is None or job.positions is None:
            return job
        first, rest = self._cut(self._state.open[job.request, job.index], job.model, job.positions)
        if len(rest):
            self._again.appendleft(replace(job, positions=rest))
        return replace(job, positions=first)

    def _cut(
        self, batch: Batch, model: int, left: Array, most: int | None = None
    ) -> tuple[Array, Array]:
        """The next piece of some positions, and the rest. A piece ends where a stream does."""
        total = len(batch.missing[model])
        part = noisy_part(self._runner.members[model], total)
        size = min(most or self._piece_size(model, len(left), total), len(left))
        size = int(np.searchsorted(left, (left[size - 1] // part + 1) * part))
        return left[:size], left[size:]

    def _piece_size(self, model: int, left: int, total: int) -> int:
        seconds, backend = self._runner.counts.seconds_per_run()[model], self._backend
        if np.isnan(seconds):
            return 1
        if backend.is_here:
            size = _tuning.TASK_HERE / seconds
        else:  # pieces shrink towards the end, so that the workers finish together
            share = max(left / backend.workers, _tuning.SHORTEST_TASK / seconds)
            size = min(_tuning.TASK_ELSEWHERE / seconds, share)
        if self._saves_singly(model):
            # A host's function takes a whole piece in one call, so pieces grow with the evidence.
            is_slow = seconds > _tuning.LONE_FINE_RUN
            size = 1 if is_slow else min(size / 2, self._runner.counts.tried[model])
        if self._runner.members[model].vectorized:  # each call may have a price of its own
            calls = max(1 if self._runner.store.is_temporary else 16, 4 * backend.workers - 3)
            size = max(size, total / calls)
        return max(1, int(size))

    def _submit(self, job: _Job) -> None:
        state, policy, shapes = self._state, self._runner.policy, self._runner.counts.shapes
        if job.model is None or job.positions is None:
            request = self._requests[job.request]
            if job.request not in self._shared_work:
                members = {model: state.work.members[model] for model in request.group}
                self._shared_work[job.request] = Shared(
                    replace(state.work, members=members), "The ensemble"
                )
            arguments = request, job.index, dict(shapes)
            self._backend.submit(job, Task(run_batch, self._shared_work[job.request], *arguments))
        else:
            batch = state.open[job.request, job.index]
            points, size = batch.at(job.model, job.positions), len(batch.missing[job.model])
            seed = state.work.noise_seed(self._requests[job.request], job.index, job.model)
            piece = Piece(points, job.positions, size, seed, shapes.get(job.model))
            if self._saves_singly(job.model):
                piece = replace(piece, longest_call=_tuning.LONE_FINE_RUN)
            if not self._runner.store.is_temporary:
                piece = replace(piece, longest_piece=_tuning.COMMIT_INTERVAL)
            # Halving a call that is late runs each point up to log2(size) times.
            calls = (1 + policy.retries) * len(points) * len(points).bit_length()
            limit = policy.timeout and policy.timeout * calls
            task = Task(evaluate, self._runner.shared_models[job.model], piece, policy)
            self._backend.submit(job, task, limit)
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
        self._state.accept(self._state.open[job.request, job.index], outcome)
        self._advance()
        if outcome.interrupted:
            raise KeyboardInterrupt
        if job.positions is not None and len(outcome.positions) < len(job.positions):
            self._again.append(replace(job, positions=job.positions[len(outcome.positions) :]))

    def _accept_whole(self, job: _Job, finished: Finished) -> None:
        state, request = self._state, self._requests[job.request]
        for outcome, replicas in zip(finished.outcomes, request.replicas):
            self._runner.counts.enter(outcome)

            def point_at(position: int, replicas: int = replicas) -> Array:
                return state.work.draw(request, job.index)[position // replicas]

            self._runner.judge(outcome.model, outcome.failures, point_at)
            self._advance()
        if len(finished.outcomes[0].positions) >= 1024:
            self._runner.counts.share_out(finished.overhead, request.group)
        state.accept_whole(job.request, job.index, finished)

    def _split(self, batch: Batch) -> None:
        for model in batch.replicas:
            self._again.extend(self._pieces(batch, model))

    def _recover(self, job: _Job, lost: Lost) -> None:
        """Halve a task whose process died until the fatal run stands alone."""
        policy = self._runner.policy
        if job.model is None or job.positions is None:
            self._split(self._state.batch(job.request, job.index))
        elif len(job.positions) > 1:
            self._again.extend(
                replace(job, positions=half) for half in np.array_split(job.positions, 2)
            )
        elif job.tries < policy.retries:
            self._again.append(replace(job, tries=job.tries + 1))
        else:
            cause = timeout_cause(policy.timeout) if lost.late and policy.timeout else lost.cause
            failure = Failure(int(job.positions[0]), "crash", cause)
            self._accept(job, Outcome(job.model, job.positions, None, None, failures=[failure]))
