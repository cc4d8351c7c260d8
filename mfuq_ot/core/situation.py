"""What planning takes, and what it returns."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Group, GroupKey
from ..groups.inference.infer import PriorKnowledge
from ..groups.statistics.base import Statistic

WIDEST_NARROW_POOL = 32  # workers; the default's pilot fills these as it is
FINE_WORKERS = 0.9  # of a wide pool run the pilot's fine rows, and the others its cheap ones
LAST_ROUND_MARGIN = 2.0  # on the variance, since no later round can make up for a missed tolerance


@dataclass(frozen=True, eq=False)
class Target:
    """When a study ends. `tolerances` holds ``"tolerance"``, ``"relative_tolerance"`` or both."""

    budget: float | None
    budget_unit: str
    tolerances: Mapping[str, Array]

    @property
    def is_set(self) -> bool:
        return self.budget is not None or bool(self.tolerances)

    @property
    def in_fine_runs(self) -> bool:
        return self.budget_unit == "fine runs"

    def is_in_seconds(self, *, costs_measured: bool) -> bool:
        return costs_measured and self.budget is not None and not self.in_fine_runs

    def budget_in_cost(self, fine_cost: float) -> float:
        """In the unit of the costs; infinite if there is none."""
        if self.budget is None:
            return np.inf
        return self.budget * (fine_cost if self.in_fine_runs else 1.0)

    @property
    def label(self) -> str:
        """Text that is equal for equal targets."""
        tolerances = {name: values.tolist() for name, values in self.tolerances.items()}
        return json.dumps([self.budget, self.budget_unit, tolerances])


@dataclass(frozen=True, eq=False, kw_only=True)
class Rules:
    """The user's choices that every plan must follow.

    Attributes
    ----------
    method, objective, select_models, forbidden
        As for `allocate`.
    max_runs, fewest_replicas, most_replicas : (models,) arrays
    max_group_size : int or None
        None leaves it to the planner.
    pilot_rows : int or None
        None leaves it to the planner.
    given_rows : int
        The rows of earlier runs that the study starts from.
    given_replicas : dict
        For each model whose earlier runs are given, their replicas.
    fine_is_fixed : bool
        Whether the given fine runs are the only ones.
    rounds : int or None
        The most stages.
    """

    method: str
    objective: str
    select_models: bool
    forbidden: tuple[Group, ...]
    max_runs: Array
    fewest_replicas: Array
    most_replicas: Array
    max_group_size: int | None
    pilot_rows: int | None
    given_rows: int
    given_replicas: Mapping[int, int]
    fine_is_fixed: bool
    rounds: int | None = None

    @property
    def rations_fine_runs(self) -> bool:
        return self.fine_is_fixed or bool(np.isfinite(self.max_runs[0]))


class Schedule(NamedTuple):
    """The stages that may still follow, and the runs that can be under way at once."""

    rounds_left: float = np.inf
    workers: int = 1

    @property
    def is_limited(self) -> bool:
        return self.rounds_left < np.inf

    @property
    def is_last_round(self) -> bool:
        return self.rounds_left <= 1

    @property
    def width(self) -> int:
        """The runs that fill the workers. A narrow pool changes no plan, and so no result."""
        return self.workers if self.workers > WIDEST_NARROW_POOL else 0

    @property
    def stages_are_cheap(self) -> bool:
        """Whether a small stage neither uses up a round nor leaves many workers idle."""
        return not (self.is_limited or self.width)


class OpenRows(NamedTuple):
    """The stored fine rows of one request, and the models that came too late to be run on them."""

    stage: int
    request: int
    rows: int
    in_pilot: bool
    lacking: Group


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """What a study knows before its next stage.

    Attributes
    ----------
    statistic : Statistic
    prior : PriorKnowledge
    labels : tuple of str
        The models, as messages name them.
    with_known_means : tuple of int
        The cheap models with some exact mean.
    dimension : int
    outputs : int or None
        None until a model has declared or returned its outputs.
    costs : (models,) array
        Of one run; NaN for a model that has not been timed yet.
    costs_measured : bool
    evaluations, reused, set_aside : (models,) arrays
        All runs; those that were given; and stored ones that this statistic cannot use.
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
    schedule : Schedule
    """

    statistic: Statistic
    prior: PriorKnowledge
    labels: tuple[str, ...]
    with_known_means: tuple[int, ...]
    dimension: int
    outputs: int | None
    costs: Array
    costs_measured: bool
    evaluations: Array
    reused: Array
    set_aside: Array
    asked_rows: Mapping[GroupKey, int]
    usable_rows: Mapping[GroupKey, int]
    stages: int
    in_pilot: bool
    pilot_models: Group
    first_considered: Group
    open_rows: tuple[OpenRows, ...]
    pilot_lacks_events: bool
    final_for_target: str
    schedule: Schedule = field(default_factory=Schedule)

    @property
    def models(self) -> int:
        return len(self.costs)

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
