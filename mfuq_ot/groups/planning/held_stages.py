"""A paper's method in one round, whose rows are held whole since nothing is calibrated before."""

from __future__ import annotations

from collections.abc import Mapping

from ..._arrays import GroupKey
from ...errors import InputError
from ...sampling.stages import batch_rows
from .situation import GroupSituation, NewRows

REUSABLE_PILOT_BATCHES = 64  # about 1 GB, since `run_pilot` must hand all its runs on


def most_held_rows(now: GroupSituation, key: GroupKey) -> int:
    size = batch_rows(now.dimension, now.outputs, key[1], now.statistic.values_in_row)
    return REUSABLE_PILOT_BATCHES * size // now.statistic.points


def held_whole(now: GroupSituation, rows: Mapping[GroupKey, int], final_for_target: str) -> NewRows:
    for key, count in rows.items():
        if count > (most := most_held_rows(now, key)):
            raise InputError(
                f"In a single round all rows are held in memory, up to {most:,} for the models "
                f"{key[0]}, and the plan has {count:,}. Allow one more round."
            )
    return NewRows(rows, calibrates=True, final_for_target=final_for_target)
