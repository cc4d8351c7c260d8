"""Sobol' indices from ordinary rows, through an emulator."""

from __future__ import annotations

from collections.abc import Sequence

from ..._arrays import Group
from ..._inner_product import InnerProduct
from ...errors import InputError
from ...groups.statistics.base import Statistic

CHEAP_ROWS_FOR_INDICES = 4096  # more would not teach the emulator, whose residual then dominates

MOST_INDICES = 2**18  # over all the outputs; each takes a value on every fine row


class EmulatedSobol(Statistic):
    name = "sobol"
    needs_rows = True
    useful_cheap_rows = CHEAP_ROWS_FOR_INDICES
    fewest_replicas = 2
    objective = "sum"

    def __init__(
        self, product: InnerProduct | None, groups: Sequence[Group], *, second_order: bool
    ) -> None:
        super().__init__(product)
        self.groups, self.second_order = list(groups), second_order

    def check_outputs(self, size: int) -> None:
        groups = len(self.groups)
        count = (2 * groups + self.second_order * groups * (groups - 1) // 2) * self.goals(size)
        if count > MOST_INDICES:
            raise InputError(
                f"{count:,} Sobol' indices are asked for, and the limit is {MOST_INDICES:,}. Group "
                "the inputs, leave the second order out, or give an inner_product, which makes the "
                "outputs one field."
            )
