"""Stages, and the batches that their rows are drawn in.

The size and the seed of each batch follow from its stage alone. The clock decides who runs which
part of a batch, and changes no number.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Group, GroupKey
from ..models.interfaces import Sampler
from .designs import Design
from .sequence import next_levels, sobol_engine, stream

# Limit: the most input and output values, and the most rows, in one batch.
BATCH_VALUES = 2**21
BATCH_ROWS = 2**16


def batch_rows(dimension: int, outputs: int | None, replicas: Group, values_in_row: int) -> int:
    """The most rows in a batch: a power of two that bounds its memory.

    `values_in_row` is how many points or terms a row holds for each input and output.
    """
    values = (dimension + (outputs or 1) * sum(replicas)) * values_in_row
    return min(BATCH_ROWS, 1 << max(0, (BATCH_VALUES // values).bit_length() - 1))


@dataclass(frozen=True)
class Request:
    """Rows of one group of models.

    Attributes
    ----------
    group, replicas, first_ids : tuples of int
        The models, and for each its runs at one input and the id of its first run.
    rows, batch_rows : int
    first_row : int
        The rows that this group had before, which decides the fold of each new one. In a nested
        design, its place in the sequence.
    seed : tuple of int
        Sets its draws apart from all others. It stays as it is when models join or leave.
    kept_batches : int
        How many of its first batches are kept row by row. Of the rest, only moments are.
    """

    group: Group
    replicas: Group
    first_ids: Group
    rows: int
    batch_rows: int
    first_row: int
    seed: tuple[int, ...]
    kept_batches: int

    @property
    def key(self) -> GroupKey:
        return self.group, self.replicas

    @property
    def batches(self) -> int:
        return -(-self.rows // self.batch_rows) if self.group else 0

    def rows_in(self, batch: int) -> int:
        return min(self.batch_rows, self.rows - batch * self.batch_rows)

    def batch_seed(self, entropy: int, batch: int) -> tuple[int, ...]:
        return entropy, *self.seed, batch

    def renumbered(self, numbers: Mapping[int, int]) -> Request:
        """The request with its models under other numbers, less those that have no new number."""
        each = zip(self.group, self.replicas, self.first_ids)
        kept = sorted((numbers[model], *rest) for model, *rest in each if model in numbers)
        group, replicas, first_ids = zip(*kept) if kept else ((), (), ())
        return replace(self, group=group, replicas=replicas, first_ids=first_ids)

    def only(self, models: Iterable[int]) -> Request:
        return self.renumbered({model: model for model in models})


@dataclass(frozen=True)
class Stage:
    """Requests that are planned together. The next stage waits for them all.

    Attributes
    ----------
    number : int
    design : Design
    requests : tuple of Request
    calibrates : bool
        Whether it belongs to a pilot, whose rows are held whole.
    given : tuple of int
        The models whose runs, like the inputs, came from the user; or if `is_copy`, from earlier
        stages.
    considered : tuple of int
        The models that it was planned for. Any other may later be run on its fine rows.
    final_for_target : str
        The label of the target for which it spent the rest of the budget, if it did.
    costs : tuple of pairs
        Each model and its given cost at that time.
    round_of : str
        Names the question whose ``rounds=`` it counts against, if there is one.
    """

    number: int
    design: Design
    requests: tuple[Request, ...]
    calibrates: bool = False
    given: Group = ()
    considered: Group = ()
    final_for_target: str = ""
    costs: tuple[tuple[int, float], ...] = ()
    is_copy: bool = False
    round_of: str = ""

    def renumbered(self, numbers: Mapping[int, int]) -> Stage:
        """The stage with its models renumbered. Without one, it no longer spends the budget."""
        is_whole = all(model in numbers for model, _ in self.costs)
        return replace(
            self,
            requests=tuple(request.renumbered(numbers) for request in self.requests),
            given=tuple(sorted(numbers[model] for model in self.given if model in numbers)),
            considered=tuple(sorted(numbers[m] for m in self.considered if m in numbers)),
            final_for_target=self.final_for_target if is_whole else "",
            costs=tuple((numbers[model], cost) for model, cost in self.costs if model in numbers),
        )

    def shortened(self, batches: Sequence[int]) -> Stage:
        """The stage with only the first so many batches of each request."""
        requests = (
            replace(request, rows=min(request.rows, count * request.batch_rows))
            for request, count in zip(self.requests, batches)
        )
        return replace(self, requests=tuple(requests))


def draw_batch(sampler: Sampler, design: Design, seed: tuple[int, ...], rows: int) -> Array:
    """The points of a batch, as ``(points * rows, d)``.

    Sobol' points are scrambled anew for each batch. Hosts' samples are not nested, so a round
    number of rows is drawn and cut. A plan that differs by one row then differs by that row alone.
    """
    rng = stream(seed, 0)
    if design.sampling == "sobol":
        levels = next_levels(sobol_engine(design.draws * sampler.dimension, rng), rows)
        by_draw = np.hsplit(levels, design.draws)
        draws = np.array([sampler.from_levels(columns, rng) for columns in by_draw])
    else:
        unit = 1 << max(0, rows.bit_length() - 2)
        drawn = -(-rows // unit) * unit
        values = sampler.draw(design.draws * drawn, rng)
        draws = values.reshape(design.draws, drawn, -1)[:, :rows]
    return design.points_from(draws).reshape(design.points * rows, -1)
