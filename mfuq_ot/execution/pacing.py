"""Keeping a stage within a budget of measured seconds when its runs slow down.

The stage is cut into thin slices that each hold a share of every request. They start in turn, and
those for which no time is left are dropped, so what has run is a smaller stage of the same shape.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..sampling.stages import Request, Stage
from .stage import StageState

# Policy: a slice's share of the budget. One that takes six times too long still stays within 10%.
SLICE_SHARE = 0.015


def in_slices(stage: Stage, costs: Array, budget: float) -> Stage:
    """The stage with batches so small that one of each request makes a slice."""
    runs = sum(_row_runs(stage, request, len(costs)) * request.rows for request in stage.requests)
    price = runs @ np.nan_to_num(costs)  # a model that the study leaves out is never timed
    if stage.given or stage.design.is_guided or not price > SLICE_SHARE * budget:
        return stage
    slices, requests = min(price, budget) / (SLICE_SHARE * budget), []
    for request in stage.requests:
        size = min(request.batch_rows, math.ceil(request.rows / slices))
        if stage.calibrates:  # its first slice alone must give an error bar
            size = max(size, len(request.group) + 2)
        kept = min(request.kept_batches * request.batch_rows, request.rows)
        batches = math.ceil(kept / size) if kept == request.rows else kept // size
        requests.append(replace(request, batch_rows=size, kept_batches=batches))
    return replace(stage, requests=tuple(requests))


def can_shorten(state: StageState) -> bool:
    """Whether a stage may be cut: not given, guided or handed-out rows, or another statistic's."""
    groups, members = [request.group for request in state.stage.requests], state.runner.members
    is_outside = any(members[model].external for group in groups for model in group)
    return all(groups) and not (state.stage.given or state.stage.design.is_guided or is_outside)


def _row_runs(stage: Stage, request: Request, models: int) -> Array:
    runs = np.zeros(models)
    runs[list(request.group)] = np.array(request.replicas) * stage.design.points
    return runs


class Pacing:
    """Gives a stage's batches slice by slice, for as long as `seconds` more of runs allow.

    `kept` is then the number of batches that each request has left.
    """

    def __init__(self, state: StageState, seconds: float) -> None:
        self._state, self._counts, self._requests = state, state.runner.counts, state.stage.requests
        self.kept = [request.batches for request in self._requests]
        self._seconds_before, self._timed_before = self._counts.totals()
        self._deadline = self._seconds_before.sum() + seconds
        self._recent = np.nan_to_num(self._counts.seconds_per_run())
        self._promised = self._counts.tried.astype(float)  # the runs of all that has started
        self._started = [0] * len(self._requests)
        for r, index in [*enumerate(n - 1 for n in state.merged), *state.open, *state.early]:
            self._started[r] = max(self._started[r], index + 1)

    def batches(self) -> Iterator[tuple[int, int]]:
        is_over = False
        for _, _, r, index in heapq.merge(*map(self._in_order, range(len(self._requests)))):
            if not is_over and not self._promise(r, index):
                is_over, self.kept = True, self._fewest()
            if index < self.kept[r]:
                self._started[r] = max(self._started[r], index + 1)
                yield r, index
            elif all(started >= kept for started, kept in zip(self._started, self.kept)):
                return

    def _in_order(self, r: int) -> Iterator[tuple[float, float, int, int]]:
        request = self._requests[r]
        dearest = max(self._recent[list(request.group)], default=0.0)
        for index in self._state.unfinished(r):
            yield index * request.batch_rows / request.rows, -dearest, r, index

    def _promise(self, r: int, index: int) -> bool:
        """Whether one more batch fits, beside those under way, at the pace of the latest runs."""
        (seconds, timed), request = self._counts.totals(), self._requests[r]
        new_seconds, new_runs = seconds - self._seconds_before, timed - self._timed_before
        self._recent[new_runs > 0] = new_seconds[new_runs > 0] / new_runs[new_runs > 0]
        self._seconds_before, self._timed_before = seconds, timed
        runs = _row_runs(self._state.stage, request, len(seconds)) * request.rows_in(index)
        if (batch := self._state.open.get((r, index))) is not None:
            runs[list(batch.missing)] = [missing.sum() for missing in batch.missing.values()]
        self._promised += runs
        to_come = np.maximum(self._promised - self._counts.tried, 0) @ self._recent
        return index < self._started[r] or bool(seconds.sum() + to_come <= self._deadline)

    def _fewest(self) -> list[int]:
        """The batches that have started, and those without which they would be of no use."""
        kept = [max(started, 1) for started in self._started]
        if not self._state.stage.design.is_nested:
            return kept
        ends = [request.first_row + request.rows for request in self._requests]
        reached = 0  # a model that was to run on all of another's rows must still do so
        for r in sorted(range(len(ends)), key=lambda r: (ends[r], self._requests[r].group)):
            request = self._requests[r]
            needed = math.ceil((reached - request.first_row) / request.batch_rows)
            if any(later.group == request.group for later in self._requests[r + 1 :]):
                needed = request.batches  # a later stretch of its model follows on
            kept[r] = min(max(kept[r], needed), request.batches)
            reached = max(reached, min(request.first_row + kept[r] * request.batch_rows, ends[r]))
        return kept
