"""How much of a batch goes into one task."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .backends import Backend
from .evaluation import Piece, noisy_part
from .runner import COMMIT_INTERVAL
from .stage import Batch, StageState

# Policy: the seconds of a task in this process, short enough for the progress bar and Ctrl-C.
TASK_HERE = 0.2
# Policy: the seconds of a task on a worker, short enough to share the work out evenly.
TASK_ELSEWHERE = 0.05
# Policy: sending a task of fewer seconds than this costs more than running it.
SHORTEST_TASK = 0.004
# Policy: with a store, a fine run of more seconds than this is a task by itself, and saved alone.
LONE_FINE_RUN = 0.001
# Policy: a batch of fewer seconds is drawn and summarised where it runs, to save traffic.
WHOLE_BATCH_TASK = 0.25
# Policy: a fine run of fewer seconds than this costs less than handling it alone.
TRIVIAL_RUN = 1e-5

# Policy: the largest share of a dear model's runs that crashes may repeat. A call on several points
# that crashes must be run again whole, so calls are kept small enough for this.
REPEATED_SHARE = 0.04
# Policy: the seconds that a task must last for each worker in the pool, since one thread hands out
# and takes back every task, at about half a millisecond each.
USUAL_TASK_PER_WORKER, SHORTEST_TASK_PER_WORKER = 2.5e-3, 2.5e-4


class Cutter:
    def __init__(self, state: StageState, backend: Backend) -> None:
        self._state, self._backend, self._runner = state, backend, state.runner
        self._policy = state.work.policy
        self._uncut = np.zeros(len(state.runner.members))  # about each model's runs still to start
        for r, request in enumerate(state.stage.requests):
            rows = request.rows - min(state.merged[r] * request.batch_rows, request.rows)
            points = rows * state.work.points
            self._uncut[list(request.group)] += np.multiply(request.replicas, points)

    def runs_whole(self, r: int, index: int) -> bool:
        """Whether a batch is quick enough to be drawn, run and summarised as one task."""
        request, work = self._state.stage.requests[r], self._state.work
        if work.reduce is None or self._policy.timeout is not None:
            return False
        # A worker that draws must first import the distribution's library, which takes a second.
        if not (self._backend.is_here or (work.sampler.portable and request.batches > 1)):
            return False
        seconds = self._runner.counts.seconds_per_run()[list(request.group)]
        points = request.rows_in(index) * work.points
        if 0 in request.group and not (seconds[0] < TRIVIAL_RUN and points >= 1024):
            return False
        if 0 in request.group and (self._saves_singly(0) or self._limits_repeats(0)):
            return False
        return bool(points * (seconds @ request.replicas) < WHOLE_BATCH_TASK)

    def cut(
        self, batch: Batch, model: int, left: Array, most: int | None = None
    ) -> tuple[Array, Array]:
        """The next piece of some positions, and the rest. A piece ends where a stream does."""
        total = len(batch.missing[model])
        part = noisy_part(self._runner.members[model], total)
        size = min(most or self._size(model, len(left), total), len(left))
        if part > 1:
            size = int(np.searchsorted(left, (left[size - 1] // part + 1) * part))
        self._uncut[model] -= size
        return left[:size], left[size:]

    def piece(self, batch: Batch, model: int, positions: Array, tries: int) -> Piece:
        runner, request = self._runner, self._state.stage.requests[batch.request]
        piece = Piece(
            batch.at(model, positions),
            positions,
            len(batch.missing[model]),
            self._state.work.noise_seed(request, batch.index, model),
            runner.counts.shapes.get(model),
            tries=tries,
            is_dear=self._is_dear(model),
        )
        if self._saves_singly(model):
            piece = replace(piece, longest_call=self._lone_run)
        if not runner.store.is_temporary:
            longest = 1.5 * USUAL_TASK_PER_WORKER * self._backend.workers if model else 0.0
            piece = replace(piece, longest_piece=max(COMMIT_INTERVAL, longest))
        if runner.members[model].adapter.is_remote and self._policy.timeout is not None:
            piece = replace(piece, witness=_sound_input(batch, model, positions))
        return piece

    def _size(self, model: int, left: int, total: int) -> int:
        runner, backend = self._runner, self._backend
        seconds, member = runner.counts.seconds_per_run()[model], runner.members[model]
        # A worker that must be killed takes the finished runs of its piece with it.
        is_watched = model == 0 and self._policy.timeout is not None and not member.vectorized
        block, is_plain = member.adapter.block, runner.store.is_temporary and backend.is_here
        if block is not None and is_plain and not self._limits_repeats(model):
            return block * int(max(1, np.nan_to_num(TASK_HERE / seconds / block)))
        if np.isnan(seconds) or is_watched:
            return 1
        if backend.is_here:
            size = TASK_HERE / seconds
        else:
            size = self._size_elsewhere(max(left, self._uncut[model]), seconds)
        if self._saves_singly(model):
            # A host's function takes a whole piece in one call, so pieces grow with the evidence.
            is_slow = seconds > self._lone_run
            size = 1 if is_slow else min(size / 2, runner.counts.tried[model])
        if member.vectorized:  # each call may have a price of its own
            calls = max(1 if runner.store.is_temporary else 16, 4 * backend.workers - 3)
            size = max(size, total / calls)
        if self._limits_repeats(model):
            allowed = REPEATED_SHARE * (runner.counts.tried[model] + left)
            size = min(size, (allowed - runner.counts.repeats[model]) / backend.in_flight)
        return max(1, int(size))

    def _size_elsewhere(self, left: float, seconds: float) -> float:
        """The runs in a worker's piece: fewer near a stage's end, so that all finish together."""
        workers = self._backend.workers
        shortest = max(SHORTEST_TASK, SHORTEST_TASK_PER_WORKER * workers)
        usual = max(TASK_ELSEWHERE, USUAL_TASK_PER_WORKER * workers)
        return min(usual / seconds, max(left / workers, shortest / seconds))

    @property
    def _lone_run(self) -> float:
        """The seconds past which a fine run is a task of its own."""
        return max(LONE_FINE_RUN, SHORTEST_TASK_PER_WORKER * (self._backend.workers - 1))

    def _saves_singly(self, model: int) -> bool:
        """Whether any one run may be slow and worth saving, however quick the others were."""
        is_stored = not self._runner.store.is_temporary
        return is_stored and model == 0 and not self._runner.members[0].vectorized

    def _is_dear(self, model: int) -> bool:
        return model == 0 or self._runner.counts.seconds_per_run()[model] > LONE_FINE_RUN

    def _limits_repeats(self, model: int) -> bool:
        is_batched = self._runner.members[model].adapter.batched
        return self._policy.goes_on and is_batched and self._is_dear(model)


def _sound_input(batch: Batch, model: int, positions: Array) -> Array:
    """An input ``(1, d)`` at which the model has run, or else the most ordinary other one."""
    if model in batch.values:
        succeeded = np.flatnonzero(~np.isnan(batch.values[model][:, 0]))
        if len(succeeded):
            return batch.at(model, succeeded[0])[None]
    ranks = batch.points.argsort(axis=0).argsort(axis=0)
    oddness = np.abs(ranks - ranks.mean()).sum(axis=1)
    oddness[positions // batch.replicas[model]] = np.inf
    return batch.points[[oddness.argmin()]]
