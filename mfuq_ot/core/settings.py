"""The checked keywords of a study."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Array, Group
from ..allocation import arguments
from ..allocation.methods.mlblue_sdp import check_sdp_size
from ..allocation.solver.pricing import check_group_count, count_groups
from ..errors import InputError
from ..execution.failures import Policy
from .statistic import Statistic

# Limit: the values of a field times the square of the models, which take about 10 GB for a group.
MAX_FIELD = 10**8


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
        """The budget in the unit of the costs; infinite if there is none."""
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
    max_group_size, pilot_rows : int or None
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


@dataclass(frozen=True, eq=False)
class GivenRuns:
    """The given runs that a study uses."""

    inputs: Array  # (n, d)
    outputs: dict[int, Array]  # (n * replicas, ...) for each model's position
    seconds: Mapping[int, float]  # the measured time of one run, for the models that have one
    digests: list[str]  # of the inputs and of each model's outputs, as they were given
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Execution:
    """Where and how models run."""

    workers: int | None
    executor: Any
    policy: Policy
    progress: bool | str


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked options, in the parts that different packages take.

    `seed` comes from ``rng``, and `is_seeded` says whether the user chose it. The path of the
    `store` is absolute, so that a change of directory cannot move it. `rules.method` is that of
    the groups. `round_label` marks the stages that count against this study's ``rounds=``: another
    target or question on the same store gets rounds of its own.
    """

    target: Target
    rules: Rules
    execution: Execution
    covariance: Array | None
    given: GivenRuns | None
    store: Path | None
    seed: int
    is_seeded: bool
    round_label: str
    sampling: str | None
    emulator: Any

    @property
    def entropy(self) -> int:
        """Given runs change it, since a pilot made with this same seed must not be drawn again."""
        return self.seed if self.given is None else self.seed ^ int(self.given.digests[0][:32], 16)


class Approach(NamedTuple):
    """A statistic, and the settings for its kind of row."""

    statistic: Statistic
    settings: Settings

    def check_outputs(self, size: int | None) -> None:
        """Check all that depends on the number of outputs; with None, for the fewest possible."""
        statistic, settings = self
        rules, goals = settings.rules, statistic.goal_count(size or 1)
        models, largest = len(rules.max_runs), rules.max_group_size
        arguments.check_size(models, goals)
        if rules.method.startswith("mlblue") and largest is not None:
            check_group_count(count_groups(models, largest), models, largest, goals)
        if rules.method == "mlblue-sdp" and settings.target.is_set:
            check_sdp_size(outputs=goals)
        if size is None:
            return
        if size * models**2 > MAX_FIELD:
            raise InputError(
                f"A field of {size:,} values with {models} models is too large: the values times "
                f"the square of the models may be {MAX_FIELD:,}, which takes about 10 GB for a "
                "group. Use fewer models, or return the field on fewer nodes."
            )
        statistic.check_outputs(size)
        outputs = statistic.tolerance_count(size)
        for name, values in settings.target.tolerances.items():
            _checks.positive_each(name, values, outputs, "output")
        if settings.covariance is not None and len(settings.covariance) != outputs:
            raise InputError(
                f"covariance is for {len(settings.covariance)} output(s), and the models have "
                f"{outputs} (a field counts as one). Give one matrix for each."
            )
