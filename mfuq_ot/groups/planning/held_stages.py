"""A paper's method in one round, whose rows are held whole since nothing is calibrated before."""

from __future__ import annotations

from collections.abc import Mapping

from ..._arrays import GroupKey
from ...core.situation import History, NewRows
from ...errors import InputError
from ...sampling.stages import batch_rows

REUSABLE_PILOT_BATCHES = 64  # about 1 GB, since `run_pilot` must hand all its runs on


def most_held_rows(history: History, key: GroupKey) -> int:
    size = batch_rows(history.dimension, history.outputs, key[1], history.statistic.values_in_row)
    return REUSABLE_PILOT_BATCHES * size // history.statistic.points


def held_whole(history: History, rows: Mapping[GroupKey, int], final_for_target: str) -> NewRows:
    for key, count in rows.items():
        if count > (most := most_held_rows(history, key)):
            raise InputError(
                f"In a single round all rows are held in memory, up to {most:,} for the models "
                f"{key[0]}, and the plan has {count:,}. Allow one more round."
            )
    return NewRows(rows, calibrates=True, final_for_target=final_for_target)
