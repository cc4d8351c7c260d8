"""What the planning of groups takes, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Group, GroupKey
from ...core.situation import Situation
from ...errors import InputError
from ...sampling.stages import batch_rows
from ..inference.infer import PriorKnowledge
from ..statistics.base import GroupStatistic

REUSABLE_PILOT_BATCHES = 64  # about 1 GB, since `run_pilot` must hand all its runs on


class OpenRows(NamedTuple):
    """The stored fine rows of one request, and the models that came too late to be run on them."""

    stage: int
    request: int
    rows: int
    in_pilot: bool
    lacking: Group


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSituation(Situation):
    """What the groups know beside what every study does.

    Attributes
    ----------
    statistic : GroupStatistic
    prior : PriorKnowledge
    with_known_means : tuple of int
        The cheap models with some exact mean.
    asked_rows, usable_rows : dicts
        The rows of each group that were run, and those in which no run failed.
    stages : int
    in_pilot : bool
        Whether all stages so far belong to the pilot.
    pilot_models, first_considered : tuples of int
        The models of the first rows, and those that the first stage was planned for.
    open_rows : tuple of OpenRows
    pilot_lacks_events : bool
        Whether a probability has seen too few events to be calibrated.
    final_for_target : str
        The label of the target for which the last stage spent the rest of the budget, if any.
    """

    statistic: GroupStatistic
    prior: PriorKnowledge
    with_known_means: tuple[int, ...]
    asked_rows: Mapping[GroupKey, int]
    usable_rows: Mapping[GroupKey, int]
    stages: int
    in_pilot: bool
    pilot_models: Group
    first_considered: Group
    open_rows: tuple[OpenRows, ...]
    pilot_lacks_events: bool
    final_for_target: str

    @property
    def cost(self) -> float:
        """Of the runs that were paid for and can be used."""
        return float((self.evaluations - self.reused - self.set_aside) @ np.nan_to_num(self.costs))

    @property
    def cost_set_aside(self) -> float:
        return float(self.set_aside @ np.nan_to_num(self.costs))

    @property
    def groups(self) -> dict[GroupKey, int]:
        """The rows of the groups that have enough of them to use."""
        fewest = self.statistic.fewest_rows
        return {key: rows for key, rows in sorted(self.usable_rows.items()) if rows >= fewest}

    @property
    def dropped_rows(self) -> int:
        return sum(self.asked_rows.values()) - sum(self.usable_rows.values())

    @property
    def fine_rows(self) -> int:
        return sum(rows for (group, _), rows in self.groups.items() if group[0] == 0)


@dataclass(frozen=True)
class NewRows:
    """The next stage: new rows for some groups.

    Attributes
    ----------
    rows : dict
    calibrates : bool
        Whether the statistic is calibrated on these rows, which are then held whole.
    given : tuple of int
        The models whose runs, like the inputs, come from the user.
    final_for_target : str
        The label of the target, if this stage spends the rest of its budget.
    """

    rows: Mapping[GroupKey, int]
    calibrates: bool = False
    given: Group = ()
    final_for_target: str = ""


@dataclass(frozen=True)
class MoreModels:
    """The next step: run models on stored rows. Each entry has rows, a model and replicas."""

    additions: tuple[tuple[OpenRows, int, int], ...]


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
