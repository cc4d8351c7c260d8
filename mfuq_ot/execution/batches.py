"""Drawing, running and summarising a whole batch in one place."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from ..models.interfaces import Sampler
from ..models.member import Member
from ..sampling.stages import Request
from .evaluation import Outcome, Piece, Policy, evaluate, stream


@dataclass(frozen=True, eq=False)
class Work:
    """All that it takes to draw, run and summarise a batch.

    `design` turns `draws` independent draws into the `points` of each row, and `reduce`
    summarises outputs; it is None while the statistic is not calibrated.
    """

    members: Mapping[int, Member]
    sampler: Sampler
    design: Callable[[Array], Array]
    draws: int
    points: int
    entropy: int
    policy: Policy
    size: int | None = None
    reduce: Callable[..., Any] | None = None

    def draw(self, seed: tuple[int, ...], rows: int) -> Array:
        """The points of a batch, as ``(points * rows, d)``.

        Hosts' samples are not nested, so a round number of rows is drawn and cut. A plan that
        differs by one row then differs by that row alone.
        """
        unit = 1 << max(0, rows.bit_length() - 2)
        drawn = -(-rows // unit) * unit
        values = self.sampler.draw(self.draws * drawn, stream(seed, 0))
        draws = values.reshape(self.draws, drawn, -1)[:, :rows]
        return self.design(draws).reshape(self.points * rows, -1)

    def arrange(self, request: Request, values: Mapping[int, Array]) -> dict[int, Array]:
        """Each model's outputs as ``(points, rows, replicas, size)``, less the rows that failed."""
        shaped = {
            model: values[model].reshape(self.points, -1, replicas, values[model].shape[1])
            for model, replicas in zip(request.group, request.replicas)
        }
        failed = [np.isnan(one[..., 0]) for one in shaped.values()]
        if any(one.any() for one in failed):
            kept = ~np.any([one.any(axis=(0, 2)) for one in failed], axis=0)
            shaped = {model: one[:, kept] for model, one in shaped.items()}
        size = self.size or 1
        return {
            model: self.members[model]
            .lift(one.reshape(-1, one.shape[-1]), size)
            .reshape(*one.shape[:3], size)
            if one.size
            else np.zeros((*one.shape[:3], size))
            for model, one in shaped.items()
        }

    def summarise(self, request: Request, batch: int, values: Mapping[int, Array]) -> Any:
        assert self.reduce is not None
        return self.reduce(
            self.arrange(request, values), request.first_row + batch * request.batch_rows
        )


@dataclass(eq=False)
class Finished:
    """A batch that was drawn, run and summarised in one place. A failure may have cut it short."""

    summary: Any
    outcomes: list[Outcome]
    overhead: float


def run_batch(
    work: Work, stage: int, request: Request, batch: int, shapes: Mapping[int, tuple[int, ...]]
) -> Finished:
    begin = time.perf_counter()
    seed = request.seed(work.entropy, stage, batch)
    points = work.draw(seed, request.rows_in(batch))
    outcomes, values = [], {}
    for model, replicas in zip(request.group, request.replicas):
        size = len(points) * replicas
        repeated = points if replicas == 1 else np.repeat(points, replicas, axis=0)
        piece = Piece(repeated, np.arange(size), size, seed, shapes.get(model))
        outcome = evaluate(work.members[model], piece, work.policy)
        outcomes.append(outcome)
        if (
            outcome.values is None
            or len(outcome.values) < size
            or (outcome.failures and not work.policy.drop)
        ):
            return Finished(None, outcomes, 0.0)
        values[model] = outcome.values
    summary = work.summarise(request, batch, values)
    for outcome in outcomes:  # only the summary travels back
        outcome.values, outcome.positions = None, np.empty((len(outcome.positions), 0))
    return Finished(
        summary, outcomes, time.perf_counter() - begin - sum(o.seconds for o in outcomes)
    )
