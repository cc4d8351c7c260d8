"""The plan: which groups of models run how often, and how their means combine."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array, Group, frozen
from .._report import Report, Table
from ..storage.json_format import Saved


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Report, Saved, tag="Plan"):
    """An estimator ``sum_k weights[:, k] . mean_k`` over independent groups of models.

    Attributes
    ----------
    groups : tuple of tuples
        The models of each group. They all run on the same input rows.
    counts : (groups,) array of int
        The rows of each group.
    weights : (outputs, groups, models) array
        Over the groups they sum to ``(1, 0, ..., 0)``. A model with a known mean may have
        another sum; its means then enter as their distance from the known one.
    variance : (outputs,) array
        The variance of the estimate.
    cost : float
        The cost of all runs.
    evaluations : (models,) array of int
        The runs of each model, replicas included.
    replicas : (models,) array of int
        The runs of each model at one input.
    gap : float or None
        A proven bound on the relative distance from the best plan on the allowed groups: in
        variance for a budget, in cost for a tolerance. None where a method has no proof.
    method : str
        The name of the method that made the plan.
    """

    groups: tuple[Group, ...]
    counts: Array
    weights: Array
    variance: Array
    cost: float
    evaluations: Array
    replicas: Array
    gap: float | None = None
    method: str = ""
    _scheme: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        groups = tuple(tuple(int(model) for model in group) for group in self.groups)
        object.__setattr__(self, "groups", groups)
        for name in ("counts", "weights", "variance", "evaluations", "replicas"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def _parts(self) -> list[str | Table]:
        errors = np.array2string(np.sqrt(self.variance), precision=3, threshold=8)
        title = f"Plan by {self.method}: cost {self.cost:.6g}, standard error {errors}"
        if self.gap is not None:
            title += f", within {100 * self.gap:.2g}% of the best"
        groups = [[", ".join(map(str, g)), f"{n:,}"] for g, n in zip(self.groups, self.counts)]
        noisy = np.any(self.replicas > 1)
        models = [
            [str(model), f"{runs:,}", str(replicas) if noisy else ""]
            for model, (runs, replicas) in enumerate(zip(self.evaluations, self.replicas))
        ]
        tables = Table(["group", "rows"], groups), Table(["model", "runs", "replicas"], models)
        return [title, *tables]
