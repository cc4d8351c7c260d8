"""Drawing, running and summarising a whole batch in one place."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Array, GroupKey
from ..models.interfaces import Sampler
from ..models.member import Member
from ..sampling.designs import Design
from ..sampling.sequence import PointSequence
from ..sampling.stages import Request, draw_batch
from .evaluation import Outcome, Piece, evaluate
from .failures import Policy
from .stand_ins import StandIn


@dataclass(frozen=True, eq=False)
class Work:
    """All that it takes to draw, run and summarise a batch.

    `numbers` are the store's for the models, which key their noise. `reduce` summarises outputs;
    it is None while the statistic is not calibrated, and where the rows are all held. A nested
    design takes its rows from `sequence`. `stand_ins` replace the failed runs of cheap models.
    """

    members: Mapping[int, Member]
    numbers: Sequence[int]
    sampler: Sampler
    design: Design
    entropy: int
    policy: Policy
    size: int | None = None
    reduce: Callable[..., Any] | None = None
    sequence: PointSequence | None = None
    stand_ins: Mapping[int, StandIn] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return self.design.points

    def only(self, models: Sequence[int]) -> Work:
        """The work for these models alone, since the others need not be sent to a worker."""
        stand_ins = {m: stand_in for m, stand_in in self.stand_ins.items() if m in models}
        return replace(self, members={m: self.members[m] for m in models}, stand_ins=stand_ins)

    def draw(self, request: Request, batch: int) -> Array:
        if self.sequence is not None:
            start = request.first_row + batch * request.batch_rows
            return self.sequence(start, start + request.rows_in(batch))
        seed = request.batch_seed(self.entropy, batch)
        return draw_batch(self.sampler, self.design, seed, request.rows_in(batch))

    def noise_seed(self, request: Request, batch: int, model: int) -> tuple[int, ...]:
        return *request.batch_seed(self.entropy, batch), self.numbers[model] + 1

    def arrange(
        self, key: GroupKey, points: Array, values: Mapping[int, Array]
    ) -> dict[int, Array]:
        """Each model's outputs as ``(points, rows, replicas, size)``, less the rows that failed."""
        shaped = {}
        for model, replicas in zip(*key):
            runs = values[model]
            if model in self.stand_ins:
                runs = self.stand_ins[model].fill(points, runs)
            shaped[model] = runs.reshape(self.points, -1, replicas, runs.shape[1])
        failed = [np.isnan(runs[..., 0]) for runs in shaped.values()]
        if any(mask.any() for mask in failed):
            kept = ~np.any([mask.any(axis=(0, 2)) for mask in failed], axis=0)
            shaped = {model: runs[:, kept] for model, runs in shaped.items()}
        size = self.size or 1
        for model, runs in shaped.items():
            if runs.size:
                lifted = self.members[model].lift(runs.reshape(-1, runs.shape[-1]), size)
                shaped[model] = lifted.reshape(*runs.shape[:3], size)
            else:
                shaped[model] = np.zeros((*runs.shape[:3], size))
        return shaped

    def summarise(
        self, request: Request, batch: int, points: Array, values: Mapping[int, Array]
    ) -> Any:
        assert self.reduce is not None
        return self.reduce(
            self.arrange(request.key, points, values),
            request.first_row + batch * request.batch_rows,
        )


@dataclass(eq=False)
class Finished:
    """A batch that was drawn, run and summarised in one place. A failure may have cut it short.

    Past the batches that are kept row by row, it has no `points` and its outcomes no values.
    """

    summary: Any
    outcomes: list[Outcome]
    overhead: float
    points: Array | None = None


def run_batch(
    work: Work, request: Request, batch: int, shapes: Mapping[int, tuple[int, ...]]
) -> Finished:
    begin = time.perf_counter()
    points = work.draw(request, batch)
    outcomes, values = [], {}
    for model, replicas in zip(request.group, request.replicas):
        size = len(points) * replicas
        repeated = points if replicas == 1 else np.repeat(points, replicas, axis=0)
        seed = work.noise_seed(request, batch, model)
        piece = Piece(repeated, np.arange(size), size, seed, shapes.get(model))
        is_last_use = model == request.group[-1] and batch >= request.kept_batches
        if is_last_use and replicas == 1 and not work.stand_ins and work.sequence is None:
            piece = replace(piece, draw_again=functools.partial(work.draw, request, batch))
        outcome = evaluate(work.members[model], piece, work.policy)
        outcomes.append(outcome)
        if (
            outcome.values is None
            or len(outcome.values) < size
            or (outcome.failures and (work.policy.retries or not work.policy.drop))
            or any(failure.kind == "outage" for failure in outcome.failures)
        ):
            return Finished(None, outcomes, 0.0)
        values[model] = outcome.values
    summary = work.summarise(request, batch, points, values)
    overhead = time.perf_counter() - begin - sum(outcome.seconds for outcome in outcomes)
    if batch < request.kept_batches:
        return Finished(summary, outcomes, overhead, points)
    for outcome in outcomes:
        outcome.values, outcome.positions = None, np.empty((len(outcome.positions), 0))
    return Finished(summary, outcomes, overhead)
