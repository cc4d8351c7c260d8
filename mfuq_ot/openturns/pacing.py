"""When a drop-in's simulation stops, and how long its next stage may be. Sizes are in fine runs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..ladder.planning.pilot import LADDER_PILOT_ROWS

# Policy: a stage spends a little less than it may, so this share of a block counts as all of it.
_WHOLE_BLOCK = 0.9
# Policy: the most that a stage costs, over all before it. The smaller factor holds under a stop
# callback, and bounds how late that is heard.
_GROWTH, _STEERED_GROWTH = 2.0, 0.5
# Policy: a stage takes this share of the time that is left, since the next runs may be slower.
_TIME_SHARE = 0.7


@dataclass(eq=False)
class Pacing:
    """The host stops only at the end of a block, and so does this.

    Attributes
    ----------
    block, criterion_block : int
        The runs between two chances to stop: for a callback or the time limit, and for a criterion.
    time_limit : float
        In seconds; not positive if there is none.
    is_steered : bool
        Whether stages are kept short for a stop callback.
    longest : float
        The longest stage.
    most : float
        The sample size, if a callback has changed it.
    """

    block: int
    criterion_block: int
    time_limit: float
    is_steered: bool
    longest: float = math.inf
    most: float = math.inf
    _order: str | None = None
    _end: float | None = None  # of the block in which a reason to stop came up

    def reason_to_stop(
        self, spent: float, seconds: float, *, is_met: bool, is_told_to: bool
    ) -> str | None:
        """Why to stop now, or None. `is_met` is the criterion, `is_told_to` the stop callback."""
        if is_told_to or spent >= self.most - 1:
            self._order = "callback"
        elif self._order is None and 0 < self.time_limit <= seconds:
            self._order = "time"
        reason = "criterion" if is_met and self._order != "callback" else self._order
        if reason is None:
            self._end = None
            return None
        if self._order is not None and not self._ends_block(spent, self.criterion_block):
            reason = self._order
        block = self.criterion_block if reason == "criterion" else self.block
        if self._ends_block(spent, block):
            return reason
        self._end = math.ceil(spent / block) * block
        return None

    def _ends_block(self, spent: float, block: int) -> bool:
        end = min(math.ceil(spent / block) * block, self._end or math.inf)
        return spent >= min(_WHOLE_BLOCK * end, end - 1)

    def blocks(self, spent: float, size: int) -> int:
        """The host's count of outer steps. A stage that passes a block's end starts no new one."""
        slack = 1e-9 if self._end is None else 1 - _WHOLE_BLOCK
        return max(1, math.ceil(spent / size - slack))

    def next_stage(self, spent: float, seconds: float, distance: float) -> tuple[float, bool]:
        """The most that it may spend, and whether it is to confirm a criterion that seems met.

        `distance` is the error over what the nearest criterion allows.
        """
        if self._end is not None:
            return self._end - spent, False
        most = _STEERED_GROWTH if self.is_steered else _GROWTH
        growth, in_time = np.clip(min(distance, 10.0) ** 2 * 1.05 - 1, 0.1, most), math.inf
        if self.time_limit > 0:
            in_time = max(_TIME_SHARE * (self.time_limit / seconds - 1), 0.05)
        # A confirmation takes the rows that it needs, whatever the limit on its stage.
        may_confirm = spent * (1 + in_time) >= max(LADDER_PILOT_ROWS, 2 * spent)
        runs = min(min(growth, in_time) * spent, self.longest, self.most - spent)
        return runs, distance <= 1 and may_confirm
