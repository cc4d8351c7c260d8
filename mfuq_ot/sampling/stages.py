"""Stages, and the batches that their rows are drawn in.

The size and the seed of each batch follow from its stage alone. The clock decides who runs which
part of a batch, and changes no number.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import Group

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
    """New rows of one group. `first_row` and `first_id` continue the study's numbering."""

    group: Group
    replicas: tuple[int, ...]
    rows: int
    batch_rows: int
    first_row: int
    first_id: int

    @property
    def batches(self) -> int:
        return -(-self.rows // self.batch_rows)

    def rows_in(self, batch: int) -> int:
        return min(self.batch_rows, self.rows - batch * self.batch_rows)

    def seed(self, entropy: int, stage: int, batch: int) -> tuple[int, ...]:
        return entropy, stage, sum(1 << model for model in self.group), *self.replicas, batch


@dataclass(frozen=True)
class Stage:
    """Requests that are planned together. The next stage waits for them all.

    Attributes
    ----------
    number : int
    requests : tuple of Request
    calibrates : bool
        Its outputs are kept whole, and the statistic is calibrated on them.
    given : tuple of int
        The models whose runs, like the inputs, came from the user.
    closes : str
        The target for which this is the final stage, if there is one.
    """

    number: int
    requests: tuple[Request, ...]
    calibrates: bool = False
    given: tuple[int, ...] = ()
    closes: str = ""
