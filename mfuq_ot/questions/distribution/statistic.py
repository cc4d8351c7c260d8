"""The whole distribution of the outputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _checks
from ..._inner_product import InnerProduct
from ...groups.statistics.base import Statistic
from .reference import PLANNED_TAIL_ROWS


class Distribution(Statistic):
    """Planned for the mean, the standard deviation and the quantiles at some `levels`.

    Any other question may follow, so the rows cannot be streamed into moments.
    """

    name = "distribution"
    needs_rows = True

    def __init__(self, product: InnerProduct | None, levels: Any) -> None:
        super().__init__(product)
        self.levels = _checks.levels("quantiles", levels).ravel()
        tail = np.minimum(self.levels, 1 - self.levels).min(initial=0.5)
        self.wanted_fine_rows = int(min(np.ceil(PLANNED_TAIL_ROWS / tail - 1e-6), 2**40))
