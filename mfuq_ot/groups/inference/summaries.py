"""The moments of one statistic's terms over the rows of each group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Array, GroupKey
from ...errors import ModelError
from ..statistics.base import GroupStatistic
from ..statistics.reduction import Reducer, Summary

MAX_FOLDS = 10  # each fold's weights then rest on nine tenths of the rows
FOLD_VALUES = 2**22  # bounds the memory of one group's moments, by using fewer folds

PilotBatch = tuple[GroupKey, Mapping[int, Array]]  # outputs: (points, rows, replicas, outputs)


@dataclass(frozen=True, eq=False)
class Summaries:
    """A summary for each group, and the `reducer` that made them; None before the pilot."""

    reducer: Reducer | None = None
    totals: dict[GroupKey, Summary] = field(default_factory=dict)

    @property
    def groups(self) -> dict[GroupKey, Summary]:
        """The groups with enough rows to use."""
        fewest = 1 if self.reducer is None else self.reducer.statistic.fewest_rows
        return {key: one for key, one in sorted(self.totals.items()) if one.rows >= fewest}

    @property
    def fine_rows(self) -> int:
        return sum(summary.rows for (group, _), summary in self.groups.items() if group[0] == 0)

    def add(self, key: GroupKey, summary: Summary) -> None:
        """Merge more rows into a group, in place since a field's summary is large."""
        assert self.reducer is not None
        self.totals.setdefault(key, Summary({})).absorb(summary, self.reducer.statistic.product)


def summarise_pilot(
    statistic: GroupStatistic,
    pilot: Sequence[PilotBatch],
    models: int,
    *,
    covariance_is_known: bool,
) -> Summaries:
    """Calibrate the statistic on the pilot's rows, and summarise them with that calibration."""
    batches = [outputs for _, outputs in pilot if next(iter(outputs.values())).shape[1]]
    rows = np.array([sum(one[m].shape[1] for one in batches if m in one) for m in range(models)])
    if not rows[0]:
        raise ModelError(
            "Every row of the pilot was dropped, because some model failed in each. Mend the "
            "models; on_failure='raise' shows the cause."
        )
    calibration = statistic.calibrate(batches, models, match=not covariance_is_known)
    by_memory = max(3, FOLD_VALUES // (calibration.centre.shape[1] * (2 * models) ** 2))
    by_rows = MAX_FOLDS if covariance_is_known else rows[0]
    reducer = Reducer(statistic, calibration, int(max(2, min(MAX_FOLDS, by_memory, by_rows))))
    summaries = Summaries(reducer)
    share_of_centre = np.where(rows > 1, 1 / np.maximum(rows, 1), 0.0)
    for key, outputs in pilot:
        first_row = summaries.totals[key].rows if key in summaries.totals else 0
        summaries.add(key, reducer(outputs, first_row, share_of_centre))
    return summaries
